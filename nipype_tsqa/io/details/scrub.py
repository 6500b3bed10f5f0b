"""What ``scrub`` stores."""

from typing import NotRequired, TypedDict

from nipype_tsqa.io.details import Details


class FlaggedSlice(TypedDict):
    """A slice that the auto rule flagged, with its ``change`` in per cent of its signal."""

    volume: int
    slice: int
    change: float
    striped: bool


class ScrubDetails(Details):
    """How the rounds were run, and how they ended."""

    dummy_scans: int
    threshold: float
    gave_up: bool
    flagged_slices: NotRequired[list[FlaggedSlice]]
