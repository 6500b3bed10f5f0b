"""The steps of extraction that the interface and QuNex's function share."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from nibabel.cifti2 import BrainModelAxis, ParcelsAxis
from numpy.typing import NDArray

from nipype_tsqa.algorithms.roi import (
    Events,
    Extraction,
    Region,
    Selection,
    Window,
    select_events,
    select_frames,
)
from nipype_tsqa.errors import InputError
from nipype_tsqa.io.images import NOTE_SEVERITY, Geometry, Note
from nipype_tsqa.io.qunex.arguments import Frames
from nipype_tsqa.io.roi.cifti import describe_parcels, write_ptseries
from nipype_tsqa.io.roi.events import load_events
from nipype_tsqa.io.roi.flags import read_bad_frames
from nipype_tsqa.io.roi.runs import Runs


@dataclass(frozen=True)
class FramePlan:
    """The frames of a session that are to be extracted.

    Attributes
    ----------
    good : ndarray of bool
        The frames that nothing marks as bad.
    selections : list of Selection
        One for each extraction.
    events : Events or None
        The session's events, if any were asked for.
    notes : list of Note
        What was dropped or not found.
    """

    good: NDArray[np.bool_]
    selections: list[Selection]
    events: Events | None
    notes: list[Note]


def plan_frames(
    runs: Runs,
    frames: Frames,
    ignore: Sequence[str],
    badevents: str | int,
    events_files: Sequence[Path] = (),
    tables: Sequence[Sequence[Path]] | None = None,
    steady: NDArray[np.bool_] | bool = True,
) -> FramePlan:
    """Flag the bad frames, and select those of each extraction.

    `tables` lists each run's confounds tables and scrub files. Frames that are not `steady` are
    not selected, without being bad.
    """
    columns = [name for name in ignore if name != "fidl"]
    per_run = zip(runs.paths, runs.lengths, tables or [()] * len(runs.paths), strict=True)
    good = ~np.concatenate([read_bad_frames(run, n, columns, own) for run, n, own in per_run])
    if not frames.windows:
        selection = select_frames(frames.wanted, runs.lengths, good & steady)
        message = f"None of the {good.size} frames is left to extract."
        notes = [] if selection.frames else [Note("roi_nothing_extracted", message)]
        return FramePlan(good, [selection], None, notes)

    events, notes = load_events(events_files, runs.lengths, runs.repetition_time)
    if "fidl" in ignore:
        good &= ~events.ignored_frames(good.size)
    selections = []
    for window in frames.windows:
        selections.append(select_events(window, events, runs.lengths, good & steady, badevents))
        notes += _report_events(window, selections[-1], events)
    # The image's TR matters to events.tsv alone; a .fidl file brings its own.
    if any(path.suffix.lower() != ".fidl" for path in events_files):
        notes += [
            note
            for note in runs.notes
            if note.code.startswith("tr_") and NOTE_SEVERITY[note.code] == "warn"
        ]
    return FramePlan(good, selections, events, notes)


def _report_events(window: Window, selection: Selection, events: Events) -> list[Note]:
    notes = []
    if absent := [name for name in window.names if not events.named(name)]:
        present = ", ".join(sorted(set(events.names))[:20]) or "none"
        message = f"{window.title}: no event is called {', '.join(absent)}. There are: {present}."
        notes.append(Note("roi_events_absent", message))
    if n_dropped := selection.n_outside + selection.n_bad:
        message = (
            f"{window.title}: {n_dropped} of {n_dropped + len(selection.rows)} events were dropped "
            f"({selection.n_outside} with a window that is empty or leaves the run, "
            f"{selection.n_bad} for bad frames)."
        )
        code = "roi_events_dropped" if selection.rows else "roi_nothing_extracted"
        notes.append(Note(code, message))
    return notes


def require_voxels(runs: Runs) -> Geometry:
    """Return the grid of runs to which an image or a .names file is to be applied."""
    if not isinstance(runs.layout, Geometry):
        raise InputError(
            f"{runs.paths[0]} is parcellated already, so no regions can be drawn on it. Give the "
            "dense series, or take its parcels ('parcels:all', or no roi_file)."
        )
    return runs.layout


def cifti_layout(runs: Runs) -> BrainModelAxis | ParcelsAxis | None:
    """Return what the columns of CIFTI runs are; None for volumes."""
    return runs.layout.brain_models if isinstance(runs.layout, Geometry) else runs.layout


def save_ptseries(
    path: Path, runs: Runs, regions: Sequence[Region], extractions: Sequence[Extraction]
) -> Path | None:
    """Write all extractions, one after the other; nothing for volumes or without samples."""
    layout = cifti_layout(runs)
    values = np.hstack([extraction.values for extraction in extractions])
    if layout is None or not values.size:
        return None
    return write_ptseries(path, values, describe_parcels(regions, layout), runs.repetition_time)
