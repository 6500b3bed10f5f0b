"""The lines that stay in one place through the runs of a session."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from nipype_tsqa.algorithms.variance_lines import LineImages, common_lines
from nipype_tsqa.io import variance_lines as files
from nipype_tsqa.io.details.variance_lines import VarianceLinesDetails
from nipype_tsqa.io.images import Geometry, read_header
from nipype_tsqa.io.results import Result

_Result = Result[VarianceLinesDetails]

# Files whose names differ only in these entities come from one acquisition.
_VERSIONS = ("echo-", "part-", "rec-", "space-", "res-")


def find_common_lines(
    results: Mapping[str, _Result], prefix: Path
) -> list[tuple[list[files.Row], str, float]]:
    """Find the lines common to all runs that share a grid, for each grid with several runs.

    The echoes of an acquisition count as one run, which has the lines of any of them. The common
    lines are written to ``<prefix>_desc-common_lines.tsv``, which is removed if no two runs share
    a grid. For each grid with any, it returns the lines, the runs in words, and the contrast
    that a line needed.
    """
    groups = [group for group in _by_grid(results) if len(_by_acquisition(group[1])) > 1]
    sources = [source for _, names in groups for name in names for source in results[name].sources]
    session: _Result = Result("variance_lines", prefix, sources)
    if not groups:
        for extension in ".tsv", ".json":
            session.stem(files.COMMON_LINES, extension).unlink(missing_ok=True)
        return []

    rows, found = [], []
    for geometry, names in groups:
        runs = _by_acquisition(names)
        if lines := _common_to(
            [[results[name] for name in run] for run in runs.values()], geometry
        ):
            rows += [{"runs": ",".join(names), **line} for line in lines]
            short = ", ".join(name.removeprefix(f"{prefix.name}_") for name in runs)
            limit = min(results[name].details["runs"][0]["contrast_limit"] for name in names)
            found.append((lines, f"{len(runs)} runs ({short})", limit))
    files.add_common_lines(session, rows, runs="The runs that share the grid, joined by commas.")
    return found


def _by_grid(results: Mapping[str, _Result]) -> list[tuple[Geometry, list[str]]]:
    groups: dict[int, list[tuple[Geometry, list[str]]]] = {0: [], 1: [], 2: []}
    for name, result in results.items():
        geometry, _ = read_header(result.files[files.LABELS].path)
        same_axis = groups[result.details["column_axis"]]
        if names := next((names for grid, names in same_axis if grid.same_grid(geometry)), None):
            names.append(name)
        else:
            same_axis.append((geometry, [name]))
    return [group for same_axis in groups.values() for group in same_axis]


def _by_acquisition(names: Sequence[str]) -> dict[str, list[str]]:
    acquisitions: dict[str, list[str]] = {}
    for name in names:
        shared = "_".join(part for part in name.split("_") if not part.startswith(_VERSIONS))
        acquisitions.setdefault(shared, []).append(name)
    return acquisitions


def _common_to(runs: Sequence[Sequence[_Result]], geometry: Geometry) -> list[files.Row]:
    if not all(any(echo.details["runs"][0]["lines"] for echo in run) for run in runs):
        return []
    first = runs[0][0]
    lines = common_lines(
        [_strongest(run) for run in runs],
        first.details["column_axis"],
        by_contrast=first.parameters["rule"] == "contrast",
    )
    return files.line_rows(lines, geometry)


def _strongest(echoes: Sequence[_Result]) -> LineImages:
    keys = files.LABELS, files.SCORE, files.CONTRAST
    return LineImages(*(np.fmax.reduce([echo.image(key)[0] for echo in echoes]) for key in keys))
