"""The image that all volumes are compared with, and which volume serves as that."""

import numpy as np
from numpy.typing import NDArray

from nipype_tsqa.algorithms.motion.rigid import along, gaussian_matrix, voxels_to_mm

_SAMPLES = 3000
_LOST = 0.5  # of a slice's usual brightness


class Reference:
    """A volume whose first axis counts the slices, and where the head is in it.

    A *pose* is a rigid matrix that takes a point of another volume to its place in this one.
    Its points are in mm along the volume's axes, from the middle of the mask.

    Attributes
    ----------
    image : array
        Scaled to about 1 in the head.
    voxel_size : array of shape (3,)
    to_mm, to_voxels : arrays of shape (4, 4)
    first, last : arrays of shape (3,)
        The corners of the box around the mask, in voxels.
    width : float
        Of that box within the slices, in mm. Every length of the fit follows from it and from the
        voxel size, so that a mouse is fitted like a person.
    weight : array
        1 in the mask and on its edge, and falling to 0 within a few voxels.
    """

    def __init__(self, image: NDArray, mask: NDArray[np.bool_], voxel_size: NDArray) -> None:
        self.unit = float(np.abs(image[mask]).mean(dtype=np.float64)) or 1.0
        self.image = np.ascontiguousarray(image / self.unit, np.float32)
        self.voxel_size = voxel_size
        places = np.argwhere(mask)
        self.first, self.last = places.min(axis=0), places.max(axis=0)
        self.to_mm = voxels_to_mm(voxel_size, places.mean(axis=0))
        self.to_voxels = np.linalg.inv(self.to_mm)
        self.width = float(np.mean(((self.last - self.first + 1) * voxel_size)[1:]))
        blurred = self.smooth(mask.astype(np.float32), max(self.width / 45, voxel_size.min()))
        self.weight = np.clip(4 * blurred - 0.2, 0, 1)

    def smooth(self, volume: NDArray, sigma: float) -> NDArray[np.float32]:
        """Blur a volume on this grid with a Gaussian of `sigma` mm."""
        for axis, size in enumerate(volume.shape):
            blur = gaussian_matrix(np.arange(size), size, sigma / self.voxel_size[axis])
            volume = along(axis, blur, volume)
        return volume

    def in_voxels(self, pose: NDArray) -> NDArray[np.float64]:
        """Express poses in voxels."""
        return self.to_voxels @ pose @ self.to_mm

    def distance(self, step: NDArray) -> float:
        """Give how far a small step moves a typical point of the head, in mm."""
        return float(np.sqrt(step[:3] @ step[:3] + (self.width / 3) ** 2 * (step[3:] @ step[3:])))


def calmest_volume(
    data: NDArray, mask: NDArray[np.bool_], usable: NDArray[np.bool_], slice_axis: int
) -> int:
    """Choose the `usable` volume that is most like the run's median and like its neighbours.

    The head is then still, and in its usual place. Volumes that lack a slice come last.
    """
    places = np.argwhere(mask.T)[:, ::-1]
    places = places[np.linspace(0, len(places) - 1, min(_SAMPLES, len(places))).astype(int)]
    candidates = np.flatnonzero(usable)
    where = tuple(places.T)
    samples = np.array([data[..., index][where] for index in candidates], np.float32)
    samples /= np.abs(samples).max() or 1

    in_slice = places[:, slice_axis, None] == np.unique(places[:, slice_axis])
    brightness = np.abs(samples) @ in_slice[:, in_slice.mean(axis=0) > 0.005].astype(np.float32)
    n_lost = (brightness < _LOST * np.quantile(brightness, 0.9, axis=0)).sum(axis=1)

    steps = np.abs(np.diff(samples, axis=0)).mean(axis=1)
    unrest = np.maximum(np.append(steps, steps.max()), np.append(steps.max(), steps))
    usual = np.median(samples[:: 1 + len(samples) // 64], axis=0)
    oddness = np.abs(samples - usual).mean(axis=1)
    return int(candidates[np.lexsort((unrest + oddness, n_lost))[0]])
