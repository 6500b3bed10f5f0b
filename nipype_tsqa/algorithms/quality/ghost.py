"""The Nyquist ghost: a copy of the head, half a field of view away."""

import numpy as np
from numpy.typing import NDArray

from nipype_tsqa.algorithms.quality.image import Mask, grown

# As shares of the brain's width: how far to keep from it, and the step across the ghost's outline.
_MARGIN, _STEP = 0.04, 0.06
# A mask may take in a strong ghost. What is this much darker than its twin does not count as brain.
_STRONGEST = 0.7
# Nor does what is below this share of the brain's level: a mask may take in a high noise floor.
_DIMMEST = 0.4
_FEWEST_STEPS = 20


def ghost_to_signal(image: NDArray, mask: Mask, axis: int) -> float:
    """Give MRIQC's ratio: the mean where the ghost falls less the other background's, to signal."""
    shifted = _twin(mask, axis)
    ghost, rest = shifted & ~mask, ~shifted & ~mask
    if not (ghost.any() and rest.any()):
        return np.nan
    return float((image[ghost].mean() - image[rest].mean()) / np.median(image[mask]))


def ghost_strength(image: NDArray, mask: Mask, axis: int, readout_axis: int) -> float:
    """Estimate the share of its signal that the brain repeats half a field of view along `axis`.

    A ghost has the brain's outline. So the background's step across that outline is compared with
    the step at the brain's own, and the median ratio is given. Scalp, neck and an uneven noise
    floor brighten the background too, but have no step just there.

    Returns
    -------
    float
        NaN if the brain leaves no room to look.
    """
    source, inside = _twin(image, axis), image[mask]
    level = inside @ inside / inside.sum()
    brain = mask & (image >= np.maximum(_STRONGEST * source, _DIMMEST * level))
    widths = [np.ptp(along) + 1 for along in np.nonzero(mask)]
    reach = [
        max(1, round(_MARGIN * width)) if index in (axis, readout_axis) else 0
        for index, width in enumerate(widths)
    ]
    image, source, in_ghost, is_clear = (
        np.moveaxis(array, readout_axis, 0)
        for array in (image, source, _twin(brain, axis), ~grown(brain, reach))
    )
    step = max(1, round(_STEP * widths[readout_axis]))
    ahead, behind, ratios = slice(step, None), slice(-step), []
    for inner, outer in (ahead, behind), (behind, ahead):
        crosses = is_clear[inner] & is_clear[outer] & in_ghost[inner] & ~in_ghost[outer]
        crosses &= source[outer] < 0.5 * source[inner]
        rise, full = (array[inner][crosses] - array[outer][crosses] for array in (image, source))
        ratios.append(rise / full)
    found = np.concatenate(ratios)
    return max(0.0, float(np.median(found))) if found.size >= _FEWEST_STEPS else np.nan


def _twin(array: NDArray, axis: int) -> NDArray:
    return np.roll(array, array.shape[axis] // 2, axis)
