import nibabel as nb
import numpy as np
import pytest
from nipype.interfaces.base import isdefined
from numpy.testing import assert_allclose, assert_array_equal

from nipype_tsqa.interfaces import VarianceScrub
from nipype_tsqa.io.results import Result
from nipype_tsqa.verdicts.verdict import find
from tests.algorithms.test_scrub import UNITS, run_tsvarana, spiky
from tests.helpers import read_map, read_tsv, save_array

DATA = spiky().astype(np.float32)


@pytest.fixture
def run_file():
    return save_array("run.nii", DATA, repetition_time=0.8)


@pytest.mark.parametrize("unit", UNITS)
def test_every_output_agrees_with_tsvarana(peer, run_file, unit):
    options = {"spatial_unit": unit, "save_rounds": True, "draw_figures": True}
    outputs = VarianceScrub(in_file=run_file, **options).run().outputs
    theirs = run_tsvarana(peer, DATA, unit, 5, "scrub_iterative")
    flags = np.any(theirs.get_regressor(), axis=0)
    assert (outputs.n_iterations, outputs.converged) == (len(theirs.get_variance()), True)
    assert_allclose(read_map(outputs.out_file), theirs.get_data_scrub(), rtol=1e-5)
    assert_array_equal(read_map(outputs.flags_file), flags)
    assert_array_equal([read_map(f) for f in outputs.round_flags_files], theirs.get_regressor())
    variances = [read_map(path) for path in outputs.round_variance_files]
    assert_allclose(variances, theirs.get_variance(), rtol=1e-5, atol=5e-5)

    table = read_tsv(outputs.timeseries_file)
    assert_allclose(table.scrub_fraction, flags.mean(axis=(0, 1, 2)))
    assert_array_equal(table.scrub_outlier, flags.any(axis=(0, 1, 2)))
    assert_allclose(read_tsv(outputs.slice_flags_file), flags.mean(axis=(0, 1)).T)
    # An uncompressed float32 file is mapped into memory, and scrubbed there.
    assert_array_equal(read_map(run_file), DATA)


def test_one_shot_and_detection(peer, run_file):
    theirs = run_tsvarana(peer, DATA, "voxel", 5, "scrub_oneshot")
    once = VarianceScrub(in_file=run_file, one_shot=True).run().outputs
    assert once.n_iterations == 1
    assert_allclose(read_map(once.out_file), theirs.get_data_scrub(), rtol=1e-5)
    detected = VarianceScrub(in_file=run_file, detect_only=True, out_prefix="d").run().outputs
    assert not isdefined(detected.out_file)
    assert_array_equal(read_map(detected.flags_file), theirs.get_regressor()[0])


def test_time_first(peer):
    data = DATA.transpose(3, 0, 1, 2)
    axes = {"time_axis": 0, "slice_axis": 3}
    interface = VarianceScrub(in_file=save_array("run.nii", data), spatial_unit="slice", **axes)
    theirs = run_tsvarana(peer, data, "slice", 5, "scrub_iterative", **axes)
    assert_allclose(read_map(interface.run().outputs.out_file), theirs.get_data_scrub(), rtol=1e-5)


def test_giving_up_is_a_finding(run_file):
    outputs = VarianceScrub(in_file=run_file, var_threshold=0.05, max_iterations=2).run().outputs
    assert outputs.converged is False
    findings = {finding.code: finding for finding in find([Result.load(outputs.result_file)])}
    assert "after 2 rounds" in findings["scrub_not_converged"].message


def test_the_header_of_a_real_run_is_intact(forrest_file, forrest_output):
    (path,) = forrest_output.rglob("*_desc-scrubbed_bold.nii.gz")
    ours, source = nb.load(path), nb.load(forrest_file)
    for name in "dim", "qform_code", "sform_code", "srow_x", "srow_y", "srow_z", "quatern_b":
        assert_array_equal(ours.header[name], source.header[name], name)
    assert ours.header.get_zooms() == source.header.get_zooms()
    assert ours.header.get_xyzt_units() == ("mm", "sec")
    assert_allclose(ours.dataobj[..., 5], source.dataobj[..., 5], rtol=1e-6)


def test_a_slight_change_is_a_note_and_stripes_or_a_loss_of_signal_warn():
    data = np.random.default_rng(0).normal(1000, 3, (24, 24, 16, 80))
    data[:, :, 2, 10] *= 1.04
    data[:, :, 5, 30] *= 0.8
    data[:, :, 9, 50] += 30 * np.sin(np.arange(24))
    data[:12, :, 12, 60] *= 0.8  # outside the mask
    data[..., 70:] *= 0.01
    mask = np.ones(data.shape[:3], np.uint8)
    mask[:12, :, 12] = 0
    interface = VarianceScrub(
        in_file=save_array("run.nii", data),
        mask_file=save_array("mask.nii", mask),
        excluded_volumes=list(range(70, 80)),
        spatial_unit="slice",
        var_threshold="auto",
    )
    result = Result.load(interface.run().outputs.result_file)
    places = {(*one.volumes, *one.slices): one.severity for one in find([result])}
    assert places == {(10, 2): "info", (30, 5): "warn", (50, 9): "warn"}
    assert result.metrics["scrub_outlier_percent"] == pytest.approx(100 * 3 / 70)
    flagged = result.details["flagged_slices"]
    assert [one["striped"] for one in flagged] == [False, False, True]
    assert_allclose([one["change"] for one in flagged[:2]], [4, 20], atol=0.3)
