"""Measuring head motion, and realigning a run."""

from nipype_tsqa.interfaces.motion.interface import HeadMotion

__all__ = ["HeadMotion"]
