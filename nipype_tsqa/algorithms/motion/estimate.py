"""Following the head through a run."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nipype_tsqa.algorithms.motion.coarse import CoarseSearch
from nipype_tsqa.algorithms.motion.fitting import Fit, Lattice, LinearModel
from nipype_tsqa.algorithms.motion.reference import Reference, calmest_volume
from nipype_tsqa.algorithms.motion.rigid import rigid_matrix, rigid_step
from nipype_tsqa.errors import NotApplicableError

_LINEAR = 0.1  # of the smoothing's sigma: how far a linear model holds
_FAR = 0.4
_MODELS = 8
_LEAST_EXPLAINED = 0.4


@dataclass(frozen=True)
class MotionEstimate:
    matrices: NDArray[np.float64]
    reference: NDArray[np.float32]
    reference_volume: int | None
    explained: NDArray
    covariance: NDArray


def estimate_motion(
    data: NDArray,
    voxel_size: ArrayLike,
    mask: NDArray[np.bool_],
    *,
    reference: int | NDArray | None = None,
    usable: NDArray[np.bool_] | None = None,
    slice_axis: int = 2,
) -> MotionEstimate:
    n_volumes = data.shape[3]
    usable = np.ones(n_volumes, bool) if usable is None else usable
    if reference is None:
        reference = calmest_volume(data, mask, usable, slice_axis)
    index = None if isinstance(reference, np.ndarray) else int(reference)
    image = np.array(reference if index is None else data[..., index], np.float32)
    axes = [slice_axis, *(axis for axis in (2, 1, 0) if axis != slice_axis)]
    target = Reference(
        image.transpose(axes), mask.transpose(axes), np.asarray(voxel_size, float)[axes]
    )
    poses = np.full((n_volumes, 4, 4), np.nan)
    explained = np.zeros(n_volumes)
    covs = np.full((n_volumes, 6, 6), np.nan)
    tracker = _Tracker(target)
    start = index or 0
    for volumes in (range(start, n_volumes), range(start - 1, -1, -1)):
        tracker.restart()
        for volume in volumes:
            if fit := tracker.follow(data[..., volume].transpose(axes)):
                poses[volume] = tracker.pose
                explained[volume], covs[volume] = fit.explained, fit.covariance
    back = [*np.argsort(axes), 3]
    matrices = target.in_voxels(np.linalg.inv(poses))[:, back][:, :, back]
    return MotionEstimate(matrices, image, index, explained, covs)


class _Tracker:
    """Fits volumes one after the other, each from the pose of the last that could be fitted."""

    def __init__(self, reference: Reference) -> None:
        self._reference = reference
        self._lattice = Lattice(reference)
        self._home = LinearModel(self._lattice, np.eye(4))
        self.restart()

    def restart(self) -> None:
        """Go back to the reference's own pose."""
        self.pose, self._model = self._home.pose, self._home

    def follow(self, volume: NDArray) -> Fit | None:
        """Fit a volume and move `pose` to it. Give None, and stay, if it cannot be fitted."""
        volume = np.multiply(volume, 1 / self._reference.unit, dtype=np.float32, order="C")
        values, sigma = self._lattice.sample(volume), self._lattice.sigma
        model, searched = self._model, False
        start = rigid_step(np.linalg.solve(model.pose, self.pose))
        for _ in range(_MODELS):
            fit = model.fit(values, start, 2 * _LINEAR * sigma)
            if fit is None:
                return None
            pose = model.pose @ rigid_matrix(fit.step)
            distance = self._reference.distance(fit.step)
            is_alike = fit.explained >= _LEAST_EXPLAINED
            if distance <= _LINEAR * sigma and is_alike:
                self.pose, self._model = pose, model
                return fit
            if not searched and (distance > _FAR * sigma or not is_alike):
                pose, searched = self._search.find(volume, self.pose), True
            elif distance <= _LINEAR * sigma:
                return None
            model, start = LinearModel(self._lattice, pose), np.zeros(6)
        return None

    @cached_property
    def _search(self) -> CoarseSearch:
        return CoarseSearch(self._reference)
