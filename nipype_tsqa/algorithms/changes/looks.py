"""What the difference between two pictures of a slice looks like."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nipype_tsqa.algorithms.changes.patterns import Region
from nipype_tsqa.algorithms.scrub.stripes import are_striped

# Noise exceeds this multiple of its variance in a fifth of the voxels.
_BEYOND_NOISE = 1.64
MEDIAN_SQUARE = 0.455  # of a standard normal variable


class Look(NamedTuple):
    """Measures of a difference within a region.

    Attributes
    ----------
    ratio : float
        Its energy, over that of noise.
    rms : float
        Its root mean square beyond noise, in the image's units.
    gain : float
        The share of its energy, beyond noise, that a change of gain explains.
    shift : float
        The share of its energy, beyond noise and a change of gain, that a rigid movement explains.
    breadth : float
        The share of the voxels that change clearly. Noise alone gives 0.2.
    evenness : float
        The median of its squares over their mean, relative to white noise. What a body does lies
        mostly in a few voxels, and gives far less than 1.
    smoothness : float
        The correlation between neighbouring voxels. Noise has little, and anatomy much.
    is_striped : bool
        Whether it holds a plane wave, as a spike in k-space leaves.
    """

    ratio: float
    rms: float
    gain: float
    shift: float
    breadth: float
    evenness: float
    smoothness: float
    is_striped: bool


def describe(difference: NDArray, slab: NDArray, region: Region, noise: NDArray) -> Look:
    """Describe a slice's `difference` from its calm state.

    Parameters
    ----------
    difference, noise : arrays of shape (voxels,)
        The second has each voxel's usual squared difference.
    slab : array of shape (3, rows, columns)
        The slice between its neighbours, half way from the calm state to the other.
    region : Region
    """
    inside = np.flatnonzero(region.weights)
    places = np.unravel_index(inside, slab.shape[1:])
    roots = np.sqrt(region.weights[inside], dtype=np.float64)
    design = np.array([region.image[inside], *_movements(slab, places)]) * roots
    target = difference[inside] * roots
    gram, moments = design @ design.T, design @ target
    factor = moments[0] / max(gram[0, 0], 1e-30)
    gain, both = factor * moments[0], moments @ np.linalg.lstsq(gram, moments, rcond=1e-12)[0]
    total, usual = target @ target, max(float(region.weights @ noise), 1e-30)
    excess = max(total - usual, total / 4, 1e-30)
    by_chance = (len(design) - 1) * (total - both) / len(inside)
    pattern = difference[inside] - factor * region.image[inside]
    return Look(
        ratio=float(total / usual),
        rms=float(np.sqrt(excess)),
        gain=float(gain / excess),
        shift=float((both - gain - by_chance) / max(excess - gain, excess / 4)),
        breadth=float(np.mean(np.square(difference[inside]) > _BEYOND_NOISE * noise[inside])),
        evenness=float(np.median(target**2) * len(inside) / max(total, 1e-30) / MEDIAN_SQUARE),
        smoothness=_smoothness(pattern * roots, places, slab.shape[1:]),
        is_striped=bool(are_striped(pattern[np.newaxis], places)[0]),
    )


def _smoothness(values: NDArray, places: tuple[NDArray[np.intp], ...], shape: tuple) -> float:
    plane = np.zeros(shape)
    plane[places] = values - values.mean()
    products = np.vdot(plane[1:], plane[:-1]) + np.vdot(plane[:, 1:], plane[:, :-1])
    return float(products) / max(2 * float(np.vdot(plane, plane)), 1e-30)


def _movements(slab: NDArray, places: tuple[NDArray[np.intp], ...]) -> list[NDArray]:
    """Give what a small shift along each axis, and a small turn about it, would change."""
    if min(slab.shape[1:]) < 2:  # a list of vertices
        return []
    through = (slab[2] - slab[0])[places]
    down, across = (gradient[places] for gradient in np.gradient(slab[1]))
    rows, columns = (place - place.mean() for place in places)
    turn = rows * across - columns * down
    return [down, across, through, turn, rows * through, columns * through]
