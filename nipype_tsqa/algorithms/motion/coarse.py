"""Finding the head roughly after a large movement, in small and heavily blurred images."""

import numpy as np
from numpy.typing import NDArray

from nipype_tsqa.algorithms.motion.reference import Reference
from nipype_tsqa.algorithms.motion.rigid import rigid_matrix, with_turns

_BLUR = 0.11  # of the head's radius
_POINTS = 2000
_ITERATIONS = 30
_DAMPING = 1e-3


class CoarseSearch:
    """Gauss-Newton on a few points of the reference, whose Jacobian is computed once."""

    def __init__(self, reference: Reference) -> None:
        self._reference = reference
        self._sigma = max(_BLUR * reference.radius, reference.spacing)
        self._stride = np.maximum(np.rint(self._sigma / reference.voxel_size), 1).astype(int)
        blurred = reference.smooth(reference.image, self._sigma)
        places = np.argwhere(reference.smooth(reference.weight, self._sigma) > 0.2)
        # The golden ratio spreads the points evenly, whatever the length of the grid's lines.
        spread = np.arange(min(_POINTS, len(places))) * (5**0.5 - 1) / 2 % 1
        places = places[np.unique((spread * len(places)).astype(int))].T
        where = tuple(places)
        self._points = reference.to_mm @ np.vstack([places, np.ones(places.shape[1])])
        self._values = blurred[where]
        slopes = np.array([slope[where] for slope in np.gradient(blurred, *reference.voxel_size)])
        self._design = with_turns(slopes, self._points)
        self._last = np.array(blurred.shape)[:, None] - 1
        self._depth = self._depth_in_view(places)

    def find(self, volume: NDArray, start: NDArray, free: NDArray) -> NDArray[np.float64]:
        """Improve the pose `start` of a volume in the `free` directions, (6, n)."""
        from scipy.ndimage import map_coordinates

        reference = self._reference
        blurred = reference.smooth(volume, self._sigma, self._stride)
        forward = np.linalg.inv(start)
        design = np.vstack([free.T @ self._design, self._values])
        for _ in range(_ITERATIONS):
            places = (reference.to_voxels @ forward)[:3] @ self._points
            values = map_coordinates(
                blurred, places / self._stride[:, None], float, order=1, mode="nearest"
            )
            weights = np.minimum(self._depth, self._depth_in_view(places))
            gain = (weights * values) @ self._values
            if not gain > 0:
                return start
            values *= (weights * self._values) @ self._values / gain
            weighted = weights * design
            normal = weighted @ design.T
            normal += np.diag(_DAMPING * normal.diagonal() + 1e-12)
            step = free @ np.linalg.solve(normal, weighted @ (values - self._values))[:-1]
            forward = forward @ rigid_matrix(-step)
            if reference.distance(step) < 0.02 * self._sigma:
                break
        return np.linalg.inv(forward)

    def _depth_in_view(self, places: NDArray) -> NDArray:
        """Rise from 0 to 1 with the distance from the grid's faces, where blurring is one-sided."""
        inside = np.minimum(places, self._last - places) * self._reference.voxel_size[:, None]
        return np.clip(inside.min(axis=0) / (1.5 * self._sigma), 0, 1) ** 2
