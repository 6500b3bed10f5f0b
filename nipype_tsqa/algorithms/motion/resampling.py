"""Moving volumes without blurring them: one pass of an 8-point sinc along each axis.

A matrix here is 4 x 4 and in voxels. It takes a voxel of the output to its place in the input.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from nipype_tsqa.algorithms.blocks import block_slices, map_blocks

_REACH = 4  # voxels on either side that the kernel spans
_STEPS = 2048  # entries of its table per voxel
_NEGLIGIBLE = 0.003  # voxels

# The kernel's band, as a share of the Nyquist frequency. The sharp one keeps most of the noise of a
# series. The soft one discounts the finest detail, which is aliased and so misleads a fit.
SHARP, SOFT = 0.85, 0.3


def realign(
    data: NDArray, matrices: NDArray, n_threads: int = 1, out: NDArray | None = None
) -> NDArray[np.float32]:
    """Bring each volume of an (i, j, k, t) run to the position of the reference.

    Parameters
    ----------
    data : array of shape (i, j, k, t)
    matrices : array of shape (t, 4, 4)
        From a voxel of the reference to its place in each volume. A volume whose matrix is NaN
        is copied.
    n_threads : int
    out : array like `data`, optional
        Where to write; it may be `data` itself.

    Returns
    -------
    array like `data`
        Within each volume's own range. What lay outside the field of view repeats its edge.
    """
    realigned = np.empty(data.shape, np.float32, order="F") if out is None else out
    backwards = np.ix_([2, 1, 0, 3], [2, 1, 0, 3])

    def move(block: slice) -> None:
        for index in range(block.start, block.stop):
            volume, matrix = data[..., index].T, matrices[index][backwards]
            moved = resample(volume, matrix) if np.isfinite(matrix).all() else volume
            np.clip(moved, volume.min(), volume.max(), out=realigned[..., index].T)

    map_blocks(move, block_slices(data.shape[3], data[..., 0].size), n_threads)
    return realigned


def resample(volume: NDArray, matrix: NDArray, band: float = SHARP) -> NDArray[np.float32]:
    """Sample a volume where `matrix`, which turns by well under 90 degrees, sends its voxels.

    Examples
    --------
    >>> ramp = np.arange(12.0)[:, None, None] * np.ones((12, 2, 2))
    >>> shift = np.eye(4)
    >>> shift[0, 3] = 0.25
    >>> resample(ramp, shift)[4:7, 0, 0].round(3)
    array([4.25, 5.25, 6.25], dtype=float32)
    """
    kernel = _kernel(band)
    centring = np.eye(4)
    centring[:3, 3] = (np.array(volume.shape) - 1) / 2
    matrix = np.linalg.solve(centring, matrix @ centring)
    # Each pass puts its axis first in memory. Ending on axis 0 leaves the result in C order.
    mixed = matrix.copy()
    for axis in (2, 1, 0):
        # Axes that have had their pass count in the output, the others still in the input.
        mixed[axis] = np.eye(4)[axis]
        row = matrix[axis] @ np.linalg.inv(mixed)
        volume = volume.transpose(2, 0, 1)
        first, second = (np.arange(size) - (size - 1) / 2 for size in volume.shape[1:])
        shifts = row[3] + row[(axis + 1) % 3] * first[:, None] + row[(axis + 2) % 3] * second
        volume = _stretch(_shift_lines(volume, shifts, kernel), row[axis], kernel)
    return volume


def always_in_view(shape: tuple[int, ...], matrices: NDArray) -> NDArray[np.bool_]:
    """Mark the voxels that none of the `matrices` sends out of the field of view."""
    j, k = np.ogrid[: shape[1], : shape[2]]
    first, last = np.full(shape[1:], -np.inf), np.full(shape[1:], np.inf)
    corners = np.array([[*corner, 1] for corner in np.ndindex(2, 2, 2)]) * [*np.add(shape, -1), 1]
    for axis, size in enumerate(shape):
        # Each face of each volume bounds every line along i on one side.
        rows = matrices[:, axis]
        faces = np.concatenate([rows, -rows])
        faces[:, 3] += np.repeat([0.5, size - 0.5], len(rows))
        for slope, along_j, along_k, offset in faces[(faces @ corners.T).min(axis=1) < 0]:
            crossing = -(along_j * j + along_k * k + offset) / (slope or 1e-12)
            if slope >= 0:
                np.maximum(first, crossing, out=first)
            else:
                np.minimum(last, crossing, out=last)
    i = np.arange(shape[0])[:, None, None]
    return (first <= i) & (i <= last)


def slope_taps(band: float) -> NDArray[np.float32]:
    """Weigh the differences between the voxels 1 to 4 ahead and behind, to give the slope."""
    kernel, taps = _kernel(band), (_REACH + np.arange(1, _REACH + 1)) * _STEPS
    return (kernel[taps - _STEPS // 16] - kernel.take(taps + _STEPS // 16, mode="clip")) * 8


def _shift_lines(volume: NDArray, shifts: NDArray, kernel: NDArray) -> NDArray[np.float32]:
    """Sample each line along the first axis further on, by its own shift."""
    size = len(volume)
    steps = np.rint(shifts.ravel().clip(-size, size) * _STEPS).astype(np.intp)
    low, high = steps.min() // _STEPS + 1 - _REACH, steps.max() // _STEPS + _REACH
    before, after = max(-low, 0), max(high, 0)
    padded = np.empty((before + size + after, *volume.shape[1:]), np.float32)
    padded[before : before + size] = volume
    padded[:before], padded[before + size :] = padded[before], padded[before + size - 1]

    taps = np.arange(low, high + 1)
    weights = kernel.take((taps[:, None] + _REACH) * _STEPS - steps, mode="clip")
    lines = padded.reshape(len(padded), -1)[before + low :]
    windows = as_strided(lines, (size, *weights.shape), (lines.strides[0], *lines.strides))
    return np.einsum("ptl,tl->pl", windows, weights).reshape(volume.shape)


def _stretch(volume: NDArray[np.float32], factor: float, kernel: NDArray) -> NDArray[np.float32]:
    """Sample the lines along the first axis `factor` voxels apart, about their middle."""
    size = len(volume)
    centre = (size - 1) / 2
    if abs(factor - 1) * centre < _NEGLIGIBLE:
        return volume
    positions = centre + factor * (np.arange(size)[:, None] - centre)
    taps = np.floor(positions).astype(int) + np.arange(1 - _REACH, _REACH + 1)
    weights = kernel[np.rint((taps - positions + _REACH) * _STEPS).astype(int)]
    cells = size * np.arange(size)[:, None] + taps.clip(0, size - 1)
    matrix = np.bincount(cells.ravel(), weights.ravel(), size * size).astype(np.float32)
    return (matrix.reshape(size, size) @ volume.reshape(size, -1)).reshape(volume.shape)


@cache
def _kernel(band: float) -> NDArray[np.float32]:
    """Tabulate from -`_REACH` to `_REACH` the weights that best shift the waves in a `band`.

    It is a sinc that is cut short with the least harm. Slow waves count most, as in an image.
    """
    frequencies = np.pi * band * np.linspace(0.001, 1, 64)[:, None]
    taps, shifts = np.arange(-_REACH, _REACH), -np.arange(_STEPS) / _STEPS
    given, wanted = (np.exp(1j * frequencies * at) / frequencies**1.5 for at in (taps, shifts))
    given, wanted = (np.vstack([waves.real, waves.imag]) for waves in (given, wanted))
    return np.append(np.linalg.lstsq(given, wanted)[0], 0).astype(np.float32)
