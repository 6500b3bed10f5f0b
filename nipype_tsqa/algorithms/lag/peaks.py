"""Finding the peak of correlation functions, between their samples."""

from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from nipype_tsqa.algorithms.lag.settings import LagSettings


class Status(IntEnum):
    """The values of the status map."""

    OUTSIDE_MASK = 0
    FITTED = 1
    NO_SIGNAL = 2
    PEAK_AT_EDGE = 3
    NO_POSITIVE_PEAK = 4
    PEAK_TOO_WIDE = 5
    NO_LIKELY_PEAK = 6


@dataclass(frozen=True)
class Peaks:
    """One fit per series; `lag`, `strength` and `width` are NaN where it failed."""

    lag: NDArray[np.floating]
    strength: NDArray[np.floating]
    width: NDArray[np.floating]
    status: NDArray[np.uint8]

    @property
    def fitted(self) -> NDArray[np.bool_]:
        """Where the fit succeeded."""
        return self.status == Status.FITTED

    @property
    def height(self) -> NDArray[np.floating]:
        """The size of the strength, and 0 where the fit failed."""
        return np.nan_to_num(np.abs(self.strength))

    @classmethod
    def where_fitted(
        cls, lag: NDArray | float, strength: NDArray, width: NDArray | float, status: NDArray
    ) -> "Peaks":
        """Make fits whose values are blanked wherever `status` tells of a failure."""
        lag, strength, width = (
            np.where(status == Status.FITTED, values, np.nan) for values in (lag, strength, width)
        )
        return cls(lag, strength, width, status.astype(np.uint8))

    @classmethod
    def concatenate(cls, parts: "list[Peaks]") -> "Peaks":
        """Join the fits of consecutive blocks."""
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def replace_rows(self, rows: NDArray, other: "Peaks", accepted: NDArray) -> None:
        """Take over those fits of `other` that are `accepted`; it has one for each of `rows`."""
        for field in fields(self):
            getattr(self, field.name)[rows[accepted]] = getattr(other, field.name)[accepted]


def fit_peaks(
    correlation: NDArray,
    lags: NDArray,
    settings: LagSettings,
    near: tuple[NDArray, NDArray] | None = None,
) -> Peaks:
    """Fit the highest peak of each row.

    Parameters
    ----------
    correlation : array, shape (series, lag)
    lags : array
        Evenly spaced; the first and the last lie outside the search range.
    settings : LagSettings
    near : pair of arrays, optional
        For each row, a lag and how far from it the peak may lie.
    """
    candidates = _peak_heights(np.abs(correlation) if settings.bipolar else correlation)
    if near is not None:
        reach = np.maximum(near[1], lags[1] - lags[0])[:, None]
        candidates = np.where(np.abs(lags[1:-1] - near[0][:, None]) <= reach, candidates, -np.inf)
    return fit_peak_at(correlation, candidates.argmax(axis=1) + 1, lags, settings)


def fit_peak_at(correlation: NDArray, best: NDArray, lags: NDArray, settings: LagSettings) -> Peaks:
    """Fit a peak around the inner sample `best` of each row; the rest is as for `fit_peaks`."""
    rows, step = np.arange(len(correlation)), lags[1] - lags[0]
    sign = np.where(correlation[rows, best] < 0, -1.0, 1.0) if settings.bipolar else 1.0
    left, middle, right = (sign * correlation[rows, best + i].astype(float) for i in (-1, 0, 1))

    # A cosine through the three samples. The correlation of band-limited signals is close to
    # one, so the fit has little of the pull towards the samples that a parabola has.
    with np.errstate(divide="ignore", invalid="ignore"):
        frequency = np.arccos(np.clip((left + right) / (2 * middle), -0.5, 1))
        phase = np.arctan((right - left) / (2 * middle * np.sin(frequency)))
        lag = lags[best] + step * phase / frequency
        strength = sign * np.minimum(middle / np.cos(phase), 1)
        width = step / frequency  # the sigma of a Gaussian with the same curvature

    first, last = settings.search_range
    status = np.select(
        [
            ~correlation.any(axis=1),
            middle <= 0,
            (np.maximum(left, right) > middle) | (lag < first) | (lag > last),
            ~(width <= settings.max_width),
        ],
        [Status.NO_SIGNAL, Status.NO_POSITIVE_PEAK, Status.PEAK_AT_EDGE, Status.PEAK_TOO_WIDE],
        Status.FITTED,
    )
    return Peaks.where_fitted(lag, strength, width, status)


def _peak_heights(values: NDArray) -> NDArray:
    """Give the inner samples of each row, with each local maximum raised to its parabola's top.

    Otherwise a side lobe that falls on a sample would beat a main lobe that falls between two.
    """
    rise, fall = values[:, 1:-1] - values[:, :-2], values[:, 1:-1] - values[:, 2:]
    is_peak = (rise > 0) & (fall >= 0)
    return values[:, 1:-1] + is_peak * (rise - fall) ** 2 / (8 * np.abs(rise + fall) + 1e-12)


def read_at_fixed_lag(correlation: NDArray, lag: float) -> Peaks:
    """Take the one column of `correlation` as the strength, of either sign, at `lag`."""
    strength = np.clip(correlation[:, 0], -1, 1)
    status = np.where(strength == 0, Status.NO_SIGNAL, Status.FITTED)
    return Peaks.where_fitted(lag, strength, np.nan, status)


def most_common_lag(lags: NDArray) -> float:
    """Give the peak of the histogram of `lags`, free of the bins' edges."""
    first, last = np.percentile(lags, [1, 99])
    if last - first < 1e-6:
        return float(first)
    spread = min(lags.std(), np.subtract(*np.percentile(lags, [75, 25])) / 1.34)
    bin_width = (last - first) / 1000
    bandwidth = max(spread * len(lags) ** -0.2, bin_width)  # Silverman's rule
    counts, edges = np.histogram(lags, 1002, (first - bin_width, last + bin_width))
    centres = (edges[:-1] + edges[1:]) / 2
    kernel = np.exp(-0.5 * (np.arange(-1001, 1002) * bin_width / bandwidth) ** 2)
    return float(centres[np.convolve(kernel, counts, "valid").argmax()])
