"""Finding the head roughly after a large movement, in heavily blurred images."""

import numpy as np
from numpy.typing import NDArray

from nipype_tsqa.algorithms.motion.reference import Reference
from nipype_tsqa.algorithms.motion.rigid import rigid_matrix

_BLUR = 1 / 25  # of the head's width
_POINTS = 2000
_ITERATIONS = 30
_DAMPING = 1e-3


class CoarseSearch:
    """Gauss-Newton on a few points of the reference, whose Jacobian is computed once."""

    def __init__(self, reference: Reference) -> None:
        self._reference = reference
        self._sigma = max(_BLUR * reference.width, reference.voxel_size.min())
        blurred = reference.smooth(reference.image, self._sigma)
        places = np.argwhere(reference.smooth(reference.weight, self._sigma) > 0.2)
        # The golden ratio spreads the points evenly, whatever the length of the grid's lines.
        spread = np.arange(_POINTS) * (5**0.5 - 1) / 2 % 1
        places = places[np.unique((spread * len(places)).astype(int))]
        where = tuple(places.T)
        self._points = reference.to_mm @ np.vstack([places.T, np.ones(len(places))])
        self._values = blurred[where]
        slopes = np.array([slope[where] for slope in np.gradient(blurred, *reference.voxel_size)])
        turns = np.cross(self._points[:3], slopes, axis=0)
        self._design = np.vstack([slopes, turns, self._values])
        self._last = np.array(blurred.shape)[:, None] - 1
        self._depth = self._depth_in_view(places.T)

    def find(self, volume: NDArray, start: NDArray) -> NDArray[np.float64]:
        """Improve the pose `start` of a volume, to within a fraction of a voxel."""
        from scipy.ndimage import map_coordinates

        reference = self._reference
        blurred = reference.smooth(volume, self._sigma)
        forward = np.linalg.inv(start)
        for _ in range(_ITERATIONS):
            places = (reference.to_voxels @ forward @ self._points)[:3]
            values = map_coordinates(blurred, places, order=1, mode="nearest")
            weights = np.minimum(self._depth, self._depth_in_view(places))
            gain = (weights * values) @ self._values
            if not gain > 0:
                return start
            values *= (weights * self._values) @ self._values / gain
            weighted = weights * self._design
            normal = weighted @ self._design.T
            normal += np.diag(_DAMPING * normal.diagonal() + 1e-12)
            step = np.linalg.solve(normal, weighted @ (values - self._values))[:6]
            forward = forward @ np.linalg.inv(rigid_matrix(step))
            if reference.distance(step) < 0.01 * self._sigma:
                break
        return np.linalg.inv(forward)

    def _depth_in_view(self, places: NDArray) -> NDArray:
        """Rise from 0 to 1 with the distance from the grid's faces, where blurring is one-sided."""
        inside = np.minimum(places, self._last - places) * self._reference.voxel_size[:, None]
        return np.clip(inside.min(axis=0) / (1.5 * self._sigma), 0, 1) ** 2
