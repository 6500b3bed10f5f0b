"""Rigid head motion: estimating it, describing it, and undoing it."""

from nipype_tsqa.algorithms.motion.estimate import MotionEstimate, estimate_motion
from nipype_tsqa.algorithms.motion.parameters import (
    HEAD_RADIUS,
    PARAMETERS,
    framewise_displacement,
    motion_parameters,
    rms_displacement,
)
from nipype_tsqa.algorithms.motion.resampling import realign

__all__ = [
    "HEAD_RADIUS",
    "PARAMETERS",
    "MotionEstimate",
    "estimate_motion",
    "framewise_displacement",
    "motion_parameters",
    "realign",
    "rms_displacement",
]
