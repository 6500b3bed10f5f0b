"""What ``prepare`` stores."""

from nipype_tsqa.io.details import Details


class PrepareDetails(Details):
    """The run's grid, and what was detected in it."""

    grid: str
    slice_axis: int
    n_detected: int  # non-steady-state volumes, whatever number was given
    mask_fills_grid: bool
