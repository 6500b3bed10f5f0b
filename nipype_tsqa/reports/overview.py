"""Whatever the steps measured in each volume, on one time axis."""

from collections.abc import Iterator

from nipype_tsqa.diagnostics import STEPS
from nipype_tsqa.io.records import RunRecord
from nipype_tsqa.reports import incidents
from nipype_tsqa.reports.base import Chart, Panel
from nipype_tsqa.reports.drawing import volume_panels


def figures(record: RunRecord) -> list[Chart]:
    """Draw a run's overview from those of its results that have something to show."""
    metrics = record.metrics
    n_volumes, dummy_scans = metrics.get("n_volumes", 0), metrics.get("n_non_steady_state") or 0
    if n_volumes < 2:
        return []
    # Of two steps that offer one panel, the first draws it.
    titled = {panel.title: panel for panel in reversed(list(_panels(record)))}
    panels = sorted(titled.values(), key=lambda panel: panel.place)
    if not panels:
        return []
    figure, axes = volume_panels([panel.height for panel in panels], n_volumes, dummy_scans)
    for panel, place in zip(panels, axes, strict=True):
        place.set_title(panel.title)
        panel.draw(place)
        if not place.images:
            incidents.tint_censored(record, place)
    if repetition_time := metrics.get("repetition_time"):
        axes[-1].set_xlabel(f"Volume (one every {repetition_time:.4g} s)")
    readings = [panel.reading for panel in panels]
    if dummy_scans:
        readings.append("The shaded volumes at the start are not in the steady state.")
    caption = " ".join(filter(None, readings))
    return [Chart("overview", "The run at a glance", caption, figure), *incidents.figures(record)]


def is_in_overview(step: str) -> bool:
    """Tell whether a step has panels to add to it."""
    return step in STEPS and hasattr(STEPS[step].module("reports"), "panels")


def _panels(record: RunRecord) -> Iterator[Panel]:
    yield from incidents.panels(record)
    for name, result in record.applied.items():
        if is_in_overview(name):
            yield from STEPS[name].module("reports").panels(result)
