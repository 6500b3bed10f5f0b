"""Our estimates against known motion, niimath, and AFNI's stored results."""

import nibabel as nb
import numpy as np
import pytest
from nipype.algorithms.confounds import FramewiseDisplacement
from numpy.testing import assert_allclose
from scipy.ndimage import affine_transform

from nipype_tsqa.algorithms.motion import framewise_displacement, motion_parameters
from tests.motion_cases import REAL_RUNS, Still, afni_displacement, random_poses


@pytest.fixture(scope="module")
def forrest(forrest_file):
    return Still.load(forrest_file, 0)


def our_displacement(still, data):
    motion = still.estimate(data, reference=None)
    return framewise_displacement(motion_parameters(motion.matrices, still.affine, still.volume))


def test_known_motion_is_found_with_half_of_niimaths_error(real, peer):
    peer("niimath")
    data, truth = real.moved(random_poses([0.03, 0.1, 0.3, 1, 2, 5]), 7)
    ours = real.errors(real.estimate(data).matrices, truth)
    assert ours.max() < 0.02
    assert ours.mean() < real.errors(real.niimath(data), truth).mean() / 2


def test_a_real_jump_is_as_niimath_finds_it(shared, peer):
    peer("niimath")
    path = shared / "data" / REAL_RUNS["decnef-1"]
    still, data = Still.load(path), np.asarray(nb.load(path).dataobj[..., 53:63], np.float32)
    theirs = motion_parameters(still.niimath(data), still.affine, still.volume)
    ours, theirs = our_displacement(still, data)[1:], framewise_displacement(theirs)[1:]
    assert_allclose(ours, theirs, rtol=0.1, atol=0.05)
    assert 54 + ours.argmax() == 58


def test_a_calm_real_run_is_as_niimath_finds_it(forrest, forrest_file, shared):
    data = np.asarray(nb.load(forrest_file).dataobj[..., :60], np.float32)
    theirs = afni_displacement(np.loadtxt(shared / "reference/motion/forrest_niimath.1D")[:60])
    ours = our_displacement(forrest, data)[1:]
    assert np.corrcoef(ours, theirs)[0, 1] > 0.9
    assert ours.mean() == pytest.approx(theirs.mean(), rel=0.3)


def test_signs_and_axes_are_fmripreps(forrest, shared):
    rows = np.loadtxt(shared / "reference/motion/injected_truth.1D")
    truth = forrest.from_afni(rows)
    moved = [affine_transform(forrest.volume, np.linalg.inv(m), mode="nearest") for m in truth]
    matrices = forrest.estimate(np.stack(moved, axis=3)).matrices
    assert forrest.errors(matrices, truth).max() < 0.02
    # An even image has its centre of intensity where AFNI turns: in the middle of the grid.
    even = np.pad(np.ones(np.subtract(forrest.volume.shape, 2)), 1)
    found = motion_parameters(matrices, forrest.affine, even)
    roll, pitch, yaw, superior, left, posterior = rows.T
    assert_allclose(found[:, :3].T, [left, -posterior, superior], atol=0.02)
    # The two turn in another order, which matters only where several angles are large.
    small = np.sort(np.abs(rows[:, :3]))[:, 1:].prod(axis=1) < 0.5
    assert (np.abs(rows[small]).max(axis=0) > 0.4).all()
    assert_allclose(np.degrees(found[small, 3:]), np.c_[pitch, -yaw, roll][small], atol=0.02)


def test_displacement_is_nipypes():
    parameters = np.random.default_rng(0).normal(size=(9, 6)) * np.repeat([1, 0.01], 3)
    np.savetxt("motion.txt", parameters)
    theirs = FramewiseDisplacement(in_file="motion.txt", parameter_source="SPM", radius=35).run()
    expected = np.loadtxt(theirs.outputs.out_file, skiprows=1)
    assert_allclose(framewise_displacement(parameters, 35)[1:], expected)
