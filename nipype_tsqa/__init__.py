"""Quality checks for fMRI time series, as Nipype interfaces and a BIDS app."""

from typing import TYPE_CHECKING

from nipype_tsqa._version import __version__
from nipype_tsqa.lazy import lazy_names

__all__ = ["__version__", "fc_extract_roi_timeseries", "time_slice_diffs", "time_slice_diffs_image"]

if TYPE_CHECKING:
    from nipype_tsqa.algorithms.timediff import time_slice_diffs, time_slice_diffs_image
    from nipype_tsqa.interfaces.roi import fc_extract_roi_timeseries
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "fc_extract_roi_timeseries": "interfaces.roi",
            "time_slice_diffs": "algorithms.timediff",
            "time_slice_diffs_image": "algorithms.timediff",
        },
    )
