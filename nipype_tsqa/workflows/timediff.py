"""Time differences as a workflow."""

from typing import Any

from nipype import Workflow

from nipype_tsqa.interfaces.timediff import TimeSliceDiffs
from nipype_tsqa.workflows.plan import USUAL_RUN_GB, Plan

PLAN = Plan(
    TimeSliceDiffs,
    wiring={
        "in_file": "bold_file",
        "mask_file": "mask_file",
        "dummy_scans": "dummy_scans",
        "excluded_volumes": "excluded_volumes",
    },
    hidden=("mask_file", "dummy_scans", "excluded_volumes", "time_axis"),
    memory=1.1,
)


def init_timediff_wf(
    *,
    level: str = "standard",
    run_gb: float = USUAL_RUN_GB,
    omp_nthreads: int = 1,
    name: str = "timediff_wf",
    **options: Any,
) -> Workflow:
    """Build a workflow that measures the differences between successive volumes.

    ``inputnode`` has ``bold_file``, and optionally ``mask_file``, ``dummy_scans`` and
    ``excluded_volumes``.
    ``outputnode`` has the outputs of `~nipype_tsqa.interfaces.TimeSliceDiffs`.

    Parameters
    ----------
    level, run_gb, omp_nthreads, name
        As for `init_bold_qc_wf`.
    **options
        Inputs of `~nipype_tsqa.interfaces.TimeSliceDiffs`.
    """
    return PLAN.workflow(name, level, run_gb, omp_nthreads, options)
