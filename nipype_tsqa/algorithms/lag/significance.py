"""How strong a peak chance alone gives."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from nipype_tsqa.algorithms.blocks import map_blocks
from nipype_tsqa.algorithms.lag.correlation import Correlator
from nipype_tsqa.algorithms.lag.fourier import from_spectrum, spectrum
from nipype_tsqa.algorithms.lag.preparation import evenly_spread
from nipype_tsqa.algorithms.lag.probe import GlobalMean

P_VALUES = (0.05, 0.01, 0.005)
DRAWS_PER_BLOCK = 500  # fixed, so that the draws depend on the seed alone
QUICK_DRAWS = 1000
CHANCE_EXCESS = 1.5  # a mean of noise can have this many times its expected variance
LEAST_FOLLOWING = 0.03  # of the voxels, at p < 0.01


def null_strengths(
    correlator: Correlator,
    series: NDArray[np.float32],
    mean: GlobalMean | None = None,
    n_threads: int = 1,
) -> NDArray[np.floating]:
    """Fit surrogate series as the voxels were fitted, and give the heights of their peaks.

    The shuffled surrogate is the probe in random order, filtered: white noise within the band.
    The phase-randomised one keeps the spectrum of a random row of `series`, and with it the
    autocorrelation that makes chance peaks higher. If the probe began as the voxels' `mean`, it
    also keeps the likeness that a voxel has to a mean of which it is a part. A failed fit counts
    as 0.
    """
    probe, timeline = correlator.probe, correlator.timeline
    settings = correlator.settings
    length = series.shape[1]
    varying = np.flatnonzero(series.any(axis=1))
    samples = probe(timeline.times)
    own_part = np.zeros(length, np.float32)
    if mean is not None:
        own_part = _own_part(mean, series[varying[evenly_spread(len(varying))]])

    def draw(draws: slice) -> NDArray:
        rng = np.random.default_rng([settings.seed, draws.start])
        count = draws.stop - draws.start
        if settings.null_method == "shuffle":
            surrogates = timeline.prepare(rng.permuted(np.tile(samples, (count, 1)), axis=1))
        else:
            voxels = series[rng.choice(varying, count)]
            kept = np.sqrt(np.vecdot(voxels, voxels))[:, None] * own_part
            spectra = spectrum(voxels - kept)
            phases = np.float32(2 * np.pi) * rng.random(spectra.shape, dtype=np.float32)
            spectra *= np.cos(phases) + 1j * np.sin(phases)
            surrogates = timeline.detrend(from_spectrum(spectra, length) + kept)
        return correlator.fit(surrogates).height

    blocks = [
        slice(start, min(start + DRAWS_PER_BLOCK, settings.n_null))
        for start in range(0, settings.n_null, DRAWS_PER_BLOCK)
    ]
    return np.concatenate(map_blocks(draw, blocks, n_threads))


def _own_part(mean: GlobalMean, series: NDArray[np.float32]) -> NDArray[np.float32]:
    """Give what a series of unit length holds of the `mean` only because it went into it."""
    direction = mean.probe.samples / np.linalg.norm(mean.probe.samples)
    likeness = np.mean(series @ direction / np.linalg.norm(series, axis=1))
    return (min(mean.own_share * CHANCE_EXCESS, 1) * likeness * direction).astype(np.float32)


def beats_chance(
    heights: NDArray, correlator: Correlator, series: NDArray[np.float32], mean: GlobalMean | None
) -> bool:
    """Tell whether clearly more of the `heights` of peaks are great than noise would give."""
    quick = replace(correlator.settings, n_null=QUICK_DRAWS, null_method="phase")
    null = null_strengths(correlator.changed(settings=quick), series, mean)
    return bool(np.mean(heights > thresholds(null)[0.01]) > LEAST_FOLLOWING)


def thresholds(null: NDArray) -> dict[float, float]:
    """Give the strength that a share p of the `null` heights exceed, for each of `P_VALUES`."""
    # This estimate is exceeded with probability p on average, however few the draws.
    return {p: float(np.quantile(null, 1 - p, method="weibull")) for p in P_VALUES}
