"""Finding where and when a run changes, and in what way: the evidence for its incidents."""

from nipype_tsqa.algorithms.changes.find import SHIFT_SHARE, Change, find_changes

__all__ = ["SHIFT_SHARE", "Change", "find_changes"]
