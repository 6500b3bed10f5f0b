"""Turning a result's charts into image files."""

from collections.abc import Callable, Iterable
from pathlib import Path

from nipype_tsqa.diagnostics import STEPS, SUMMARY
from nipype_tsqa.io.atomic import atomic_path
from nipype_tsqa.io.derivatives import figures_dir, picture_path
from nipype_tsqa.io.records import RunRecord, explaining_damage
from nipype_tsqa.io.results import Picture, Result
from nipype_tsqa.lazy import without_collecting
from nipype_tsqa.reports.base import Chart


def draw_result(result: Result, prefix: Path) -> list[Picture]:
    """Draw and save the figures of one diagnostic."""
    if result.skipped:
        return []
    return _save(lambda: STEPS[result.diagnostic].module("reports").figures(result), prefix)


def draw_overview(record: RunRecord, prefix: Path) -> list[Picture]:
    """Draw and save the figures that bring a run's diagnostics together."""
    from nipype_tsqa.reports import overview

    return _save(lambda: overview.figures(record), prefix)


def redraw(record: RunRecord, only: str | None = None) -> None:
    """Draw a stored run's figures again, or those of one result, and list them in it."""
    prefix = figures_dir(record) / record.name
    with explaining_damage(record.path):
        for name, result in record.results.items():
            if only not in (None, name):
                continue
            if name == SUMMARY:
                result.pictures = draw_overview(record, prefix)
            elif name in STEPS:
                result.pictures = draw_result(result, prefix)


def _save(make_charts: Callable[[], Iterable[Chart]], prefix: Path) -> list[Picture]:
    from nipype_tsqa.reports.drawing import house_style, render

    pictures = []
    with house_style(), without_collecting():
        for chart in make_charts():
            path = picture_path(prefix, chart.name)
            with atomic_path(path) as partial:
                render(chart.figure).save(partial, compress_level=3)
            pictures.append(Picture(chart.name, path, chart.title, chart.caption))
    return pictures
