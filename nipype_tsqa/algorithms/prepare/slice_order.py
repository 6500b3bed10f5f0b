"""Slices that are stored in another order than that in which they lie in the head."""

import numpy as np
from numpy.typing import NDArray

from nipype_tsqa.algorithms.axes import spread_evenly
from nipype_tsqa.algorithms.evidence import Evidence
from nipype_tsqa.algorithms.mask import mean_absolute

_FEWEST_SLICES, _FEWEST_IN_SLICE = 6, 64
# Slices with less of the fullest slice's signal hold too little anatomy to be placed.
_LEAST_TISSUE = 0.25
# Slices of unit length that are closer than this look alike, as all do in a bottle.
_LEAST_DISTANCE = 0.1
_CLOSER = 0.75


def find_scrambled_slices(data: NDArray, slice_axis: int, volumes: NDArray) -> Evidence | None:
    """Find slices of an (i, j, k, t) run that resemble others more than their neighbours.

    That must hold in the mean of `volumes` and in single ones, since a head that moves during an
    interleaved volume sets its odd and even slices apart.

    Returns
    -------
    Evidence or None
        Of kind ``slice_order``, with the slices on either side of each break if there are but few.
        Its size is how many times further apart neighbours are there than the better matches.
    """
    n_slices = data.shape[slice_axis]
    if n_slices < _FEWEST_SLICES or data[..., 0].size < _FEWEST_IN_SLICE * n_slices:
        return None
    found = _disorder(mean_absolute(data, spread_evenly(volumes, 12)), slice_axis)
    singles = (np.abs(data[..., volume]) for volume in spread_evenly(volumes, 3))
    return found if found and all(_disorder(single, slice_axis) for single in singles) else None


def _disorder(image: NDArray, slice_axis: int) -> Evidence | None:
    slices = np.moveaxis(image, slice_axis, 0).reshape(image.shape[slice_axis], -1).astype(float)
    norms = np.linalg.norm(slices, axis=1)
    kept = np.flatnonzero(norms > _LEAST_TISSUE * norms.max())
    if len(kept) < _FEWEST_SLICES:
        return None
    # Unit length, since odd and even slices may differ in brightness.
    slices = slices[kept] / norms[kept, None]
    distances = np.sqrt((2 - 2 * slices @ slices.T).clip(1e-6))
    steps = distances.diagonal(1)

    # A ball's two halves match, so a good match elsewhere is not enough: the slices on both
    # sides of a break must each have one on the other side.
    across = np.array(
        [
            max(distances[at, at + 2 :].min(), distances[at + 1, :at].min())
            for at in range(1, len(kept) - 2)
        ]
    )
    ratios = np.where(steps[1:-1] > _LEAST_DISTANCE, steps[1:-1] / across, 0)
    breaks = 1 + np.flatnonzero(ratios > 1 / _CLOSER)
    # If all slices are dealt out by a rule, the true neighbours are a fixed number apart.
    best = min(np.median(distances.diagonal(lag)) for lag in range(2, len(kept) // 2 + 2))
    ratio = np.median(steps) / best
    print(round(ratio,2), round(ratios.max(),2), round(np.median(steps),2), end=' | ') #DBG
    if np.median(steps) > _LEAST_DISTANCE and ratio > 1.1:
        return Evidence.at("slice_order", size=max(ratio, ratios.max()))
    if breaks.size:
        beside = kept[np.r_[breaks, breaks + 1]] if len(breaks) <= len(kept) / 4 else ()
        return Evidence.at("slice_order", slices=beside, size=ratios.max())
    return None
