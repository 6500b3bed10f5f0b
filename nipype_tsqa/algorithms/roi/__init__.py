"""Time series of regions of interest: which voxels, which frames, and how they are combined."""

from nipype_tsqa.algorithms.roi.extract import EVENT_SUMMARIES, ROI_METHODS, Extraction, extract
from nipype_tsqa.algorithms.roi.frames import (
    Events,
    Offset,
    Selection,
    Window,
    after_first,
    select_events,
    select_frames,
    steady_frames,
    to_frames,
)
from nipype_tsqa.algorithms.roi.regions import (
    Coverage,
    Region,
    find_signal,
    group_voxels,
    quality_regions,
    restrict_regions,
    sphere_region,
)
from nipype_tsqa.algorithms.roi.summaries import correlate, event_locked_average, standardize

__all__ = [
    "EVENT_SUMMARIES",
    "ROI_METHODS",
    "Coverage",
    "Events",
    "Extraction",
    "Offset",
    "Region",
    "Selection",
    "Window",
    "after_first",
    "correlate",
    "event_locked_average",
    "extract",
    "find_signal",
    "group_voxels",
    "quality_regions",
    "restrict_regions",
    "select_events",
    "select_frames",
    "sphere_region",
    "standardize",
    "steady_frames",
    "to_frames",
]
