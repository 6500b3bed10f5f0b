"""A phantom's stability as a workflow."""

from typing import Any

from nipype import Workflow

from nipype_tsqa.interfaces.stability import PhantomStability
from nipype_tsqa.workflows.plan import USUAL_RUN_GB, Plan

PLAN = Plan(
    PhantomStability,
    wiring={
        "in_file": "bold_file",
        "dummy_scans": "dummy_scans",
        "excluded_volumes": "excluded_volumes",
    },
    hidden=("dummy_scans", "excluded_volumes"),
    memory=1.1,
)


def init_stability_wf(
    *,
    level: str = "standard",
    run_gb: float = USUAL_RUN_GB,
    omp_nthreads: int = 1,
    name: str = "stability_wf",
    **options: Any,
) -> Workflow:
    """Build a workflow that measures a scanner's stability on a phantom.

    ``inputnode`` has ``bold_file``, as acquired, and optionally ``dummy_scans`` and
    ``excluded_volumes``.
    ``outputnode`` has the outputs of `~nipype_tsqa.interfaces.PhantomStability`.

    Parameters
    ----------
    level, run_gb, omp_nthreads, name
        As for `init_bold_qc_wf`.
    **options
        Inputs of `~nipype_tsqa.interfaces.PhantomStability`.
    """
    return PLAN.workflow(name, level, run_gb, omp_nthreads, options)
