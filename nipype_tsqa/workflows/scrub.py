"""Variance scrubbing as a workflow."""

from typing import Any

from nipype import Workflow

from nipype_tsqa.interfaces.scrub import VarianceScrub
from nipype_tsqa.workflows.plan import USUAL_RUN_GB, Plan

PLAN = Plan(
    VarianceScrub,
    wiring={
        "in_file": "bold_file",
        "mask_file": "mask_file",
        "dummy_scans": "dummy_scans",
        "excluded_volumes": "excluded_volumes",
    },
    optional=("excluded_volumes",),
    defaults={"spatial_unit": "slice", "var_threshold": "auto"},
    levels={
        "minimal": {"save_scrubbed": False, "save_flags": False},
        "standard": {"save_flags": False},
    },
    hidden=("mask_file", "dummy_scans", "excluded_volumes", "time_axis"),
    effort=3,
    series=lambda options: options["save_scrubbed"] and not options["detect_only"],
    memory=1.4,
)


def init_scrub_wf(
    *,
    level: str = "standard",
    run_gb: float = USUAL_RUN_GB,
    omp_nthreads: int = 1,
    name: str = "scrub_wf",
    **options: Any,
) -> Workflow:
    """Build a workflow that scrubs a run, by default slice by slice with the auto threshold.

    ``inputnode`` has ``bold_file``, and optionally ``mask_file``, ``dummy_scans`` and
    ``excluded_volumes``. ``outputnode`` has the outputs of `~nipype_tsqa.interfaces.VarianceScrub`.

    Parameters
    ----------
    level, run_gb, omp_nthreads, name
        As for `init_bold_qc_wf`.
    **options
        Inputs of `~nipype_tsqa.interfaces.VarianceScrub`.
    """
    return PLAN.workflow(name, level, run_gb, omp_nthreads, options)
