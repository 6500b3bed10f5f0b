"""The metrics of many runs, and which of them stand out among comparable runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from nipype_tsqa.io.acquisition import acquisition_of
from nipype_tsqa.io.ratings import Rating
from nipype_tsqa.io.records import Finding, RunRecord
from nipype_tsqa.reports.pages import describe_metrics
from nipype_tsqa.verdicts.base import Metric
from nipype_tsqa.verdicts.study import study_findings, subject_of

COMPARABLE_BY = ("task", "acq", "echo", "space")

# Tukey's outer fences. At the usual 1.5, most runs would stand out in one of so many metrics.
FENCE = 3
# The quartiles of fewer runs are too uncertain.
LEAST_RUNS = 8

OUTLIER_RULE = (
    f"An outlier lies more than {FENCE} interquartile ranges beyond the quartiles of the runs with "
    f"the same task, acquisition, echo and space, if there are at least {LEAST_RUNS}."
)


@dataclass(frozen=True)
class Study:
    """Runs side by side.

    Attributes
    ----------
    records : list of RunRecord
    metrics : dict
        The meaning of each metric that any run has.
    kinds : list of str
        For each run, the entities that it shares with comparable runs: ``task-rest echo-2``.
    values : array, shape (runs, metrics)
        NaN where a run has no number.
    sides : array, shape (runs, metrics)
        1 for a high outlier, -1 for a low one, else 0.
    findings : list of list of Finding
        For each run, what only the comparison with the others shows.
    ratings : list of Rating
        For each run, what a reviewer said; empty if nothing.
    """

    records: list[RunRecord]
    metrics: dict[str, Metric]
    kinds: list[str]
    values: NDArray[np.float64]
    sides: NDArray[np.int8]
    findings: list[list[Finding]]
    ratings: list[Rating]

    @classmethod
    def of(cls, records: Sequence[RunRecord], ratings: Mapping[str, Rating] | None = None) -> Self:
        """Gather the metrics and ratings of some runs, and find what stands out."""
        metrics = describe_metrics(records)
        kinds = [
            " ".join(f"{key}-{r.entities[key]}" for key in COMPARABLE_BY if key in r.entities)
            for r in records
        ]
        values = np.full((len(records), len(metrics)), np.nan)
        for row, record in zip(values, records, strict=True):
            measured = map(record.metrics.get, metrics)
            row[:] = [value if isinstance(value, int | float) else np.nan for value in measured]
        sides = np.zeros(values.shape, dtype=np.int8)
        kind_names, kind_of_run = np.unique(kinds, return_inverse=True)
        for kind in range(len(kind_names)):
            runs = np.flatnonzero(kind_of_run == kind)
            for column in range(len(metrics)):
                sides[runs, column] = outlier_sides(values[runs, column])
        by_name = study_findings(records)
        findings = [by_name.get(record.name, []) for record in records]
        rated = [(ratings or {}).get(record.name, Rating()) for record in records]
        return cls(list(records), metrics, kinds, values, sides, findings, rated)

    @cached_property
    def subjects(self) -> list[str]:
        """Each run's participant label."""
        return [subject_of(record) for record in self.records]

    @cached_property
    def rating_statuses(self) -> list[str | None]:
        """For each rated run, whether its data are still those that were rated."""
        return [
            None if rating.is_empty else rating.status(acquisition_of(record).get("digest"))
            for record, rating in zip(self.records, self.ratings, strict=True)
        ]


def outlier_sides(values: NDArray[np.float64]) -> NDArray[np.int8]:
    """Mark values above the upper fence with 1, and those below the lower with -1.

    Examples
    --------
    >>> outlier_sides(np.array([50, 52, 9, 55, 51, np.nan, 53, 49, 54])).tolist()
    [0, 0, -1, 0, 0, 0, 0, 0, 0]
    """
    known = values[np.isfinite(values)]
    if known.size < LEAST_RUNS:
        return np.zeros(values.shape, dtype=np.int8)
    lower, upper = np.percentile(known, [25, 75])
    # Where most runs share a value any other stands out, but not one that differs by rounding.
    reach = max(FENCE * (upper - lower), 1e-5 * abs(upper))
    return (values > upper + reach).astype(np.int8) - (values < lower - reach)
