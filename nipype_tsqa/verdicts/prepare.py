"""What is worth saying about a run as it was read."""

from collections.abc import Iterator

from nipype_tsqa.io.details.prepare import PrepareDetails
from nipype_tsqa.io.records import Finding
from nipype_tsqa.io.results import Result
from nipype_tsqa.verdicts.base import Limit, Limits, Metric, count, grade, spans

METRICS = {
    "n_volumes": Metric("Volumes", "Acquired volumes."),
    "repetition_time": Metric("TR", "Time between volumes.", "s"),
    "n_non_steady_state": Metric(
        "Non-steady-state volumes", "Volumes at the start that no statistic uses."
    ),
    "n_mask_voxels": Metric("Mask size", "Voxels in the brain mask.", "voxels"),
}

LIMITS = {
    "non_steady_state_warn": Limit(
        0,
        "Bright volumes at the start that --dummy-scans does not cover. Even one distorts a "
        "model that is not told of it.",
    ),
    "volumes_warn": Limit(
        10, "The fewest steady-state volumes. With fewer, most checks cannot be made."
    ),
}


def findings(result: Result[PrepareDetails], limits: Limits) -> Iterator[Finding]:
    """Report a run's start-up volumes, a mask that is none, and a run too short to check."""
    detected, declared = result.details["n_detected"], result.parameters.get("dummy_scans")
    if uncovered := max(detected - (declared or 0), 0):
        message = f"The run starts before the steady state, in {spans('volume', range(detected))}."
        advice = "Drop or censor them in your analysis. These checks leave them out."
        if declared is not None:
            advice = f"Raise --dummy-scans from {declared} to {detected}, or leave it out."
        severity = grade(uncovered, limits, "non_steady_state")
        yield Finding("non_steady_state", severity, message, advice, volumes=range(detected))

    if result.details["mask_fills_grid"]:
        yield Finding(
            "mask_fills_grid",
            "info",
            "The automatic mask covers nearly the whole image, as happens in centred data.",
            "If the image holds more than brain, the metrics include it: give a mask.",
        )

    n_steady = result.metrics["n_volumes"] - result.metrics["n_non_steady_state"]
    if (severity := grade(n_steady, limits, "volumes", low_is_bad=True)) != "info":
        yield Finding(
            "short_run",
            severity,
            f"The run has only {count(n_steady, 'steady-state volume')}, too few for most checks.",
            "See whether the scan was aborted, or is a reference image under the wrong name.",
        )
