"""The methods of lagged correlation, and how far its map can be trusted."""

from nipype_tsqa.io.details.lag import LagDetails
from nipype_tsqa.io.results import Result
from nipype_tsqa.verdicts.base import count

_CLEAR_DIFFERENCE = 1.96 * 2**0.5  # standard errors, for p < 0.05

REFERENCES = (
    "Tong Y, Hocke LM, Frederick BB (2019). Low frequency systemic hemodynamic “noise” in resting "
    "state BOLD fMRI: characteristics, causes, implications, mitigation strategies, and "
    "applications. Frontiers in Neuroscience 13:787. doi:10.3389/fnins.2019.00787",
)


def methods(result: Result[LagDetails]) -> str:
    """Describe how the lags were mapped."""
    options, settled = result.parameters, result.details["settled"]
    probe = "a recorded probe" if "regressor_file" in options else "the global mean signal"
    low, high = settled["band"][:2]
    steps = [f"detrended (degree {options['detrend_order']})"]
    if low or high:
        steps.append(f"filtered to {low:g}-{min(high or float('inf'), _nyquist(result)):.3g} Hz")
    if settled["slice_timing"] is not None:
        steps.append("corrected for slice timing")
    if settled["smoothing_sigma"]:
        steps.append(f"smoothed (Gaussian, sigma {settled['smoothing_sigma']:.3g} mm)")
    if settled["prewhiten"]:
        steps.append(f"prewhitened (AR({options['ar_order']}))")
    prepared = " and ".join(filter(None, [", ".join(steps[:-1]), steps[-1]]))

    kind = "phase-transform cross-correlation" if options["phat"] else "cross-correlation"
    if options["window"] == "hamming":
        kind = f"Hamming-windowed {kind}"
    if "fixed_delay" in options:
        fit = f"their {kind} was taken at a fixed delay of {options['fixed_delay']:g} s"
    else:
        first, last = options["search_range"]
        fit = f"the peak of their {kind} was fitted between {first:g} and {last:g} s"
        if options["unwindowed_refit"] and options["window"] != "none":
            fit += " and then located without the window"
    sentences = [
        f"The delay of {probe} in each voxel was mapped (Tong et al., 2019): the series were "
        f"{prepared}, and {fit}."
    ]
    if options.get("noise_weighting"):
        sentences.append("Volumes and frequencies were weighted by the inverse of their noise.")
    if options.get("spatial_prior") and "fixed_delay" not in options:
        others = "neighbouring" if result.details["is_grid"] else "all"
        sentences.append(f"Each lag is a posterior mean, with a prior from {others} voxels.")
    if moved := result.details.get("moved"):
        sentences.append(
            f"Framewise displacement over {options['max_displacement']:g} mm excluded "
            f"{count(len(moved), 'volume')}."
        )
    if options["skip_spikes"]:
        sentences.append("Volumes with a spike in the mean signal were left out.")
    if (refinements := result.details["n_passes"] - 1) > 0:
        sentences.append(
            f"The probe was rebuilt from the aligned voxels {count(refinements, 'time')}."
        )
    if options["n_null"]:
        null = "shuffled probe" if options["null_method"] == "shuffle" else "phase-randomised voxel"
        sentences.append(f"Significance was estimated from {count(options['n_null'], null)}.")
    if options["regress"]:
        sentences.append("Each voxel's delayed probe was regressed out of the unsmoothed data.")
    return " ".join(sentences)


def trust(result: Result[LagDetails]) -> str:
    """Say how far the lag map can be trusted; nothing if its lags have no standard errors."""
    error, spread = result.metrics.get("lag_error_median"), result.metrics["lag_iqr"]
    if error is None:
        return ""
    statement = (
        f"In this run the median standard error is {error:.2f} s, so two such voxels must differ "
        f"by {_CLEAR_DIFFERENCE * error:.2g} s for the difference to be clear."
    )
    if spread is None:
        return statement
    return f"{statement} The middle half of the lags shown span {spread:.2g} s."


def _nyquist(result: Result[LagDetails]) -> float:
    return 0.5 / result.details["settled"]["repetition_time"]
