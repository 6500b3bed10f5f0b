"""Each option of the probe, on signals whose lags are known."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nipype_tsqa.errors import InputError, NotApplicableError, SettingsError
from tests.lag_cases import delayed, noise, record, save, wave

SIGNAL, OTHER = wave(seed=1), wave(seed=2)
LAGS = np.linspace(-3, 3, 48).reshape(4, 4, 3)
RUN = delayed(SIGNAL, LAGS)
TIMES = 2.0 * np.arange(200)
FIRST_ROW = np.indices(LAGS.shape)[0] == 0


def correlation(probe, signal):
    return np.corrcoef(probe, signal(TIMES))[0, 1]


@pytest.mark.parametrize("rate", [0.5, 1 / 1.4, 12.5, 50])
@pytest.mark.parametrize("lead", [0, 17.3])
def test_a_recording_at_any_rate_and_start_gives_the_lags_with_their_sign(analyse, rate, lead):
    mapped = analyse(RUN, **record(SIGNAL, rate, lead))
    assert_allclose(mapped.lag, LAGS, atol=0.02)
    assert mapped.strength.min() > 0.99


@pytest.mark.parametrize("tr", [0.72, 1.4, 2.0])
def test_a_probe_has_one_sample_per_volume_by_default(analyse, tr):
    np.savetxt("probe.txt", SIGNAL(tr * np.arange(300)))
    run = delayed(SIGNAL, LAGS, 300, tr)
    assert_allclose(analyse(run, tr, regressor_file="probe.txt").lag, LAGS, atol=0.02)
    rounded = analyse(run, tr, regressor_file="probe.txt", regressor_freq=round(1 / tr, 5))
    assert_allclose(rounded.lag, LAGS, atol=0.02)


def test_a_fast_recording_is_not_taken_for_a_long_one(analyse):
    record(SIGNAL, rate=10, lead=0)
    with pytest.raises(SettingsError, match=r"4000 samples for 200 volumes.*regressor_freq"):
        analyse(RUN, regressor_file="probe.txt")


def test_a_bids_recording_is_placed_by_its_sidecar_unless_overridden(analyse):
    times = np.arange(-12.5, 420, 0.1)
    with gzip.open("sub-01_physio.tsv.gz", "wt") as file:
        np.savetxt(file, np.c_[OTHER(times), SIGNAL(times)], delimiter="\t")
    sidecar = {"SamplingFrequency": 10, "StartTime": -12.5, "Columns": ["cardiac", "co2"]}
    Path("sub-01_physio.json").write_text(json.dumps(sidecar))
    inputs = {"regressor_file": "sub-01_physio.tsv.gz", "regressor_column": "co2"}
    assert_allclose(analyse(RUN, **inputs).lag, LAGS, atol=0.02)
    assert_allclose(analyse(RUN, **inputs, regressor_start=11.5).lag, LAGS - 1, atol=0.02)


def test_a_column_that_starts_with_missing_values_keeps_its_timing(analyse):
    cells = ["n/a", "n/a", *SIGNAL(TIMES[2:])]
    Path("confounds.tsv").write_text("csf\tprobe\n" + "".join(f"1\t{cell}\n" for cell in cells))
    mapped = analyse(RUN, regressor_file="confounds.tsv", regressor_column="probe", dummy_scans=2)
    assert_allclose(mapped.lag, LAGS, atol=0.02)


def test_deleted_volumes_move_the_run_along_the_recording(analyse):
    inputs = record(SIGNAL)
    assert_allclose(analyse(RUN[..., 3:], **inputs).lag, LAGS - 6, atol=0.02)
    assert_allclose(analyse(RUN[..., 3:], **inputs, deleted_volumes=3).lag, LAGS, atol=0.02)


def test_the_reference_time_of_a_corrected_run_is_allowed_for(analyse):
    metadata = {"RepetitionTime": 2, "SliceTimingCorrected": True, "StartTime": 0.9}
    mapped = analyse(delayed(SIGNAL, LAGS - 0.9), **record(SIGNAL), metadata=metadata)
    assert_allclose(mapped.lag, LAGS, atol=0.02)


@pytest.mark.parametrize("given", [{}, {"regressor_freq": 0.5, "regressor_start": 0}])
def test_a_probe_of_one_sample_per_volume_is_on_the_runs_own_clock(analyse, given):
    metadata = {"RepetitionTime": 2, "SliceTimingCorrected": True, "StartTime": 0.9}
    np.savetxt("probe.txt", SIGNAL(TIMES + 0.9))
    run = delayed(SIGNAL, LAGS - 0.9)
    mapped = analyse(run, regressor_file="probe.txt", metadata=metadata, **given)
    assert_allclose(mapped.lag, LAGS, atol=0.02)


@pytest.mark.parametrize("first", [0, 1])
def test_the_runs_length_tells_an_empty_first_cell_from_a_blank_line(analyse, first):
    Path("probe.txt").write_text("\n" + "\n".join(map(str, SIGNAL(TIMES[first:]))))
    assert_allclose(analyse(RUN, regressor_file="probe.txt").lag, LAGS, atol=0.02)
    with pytest.raises(InputError, match="starts with an empty row"):
        analyse(RUN[..., :150], regressor_file="probe.txt")


@pytest.mark.parametrize(
    "sparse",
    [
        {"RepetitionTime": 2, "DelayTime": 1.1},
        {"VolumeTiming": TIMES.tolist(), "FrameAcquisitionDuration": 0.9},
    ],
)
def test_the_slices_of_a_sparse_run_fill_only_its_acquisition(analyse, sparse):
    run = delayed(SIGNAL, LAGS - [0, 0.3, 0.6])
    mapped = analyse(run, **record(SIGNAL), metadata=sparse, slice_order="ascending")
    assert_allclose(mapped.lag, LAGS, atol=0.02)


def test_antialiasing_keeps_a_pulse_out_of_the_band(analyse):
    # Sampled at 1 Hz, a pulse of 1.06 Hz appears at 0.06 Hz.
    inputs = record(lambda t: SIGNAL(t) + 2 * np.sin(2 * np.pi * 1.06 * t), rate=25)
    assert analyse(RUN, **inputs).strength.min() > 0.99
    assert np.nanmax(analyse(RUN, **inputs, antialias=False).strength) < 0.8


def test_higher_splines_follow_a_slow_recording_more_closely(analyse):
    inputs = record(SIGNAL, rate=0.35)
    error = {
        kind: 1 - np.median(analyse(RUN, **inputs, interpolation=kind).strength)
        for kind in ("linear", "quadratic", "cubic", "univariate")
    }
    assert error["linear"] > 2 * error["quadratic"] > 2 * error["cubic"]
    assert error["univariate"] == error["cubic"] < 0.005


def test_invert_turns_the_probe_over(analyse):
    inputs = record(lambda t: -SIGNAL(t))
    assert np.nanmax(analyse(RUN, **inputs).strength) < 0.5
    assert_allclose(analyse(RUN, **inputs, invert=True).lag, LAGS, atol=0.02)


@pytest.mark.parametrize("is_recorded", [True, False])
def test_offset_lowers_all_lags(analyse, is_recorded):
    inputs = record(SIGNAL) if is_recorded else {}
    plain, moved = analyse(RUN, **inputs), analyse(RUN, **inputs, offset=2.7)
    assert_allclose(moved.lag, plain.lag - 2.7, atol=0.03)


def test_the_masks_choose_the_voxels_of_the_mean(analyse):
    run = np.where(FIRST_ROW[..., None], SIGNAL(TIMES), OTHER(TIMES))
    row = save("row.nii", FIRST_ROW)
    assert correlation(analyse(run, include_mask_file=row).probes[0], SIGNAL) > 0.99
    assert correlation(analyse(run, exclude_mask_file=row).probes[0], OTHER) > 0.99
    assert 0.8 < correlation(analyse(run).probes[0], OTHER) < 0.97
    with pytest.raises(NotApplicableError, match="included less excluded"):
        analyse(run, include_mask_file=row, exclude_mask_file=row)


def test_the_mean_may_come_from_outside_the_mask(analyse):
    run = delayed(SIGNAL, np.where(FIRST_ROW, 0, 2.5))
    masks = {"mask_file": save("a.nii", ~FIRST_ROW), "include_mask_file": save("b.nii", FIRST_ROW)}
    assert_allclose(analyse(run, **masks).lag, np.where(FIRST_ROW, np.nan, 2.5), atol=0.02)


def test_mean_scale_keeps_bright_voxels_from_ruling_the_mean(analyse):
    gain = np.where(FIRST_ROW, 100, 1)[..., None]
    run = gain * np.where(FIRST_ROW[..., None], OTHER(TIMES), SIGNAL(TIMES))
    assert correlation(analyse(run, baseline=1000 * gain).probes[0], OTHER) > 0.99
    scaled = analyse(run, baseline=1000 * gain, mean_scale=True).probes[0]
    assert correlation(scaled, lambda t: 3 * SIGNAL(t) + OTHER(t)) > 0.99
    with pytest.raises(NotApplicableError, match="centred on 0"):
        analyse(run - run.mean(axis=-1, keepdims=True), baseline=0, mean_scale=True)


@pytest.mark.parametrize(
    ("recording", "change", "cause"),
    [
        ({"duration": 300}, {}, "does not cover the run"),
        ({"lead": 0}, {"regressor_start": -10}, "does not cover the run"),
        ({"lead": 0}, {"offset": 10}, "does not cover the run"),
        ({}, {"regressor_freq": 0.01}, "too slowly"),
        ({}, {"regressor_freq": 1e-5, "band": "vlf"}, "too slowly"),
    ],
)
def test_a_recording_that_misses_the_run_is_refused(analyse, recording, change, cause):
    with pytest.raises(NotApplicableError, match=cause):
        analyse(RUN, **record(SIGNAL, **recording) | change)


@pytest.mark.parametrize("flat", [np.zeros_like, np.ones_like, lambda t: 3 + 0.1 * t])
def test_a_constant_recording_is_refused(analyse, flat):
    with pytest.raises(NotApplicableError, match="probe is constant"):
        analyse(RUN, **record(flat))


def test_a_constant_mean_is_refused(analyse):
    values = noise(RUN.shape)
    with pytest.raises(NotApplicableError, match=r"probe is constant.*global signal regression"):
        analyse(values - values.mean(axis=(0, 1, 2)))
    with pytest.raises(NotApplicableError, match="Every voxel of the mask is constant"):
        analyse(np.zeros(RUN.shape))


def test_an_offset_that_moves_the_mean_out_of_the_run_is_refused(analyse):
    with pytest.raises(NotApplicableError, match="does not cover the run: an offset of 500 s"):
        analyse(RUN, offset=500)
