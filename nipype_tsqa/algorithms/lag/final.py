"""The last fit, once the probe is settled: choosing each voxel's peak, and locating it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nipype_tsqa.algorithms.lag.correlation import Correlator
from nipype_tsqa.algorithms.lag.despeckle import despeckle
from nipype_tsqa.algorithms.lag.noise import Noise
from nipype_tsqa.algorithms.lag.peaks import Peaks
from nipype_tsqa.algorithms.lag.posterior import Posterior


@dataclass(frozen=True)
class FinalFit:
    """The `peaks` that `correlator` gave; see `LagMaps` for the rest."""

    peaks: Peaks
    standard_error: NDArray[np.floating]
    correlator: Correlator
    n_despeckled: int = 0


def final_fit(
    series: NDArray[np.float32],
    peaks: Peaks,
    correlator: Correlator,
    coordinates: NDArray | None,
    n_threads: int = 1,
) -> FinalFit:
    """Improve on the `peaks` of the last pass. `coordinates` are None on a surface."""
    settings = correlator.settings
    unknown = np.full(len(series), np.nan)
    if not peaks.fitted.any():
        return FinalFit(peaks, unknown, correlator)
    noise = Noise(series, peaks, correlator.probe, correlator.timeline)
    has_prior = settings.spatial_prior and settings.fixed_delay is None
    # The window steadies the choice of peak, but wastes the ends of the run.
    drops_window = settings.unwindowed_refit and settings.window != "none"
    if has_prior and drops_window:
        correlator = correlator.changed(windowed=False)
    if settings.noise_weighting:
        correlator = noise.weighted(correlator)
    if has_prior:
        posterior = Posterior(series, correlator, noise.precision(correlator), n_threads)
        return FinalFit(*posterior.fit(coordinates), correlator)

    if settings.noise_weighting or settings.prewhiten:
        peaks = correlator.fit(series, n_threads=n_threads)
    if settings.fixed_delay is not None:
        return FinalFit(peaks, unknown, correlator)
    n_despeckled = 0 if coordinates is None else despeckle(peaks, series, coordinates, correlator)
    locator = correlator
    if drops_window:
        locator = correlator.changed(windowed=False)
        refit = locator.fit(series, (peaks.lag, peaks.width), n_threads)
        same_peak = refit.strength * peaks.strength > 0
        peaks.lag[same_peak] = refit.lag[same_peak]
    posterior = Posterior(series, locator, noise.precision(locator), n_threads)
    return FinalFit(peaks, posterior.standard_errors(peaks), correlator, n_despeckled)
