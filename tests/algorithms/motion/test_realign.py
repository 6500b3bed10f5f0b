import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from nipype_tsqa.algorithms.motion import realign
from nipype_tsqa.algorithms.motion.resampling import always_in_view, resample
from nipype_tsqa.algorithms.motion.rigid import rigid_matrix
from nipype_tsqa.algorithms.motion.series import RealignedSeries

SHAPE = (30, 34, 26)
VOXELS = np.vstack([np.indices(SHAPE).reshape(3, -1), np.ones(np.prod(SHAPE))])
INNER = np.s_[8:-8, 8:-8, 8:-8]


def random_matrices(count, size):
    steps = np.random.default_rng(0).uniform(-size, size, (count, 6)) * np.repeat([1, 0.05], 3)
    return np.array([rigid_matrix(step) for step in steps])


@pytest.mark.parametrize("size", [0, 0.01, 0.3, 2])
def test_a_wave_is_sampled_where_the_matrix_says(size):
    def wave(places):
        return np.sin(np.array([0.9, -1.1, 0.7]) @ places[:3]).reshape(SHAPE)

    stretch = np.diag([1, 1, 1.5, 1])
    for matrix in np.linalg.inv(stretch) @ random_matrices(3, size) @ stretch:
        moved = resample(wave(VOXELS), matrix)
        assert_allclose(moved[INNER], wave(matrix @ VOXELS)[INNER], atol=0.03)


def test_noise_keeps_its_size_so_tsnr_is_not_flattered():
    noise = np.random.default_rng(0).normal(size=(*SHAPE, 8))
    # At random offsets, linear interpolation leaves (2/3)**1.5 = 0.54 of it.
    assert realign(noise, random_matrices(8, 1))[INNER].std() == pytest.approx(1, abs=0.12)


def test_unfitted_volumes_are_copied_and_threads_change_nothing():
    data = np.random.default_rng(0).random((*SHAPE, 5), np.float32)
    matrices = random_matrices(5, 1)
    matrices[2] = np.nan
    realigned = realign(data, matrices)
    assert_array_equal(realigned[..., 2], data[..., 2])
    assert realigned.min() >= 0
    assert_array_equal(realign(data, matrices, n_threads=2, out=data), realigned)


def test_voxels_that_leave_the_field_of_view_are_known():
    matrices = random_matrices(4, 2)
    places = (matrices @ VOXELS)[:, :3]
    inside = ((places >= -0.5) & (places <= np.array(SHAPE)[:, None] - 0.5)).all(axis=(0, 1))
    assert_array_equal(always_in_view(SHAPE, matrices), inside.reshape(SHAPE))


def test_the_running_tsnr_is_that_of_the_usable_volumes():
    data = np.random.default_rng(0).normal(1e4, 10, (*SHAPE, 30)).astype(np.float32)
    data[..., 0] *= 2
    matrices, usable = random_matrices(30, 0.3), np.arange(30) > 0
    kept = realign(data, matrices)[..., usable].astype(float)
    tsnr = RealignedSeries(data, matrices, usable).tsnr()
    assert_allclose(tsnr[INNER], (kept.mean(axis=3) / kept.std(axis=3))[INNER], rtol=1e-4)
