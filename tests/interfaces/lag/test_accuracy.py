"""Lags against the truth of simulations, and against rapidtide."""

import numpy as np
import pytest

from nipype_tsqa.interfaces.lag import LaggedCorrelation
from tests.lag_cases import CASES, WORKFLOW, load, read_lags, rms_error


def lag_maps(**inputs):
    outputs = LaggedCorrelation(**inputs, n_null=0, regress=False).run().outputs
    return load(outputs.lag_file), load(outputs.strength_file)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_the_error_is_no_larger_than_rapidtide_s(case, tmp_path):
    run = case.simulate()
    inputs = case.write(run, tmp_path)
    for options, share in ({}, 1), ({"unwindowed_refit": True}, 0.8), (WORKFLOW, 0.8):
        lags, _ = lag_maps(**options | inputs)
        assert np.isfinite(lags[run.brain_mask]).mean() > 0.999
        assert rms_error(lags, run.lag) <= share * case.rapidtide_error
        if case.external:
            assert abs(np.nanmean(lags - run.lag)) < 0.02


def test_a_real_run_agrees_with_rapidtide(shared, forrest_file):
    reference = shared / "reference/lag"
    lags, strength = lag_maps(
        in_file=forrest_file,
        mask_file=reference / "mask.nii.gz",
        search_range=(-10, 10),
        passes=3,
        smoothing_sigma="auto",
    )
    mask, their_strength = load(reference / "mask.nii.gz") > 0, load(reference / "strength.nii.gz")
    difference = (lags - read_lags(reference / "lag.nii.gz"))[their_strength > 0.5]
    assert np.isfinite(difference).mean() > 0.99
    assert np.nanmedian(np.abs(difference - np.nanmedian(difference))) <= 0.35
    assert np.corrcoef(np.nan_to_num(strength[mask]), their_strength[mask])[0, 1] >= 0.75
