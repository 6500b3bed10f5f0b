"""Lags repeat on real runs, keep sharp borders and their scale, and know their own error."""

from pathlib import Path

import numpy as np
import pytest

from nipype_tsqa.errors import InputError
from tests.lag_cases import PLAIN, WORKFLOW, delayed, noise, wave
from tests.lag_pairs import DECNEF, FORREST, agreement, halves, realigned


def test_two_real_runs_of_a_person_agree(shared, tmp_path):
    runs, mask = realigned([shared / "data" / file for file in DECNEF], tmp_path)
    ours, plain = (agreement(runs, mask, tmp_path, options) for options in (WORKFLOW, PLAIN))
    assert ours.correlation > 0.5
    assert ours.fitted >= plain.fitted
    assert 0.9 < ours.coverage < 0.99


def test_so_do_the_halves_of_another_s_run(shared, tmp_path):
    runs, mask = realigned([shared / "data" / FORREST], tmp_path)
    ours, plain = (agreement(halves(*runs), mask, tmp_path, given) for given in (WORKFLOW, PLAIN))
    assert ours.correlation > plain.correlation + 0.2
    assert ours.fitted >= plain.fitted
    assert 0.9 < ours.coverage < 0.99


@pytest.mark.parametrize("strength", [0.6, 1.3])
@pytest.mark.parametrize("delay", [6, -4])
def test_a_sharp_territory_keeps_its_lag(analyse, strength, delay):
    truth, territory = np.zeros((20, 20, 10)), np.s_[7:13, 7:13, 3:7]
    truth[territory] = delay
    signal = strength * delayed(wave(), truth) + noise((*truth.shape, 200), autocorrelation=0.3)
    lags = analyse(signal, **WORKFLOW).lag
    errors = np.abs(lags - np.median(lags) - truth)
    assert errors[territory].mean() < 0.3
    assert errors.mean() < 0.3


@pytest.mark.parametrize("autocorrelation", [0, 0.6])
def test_a_twentieth_of_pure_noise_is_significant(analyse, autocorrelation):
    # Smoothing ties voxels together: among 4,000, chance alone moves the share by a whole point.
    found = analyse(noise((30, 30, 20, 200), 0, autocorrelation), **WORKFLOW, n_null=10_000)
    assert 4 < found.result.metrics["lag_significant_percent"] < 6


@pytest.mark.parametrize("strength", [0.25, 0.5, 2])
@pytest.mark.parametrize("options", [WORKFLOW, {}], ids=["workflow", "interface"])
def test_the_standard_error_is_the_size_of_the_errors(analyse, strength, options):
    truth = np.broadcast_to(np.linspace(-2, 2, 24)[:, None, None], (24, 16, 8))
    signal = strength * delayed(wave(), truth) + noise((*truth.shape, 200), autocorrelation=0.3)
    found = analyse(signal, **options)
    errors = found.lag - truth
    scores = np.abs(errors - np.nanmedian(errors)) / found.standard_error
    assert 0.9 < np.mean(scores[np.isfinite(scores)] < 1.96) < 0.995


@pytest.mark.parametrize("options", [WORKFLOW, {}], ids=["workflow", "interface"])
@pytest.mark.parametrize(
    ("band", "period", "n_volumes", "repetition_time"),
    [
        ("vlf", 120, 150, 2.0),
        ("vlf", 200, 300, 2.0),
        ("lfo", 95, 150, 2.0),
        ("lfo", 65, 150, 2.0),
        ("lfo", 7, 300, 1.0),
        ("resp", 4.9, 300, 0.5),
        ("resp", 2.05, 300, 0.5),
    ],
)
def test_a_periodic_probe_near_a_band_s_edge_gives_lags_to_scale(
    analyse, options, band, period, n_volumes, repetition_time
):
    truth = np.broadcast_to(np.linspace(-1, 1, 12)[:, None, None] * period / 30, (12, 6, 4))
    seconds = repetition_time * np.arange(n_volumes) - truth[..., None]
    blocks = np.tanh((4 if period > 60 else 0.5) * np.sin(2 * np.pi * seconds / period))
    given = {"band": band, "search_range": (-period / 8, period / 8), "smoothing_sigma": 0.0}
    lags = analyse(3 * blocks + 0.05 * noise(blocks.shape), repetition_time, **options | given).lag
    assert np.polyfit(truth.ravel(), lags.ravel(), 1)[0] == pytest.approx(1, abs=0.03)


def test_volumes_that_moved_or_are_damaged_are_left_out(analyse):
    truth = np.broadcast_to(np.linspace(-3, 3, 8)[:, None, None], (8, 6, 4))
    signal, displacement = delayed(wave(), truth), np.full(200, 0.1)
    signal[..., [50, 120]] += 40 * noise((*truth.shape, 2))
    displacement[50] = 2
    np.savetxt("motion.tsv", displacement, header="framewise_displacement", comments="")
    found = analyse(signal, motion_file="motion.tsv", excluded_volumes=[120])
    assert found.result.details["moved"] == [50]
    assert np.std(found.lag - truth) < 0.1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Parameters: 1 0 0\nFixedParameters: 0 0 0\n", "no affine transforms"),
        ("Parameters: 1 0 0 0 1 0 0 0 1 0 0 0\nFixedParameters: 0 0 0\n" * 3, "has 3 transforms"),
    ],
)
def test_transforms_that_do_not_fit_are_refused_by_name(analyse, text, cause):
    Path("xfm.txt").write_text(text)
    signal = delayed(wave(), np.zeros((4, 4, 2)))
    with pytest.raises(InputError, match=rf"xfm\.txt .*{cause}"):
        analyse(signal, xfm_file="xfm.txt", slice_timing=[0.0, 1.0])
