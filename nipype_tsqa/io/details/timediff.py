"""What ``timediff`` stores."""

from nipype_tsqa.io.details import Details

SLICE_DIFFERENCES = "desc-slicediff2_timeseries"


class TimediffDetails(Details):
    """Which volumes count."""

    dummy_scans: int
