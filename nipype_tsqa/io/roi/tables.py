"""The BIDS tables of a set of regions. Volumes and events count from 0."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from nipype_tsqa.algorithms.roi import Coverage, Events, Extraction, Region
from nipype_tsqa.io.results import Column
from nipype_tsqa.io.roi.labels import name_regions
from nipype_tsqa.io.tables import Table
from nipype_tsqa.io.tables.cells import MISSING

_SAMPLE_COLUMNS = ("extraction", "event", "trial_type", "onset_volume", "volume", "n_volumes")


def series_key(label: str, desc: str | None = None) -> str:
    """Give the key of a table of series, such as ``seg-qc_timeseries``."""
    return f"seg-{label}{f'_desc-{desc}' if desc else ''}_timeseries"


def coverage_key(label: str) -> str:
    """Give the key of a table of coverage."""
    return f"seg-{label}_coverage"


def column_names(regions: Sequence[Region]) -> list[str]:
    """Give each region a name that no other column of any table has."""
    names = {
        region.code: f"{region.name}_{region.code}"
        if region.name in _SAMPLE_COLUMNS
        else region.name
        for region in regions
    }
    unique = name_regions(names)
    return [unique[region.code] for region in regions]


def series_columns(
    regions: Sequence[Region], extraction: Extraction, n_volumes: int
) -> dict[str, Column]:
    """Lay a plain series out with one row per volume, NaN in those that were left out."""
    values = np.full((len(regions), n_volumes), np.nan)
    values[:, extraction.frames] = extraction.values
    return _region_columns(regions, values)


def sample_columns(
    regions: Sequence[Region], extractions: Sequence[Extraction], events: Events | None
) -> dict[str, Column]:
    """Lay extractions out with one row per sample, after columns that say what each sample is."""
    rows: list[tuple] = []
    for extraction in extractions:
        selection = extraction.selection
        for sample, position in enumerate(extraction.events.tolist()):
            event: tuple = (None, None, None)
            if events is not None:
                row = selection.rows[position]
                event = (row, events.names[row], events.onsets[row])
            if extraction.frames is None:
                frames = (None, selection.frames[position].size)
            else:
                frames = (extraction.frames[sample], 1)
            rows.append((selection.title, *event, *frames))
    descriptions = (
        "The title of the extraction.",
        "The event's position among all events, in the order of their files, from 0.",
        "The event's name.",
        "The volume in which the event begins.",
        "The sample's volume; n/a if it sums an event up.",
        "The number of volumes in the sample.",
    )
    leading = {
        name: Column([row[index] for row in rows], description)
        for index, (name, description) in enumerate(zip(_SAMPLE_COLUMNS, descriptions, strict=True))
    }
    return leading | _region_columns(regions, np.hstack([one.values for one in extractions]))


def coverage_columns(regions: Sequence[Region], coverage: Coverage) -> dict[str, Column]:
    """Lay the coverage out with one row per region. `regions` hold the voxels that were used."""
    return {
        "index": Column([region.code for region in regions], "The region's label or position."),
        "name": Column(column_names(regions), "Its column in the table of series."),
        "n_voxels": Column(coverage.n_voxels, "Its voxels on the grid of the run."),
        "n_covered": Column(coverage.n_covered, "Those that have signal and lie in the mask."),
        "n_used": Column(
            [region.voxels.size for region in regions], "Those in its series; 0 if that is n/a."
        ),
        "in_view": Column(
            coverage.in_view, "The share of it inside the field of view; n/a if the atlas lacks it."
        ),
        "coverage": Column(coverage.fraction, "in_view times n_covered over n_voxels."),
    }


def read_region_names(coverage: Table) -> list[str]:
    """Read the regions' names back from a table of coverage."""
    return [name or MISSING for name in coverage.strings("name")]


def is_drawn(coverage: Table) -> NDArray[np.bool_]:
    """Tell from a table of coverage which of the labels the atlas's image has."""
    return ~np.isnan(coverage.numbers("in_view"))


def _region_columns(regions: Sequence[Region], values: NDArray[np.float64]) -> dict[str, Column]:
    return {
        name: Column(
            series, f"Region {region.code}, from {region.voxels.size} voxels.", "arbitrary"
        )
        for name, region, series in zip(column_names(regions), regions, values, strict=True)
    }
