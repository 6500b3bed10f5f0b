"""The six parameters in fMRIPrep's convention, and the displacements that sum them up."""

import numpy as np
from nibabel.affines import voxel_sizes
from nibabel.orientations import io_orientation
from numpy.typing import ArrayLike, NDArray

from nipype_tsqa.algorithms.motion.rigid import voxels_to_mm

PARAMETERS = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
HEAD_RADIUS = 50.0  # mm; Power et al. (2012)

# Jenkinson's sphere holds the whole head, Power's reaches the cortex.
_OUTER_RADIUS = 80.0 / HEAD_RADIUS


def motion_parameters(matrices: NDArray, affine: NDArray, reference: NDArray) -> NDArray:
    """Express motion as fMRIPrep does, which takes the convention from FSL's MCFLIRT.

    Parameters
    ----------
    matrices : array of shape (t, 4, 4)
        From a voxel of the reference to its place in each volume.
    affine : array of shape (4, 4)
    reference : array of shape (i, j, k)
        Rotations are about its centre of intensity.

    Returns
    -------
    array of shape (t, 6)
        `PARAMETERS`, in mm and radians, of the correction that brings each volume back. The axes
        are those of the grid that point most nearly left, anterior and superior.
    """
    mass = reference - reference.min()
    centre = [
        np.average(np.arange(size), weights=np.moveaxis(mass, axis, 0).sum((1, 2), dtype=float))
        for axis, size in enumerate(mass.shape)
    ]
    corrections = _corrections(matrices, affine, centre)
    # The rotation is Rx(-rot_x) Ry(-rot_y) Rz(-rot_z).
    rot_x = np.arctan2(corrections[:, 1, 2], corrections[:, 2, 2])
    rot_y = -np.arcsin(corrections[:, 0, 2])
    rot_z = np.arctan2(corrections[:, 0, 1], corrections[:, 0, 0])
    return np.column_stack([corrections[:, :3, 3], rot_x, rot_y, rot_z])


def framewise_displacement(parameters: NDArray, radius: float = HEAD_RADIUS) -> NDArray:
    """Give Power's FD in mm: since the volume before, or the last one that has parameters.

    Examples
    --------
    >>> parameters = np.zeros((4, 6))
    >>> parameters[1], parameters[2:, 0], parameters[3, 5] = np.nan, 0.25, 0.01
    >>> framewise_displacement(parameters)
    array([ nan,  nan, 0.25, 0.5 ])
    """
    known = np.flatnonzero(np.isfinite(parameters).all(axis=1))
    displacement = np.full(len(parameters), np.nan)
    displacement[known[1:]] = np.abs(np.diff(in_mm(parameters[known], radius), axis=0)).sum(axis=1)
    return displacement


def rms_displacement(
    matrices: NDArray, affine: NDArray, shape: tuple[int, ...], radius: float = HEAD_RADIUS
) -> NDArray:
    """Give Jenkinson's RMS displacement in mm, between the same volumes as Power's FD.

    It is that of a ball in the middle of the grid, of 80 mm for the usual head `radius`.
    """
    known = np.flatnonzero(np.isfinite(matrices).all(axis=(1, 2)))
    corrections = _corrections(matrices[known], affine, (np.array(shape) - 1) / 2)
    change = corrections[1:] @ np.linalg.inv(corrections[:-1]) - np.eye(4)
    turning = (_OUTER_RADIUS * radius) ** 2 / 5 * np.sum(change[:, :3, :3] ** 2, axis=(1, 2))
    displacement = np.full(len(matrices), np.nan)
    displacement[known[1:]] = np.sqrt(turning + np.sum(change[:, :3, 3] ** 2, axis=1))
    return displacement


def in_mm(parameters: NDArray, radius: float = HEAD_RADIUS) -> NDArray:
    """Turn the three angles into arcs at `radius`."""
    return parameters * np.repeat([1, radius], 3)


def parameter_axes(affine: NDArray) -> list[int]:
    """Give the translation, 0 to 2, that runs along each axis of the grid."""
    return io_orientation(affine)[:, 0].astype(int).tolist()


def _corrections(matrices: NDArray, affine: NDArray, centre: ArrayLike) -> NDArray:
    """Invert matrices, in mm from the voxel `centre` towards left, anterior and superior."""
    world_axes, signs = io_orientation(affine).T
    renaming = np.diag([0.0, 0, 0, 1])
    renaming[world_axes.astype(int), range(3)] = np.where(world_axes == 0, -signs, signs)
    to_mm = renaming @ voxels_to_mm(voxel_sizes(affine), centre)
    return to_mm @ np.linalg.inv(matrices) @ np.linalg.inv(to_mm)
