"""Signal and noise as a workflow."""

from typing import Any

from nipype import Workflow

from nipype_tsqa.interfaces.signal import SignalMetrics
from nipype_tsqa.workflows.plan import USUAL_RUN_GB, Plan

PLAN = Plan(
    SignalMetrics,
    wiring={
        "in_file": "bold_file",
        "mask_file": "mask_file",
        "dummy_scans": "dummy_scans",
        "excluded_volumes": "excluded_volumes",
        "lost_slices": "lost_slices",
        "metadata": "metadata",
        "events_file": "events_file",
        "confounds_file": "confounds_file",
    },
    hidden=("mask_file", "dummy_scans", "excluded_volumes", "lost_slices", "events_file"),
    memory=1.1,
)


def init_signal_wf(
    *,
    level: str = "standard",
    run_gb: float = USUAL_RUN_GB,
    omp_nthreads: int = 1,
    name: str = "signal_wf",
    **options: Any,
) -> Workflow:
    """Build a workflow that measures tSNR, the global signal and DVARS.

    ``inputnode`` has ``bold_file``, and optionally ``mask_file``, ``dummy_scans``,
    ``excluded_volumes``, ``lost_slices``, ``metadata``, ``events_file`` and ``confounds_file``.
    ``outputnode`` has the outputs of `~nipype_tsqa.interfaces.SignalMetrics`.

    Parameters
    ----------
    level, run_gb, omp_nthreads, name
        As for `init_bold_qc_wf`.
    **options
        Inputs of `~nipype_tsqa.interfaces.SignalMetrics`.
    """
    return PLAN.workflow(name, level, run_gb, omp_nthreads, options)
