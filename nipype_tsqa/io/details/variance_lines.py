"""What ``variance_lines`` stores."""

from typing import Any, NotRequired, TypedDict

from nipype_tsqa.io.details import Details

# A line, by the columns of the table of lines.
Row = dict[str, Any]


class RunDetails(TypedDict):
    """The lines and bands of one run."""

    name: str
    tag: str  # starts the keys of the run's files
    lines: list[Row]
    by_contrast: list[Row]
    contrast_limit: float
    bands: list[int]
    slice_contrast: list[float]  # stored as null where undefined
    band_limit: float
    degrees_of_freedom: NotRequired[tuple[int, int]]
    why_no_f_map: NotRequired[str]


class VarianceLinesDetails(Details):
    """Each run's lines, and those that all share."""

    column_axis: int
    degree: int
    runs: list[RunDetails]
    common: list[Row]
