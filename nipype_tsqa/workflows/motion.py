"""Head motion as a workflow."""

from typing import Any

from nipype import Workflow

from nipype_tsqa.interfaces.motion import HeadMotion
from nipype_tsqa.workflows.plan import USUAL_RUN_GB, Plan

_FROM_PREPARE = ("mask_file", "dummy_scans", "excluded_volumes", "lost_slices")
_BY_NAME = (*_FROM_PREPARE, "metadata", "source_file", "events_file", "confounds_file")

PLAN = Plan(
    HeadMotion,
    wiring={"in_file": "bold_file", **{name: name for name in _BY_NAME}},
    defaults={"realign": True},
    levels={"full": {"save_realigned": True}},
    hidden=(*_FROM_PREPARE, "source_file"),
    memory=1.3,
    effort=3,
    series=lambda options: options["save_realigned"],
    provides={"realigned_file": "realigned_file"},
)


def init_motion_wf(
    *,
    level: str = "standard",
    run_gb: float = USUAL_RUN_GB,
    omp_nthreads: int = 1,
    name: str = "motion_wf",
    **options: Any,
) -> Workflow:
    """Build a workflow that measures head motion, and by default realigns the run.

    ``inputnode`` has ``bold_file``, and optionally ``mask_file``, ``dummy_scans``,
    ``excluded_volumes``, ``lost_slices``, ``metadata``, ``source_file``, ``events_file`` and
    ``confounds_file``.
    ``outputnode`` has the outputs of `~nipype_tsqa.interfaces.HeadMotion`.

    Parameters
    ----------
    level, run_gb, omp_nthreads, name
        As for `init_bold_qc_wf`.
    **options
        Inputs of `~nipype_tsqa.interfaces.HeadMotion`.
    """
    return PLAN.workflow(name, level, run_gb, omp_nthreads, options)
