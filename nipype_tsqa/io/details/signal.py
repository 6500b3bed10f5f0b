"""What ``signal`` stores."""

from typing import NotRequired

from nipype_tsqa.io.details import Details

CARPET, DISPLACEMENT = "desc-carpet_timeseries", "desc-motion_timeseries"


class SignalDetails(Details):
    """What could be measured, and how the carpet is laid out."""

    dummy_scans: int
    constant_percent: float
    undefined: NotRequired[str]  # why there is no tSNR
    confounds_error: NotRequired[str]
    carpet_slices: NotRequired[dict[str, int]]  # each slice's first row
