"""Regions as lists of voxels, and how much of each the data cover."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nipype_tsqa.algorithms.mask import erode

# Scaling to 16 bits leaves a zero off by less than this share of the largest value.
_NEARLY_ZERO = 1e-4
_EDGE_VOXELS = 2
_BACKGROUND_GAP_VOXELS = 2


@dataclass(frozen=True)
class Region:
    """A region of interest on the grid of a run.

    Attributes
    ----------
    name : str
        Its name.
    code : int
        The number that stands for it in tables.
    voxels : ndarray of int
        Positions in a volume that is flattened in Fortran order. May be empty.
    in_view : float
        The share of the region, as it was drawn, that lies inside the field of view. NaN for a
        label that an atlas lists but does not use.
    """

    name: str
    code: int
    voxels: NDArray[np.intp]
    in_view: float = 1.0

    @property
    def is_drawn(self) -> bool:
        """Whether the atlas has the region at all."""
        return not np.isnan(self.in_view)


@dataclass(frozen=True)
class Coverage:
    """How much of each region the data cover. Every array has one entry per region.

    Attributes
    ----------
    n_voxels : ndarray of int
        Voxels on the grid of the run.
    n_covered : ndarray of int
        Those of them that have signal.
    in_view : ndarray of float
        The share of the region that lies inside the field of view.
    fraction : ndarray of float
        ``in_view * n_covered / n_voxels``; 0 for a region without voxels, NaN if it is not drawn.
    """

    n_voxels: NDArray[np.intp]
    n_covered: NDArray[np.intp]
    in_view: NDArray[np.float64]
    fraction: NDArray[np.float64]


def group_voxels(labels: NDArray[np.integer]) -> dict[int, NDArray[np.intp]]:
    """List the voxels of each non-zero label, in ascending order of the labels.

    Examples
    --------
    >>> group_voxels(np.array([7, 0, 2, 7]))
    {2: array([2]), 7: array([0, 3])}
    """
    flat = labels.ravel(order="F")
    voxels = np.flatnonzero(flat)
    voxels = voxels[np.argsort(flat[voxels], kind="stable")]
    values, starts = np.unique(flat[voxels], return_index=True)
    return dict(zip(values.tolist(), np.split(voxels, starts)[1:], strict=True))


def quality_regions(mask: NDArray[np.bool_]) -> list[Region]:
    """Derive the regions ``brain``, ``core``, ``edge`` and ``background`` from a brain mask.

    The edge is the mask's outer two voxels, and the core is the rest. The background starts two
    voxels outside the mask, clear of partial volumes. Where the field of view cuts the brain
    there is no edge.
    """
    core = erode(mask, _EDGE_VOXELS)
    parts = {
        "brain": mask,
        "core": core,
        "edge": mask & ~core,
        "background": erode(~mask, _BACKGROUND_GAP_VOXELS),
    }
    return [
        Region(name, code, np.flatnonzero(part.ravel(order="F")))
        for code, (name, part) in enumerate(parts.items(), start=1)
    ]


def sphere_region(
    name: str,
    code: int,
    centre: ArrayLike,
    radius: float,
    shape: tuple[int, int, int],
    affine: NDArray[np.float64],
) -> Region:
    """Make a region of the voxels whose centres lie within `radius` mm of `centre` (x, y, z)."""
    inverse = np.linalg.inv(affine)
    middle = inverse[:3, :3] @ np.asarray(centre) + inverse[:3, 3]
    reach = radius * np.linalg.norm(inverse[:3, :3], axis=1)
    # The box may leave the grid, to count what is out of view, but by no more than the grid's size.
    size = np.array(shape)
    first = np.clip(np.floor(middle - reach), -size, 2 * size).astype(int)
    last = np.clip(np.ceil(middle + reach), -size, 2 * size).astype(int)
    box = np.indices(last - first + 1).reshape(3, -1).T + first
    sphere = box[np.linalg.norm((box - middle) @ affine[:3, :3].T, axis=1) <= radius + 1e-4]
    inside = sphere[((sphere >= 0) & (sphere < size)).all(axis=1)]
    voxels = np.sort(np.ravel_multi_index(tuple(inside.T), shape, order="F"))
    return Region(name, code, voxels, len(inside) / max(len(sphere), 1))


def find_signal(
    run: NDArray[np.floating], used: NDArray[np.bool_] | None = None
) -> NDArray[np.bool_]:
    """Tell which voxels of a (time, voxels) array of finite values hold signal.

    A voxel that stays at zero, or at what scaling has made of zero, was masked or padded. Only
    the `used` volumes count, if there are any.
    """
    rows = np.flatnonzero(used) if used is not None and used.any() else np.arange(len(run))
    first = run[rows[0]]
    signal = np.abs(first) > _NEARLY_ZERO * np.abs(first).max()
    for row in rows[1:]:
        # In most runs every voxel has shown signal after a few volumes.
        if signal.all():
            break
        signal |= run[row] != first
    return signal


def restrict_regions(
    regions: Sequence[Region],
    covered: NDArray[np.bool_],
    usable: NDArray[np.bool_],
    min_coverage: float = 0.0,
) -> tuple[list[Region], Coverage]:
    """Measure each region's coverage, and leave it the voxels that are to be used.

    Parameters
    ----------
    regions : sequence of Region
        The regions as they were drawn.
    covered : ndarray of bool, shape (voxels,)
        The voxels that have signal.
    usable : ndarray of bool, shape (voxels,)
        The voxels that stay in their regions.
    min_coverage : float
        A region that is covered less, or not at all, keeps its place but loses all its voxels.

    Returns
    -------
    regions : list of Region
    coverage : Coverage
    """
    n_voxels = np.array([region.voxels.size for region in regions], dtype=np.intp)
    n_covered = np.array([covered[region.voxels].sum() for region in regions], dtype=np.intp)
    in_view = np.array([region.in_view for region in regions], dtype=np.float64)
    fraction = in_view * n_covered / np.maximum(n_voxels, 1)
    enough = (n_covered > 0) & (fraction >= min_coverage)
    restricted = [
        replace(region, voxels=region.voxels[usable[region.voxels] & is_kept])
        for region, is_kept in zip(regions, enough, strict=True)
    ]
    return restricted, Coverage(n_voxels, n_covered, in_view, fraction)
