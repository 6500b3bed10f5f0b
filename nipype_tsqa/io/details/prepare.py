"""What ``prepare`` stores."""

from typing import NotRequired

from nipype_tsqa.io.details import Details
from nipype_tsqa.io.details.acquisition import Acquisition


class PrepareDetails(Details):
    """The run's grid, and what was detected in it."""

    grid: str
    acquisition: NotRequired[Acquisition]
    slice_axis: int
    n_detected: int  # non-steady-state volumes, whatever number was given
    mask_fills_grid: bool
