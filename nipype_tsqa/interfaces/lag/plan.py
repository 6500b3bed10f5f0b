"""Settling how a run is analysed from the options, the header and the text files."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from nipype_tsqa.algorithms.lag import (
    Band,
    LagSettings,
    Probe,
    Sampling,
    Timeline,
    make_timeline,
    select_volumes,
    slice_times,
)
from nipype_tsqa.algorithms.lag.timing import checked_time_range
from nipype_tsqa.errors import NotApplicableError, SettingsError
from nipype_tsqa.io.details.lag import Settled
from nipype_tsqa.io.images import Geometry, read_header, read_sidecars
from nipype_tsqa.io.lag import read_epochs, read_recording
from nipype_tsqa.io.metadata import settle_slice_timing, with_slice_axis

# No scanner's grid is longer. CIFTI data that were converted to NIfTI fill rows of 32,767.
LONGEST_GRID = 2048

Options = Mapping[str, Any]


@dataclass(frozen=True)
class LagPlan:
    """All that `map_lags` needs but the images.

    Attributes
    ----------
    metadata : dict
        The run's, with the repetition time that was asked for.
    geometry : Geometry
    settings : LagSettings
    sampling : Sampling
    timeline : Timeline
    recording : Probe or None
        The external probe, on the run's clock.
    slice_timing_unused : bool
        Whether slice times were given for a run that is already corrected for them.
    """

    metadata: dict[str, Any]
    geometry: Geometry
    settings: LagSettings
    sampling: Sampling
    timeline: Timeline
    recording: Probe | None
    slice_timing_unused: bool

    def describe(self) -> Settled:
        """Give the values that depend on the run, by the names of their options."""
        band, recording = self.timeline.band, self.recording
        settled: Settled = {
            "repetition_time": self.sampling.repetition_time,
            "time_range": [self.timeline.span.start, self.timeline.span.stop - 1],
            "slice_timing": self.sampling.slice_timing,
            "slice_axis": self.sampling.slice_axis,
            "band": np.round([band.low, band.high, band.low_stop, band.high_stop], 10).tolist(),
            "smoothing_sigma": self.settings.smoothing_sigma,
            "prewhiten": self.settings.prewhiten,
        }
        if recording is not None:
            settled |= {
                "regressor_freq": 1 / recording.step,
                "regressor_start": 0 - recording.start,
            }
        return settled


def make_plan(options: Options) -> LagPlan:
    """Check the defined inputs of `LaggedCorrelation` against the run, reading no voxel."""
    source = options["in_file"]
    first_file = source[0] if isinstance(source, list) else source
    declared = options["metadata"] if "metadata" in options else read_sidecars(first_file)
    metadata = with_slice_axis(declared, options.get("slice_axis"))
    if "repetition_time" in options:
        metadata |= {"RepetitionTime": options["repetition_time"], "VolumeTiming": None}
    geometry, n_volumes = read_header(source, metadata=metadata)
    step = geometry.repetition_time
    if step is None:
        raise NotApplicableError(
            "Lags need one known repetition time, and this run has none. If its volumes are evenly "
            "spaced, set repetition_time, or RepetitionTime in the JSON sidecar."
        )
    is_grid = not geometry.is_surface and max(geometry.shape) <= LONGEST_GRID
    settings = _settings(options, geometry, is_grid)

    epochs = read_epochs(options["epochs_file"]) if "epochs_file" in options else None
    volumes = select_volumes(n_volumes, step, time_range=options.get("time_range"), epochs=epochs)
    volumes[: options.get("dummy_scans", 0)] = False

    axis = geometry.slice_axis
    asked = _asked_slice_timing(options, geometry.shape[axis], step, is_grid)
    is_corrected = str(metadata.get("SliceTimingCorrected")).lower() in ("true", "1")
    if asked is None and options["slice_order"] == "auto" and is_grid:
        timing, _ = settle_slice_timing(metadata, geometry.shape[axis], step)
    else:
        timing = None if is_corrected else asked
    sampling = Sampling(step, geometry.voxel_size if is_grid else None, timing, axis, volumes)
    sampling.check_slices(geometry.shape)
    timeline = make_timeline(n_volumes, sampling, settings)

    recording = None
    if "regressor_file" in options:
        recording = _recording(options, step, n_volumes)
        # Slice-time correction moves all slices to one moment, which fMRIPrep calls StartTime.
        if is_corrected and isinstance(moment := metadata.get("StartTime"), int | float):
            recording = recording.delayed(-moment)
    unused = is_corrected and asked is not None
    return LagPlan(metadata, geometry, settings, sampling, timeline, recording, unused)


def check_options(options: Options) -> None:
    """Refuse inputs of `LaggedCorrelation` that suit no run."""
    for name, value in options.items():
        numbers = value if isinstance(value, list | tuple) else [value]
        may_be_endless = name == "band" or "max_" in name
        if not may_be_endless and any(number in (math.inf, -math.inf) for number in numbers):
            raise SettingsError(f"{name} is {value}. Give finite numbers.")
    for name in ("regressor_column", "regressor_freq", "regressor_start"):
        if name in options and "regressor_file" not in options:
            raise SettingsError(f"{name} describes a regressor_file. Give one, or drop {name}.")
    Band.parse(LagSettings(**_given_settings(options)).band)
    checked_time_range(options.get("time_range"))


def _given_settings(options: Options) -> dict[str, Any]:
    return {f.name: options[f.name] for f in fields(LagSettings) if f.name in options}


def _settings(options: Options, geometry: Geometry, is_grid: bool) -> LagSettings:
    given = _given_settings(options)
    if given["smoothing_sigma"] == "auto":
        given["smoothing_sigma"] = round(float(np.mean(geometry.voxel_size)) / 2, 4) * is_grid
    elif given["smoothing_sigma"] and not is_grid:
        raise NotApplicableError(
            "Smoothing needs a grid of voxels, and these are surface data. Set smoothing_sigma to "
            "0 or auto, and smooth the run beforehand if need be."
        )
    settings = LagSettings(**given)
    return replace(settings, prewhiten=True) if options["save_prewhitened"] else settings


def _asked_slice_timing(
    options: Options, n_slices: int, step: float, is_grid: bool
) -> tuple[float, ...] | None:
    """Give the slice times that the options state, if they state any."""
    if "slice_timing" not in options and options["slice_order"] in ("auto", "none"):
        return None
    if not is_grid:
        raise NotApplicableError("Surface data have no slices. Drop slice_timing and slice_order.")
    if "slice_timing" in options:
        return tuple(options["slice_timing"])
    return slice_times(options["slice_order"], n_slices, step)


def _recording(options: Options, step: float, n_volumes: int) -> Probe:
    path = options["regressor_file"]
    recording = read_recording(path, options.get("regressor_column"))
    frequency = options.get("regressor_freq", recording.frequency)
    run_start = options.get("regressor_start", recording.run_start or 0.0)
    run_start += options["deleted_volumes"] * step
    # A faster recording would pass for a long one, and give lags that mean nothing.
    if frequency is None and len(recording.samples) >= 2 * (n_volumes + max(run_start, 0) / step):
        raise SettingsError(
            f"{path} has {len(recording.samples)} samples for {n_volumes} volumes, and nothing "
            f"gives its rate. Set regressor_freq, in Hz; one sample per volume is {1 / step:.8g}."
        )
    interval = step if frequency is None else 1 / frequency
    return Probe(recording.samples, interval, recording.n_leading_gaps * interval - run_start)
