"""Trends over time."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray


def trend_basis(n_times: int, degree: int) -> NDArray[np.float64]:
    """Return orthonormal columns that span the polynomials up to `degree`.

    ``series - basis @ (basis.T @ series)`` is the least-squares residual.

    Examples
    --------
    >>> trend_basis(100, 3).shape
    (100, 4)
    """
    legendre = np.polynomial.legendre.legvander(np.linspace(-1, 1, n_times), degree)
    return np.linalg.qr(legendre)[0].astype(np.float64, copy=False)


def running_median(values: NDArray, reach: int) -> NDArray:
    """Give the median of each value and `reach` more on either side, mirrored at the ends."""
    windows = sliding_window_view(np.pad(values, reach, mode="reflect"), 2 * reach + 1)
    return np.median(windows, axis=1)


def robust_deviation(values: NDArray) -> float:
    """Estimate a standard deviation from the median distance to the median."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))
