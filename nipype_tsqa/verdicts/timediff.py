"""The metrics, limits and findings on the differences between successive volumes."""

from collections.abc import Iterator

import numpy as np

from nipype_tsqa.algorithms.detectors import find_dead_slices, find_dropouts, find_repeats
from nipype_tsqa.io.details.timediff import SLICE_DIFFERENCES, TimediffDetails
from nipype_tsqa.io.records import Finding
from nipype_tsqa.io.results import Result
from nipype_tsqa.verdicts.base import Limit, Limits, Metric, grade, spans

METRICS = {
    "diff2_max_ratio": Metric(
        "Largest jump",
        "The largest mean squared difference between successive volumes, over the median one.",
    ),
}

LIMITS = {
    "dropout_warn": Limit(
        4,
        "Per cent by which a volume's mean falls below that of the volumes around it. Breathing "
        "and BOLD move the mean of a whole image by 1 or 2%.",
    ),
    "dropout_fail": Limit(90, "The same, where the volume is as good as empty: data were lost."),
}


def findings(result: Result[TimediffDetails], limits: Limits) -> Iterator[Finding]:
    """Report volumes that lose signal or repeat the one before, and slices without data."""
    first = result.details["dummy_scans"]
    means, changes = result.column("volume_mean"), result.column("volume_mean_diff2")
    means[:first], changes[: first + 1] = np.nan, np.nan
    excluded = np.isin(np.arange(len(means)), result.details.get("excluded_volumes", []))
    means[excluded] = changes[excluded] = changes[1:][excluded[:-1]] = np.nan
    if drop := find_dropouts(means, changes, min(limits["dropout_warn"], limits["dropout_fail"])):
        yield Finding(
            "dropout",
            grade(drop.size, limits, "dropout"),
            f"The signal drops by {'up to ' * (len(drop.volumes) > 1)}{drop.size:.0f}% in "
            f"{spans('volume', drop.volumes)}.",
            "Censor what is affected. If the head did not move then, tell the scanner's staff.",
            whole_volumes=frozenset(drop.volumes),
            volumes=drop.volumes,
        )
    if dead := find_dead_slices(result.matrix(SLICE_DIFFERENCES)[first + 1 :]):
        yield Finding(
            "dead_slice",
            "fail",
            f"Nothing ever changes in {spans('slice', dead.slices)}, although it does on either "
            "side.",
            "Data are missing, and an automatic mask may stop there. Convert the run again.",
            slices=dead.slices,
        )
    if repeats := find_repeats(changes):
        yield Finding(
            "repeated_volume",
            "warn",
            f"The image does not change at all in {spans('volume', repeats.volumes)}: each is a "
            "copy of the one before.",
            "Convert the run again, or find the step that padded it.",
            volumes=repeats.volumes,
        )
