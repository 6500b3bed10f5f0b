"""What ``timediff`` stores."""

from typing import Any, NotRequired

from nipype_tsqa.io.details import Details

SLICE_DIFFERENCES = "desc-slicediff2_timeseries"


class TimediffDetails(Details):
    """Which volumes count, and what changes in them."""

    dummy_scans: int
    excluded_volumes: NotRequired[list[int]]
    changes: NotRequired[list[dict[str, Any]]]  # each a `~nipype_tsqa.algorithms.changes.Change`
