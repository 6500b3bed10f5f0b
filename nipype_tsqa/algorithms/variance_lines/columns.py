"""Two measures of a column: AFNI's score and our contrast. Columns lie on the last axis."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

#: The ratio that stands for "above a reference that does not vary at all".
MAX_RATIO = 1e6

#: The 16 voxels of a square ring, at distance 2 from its centre.
RING = np.array([step for step in product(range(-2, 3), repeat=2) if 2 in np.abs(step)])
# A wide line fills that ring, so it is also laid at twice the distance. There it takes in
# other tissue, as around a ventricle, and so its ratios count half.
_RING_SCALES = (1, 2)
_FEWEST_RING_VOXELS = 6
# How many robust standard deviations of log contrast anatomy and chance may reach.
_CHANCE_DEVIATIONS = 4.5
_MAD_TO_DEVIATION = 1.4826


def scale_variance(variance: NDArray, mask: NDArray, perc: float, stdev_power: float) -> NDArray:
    """Scale a power of the standard deviation by its percentile in `mask`, up to 1."""
    values = variance[mask]
    rank = int(np.clip(np.floor(values.size * perc / 100 - 0.5), 0, values.size - 1))
    level = np.partition(values, rank)[rank]
    if level == 0:
        return np.zeros_like(variance)
    return np.minimum(variance / level, 1) ** (stdev_power / 2)


def column_score(scaled: NDArray, mask: NDArray) -> NDArray[np.float64]:
    """Average the scaled variance over each column's mask voxels; 0 where it has none."""
    return scaled.sum(axis=2, where=mask) / np.maximum(mask.sum(axis=2), 1)


def edge_columns(mask: NDArray) -> NDArray[np.bool_]:
    """Mark the mask's columns that touch an empty one; the grid's border is no edge."""
    from scipy import ndimage

    footprint = mask.any(axis=2)
    return footprint & ~ndimage.binary_erosion(footprint, np.ones((3, 3)), border_value=1)


def column_contrast(variance: NDArray, mask: NDArray) -> NDArray[np.float64]:
    """Measure how far each column's variance stands above its surroundings, in most slices.

    Each voxel is divided by the upper quartile of a ring around it in its slice, which
    cancels borders between tissues. The column takes the lower quartile of
    these ratios, which cancels vessels and whatever else crosses only some of its slices.

    Parameters
    ----------
    variance : ndarray of shape (i, j, k)
        NaN where a voxel may not serve as surroundings.
    mask : ndarray of bool
        The voxels to be judged.

    Returns
    -------
    ndarray of shape (i, j)
        NaN for a column that is outside the mask or has no surroundings.
    """
    margin = 2 * max(_RING_SCALES)
    ratios = np.full((len(_RING_SCALES), *mask.shape), np.nan)
    for k in range(mask.shape[2]):
        plane = np.pad(variance[:, :, k], margin, constant_values=np.nan)
        i, j = np.nonzero(mask[:, :, k])
        centres = np.ravel_multi_index((i + margin, j + margin), plane.shape)
        for ratio, scale in zip(ratios, _RING_SCALES, strict=True):
            ring = plane.take(centres[:, None] + scale * RING @ (plane.shape[1], 1))
            surroundings = lower_quantile(ring, 0.75, fewest=_FEWEST_RING_VOXELS)
            ratio[i, j, k] = variance_ratio(variance[i, j, k], scale * surroundings)
    return np.fmax.reduce(lower_quantile(ratios, 0.25, fewest=mask.sum(axis=2) / 2))


def contrast_limit(contrast: NDArray, floor: float) -> float:
    """Find the contrast that a run's ordinary columns do not reach, `floor` at the least.

    Short runs, thick slices and head motion all spread the contrast of ordinary columns.
    """
    ordinary = np.log(contrast[(contrast > 0) & (contrast < MAX_RATIO)])
    if not ordinary.size:
        return floor
    centre = np.median(ordinary)
    spread = _MAD_TO_DEVIATION * np.median(np.abs(ordinary - centre))
    return max(floor, float(np.exp(centre + _CHANCE_DEVIATIONS * spread)))


def variance_ratio(variance: NDArray, reference: NDArray) -> NDArray[np.float64]:
    """Divide variances: 0 where there is none, at most `MAX_RATIO`, and NaN where either is."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.minimum(variance / reference, MAX_RATIO)
    return np.where((variance == 0) & (reference == 0), 0, ratio)


def lower_quantile(values: NDArray, quantile: float, fewest: float | NDArray = 1) -> NDArray:
    """Take a quantile along the last axis, ignoring NaN; NaN if fewer than `fewest` remain.

    Unlike `numpy.nanquantile`, this does not loop over the rows.
    """
    count = np.count_nonzero(~np.isnan(values), axis=-1)
    rank = (np.maximum(count - 1, 0) * quantile).astype(np.intp)
    picked = np.take_along_axis(np.sort(values, axis=-1), rank[..., None], axis=-1)[..., 0]
    return np.where(count >= fewest, picked, np.nan)
