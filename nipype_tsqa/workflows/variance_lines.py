"""Variance lines as a workflow."""

from typing import Any

from nipype import Workflow

from nipype_tsqa.interfaces.variance_lines import VarianceLines
from nipype_tsqa.workflows.plan import USUAL_RUN_GB, Plan

PLAN = Plan(
    VarianceLines,
    wiring={"in_files": "bold_file", "nfirst": "dummy_scans", "mask_file": "mask_file"},
    defaults={"nerode": 2, "rule": "contrast"},
    levels={"full": {"do_clean": False}},
    hidden=("suffix_qc",),
    effort=2,
    series=lambda options: 0 if options["do_clean"] else 2,  # fractions hardly compress
    memory=1.1,
    unwired=lambda options: ["mask_file"] * (options.get("mask") == "NONE"),
)


def init_variance_lines_wf(
    *,
    level: str = "standard",
    run_gb: float = USUAL_RUN_GB,
    omp_nthreads: int = 1,
    name: str = "variance_lines_wf",
    **options: Any,
) -> Workflow:
    """Build a workflow that finds variance lines, by default by contrast in a mask eroded by 2.

    ``inputnode`` has ``bold_file``, one run or several on one grid, and optionally
    ``dummy_scans`` and, unless ``mask`` is ``"NONE"``, ``mask_file``.
    ``outputnode`` has the outputs of `~nipype_tsqa.interfaces.VarianceLines`.

    Parameters
    ----------
    level, run_gb, omp_nthreads, name
        As for `init_bold_qc_wf`.
    **options
        Inputs of `~nipype_tsqa.interfaces.VarianceLines`.
    """
    return PLAN.workflow(name, level, run_gb, omp_nthreads, options)
