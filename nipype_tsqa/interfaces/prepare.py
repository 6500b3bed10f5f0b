"""Checking a run and decoding it once, for all diagnostics."""

from dataclasses import replace
from typing import Any

import numpy as np
from nipype.interfaces.base import File, Undefined, traits

from nipype_tsqa.algorithms.axes import steady_volumes
from nipype_tsqa.algorithms.signal import START_VOLUMES, count_non_steady_state
from nipype_tsqa.interfaces.base import (
    Diagnostic,
    DiagnosticInputSpec,
    DiagnosticOutputSpec,
    InputFile,
    run_input,
)
from nipype_tsqa.interfaces.inputs import given_or_automatic_mask
from nipype_tsqa.io.acquisition import describe_acquisition
from nipype_tsqa.io.details.prepare import PrepareDetails
from nipype_tsqa.io.images import load_series, read_sidecars, save_image
from nipype_tsqa.io.metadata import with_slice_axis
from nipype_tsqa.io.results import Column, Result

# How the name of the uncompressed copy ends.
PREPARED = "desc-prepared_bold"


class _PrepareRunInputSpec(DiagnosticInputSpec):
    in_file = run_input()
    metadata = traits.Dict(desc="BIDS metadata (default: the image's sidecars)")
    mask_file = InputFile(desc="brain mask on the run's grid (default: made from the run)")
    dummy_scans = traits.Range(
        low=0, desc="non-steady-state volumes at the start (default: detected)"
    )
    slice_axis = traits.Range(
        0, 2, desc="axis of the slices (default: from the sidecar, then the header, then 2)"
    )


class _PrepareRunOutputSpec(DiagnosticOutputSpec):
    bold_file = File(
        exists=True, desc="the run as uncompressed float32, with its TR and slice axis"
    )
    mask_file = File(exists=True, desc="the brain mask, on the run's grid")
    metadata = traits.Dict(desc="the BIDS metadata that were used")
    dummy_scans = traits.Int(desc="the number of non-steady-state volumes")
    repetition_time = traits.Float(desc="seconds between volumes, if known")
    slice_axis = traits.Int(desc="the axis of the slices")
    slice_timing = traits.List(traits.Float, desc="each slice's time in seconds, if uncorrected")
    timeseries_file = File(exists=True, desc="TSV with non_steady_state")


class PrepareRun(Diagnostic):
    """Settle a run's TR, slice axis, mask and non-steady-state volumes.

    It writes one uncompressed copy of the run, which the diagnostics map into memory.
    """

    diagnostic = "prepare"
    input_spec = _PrepareRunInputSpec
    output_spec = _PrepareRunOutputSpec

    def _analyse(self, result: Result[PrepareDetails]) -> dict[str, Any]:
        metadata = self._metadata()
        series = load_series(self.inputs.in_file, metadata=metadata)
        geometry, mask_file = series.geometry, self._option("mask_file")
        start = replace(series, data=series.data[..., :START_VOLUMES])
        detected = 0
        if start.data.any():
            start_mask = given_or_automatic_mask(start, mask_file, 0)
            detected = count_non_steady_state(series.data, start_mask)
        dummy_scans = self._option("dummy_scans", detected)
        steady_volumes(dummy_scans, series.n_volumes)
        mask = given_or_automatic_mask(series, mask_file, dummy_scans)

        result.metrics = {
            "n_volumes": series.n_volumes,
            "repetition_time": geometry.repetition_time,
            "n_non_steady_state": dummy_scans,
            "n_mask_voxels": int(mask.sum()),
        }
        result.details = {
            "grid": geometry.describe(),
            "acquisition": describe_acquisition(series, metadata),
            "slice_axis": geometry.slice_axis,
            "n_detected": detected,
            "mask_fills_grid": not (mask_file or geometry.is_surface) and bool(mask.mean() > 0.9),
        }
        is_dummy = np.arange(series.n_volumes) < dummy_scans
        column = Column(is_dummy, "1 in the volumes at the start that no statistic uses.")
        prepared = result.stem(PREPARED)
        return {
            "bold_file": str(save_image(prepared, series.data, geometry, compress=False)),
            "mask_file": result.add_image(
                "desc-brain_mask", mask, geometry, "The brain mask used.", Type="Brain"
            ),
            "metadata": metadata,
            "dummy_scans": dummy_scans,
            "repetition_time": geometry.repetition_time or Undefined,
            "slice_axis": geometry.slice_axis,
            "slice_timing": list(series.slice_timing or ()) or Undefined,
            "timeseries_file": result.add_timeseries({"non_steady_state": column}),
        }

    def _metadata(self) -> dict[str, Any]:
        if (metadata := self._option("metadata")) is None:
            metadata = read_sidecars(self._sources()[0])
        return with_slice_axis(metadata, self._option("slice_axis"))
