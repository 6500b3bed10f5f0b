"""Hard runs whose motion is known."""

import nibabel as nb
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from nipype_tsqa.algorithms.motion import (
    estimate_motion,
    framewise_displacement,
    motion_parameters,
    rms_displacement,
)
from nipype_tsqa.demo import Dropout, Movement, NonSteadyState, Spike, simulate_run
from nipype_tsqa.errors import NotApplicableError, SettingsError
from tests.motion_cases import Still, random_poses

MOVE = Movement(2, shift=(0.6, -1, 0.8), turn=(1, -0.5, 0.7))


def displacement(motion, affine):
    return framewise_displacement(motion_parameters(motion.matrices, affine, motion.reference))


def test_jumps_of_ten_millimetres_and_degrees_are_followed(real):
    data, truth = real.moved(random_poses([10] * 4), 5)
    assert real.errors(real.estimate(data).matrices, truth).max() < 0.05


@pytest.mark.parametrize("movement", [Movement(2, (0, 3, 0)), Movement(2, turn=(0, 0, 10))])
def test_sharp_edges_that_no_longer_overlap_are_no_outliers(movement):
    run = simulate_run((32, 32, 16), 3, faults=[movement])
    head = Still(run.data[..., 0], run.affine, run.brain_mask)
    truth = np.linalg.inv(run.affine) @ run.poses @ run.affine
    assert head.errors(head.estimate(run.data).matrices, truth).max() < 0.1


def test_a_slab_of_fifteen_slices_is_followed(real):
    data, truth = real.moved(random_poses([0.2, 1, 3]), 4)
    slab = Still(real.volume[:, :, 12:27], real.affine, real.mask[:, :, 12:27])
    to_whole = nb.affines.from_matvec(np.eye(3), [0, 0, 12])
    found = slab.estimate(data[:, :, 12:27]).matrices
    assert slab.errors(found, np.linalg.inv(to_whole) @ truth @ to_whole).max() < 0.03


def test_faults_and_eyes_are_no_motion(real):
    data, truth = real.moved([], 7)
    rng, intensity = np.random.default_rng(0), np.median(real.volume[real.mask])
    faults = NonSteadyState(1, 0.85), Spike(1, 15, 1.0), Dropout(2), Dropout(3, (8, 20, 21), 0.95)
    for fault in faults:
        fault.plant(data, intensity, rng)
    for eye in np.s_[17:26, 52:60, :8, 4], np.s_[38:47, 52:60, :8, 4]:
        data[eye] = 2 * np.roll(data[eye], 2, axis=0)
    motion = real.estimate(data, reference=None, usable=np.arange(7) > 0)
    assert motion.reference_volume in (5, 6)
    assert real.errors(motion.matrices, truth).max() < 0.02


@pytest.mark.parametrize("share", [0.25, 0.5])
def test_slices_that_moved_within_a_volume_count(real, share):
    phases = np.argsort(np.r_[0:34:2, 1:34:2]) / 34
    data, _ = real.moved([Movement(3 - share, (0, 2, 0), (2, 0, 0))], 4, slice_phases=phases)
    during, after = real.errors(real.estimate(data).matrices[2:], np.eye(4))
    assert during / after == pytest.approx(share, rel=0.35)


@pytest.mark.parametrize("axes", ["LAS", "LPI", "ASL", "PIR", "RSP"])
def test_the_way_a_run_is_stored_changes_no_parameter(head, axes):
    data, _ = head.moved([MOVE], 4)
    usual = motion_parameters(head.estimate(data).matrices, head.affine, head.volume)
    # The correction leads back: towards left, anterior and superior.
    assert (np.sign(usual[3]) == [1, 1, -1, 1, 1, -1]).all()

    change = nb.orientations.ornt_transform(*map(nb.orientations.axcodes2ornt, ("RAS", axes)))
    tilt = nb.affines.from_matvec(Rotation.from_euler("x", 20, degrees=True).as_matrix())
    affine = tilt @ head.affine @ nb.orientations.inv_ornt_aff(change, head.volume.shape)
    data, volume, mask = (nb.apply_orientation(a, change) for a in (data, head.volume, head.mask))
    motion = Still(volume, affine, mask).estimate(data, slice_axis=int(change[2, 0]))
    difference = motion_parameters(motion.matrices, affine, volume) - usual
    assert np.abs(difference * np.repeat([1, 50], 3)).max() < 0.01


def test_a_mouse_is_fitted_like_a_person(head):
    data, truth = head.moved([MOVE], 4)
    mouse = head._replace(affine=head.affine * [[0.05], [0.05], [0.05], [1]])
    assert mouse.errors(mouse.estimate(data * 1e-6).matrices, truth).max() < 0.05 * 0.1


def test_a_volume_without_a_head_is_marked_and_the_next_is_found(head):
    data, truth = head.moved([MOVE], 8)
    data[..., 2] = 0
    data[..., 3] = np.random.default_rng(0).rayleigh(500, data.shape[:3])
    data[..., 5] = data[..., 5].transpose(1, 0, 2).reshape(data.shape[:3])
    motion = head.estimate(data, excluded=[6])
    assert np.flatnonzero(~motion.fitted).tolist() == [2, 3, 5, 6]
    assert np.nanmax(head.errors(motion.matrices, truth)) < 0.1
    assert np.flatnonzero(displacement(motion, head.affine) > 1).tolist() == [4]


def test_the_reference_is_calm_whole_and_in_the_usual_place(head):
    data, _ = head.moved([MOVE, Movement(9, (1, 0, 0), back_at=10)], 12)
    data[:, :, 12, 3:6] = 0
    assert head.estimate(data, reference=None).reference_volume in (6, 7)


def test_the_turns_of_a_ball_are_not_made_up():
    radii = np.linalg.norm(np.indices((32, 32, 32)) - 15.5, axis=0)
    ball = Still(500 - 500 * np.tanh(radii - 11), np.diag([4.0, 4, 4, 1]), radii < 11)
    motion = ball.estimate(ball.moved([Movement(6, (0, 0.5, 0))], 12)[0])
    assert motion.n_undetermined == 3
    assert_allclose(displacement(motion, ball.affine)[1:], 0.5 * (np.arange(11) == 5), atol=0.05)


def test_the_noise_of_a_tiny_image_is_no_motion_but_its_jump_is():
    run = simulate_run((16, 18, 8), 40, voxel_size=10, noise=0.04, faults=[Movement(20, (3, 0, 0))])
    motion = estimate_motion(run.data, (10, 10, 10), run.brain_mask)
    steps = displacement(motion, run.affine)
    assert motion.is_pooled
    assert np.flatnonzero(steps > 0.5).tolist() == [20]


def test_rms_displacement_is_that_of_the_points_of_a_ball(head):
    _, truth = head.moved([MOVE], 3)
    points = np.mgrid[-80:81:4, -80:81:4, -80:81:4].reshape(3, -1).T
    points = points[np.linalg.norm(points, axis=1) <= 80]
    moved = nb.affines.apply_affine(head.to_mm @ truth[2] @ np.linalg.inv(head.to_mm), points)
    expected = np.sqrt(np.mean(np.sum((moved - points) ** 2, axis=1)))
    found = rms_displacement(truth, head.affine, head.volume.shape)
    assert_allclose(found, [np.nan, 0, expected], rtol=0.01, atol=1e-9)


def test_what_cannot_be_done_is_said(head):
    data, _ = head.moved([], 4)
    with pytest.raises(NotApplicableError, match="the run has 2"):
        head.estimate(data, excluded=[2, 3])
    with pytest.raises(NotApplicableError, match="36 x 42 x 1"):
        estimate_motion(data[:, :, 12:13], head.voxel_size, head.mask[:, :, 12:13])
    with pytest.raises(NotApplicableError, match="no features"):
        head.estimate(np.random.default_rng(0).rayleigh(size=data.shape))
    with pytest.raises(SettingsError, match="volumes are 0 to 3"):
        head.estimate(data, reference=4)
    with pytest.raises(SettingsError, match="that volume is damaged"):
        head.estimate(data, excluded=[0])
