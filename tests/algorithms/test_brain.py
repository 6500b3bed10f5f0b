"""The brain mask on known shapes and on real runs."""

import nibabel as nb
import numpy as np
import pytest

from nipype_tsqa.algorithms.brain import extract_brain
from nipype_tsqa.demo.head import make_head

VOXEL = (3, 3, 3.5)


def dice(one, other):
    return 2 * (one & other).sum() / (one.sum() + other.sum())


def image_of(brightness):
    return np.hypot(1000 * brightness, np.random.default_rng(0).normal(0, 15, brightness.shape))


def ball(shape, centre, radius):
    return np.linalg.norm(np.moveaxis(np.indices(shape), 0, -1) - centre, axis=-1) <= radius


def fourfold_biases(mask):
    """Ramps along each axis, and a dark centre as in many-channel coils."""
    places = np.argwhere(mask)
    grid = (np.moveaxis(np.indices(mask.shape), 0, -1) - places.min(axis=0)) / np.ptp(places, 0)
    squared_radius = ((2 * grid - 1) ** 2).sum(axis=-1)
    rim = np.percentile(squared_radius[mask], 99)
    return [4 ** grid[..., 0], 4 ** -grid[..., 1], 4 ** grid[..., 2], 1 + 3 * squared_radius / rim]


def mean_image(shared, pattern):
    image = nb.load(next((shared / "data").glob(pattern)))
    return np.asarray(image.dataobj[..., :10]).mean(axis=3), image.header.get_zooms()[:3]


@pytest.fixture(scope="module")
def head():
    head = make_head((48, 48, 28))
    return image_of(head.brightness), head.labels > 0


@pytest.mark.parametrize("shape", [(12, 12, 8), (24, 24, 12), (64, 64, 33), (40, 40, 1)])
def test_the_brain_is_found_on_any_grid(shape):
    head = make_head(shape)
    assert dice(extract_brain(image_of(head.brightness)), head.labels > 0) > 0.99


@pytest.mark.parametrize(("gain", "scale"), [(1e-9, 0.05), (1e9, 10)])
def test_units_and_the_size_of_the_head_do_not_matter(head, gain, scale):
    image, brain = head
    assert dice(extract_brain(gain * image, scale * np.array(VOXEL)), brain) > 0.995


def test_coil_bias_does_not_matter(head):
    image, brain = head
    for bias in fourfold_biases(brain):
        assert dice(extract_brain(image * bias, VOXEL), brain) > 0.99


def test_an_eye_on_its_nerve_is_left_out():
    shape = (56, 72, 48)
    brain, eye = ball(shape, (28, 28, 24), 22), ball(shape, (28, 60, 24), 4)
    brightness = brain + 1.5 * eye
    brightness[28:30, 50:57, 24:26] = 1
    mask = extract_brain(image_of(brightness))
    assert not mask[eye].any()
    assert mask[brain].all()


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize(("lost", "gain"), [([14], 0), ([13, 14, 15], 0.02), ([9, 18], 0.3)])
def test_lost_slices_do_not_cut_the_brain(head, axis, lost, gain):
    image, brain = head[0].copy(), head[1]
    np.moveaxis(image, axis, 0)[lost] *= gain
    assert dice(extract_brain(image, VOXEL), brain) > 0.99


@pytest.mark.parametrize("slab", [np.s_[:, :, 11:16], np.s_[20:28], np.s_[14:34, 12:36, 8:20]])
def test_slabs_and_views_within_the_brain(head, slab):
    image, brain = head
    assert dice(extract_brain(image[slab], VOXEL), brain[slab]) > 0.99


def test_a_phantom_keeps_its_edge_and_its_bubble():
    bottle = np.repeat(ball((48, 48, 1), (24, 22, 0), 16), 20, axis=2)
    image = image_of(bottle & ~ball(bottle.shape, (24, 22, 10), 3))
    assert np.array_equal(extract_brain(image), bottle)


def test_masked_data_keep_their_mask(head):
    image, brain = head
    dim_rim = np.where(np.roll(brain, 1, axis=0), 1, 0.2)
    assert np.array_equal(extract_brain(image * brain * dim_rim, VOXEL), brain)


def test_surface_data_keep_every_element_with_signal():
    values = np.random.default_rng(0).choice([0, 1, 500], size=(1000, 1, 1))
    assert np.array_equal(extract_brain(values), values > 0)


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_an_image_without_signal_has_an_empty_mask(value):
    assert not extract_brain(np.full((10, 10, 10), value)).any()


def test_landmarks_under_a_many_channel_coil(shared):
    mask = extract_brain(*mean_image(shared, "decnef/sub-02/func/*.nii.gz"))
    pons_and_pallidum = [(32, 29, 4), (27, 31, 11), (25, 35, 13), (38, 35, 13)]
    eyes_and_muscle = [(21, 55, 4), (42, 55, 4), (9, 45, 11), (54, 45, 11)]
    assert all(mask[place] for place in pons_and_pallidum)
    assert not any(mask[place] for place in eyes_and_muscle)


@pytest.mark.parametrize(
    "pattern",
    ["forrest/*/func/*.gz", "decnef/sub-02/func/*.gz", "pyneal/sub-ge/*/*.gz", "dcm_qa/*SagAP*.gz"],
)
def test_a_fourfold_bias_leaves_a_real_mask_alone(shared, pattern):
    image, voxel_size = mean_image(shared, pattern)
    mask = extract_brain(image, voxel_size)
    for bias in fourfold_biases(mask):
        assert dice(extract_brain(image * bias, voxel_size), mask) >= 0.975
