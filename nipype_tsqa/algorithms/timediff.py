"""Squared differences between successive volumes, by volume and by slice (tsdiffana)."""

from collections.abc import Iterable
from itertools import compress
from typing import Any

import nibabel as nb
import numpy as np
from nibabel.spatialimages import SpatialImage
from numpy.typing import ArrayLike, NDArray

from nipype_tsqa.algorithms.axes import kept_volumes, time_and_slice_axes, working_dtype
from nipype_tsqa.algorithms.blocks import block_slices, map_blocks
from nipype_tsqa.errors import NotApplicableError, SettingsError

_WORLD_AXES = ("x=L->R", "y=P->A", "z=I->S")
_WORLDS = ("scanner", "aligned", "talairach", "mni", "unknown")


def time_slice_diffs(
    arr: ArrayLike,
    time_axis: int = -1,
    slice_axis: int | None = None,
    *,
    dummy_scans: int = 0,
    excluded_volumes: Iterable[int] = (),
    n_threads: int = 1,
) -> dict[str, NDArray[np.float64]]:
    """Measure how much each volume and each slice changes from one time point to the next.

    The arguments and keys are those of nipy's function of the same name.

    Parameters
    ----------
    arr : array_like
        Real numbers, with two or more axes. Integers do not wrap around.
    time_axis : int
        The axis of time.
    slice_axis : int, optional
        The axis of the slices. By default, the last one that is not time.
    dummy_scans : int
        Volumes at the start to leave out of the two maps. The series keep them.
    excluded_volumes : iterable of int
        Further volumes to leave out of them.
    n_threads : int
        Threads to use.

    Returns
    -------
    dict of arrays
        With T time points, S slices and ``d2[t] = (volume[t + 1] - volume[t]) ** 2``:

        ``volume_means``, shape (T,)
            The mean of each volume.
        ``volume_mean_diff2``, shape (T - 1,)
            The mean of each ``d2[t]``.
        ``slice_mean_diff2``, shape (T - 1, S)
            The same for each slice.
        ``diff2_mean_vol``, the shape of a volume
            The mean of ``d2`` over time.
        ``slice_diff2_max_vol``, the shape of a volume
            Each slice of ``d2``, taken from the time at which its mean is largest.

    Raises
    ------
    ValueError
        If the two axes are the same or do not exist, or there is only one time point.

    Examples
    --------
    >>> run = np.zeros((4, 4, 3, 5))
    >>> run[:, :, 1, 3] = 2  # slice 1 jumps in volume 3
    >>> time_slice_diffs(run)["slice_mean_diff2"][:, 1]
    array([0., 0., 4., 4.])
    """
    arr = np.asarray(arr)
    time_axis, slice_axis = time_and_slice_axes(arr.ndim, time_axis, slice_axis)
    series = np.moveaxis(arr, (time_axis, slice_axis), (0, 1))
    n_times, n_slices = series.shape[:2]
    counted = counted_differences(n_times, dummy_scans, excluded_volumes)
    if not counted.any() or not arr.size:
        raise NotApplicableError("Time differences need at least 2 steady-state volumes.")
    dtype, in_slice = working_dtype(arr.dtype), tuple(range(2, arr.ndim))

    volume_means = np.empty(n_times)
    volume_means[0] = series[0].mean(dtype=np.float64)
    slice_means = np.empty((n_times - 1, n_slices))

    def measure(blocks: list[slice]) -> NDArray[np.float64]:
        total = np.zeros_like(series[0], dtype=np.float64)
        for block in blocks:
            later = slice(block.start + 1, block.stop + 1)
            squares = _squared_difference(series[later], series[block], dtype)
            slice_means[block] = squares.mean(axis=in_slice, dtype=np.float64)
            volume_means[later] = series[later].mean(axis=(1, *in_slice), dtype=np.float64)
            for volume in compress(squares, counted[block]):
                total += volume
        return total

    blocks = block_slices(n_times - 1, series[0].size)
    shares = [blocks[start::n_threads] for start in range(n_threads)]
    mean_map = np.sum(map_blocks(measure, shares, n_threads), axis=0) / counted.sum()

    worst = np.flatnonzero(counted)[np.nan_to_num(slice_means[counted], nan=-1).argmax(axis=0)]
    slices = np.arange(n_slices)
    max_map = _squared_difference(series[worst + 1, slices], series[worst, slices], np.float64)

    place = slice_axis - (slice_axis > time_axis)
    return {
        "volume_mean_diff2": slice_means.mean(axis=1),
        "slice_mean_diff2": slice_means,
        "volume_means": volume_means,
        "diff2_mean_vol": np.moveaxis(mean_map, 0, place),
        "slice_diff2_max_vol": np.moveaxis(max_map, 0, place),
    }


def counted_differences(
    n_volumes: int, dummy_scans: int, excluded_volumes: Iterable[int]
) -> NDArray[np.bool_]:
    """Mark the differences between two volumes that both count.

    Examples
    --------
    >>> counted_differences(6, 1, [3]).tolist()
    [False, True, False, False, True]
    """
    is_kept = np.isin(np.arange(n_volumes), kept_volumes(n_volumes, dummy_scans, excluded_volumes))
    return is_kept[1:] & is_kept[:-1]


def time_slice_diffs_image(
    img: SpatialImage, time_axis: int | str = "t", slice_axis: int | str = "slice"
) -> dict[str, Any]:
    """Apply `time_slice_diffs` to a nibabel image.

    Parameters
    ----------
    img : nibabel image
        The run.
    time_axis, slice_axis : int or str
        An index, or a name: ``"i"``, ``"j"``, ``"k"`` or ``"t"``; ``"freq"``, ``"phase"`` or
        ``"slice"`` from the header's ``dim_info``; or the world axis ``"x"``, ``"y"`` or ``"z"``,
        also in nipy's spelling (``"scanner-z=I->S"``). ``"slice"`` is axis 2 if the header does
        not say.

    Returns
    -------
    dict
        As from `time_slice_diffs`, with ``diff2_mean_vol`` and ``slice_diff2_max_vol`` as NIfTI
        images. They have no affine if time runs along one of the three spatial axes.

    Examples
    --------
    >>> image = nb.Nifti1Image(np.ones((4, 4, 3, 5), np.int16), np.eye(4))
    >>> time_slice_diffs_image(image)["diff2_mean_vol"].shape
    (4, 4, 3)
    """
    names = _axis_names(img)
    for axis in time_axis, slice_axis:
        if isinstance(axis, str) and axis not in names:
            known = ", ".join(name for name in names if "=" not in name)
            raise SettingsError(f"The image has no axis named {axis!r}. It has: {known}.")
    time, slices = (names[a] if isinstance(a, str) else a for a in (time_axis, slice_axis))
    results: dict[str, Any] = time_slice_diffs(np.asanyarray(img.dataobj), time, slices)

    in_space = time % img.ndim >= 3
    header = img.header if in_space and isinstance(img.header, nb.Nifti1Header) else None
    kind = nb.Nifti2Image if isinstance(header, nb.Nifti2Header) else nb.Nifti1Image
    for key in "diff2_mean_vol", "slice_diff2_max_vol":
        results[key] = kind(results[key], img.affine if in_space else None, header, dtype="f8")
    return results


def _squared_difference(later: NDArray, earlier: NDArray, dtype: Any) -> NDArray:
    difference = np.subtract(later, earlier, dtype=dtype)
    return np.square(difference, out=difference)


def _axis_names(img: SpatialImage) -> dict[str, int]:
    names = {"i": 0, "j": 1, "k": 2, "slice": 2}
    if img.ndim > 3:
        # Some converters leave the fourth axis empty and put time on the fifth.
        names["t"] = 4 if img.ndim > 4 and img.shape[3] == 1 else 3
    if isinstance(img.header, nb.Nifti1Header):
        declared = zip(("freq", "phase", "slice"), img.header.get_dim_info(), strict=True)
        names |= {name: int(axis) for name, axis in declared if axis is not None}
    if img.affine is not None:
        for axis, (world, _) in enumerate(nb.io_orientation(img.affine)):
            if np.isfinite(world):
                name = _WORLD_AXES[int(world)]
                names |= dict.fromkeys([name[0], *(f"{space}-{name}" for space in _WORLDS)], axis)
    return names
