import nibabel as nib
import numpy as np
import pytest

from nipype_tsqa.demo import (
    Dropout,
    Event,
    Movement,
    NoisySlice,
    NonSteadyState,
    Spike,
    VarianceLine,
    simulate_run,
)
from nipype_tsqa.errors import SettingsError

SHAPE = (16, 18, 9)
QUIET = {"noise": 0, "drift": 0}


def test_the_seed_decides_the_run():
    first, again, other = (simulate_run(SHAPE, 20, seed=seed).data for seed in (1, 1, 2))
    assert first.dtype == np.float32
    assert first.flags.f_contiguous
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("shape", [(1, 1, 1), (16, 16, 1), (3, 2, 5)])
def test_any_grid_has_a_brain(shape):
    run = simulate_run(shape, 1)
    assert run.brain_mask.any()
    assert np.isfinite(run.data).all()


def test_each_voxel_holds_the_probe_at_its_lag_and_slice_time():
    timing = np.linspace(0, 1.2, SHAPE[2])
    run = simulate_run(SHAPE, 60, repetition_time=1.4, slice_timing=timing, max_lag=3, **QUIET)
    flat = simulate_run(SHAPE, 60, probe_strength=0, **QUIET)
    assert (np.nanmin(run.lag), np.nanmax(run.lag)) == pytest.approx((-3, 3))
    for voxel in map(tuple, np.argwhere(run.brain_mask)[::37]):
        times = 1.4 * np.arange(60) + timing[voxel[2]] - run.lag[voxel]
        expected = run.probe_amplitude[voxel] * run.probe(times)
        np.testing.assert_allclose(run.data[voxel] - flat.data[voxel], expected, atol=1e-3)


def test_the_probe_has_unit_variance_within_its_band():
    series = simulate_run((1, 1, 1), 300, probe_band=(0.02, 0.1)).probe(np.arange(20_000))
    power, hertz = np.abs(np.fft.rfft(series)) ** 2, np.fft.rfftfreq(series.size)
    assert series.var() == pytest.approx(1, abs=0.05)
    assert power[(hertz > 0.019) & (hertz < 0.101)].sum() > 0.999 * power.sum()


def test_the_noise_is_as_asked_in_the_brain_and_rayleigh_in_air():
    run = simulate_run(SHAPE, 400, noise=0.02, autocorrelation=0.4, drift=0, probe_strength=0)
    brain = run.data[run.brain_mask]
    brain = brain - brain.mean(axis=1, keepdims=True)
    assert brain.std() == pytest.approx(20, rel=0.02)
    assert np.mean(brain[:, 1:] * brain[:, :-1]) / brain.var() == pytest.approx(0.4, abs=0.02)
    assert run.data[0, 0].mean() == pytest.approx(20 * np.sqrt(np.pi / 2), rel=0.03)


def test_only_active_voxels_respond_to_the_task():
    run = simulate_run(SHAPE, 40, events=[Event(10, 60)], probe_strength=0, **QUIET)
    change = run.data - run.data[..., :1]
    assert not change[~run.active_mask].any()
    assert not change[..., :6].any()
    np.testing.assert_allclose(change[run.active_mask][:, 30], 20, atol=0.1)


def test_the_left_ventricle_is_larger_and_on_the_left():
    run = simulate_run(n_volumes=1)
    voxels = {name: np.argwhere(run.labels == label) for label, name in run.label_names.items()}
    assert all(map(len, voxels.values()))
    assert len(voxels["left_ventricle"]) > 2 * len(voxels["right_ventricle"])
    assert (nib.affines.apply_affine(run.affine, voxels["left_ventricle"])[:, 0] < 0).all()


@pytest.mark.parametrize(
    ("fault", "place"),
    [
        (Spike(volume=7, slice=4), np.s_[:, :, 4, 7]),
        (Dropout(volume=5), np.s_[..., 5]),
        (Dropout(volume=5, slices=(2, 6)), np.s_[:, :, [2, 6], 5]),
        (VarianceLine(i=6, j=9), np.s_[6, 9]),
        (NoisySlice(slice=3), np.s_[:, :, 3]),
        (NonSteadyState(n_volumes=3), np.s_[..., :3]),
    ],
)
def test_a_fault_changes_its_place_and_nothing_else(fault, place):
    changed = simulate_run(SHAPE, 20, faults=[fault]).data != simulate_run(SHAPE, 20).data
    assert changed[place].mean() > 0.99
    changed[place] = False
    assert not changed.any()


def test_the_head_moves_within_a_volume_from_the_slices_acquired_after_that():
    timing = np.array([0, 5, 1, 6, 2, 7, 3, 8, 4]) * 2 / 9
    options = {"slice_timing": timing, "voxel_size": (2, 3, 4), **QUIET}
    still = simulate_run(SHAPE, 6, **options).data
    moving = simulate_run(SHAPE, 6, faults=[Movement(2.5, (0, 3, 0), back_at=4)], **options)
    is_moved = np.zeros((9, 6), bool)
    is_moved[timing >= 1, 2] = is_moved[:, 3] = True
    expected = np.where(is_moved, still[:, :-1], still[:, 1:])
    np.testing.assert_allclose(moving.data[:, 1:], expected, atol=0.01)
    assert moving.poses[:, 1, 3].tolist() == [0, 0, 0, 3, 0, 0]


def test_the_head_turns_counterclockwise_and_the_noise_stays():
    turn = [Movement(1, turn=(0, 0, 90))]
    run = simulate_run((16, 16, 9), 2, faults=turn, probe_strength=0, **QUIET)
    np.testing.assert_allclose(run.data[..., 1], np.rot90(run.data[..., 0]), atol=0.01)
    moving, still = (simulate_run((16, 16, 9), 2, faults=faults).data for faults in (turn, []))
    np.testing.assert_allclose(moving[0, 0], still[0, 0], atol=0.01)


@pytest.mark.parametrize("name", ["run.nii", "run.nii.gz"])
def test_saved_files_hold_the_run(name):
    run = simulate_run(SHAPE, 5, repetition_time=0.8, voxel_size=(2, 3, 4))
    image = nib.load(run.save(name))
    assert image.get_data_dtype() == np.int16
    assert image.header.get_zooms() == pytest.approx((2, 3, 4, 0.8))
    assert np.array_equal(image.affine, run.affine)
    assert np.array_equal(image.get_fdata(), np.rint(run.data))
    assert np.array_equal(nib.load(run.save(name, np.float32)).get_fdata(), run.data)
    assert np.array_equal(nib.load(run.save_map(name, run.brain_mask)).dataobj, run.brain_mask)


def test_values_that_would_wrap_are_refused():
    with pytest.raises(SettingsError, match="do not fit into int16"):
        simulate_run(SHAPE, 2, intensity=1e5).save("run.nii")
