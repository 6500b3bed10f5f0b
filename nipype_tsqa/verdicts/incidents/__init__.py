"""What happened in a run: from the evidence of all steps to incidents, censoring and causes."""

from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from nipype_tsqa.diagnostics import SUMMARY
from nipype_tsqa.io.details.summary import SummaryDetails
from nipype_tsqa.io.records import Finding, RunRecord
from nipype_tsqa.io.results import Result
from nipype_tsqa.verdicts.base import Limits
from nipype_tsqa.verdicts.incidents import censoring, wording
from nipype_tsqa.verdicts.incidents.attribution import find_incidents
from nipype_tsqa.verdicts.incidents.causes import explain
from nipype_tsqa.verdicts.incidents.clues import gather_clues

__all__ = ["LIMITS", "METRICS", "account_for"]

METRICS = censoring.METRICS
LIMITS = censoring.LIMITS | wording.LIMITS


def account_for(
    record: RunRecord, findings: Sequence[Finding], limits: Limits
) -> tuple[list[Finding], Result[SummaryDetails]]:
    """Find a run's incidents, and put its steps' `findings` under their causes.

    Returns
    -------
    findings : list of Finding
    summary : Result
        The record's, with the incidents and the censoring that follow from `limits`.
    """
    clues = gather_clues(record.applied, findings)
    incidents = find_incidents(clues, limits["censor_fd"])
    repetition_time = record.metrics["repetition_time"]
    left = censoring.censor(incidents, clues.n_volumes, repetition_time, limits)
    summary = record.results[SUMMARY]
    details = summary.details | {
        "incidents": [asdict(incident) for incident in incidents],
        "censored_volumes": np.flatnonzero(left.censored).tolist(),
    }
    return (
        explain(findings, incidents, clues.head, left, record.metrics, limits),
        replace(summary, metrics=left.metrics, details=details, files=dict(summary.files)),
    )
