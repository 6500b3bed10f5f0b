"""Fitting one volume: a robust linear regression on the reference, moved to a pose nearby.

The volume itself is never interpolated, so each of its slices keeps its own gain and its own
faults. Most volumes lie so close to the one before that the same moved reference serves again.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nipype_tsqa.algorithms.motion.reference import Reference
from nipype_tsqa.algorithms.motion.resampling import interpolation_matrix, resample
from nipype_tsqa.algorithms.motion.rigid import along, gaussian_matrix

_POINTS_ACROSS = 26
_LEAST_SIGMA = 0.8  # voxels
_ITERATIONS = 8
_SETTLED = 0.002  # of the smoothing's sigma
_OUTLYING = 6.0  # median residuals
_SLACK = 0.3
_GAINS = 0.3, 3.0  # of a slice that is used, relative to the other slices
_ACROSS = 1.4
_TINY = 1e-12


class Lattice:
    """The points at which volumes are compared: a few hundred in each slice, smoothed within it."""

    def __init__(self, reference: Reference) -> None:
        self.reference = reference
        size, shape = reference.voxel_size, reference.image.shape
        self.sigma = max(reference.width / _POINTS_ACROSS / 2, _LEAST_SIGMA * size[1:].min())
        self.positions = [np.arange(shape[0], dtype=float)]
        self.smoothers = [np.eye(shape[0], dtype=np.float32)]
        for axis in (1, 2):
            sigma = max(self.sigma / size[axis], _LEAST_SIGMA)
            first = max(reference.first[axis] - 3 * sigma, 0)
            last = min(reference.last[axis] + 3 * sigma, shape[axis] - 1)
            positions = np.linspace(first, last, round((last - first) / (2 * sigma)) + 1)
            self.positions.append(positions)
            self.smoothers.append(gaussian_matrix(positions, shape[axis], sigma))
        self.slopes, self.levers = [], []
        for axis, smoother in enumerate(self.smoothers):
            voxels = np.arange(shape[axis])
            ahead, behind = (
                interpolation_matrix(voxels + h, shape[axis]) for h in (1 / 16, -1 / 16)
            )
            mm = reference.to_mm[axis, axis] * voxels + reference.to_mm[axis, 3]
            self.slopes.append(smoother @ (ahead - behind) * np.float32(8 / size[axis]))
            self.levers.append(smoother * mm.astype(np.float32))
        self.across = gaussian_matrix(self.positions[0], shape[0], _ACROSS * self.sigma / size[0])
        grid = np.meshgrid(*self.positions, [1], indexing="ij")
        self.points = np.array(grid, np.float32).reshape(4, -1)

    def sample(self, volume: NDArray) -> NDArray[np.float32]:
        """Give the values of a volume as (slices, points)."""
        smoothed = along(2, self.smoothers[2], along(1, self.smoothers[1], volume))
        return smoothed.reshape(len(volume), -1)

    def derivatives(self, volume: NDArray) -> NDArray[np.float32]:
        """Give `sample`'s change with three shifts and three turns, and then `sample` itself."""
        kinds = self.smoothers, self.slopes, self.levers
        plain, slope_1, lever_1 = (along(1, kind[1], volume) for kind in kinds)
        value, slope_2, lever_2 = (along(2, kind[2], plain) for kind in kinds)
        turn_0 = along(2, self.slopes[2], lever_1) - along(2, self.levers[2], slope_1)
        slope_1, lever_1 = (along(2, self.smoothers[2], part) for part in (slope_1, lever_1))
        height = self.levers[0].diagonal()[:, None, None]
        turn_1 = along(0, self.slopes[0], lever_2) - height * slope_2
        turn_2 = height * slope_1 - along(0, self.slopes[0], lever_1)
        terms = [along(0, self.slopes[0], value), slope_1, slope_2, turn_0, turn_1, turn_2, value]
        return np.stack(terms, axis=1).reshape(len(volume), len(terms), -1)

    def weights(self, matrix: NDArray) -> NDArray[np.float32]:
        """Weigh the points of a volume whose voxels `matrix` takes to the reference's."""
        weight = self.reference.weight
        places = matrix[:3].astype(np.float32) @ self.points
        last = np.array(weight.shape, np.float32)[:, None] - 1
        nearest = np.rint(places).clip(0, last)
        strides = np.array([weight[0].size, weight.shape[2], 1.0])
        weights = weight.take((strides @ nearest).astype(np.intp))
        # Nothing is known beyond the reference's faces, and fresh spins enter the outer slices.
        for at in (places, self.points[:3]):
            weights *= (np.minimum(at, last - at).min(axis=0) - 0.5).clip(0, 1)
        return weights.reshape(len(weight), -1)


class Fit(NamedTuple):
    """How a volume differs from a `LinearModel`.

    Attributes
    ----------
    step : array of shape (6,)
        From the model's pose to the volume's.
    explained : float
        The share of the contrast within the slices that the moved reference accounts for.
    covariance : array of shape (6, 6)
        Of the step, from the noise.
    """

    step: NDArray[np.float64]
    explained: float
    covariance: NDArray[np.float64]


class LinearModel:
    """The reference at one pose, and how it changes with a small step from there."""

    def __init__(self, lattice: Lattice, pose: NDArray) -> None:
        self.pose = pose
        self._reference, self._sigma = lattice.reference, lattice.sigma
        matrix = lattice.reference.in_voxels(pose)
        design = lattice.derivatives(resample(lattice.reference.image, matrix))
        # Slices are too thick to sample the head, so its finest detail across them does not move
        # as interpolation says. Residuals are tested against derivatives that lack this detail.
        probes = along(0, lattice.across, design)
        probes[:, 6] = design[:, 6]
        self._design, self._probes = design, probes
        self._weights = lattice.weights(matrix)
        self._inner = np.flatnonzero(self._weights > 0.5 * self._weights.max())
        self._inner = self._inner[:: 1 + len(self._inner) // 1500]
        steepness = np.einsum("sdp,sdp->sp", design[:, :3], design[:, :3])
        self._slack = np.float32((_SLACK * lattice.sigma) ** 2) * steepness

    def fit(self, values: NDArray, start: NDArray, reach: float) -> Fit | None:
        """Fit `Lattice.sample` of a volume from the step `start`, stopping beyond `reach` mm.

        Returns None if the volume has nothing to fit.
        """
        step, weights = start, self._weights
        for _ in range(_ITERATIONS):
            model = np.append(step, 1).astype(np.float32) @ self._design
            weighted = weights * model
            energy = np.vecdot(weighted, model)
            gains = np.vecdot(weighted, values) / (energy + _TINY)
            usual = _weighted_median(gains, energy * (gains > 0.1 * np.median(gains)))
            used = (gains > _GAINS[0] * usual) & (gains < _GAINS[1] * usual)
            if not used.any() or not len(self._inner):
                return None
            residuals = values / np.where(used, gains, np.inf)[:, None] - model
            sample = residuals.take(self._inner[used[self._inner // values.shape[1]]])
            if not len(sample):
                return None
            noise = max(np.partition(np.abs(sample), len(sample) // 2)[len(sample) // 2], 1e-6)
            tolerance = self._slack + np.float32((_OUTLYING * noise) ** 2)
            trust = tolerance / (tolerance + residuals * residuals)
            weights = self._weights * trust * trust

            probes = self._probes * weights[:, None]
            normal = (probes @ self._design.swapaxes(1, 2))[used].astype(float)
            scores = (probes @ residuals[..., None])[used].astype(float)
            # Eliminate each slice's gain.
            shares = normal[:, :6, 6:] / (normal[:, 6:, 6:] + _TINY)
            normal = (normal[:, :6, :6] - shares * normal[:, 6:, :6]).sum(axis=0)
            score = (scores[:, :6] - shares * scores[:, 6:]).sum(axis=0)[:, 0]
            inverse = np.linalg.inv(normal + np.diag(1e-6 * normal.diagonal() + _TINY))
            change = inverse @ score
            step = step + change
            distance = self._reference.distance
            if distance(change) < _SETTLED * self._sigma or distance(step) > reach:
                break
        covariance = np.pi * (1.4826 * noise) ** 2 * (inverse + inverse.T) / 2
        return Fit(step, self._explained(model, residuals, used), covariance)

    def _explained(self, model: NDArray, residuals: NDArray, used: NDArray) -> float:
        weights = self._weights
        means = np.vecdot(weights, model) / (weights.sum(axis=1) + _TINY)
        contrast = np.vecdot(weights, (model - means[:, None]) ** 2)
        left = np.vecdot(weights, residuals * residuals)
        return float(np.sum(np.maximum(contrast - left, 0)[used]) / (contrast.sum() + _TINY))


def _weighted_median(values: NDArray, weights: NDArray) -> float:
    order = np.argsort(values)
    totals = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(totals, totals[-1] / 2)]])
