"""The values of MRIQC's functions and AFNI's programs, for the same image and mask."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from tests.helpers import read_map, read_metrics, read_tsv
from tests.quality_cases import measure

# Other steps give these.
ELSEWHERE = {"tsnr", "fd_mean", "fd_num", "fd_perc", "dummy_trs"}


@pytest.fixture(scope="module")
def reference(shared):
    return shared / "reference/quality"


def stored(reference, case):
    return json.loads((reference / "metrics.json").read_text())[case]


def assert_agrees(result, reference, case):
    for name, value in stored(reference, case)["metrics"].items():
        if name not in ELSEWHERE:
            assert result.metrics[name] == pytest.approx(value, rel=1e-3), name
    series = read_tsv(reference / f"{case}.tsv")
    # 3dToutcount prints five decimals.
    assert_allclose(result.column("aor"), series["aor"], rtol=1e-3, atol=1e-5)
    assert_allclose(result.column("aqi"), series["aqi"], atol=1e-4)


def test_ds003(shared, reference):
    stem = shared / "data/ds003/ds003_sub-01_mc"
    assert_agrees(measure(f"{stem}.nii.gz", f"{stem}_brainmask.nii.gz"), reference, "ds003_mc")


def test_forrest(forrest_file, reference):
    result = measure(forrest_file, reference / "forrest_mask.nii.gz")
    assert_agrees(result, reference, "forrest_raw")

    case, metrics = stored(reference, "forrest_raw"), result.metrics
    noise = case["fwhm_of_detrended_run"]
    expected = {f"noise_fwhm_{a}": mm for a, mm in zip("xyz", noise["classic_mm"], strict=True)}
    expected |= {"noise_fwhm": noise["classic_combined_mm"], "acf_fwhm": noise["acf_fwhm_mm"]}
    expected |= {name: noise[name] for name in ("acf_a", "acf_b", "acf_c")}
    assert {name: metrics[name] for name in expected} == pytest.approx(expected, rel=1e-3)

    afni = read_map(reference / "forrest_raw_radcor.nii.gz")
    assert_allclose(result.image("stat-radcor_boldmap")[0], afni, atol=0.005)
    assert metrics["radcor_mean"] == pytest.approx(case["radcor"]["mean"], rel=1e-3)
    # AFNI's own count is not confined to the mask.
    labels = ndimage.label(afni >= 0.9)[0]
    largest = labels == 1 + np.bincount(labels.ravel())[1:].argmax()
    assert_array_equal(result.image("desc-radcorcluster_mask")[0], largest)


def test_the_app_comes_near_mriqc_with_its_own_mask_and_realignment(forrest_output, reference):
    ours = read_metrics(forrest_output)["metrics"]
    theirs = stored(reference, "forrest_realigned")["metrics"]
    names = "efc", "snr", "gsr_y", "fwhm_avg", "summary_fg_median", "aor", "aqi", "gcor"
    for name in *names, "dvars_std", "dvars_nstd", "dvars_vstd":
        assert ours[name] == pytest.approx(theirs[name], rel=0.1), name
