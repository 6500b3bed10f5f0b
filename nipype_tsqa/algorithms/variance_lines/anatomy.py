"""Telling a column of restless anatomy from a line that the scanner drew.

Fluid and vessels move with the pulse and the head. They lie in sheets, as between the hemispheres,
show in the mean image or wind in and out of a column, and they end with the brain. Interference
heeds none of this.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nipype_tsqa.algorithms.variance_lines.columns import RING, lower_quantile, variance_ratio

# Rays leave a column in 32 directions. One is in a sheet if most of its voxels are, which
# neither a second line nor the width of the first brings about.
_ANGLES = np.arange(32) * np.pi / 16
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_DIRECTIONS /= np.abs(_DIRECTIONS).max(axis=1, keepdims=True)
_RAYS = np.rint(_DIRECTIONS[:, None] * np.arange(2, 8)[:, None]).astype(np.intp)
# A sheet has this share of the column's excess of log variance; more if it is all that shows.
_SHEET_SHARE, _UNSEEN_SHEET_SHARE = 0.55, 0.75
# A column shows in the mean image if it differs from its surroundings by this share,
_VISIBLE = 0.08
# and that accounts for up to this many times their variance.
_MOST_IN_A_VESSEL = 6
# Interference is about the same in each slice. An artery's quartiles differ by this factor; by
# more, if that is all that shows.
_UNEVEN, _UNSEEN_UNEVEN = 2.0, 3.5
_FEWEST_OUTSIDE = 3
_CONTRAST_OUTSIDE = 1.5


@dataclass(frozen=True)
class Tissue:
    """Maps of a run, with the columns on their last axis.

    Attributes
    ----------
    mean, variance : ndarray
        Of every voxel.
    steady : ndarray
        The variance without spikes; NaN outside the brain.
    """

    mean: NDArray
    variance: NDArray
    steady: NDArray

    def explains(self, column: tuple[int, int], slices: NDArray[np.bool_]) -> bool:
        """Tell whether anatomy accounts for the variance that a column has in some slices."""
        outside = self._contrast_outside(column)
        if outside >= _CONTRAST_OUTSIDE:
            return False
        surroundings = lower_quantile(_around(self.steady, column, RING)[slices], 0.5)
        own, is_visible = self.steady[column][slices], self._is_visible(column, slices)
        ratios = variance_ratio(own, surroundings)
        if all(_is_uneven(one, _UNEVEN if is_visible else _UNSEEN_UNEVEN) for one in (own, ratios)):
            return True
        excess = lower_quantile(ratios, 0.5)
        rays = variance_ratio(
            _around(self.steady, column, _RAYS)[slices], surroundings[:, None, None]
        )
        along_rays = lower_quantile(np.moveaxis(rays, 0, -1), 0.5, fewest=slices.sum() / 2)
        sheet = np.fmax.reduce(lower_quantile(along_rays, 0.5, fewest=_RAYS.shape[1] / 2))
        share = _SHEET_SHARE if is_visible else _UNSEEN_SHEET_SHARE
        # A wide line fills its own ring, so that it has no excess to explain.
        if excess > _CONTRAST_OUTSIDE and sheet > excess**share:
            return True
        ends_with_brain = outside < _CONTRAST_OUTSIDE
        return bool(ends_with_brain and 1 < excess < _MOST_IN_A_VESSEL and is_visible)

    def _contrast_outside(self, column: tuple[int, int]) -> float:
        """Give the column's contrast beyond the brain; NaN if too little of it lies there."""
        beyond = np.isnan(self.steady[column]) & (self.variance[column] > 0)
        surroundings = lower_quantile(_around(self.variance, column, RING), 0.75)
        ratios = np.where(beyond, variance_ratio(self.variance[column], surroundings), np.nan)
        return float(lower_quantile(ratios, 0.25, fewest=_FEWEST_OUTSIDE))

    def _is_visible(self, column: tuple[int, int], slices: NDArray[np.bool_]) -> bool:
        surroundings = lower_quantile(_around(self.mean, column, RING)[slices], 0.5)
        difference = np.median(self.mean[column][slices] - surroundings)
        return bool(abs(difference) > _VISIBLE * np.median(surroundings) > 0)


def _is_uneven(values: NDArray, factor: float) -> bool:
    return bool(lower_quantile(values, 0.75) > factor * lower_quantile(values, 0.25))


def _around(image: NDArray, column: tuple[int, int], steps: NDArray[np.intp]) -> NDArray:
    """Give the voxels some (..., 2) steps from a column as (slices, ...); NaN beyond the grid."""
    places = steps + column
    clipped = np.clip(places, 0, np.array(image.shape[:2]) - 1)
    values = np.moveaxis(image[clipped[..., 0], clipped[..., 1]], -1, 0)
    return np.where((places == clipped).all(axis=-1), values, np.nan)
