"""Apparent motion from breathing.

The chest's movement changes the field in the head, which shifts the image along the
phase-encoding axis. The head itself stays where it is (Fair et al., 2020).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nipype_tsqa.algorithms.motion.parameters import HEAD_RADIUS, in_mm

BREATHS_PER_MINUTE = 10.0, 30.0  # from school age on

_HALF_WIDTH = 0.16  # of the middle of the range searched: 3 breaths a minute, for adults
_FEWEST_VOLUMES = 20
_PEAK = 4.0  # power in the band, over that elsewhere
_CHANCE = 1e-4
_LEAST_STEP = 4e-4  # of the head's radius: 0.02 mm per volume
_JUMP = 4.0  # robust standard deviations


@dataclass(frozen=True)
class Breathing:
    """The outcome of `find_breathing`.

    Attributes
    ----------
    frequency : float
        In Hz.
    band : tuple of float
        The frequencies that were removed.
    axis : int
        The translation in which it was found.
    parameters : array of shape (t, 6)
        Without it.
    """

    frequency: float
    band: tuple[float, float]
    axis: int
    parameters: NDArray[np.float64]


def find_breathing(
    parameters: NDArray,
    repetition_time: float,
    axes: Sequence[int] = (0, 1),
    rates: tuple[float, float] = BREATHS_PER_MINUTE,
    radius: float = HEAD_RADIUS,
) -> Breathing | None:
    """Look for breathing in the motion parameters, and take it out of them.

    A notch filter would shorten each real movement and ring around it. Here the band is fitted
    to the steps between the movements and subtracted, so these keep their size and their place.

    Parameters
    ----------
    parameters : array of shape (t, 6)
        NaN where unknown.
    repetition_time : float
        In seconds. It must resolve the middle of `rates`.
    axes : sequence of int
        The translations that may lie along the phase-encoding axis.
    rates : tuple of float
        The slowest and fastest breathing, per minute.
    radius : float
        Of the head, in mm.

    Returns
    -------
    Breathing or None
        None if none of `axes` has a clear peak.
    """
    slowest, fastest = np.divide(rates, 60)
    middle, nyquist = (slowest + fastest) / 2, 0.5 / repetition_time
    known = np.flatnonzero(np.isfinite(parameters).all(axis=1))
    if nyquist < middle or len(known) < _FEWEST_VOLUMES:
        return None
    steps = np.diff(in_mm(parameters[known], radius), axis=0)
    centred = steps - np.median(steps, axis=0)
    calm = np.abs(centred) <= _JUMP * 1.4826 * np.median(np.abs(centred), axis=0)
    calm &= (np.diff(known) == 1)[:, None]
    series = np.zeros((known[-1] - known[0], 6))
    series[known[:-1] - known[0]] = centred * calm

    frequencies = np.fft.rfftfreq(4 * len(series), repetition_time)
    power = np.abs(np.fft.rfft(series, 4 * len(series), axis=0)) ** 2
    half_width = max(_HALF_WIDTH * middle, 1.5 / (len(series) * repetition_time))
    # Breathing beyond the Nyquist frequency shows below it.
    searched = np.flatnonzero((frequencies >= slowest) & (frequencies <= fastest))
    bands = np.abs(frequencies - frequencies[searched, None]) <= half_width
    in_band = bands @ power[:, list(axes)]
    best, column = np.unravel_index(np.argmax(in_band), in_band.shape)
    band, axis = bands[best], axes[int(column)]

    amplitudes = np.sqrt(power[band].sum(axis=0) / len(frequencies) / len(series))
    peaked = _has_peak(power, band, frequencies > slowest / 2)
    if not peaked[axis] or amplitudes[axis] < _LEAST_STEP * radius:
        return None
    frequency = float(np.average(frequencies[band], weights=power[band, axis] ** 2))
    # The field changes the other parameters no more. What rocks beyond that is the head.
    times = repetition_time * known[1:]
    apparent = np.zeros(parameters.shape)
    for index in np.flatnonzero(peaked):
        wave = _fit_band(centred[:, index], calm[:, index], times, frequencies[band])
        apparent[known[1:], index] = min(amplitudes[axis] / amplitudes[index], 1) * np.cumsum(wave)
    filtered = parameters - apparent / in_mm(np.ones(6), radius)
    low, high = frequencies[band][[0, -1]].tolist()
    return Breathing(frequency, (low, high), int(axis), filtered)


def _has_peak(power: NDArray, band: NDArray[np.bool_], usual: NDArray[np.bool_]) -> NDArray:
    """Test each column's power in the band against that at the `usual` frequencies around it."""
    from scipy.special import fdtri

    others = usual & ~band
    # The spectrum is padded fourfold, and each of its own frequencies has two degrees of freedom.
    by_chance = fdtri(band.sum() / 2, others.sum() / 2, 1 - _CHANCE)
    return power[band].mean(axis=0) > max(_PEAK, by_chance) * power[others].mean(axis=0)


def _fit_band(values: NDArray, used: NDArray, times: NDArray, frequencies: NDArray) -> NDArray:
    """Fit sinusoids to the `used` values, with a slight ridge, and give them at all `times`."""
    angles = 2 * np.pi * np.outer(times, frequencies[::2])
    waves = np.hstack([np.cos(angles), np.sin(angles)])
    normal = waves[used].T @ waves[used] + 0.02 * len(times) * np.eye(waves.shape[1])
    return waves @ np.linalg.solve(normal, waves[used].T @ values[used])
