"""Fitting the voxels and refining the probe, in turns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nipype_tsqa.algorithms.lag.correlation import Correlator
from nipype_tsqa.algorithms.lag.peaks import Peaks, most_common_lag
from nipype_tsqa.algorithms.lag.probe import GlobalMean, Probe
from nipype_tsqa.algorithms.lag.refinement import refine_probe, select_voxels
from nipype_tsqa.algorithms.lag.significance import beats_chance

# A refined probe that loses more of the mean squared strength is noise. ICA's is one source of
# several, and so must explain less than their mixture did.
MAX_LOSS = {"average": 0.05, "pca": 0.05, "ica": 0.5}
SURELY_SIGNAL = 0.5  # noise never puts this share of the voxels within the limits for refinement


@dataclass(frozen=True)
class Passes:
    """The `probes` of all passes and the `peaks` of the last; see `LagMaps` for the rest."""

    probes: list[Probe]
    peaks: Peaks
    n_refining: tuple[int, ...]
    note: str | None


def run_passes(
    series: NDArray[np.float32],
    correlator: Correlator,
    may_refine: NDArray[np.bool_],
    mean: GlobalMean | None,
    n_threads: int = 1,
) -> Passes:
    """Fit `series` with the probe of `correlator`, and then with probes that are made of them.

    `mean` is where the first probe came from, unless it is a recording.
    """
    settings, timeline = correlator.settings, correlator.timeline

    def fit(probe: Probe) -> tuple[Probe, Peaks]:
        peaks = correlator.changed(probe=probe).fit(series, n_threads=n_threads)
        if settings.refine_offset and peaks.fitted.any():
            strong = peaks.fitted & (peaks.height >= settings.refine_min_strength)
            clearest = peaks.lag[strong if strong.any() else peaks.fitted]
            probe = probe.delayed(most_common_lag(clearest))
            peaks = correlator.changed(probe=probe).fit(series, n_threads=n_threads)
        return probe, peaks

    probe, peaks = fit(correlator.probe)
    probes, n_refining, note = [probe], [], None
    while len(probes) < settings.passes:
        selected = may_refine & select_voxels(peaks, settings)
        if not selected.any():
            note = "no voxel is within the limits for refinement"
            break
        # A probe made of the noise that resembles the last one would pass the test for a signal.
        in_doubt = len(probes) == 1 and selected[may_refine].mean() < SURELY_SIGNAL
        if in_doubt and not beats_chance(peaks.height[may_refine], correlator, series, mean):
            note = "hardly more voxels follow the probe than would by chance"
            break
        refined = refine_probe(probe, series, peaks, selected, timeline, settings)
        # Part of each lag is the activity of a network, which alignment feeds into the probe.
        # That is a price worth paying only where the lags have blurred the probe.
        sharpening = 1 - refined.width(timeline) / probe.width(timeline)
        if settings.refine_min_sharpening and sharpening < settings.refine_min_sharpening:
            break
        refined, refit = fit(refined)
        judges = may_refine if settings.refine_lags == "both" else selected
        before, after = (np.sum(each.height[judges] ** 2) for each in (peaks, refit))
        if after < (1 - MAX_LOSS[settings.refine_method]) * before:
            voxel_count = f"{selected.sum()} voxel{'s' * int(selected.sum() > 1)}"
            note = f"the probe made from {voxel_count} fits worse than the one before"
            break
        probe, peaks = refined, refit
        probes.append(probe)
        n_refining.append(int(selected.sum()))
    return Passes(probes, peaks, tuple(n_refining), note)
