"""Putting the steps' findings under the one finding for their cause."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nipype_tsqa.diagnostics import SUMMARY
from nipype_tsqa.io.incidents import Incident
from nipype_tsqa.io.records import SEVERITIES, Finding
from nipype_tsqa.verdicts.base import Limits, count, grade, worst
from nipype_tsqa.verdicts.incidents.censoring import PLANNED, Censoring
from nipype_tsqa.verdicts.incidents.clues import Head
from nipype_tsqa.verdicts.incidents.wording import describe_cause, is_wide

# The findings of steps that name a cause themselves.
_OWN_CAUSES = {
    "non_steady_state": "start_up",
    "noise_volumes": "noise_volume",
    "lost_data": "lost_data",
    "repeated_volume": "repeat",
    "wrapped_values": "wrapped_values",
    "clipping": "clipping",
    "oscillation": "oscillation",
}
# The findings that say only that something happened in their volumes.
_SYMPTOMS = (
    "dropout",
    "high_dvars",
    "lag_spikes",
    "much_scrubbed",
    "slice_spike",
    "volume_outlier",
    "motion_unfitted",
    "blank_volumes",
)
# What a fault of the whole run brings with it, if it is bad enough to warn.
_CONSEQUENCES = {
    "wrapped_values": (
        *_SYMPTOMS,
        "low_tsnr",
        "scrub_not_converged",
        "variance_lines",
        "noisy_slices",
    ),
    "clipping": ("constant_voxels",),
    "lost_data": ("dead_slice", "blank_volumes"),
    "step": ("high_dvars",),
    "oscillation": ("dropout", "high_dvars", "lag_spikes", "low_tsnr", "much_scrubbed"),
    "motion": ("high_dvars", "low_tsnr", "much_scrubbed", "scrub_not_converged"),
}
# How bad these are is measured by their symptoms too.
_FAULTS = ("spike", "dropout", "unexplained")
_A_FEW = 3  # volumes, whatever share of a short run they are
_MOSTLY = 0.75
# A restless head drowns true lines as faint as this, and makes such lines of its own upright edges.
_FISSURE_CONTRAST = 3.0


def explain(
    findings: Sequence[Finding],
    incidents: Sequence[Incident],
    head: Head,
    censoring: Censoring,
    metrics: Mapping[str, Any],
    limits: Limits,
) -> list[Finding]:
    """Give one finding per cause, and mark those of the steps that it accounts for."""
    leads = {
        _OWN_CAUSES[finding.code]: finding for finding in findings if finding.code in _OWN_CAUSES
    }
    rest = [one for one in findings if one.code not in _OWN_CAUSES and one.code != "motion"]
    causes = _causes_by_volume(incidents, head)
    placed = [replace(one, explained_by=_usual_cause(one, causes)) for one in rest]

    on_average = grade(head.mean, limits, "fd_mean")
    moves_throughout, is_restless = on_average != "info", on_average == "fail"
    # Start-up volumes that the user has declared are no news.
    named = [one.cause for one in incidents if one.cause != "start_up" or one.strength]
    named += [one.explained_by for one in placed if one.explained_by]
    named += ["motion"] * moves_throughout
    for name in dict.fromkeys(named):
        if name not in leads:
            own = [incident for incident in incidents if incident.cause == name]
            lead = replace(describe_cause(name, own, head, limits), diagnostic=SUMMARY)
            leads[name] = _with_censoring(lead, own, censoring)
    _weigh_censoring(leads, incidents, censoring, limits)

    throughout = [cause for cause in _CONSEQUENCES if cause != "motion" or moves_throughout]
    throughout = [
        cause for cause in throughout if cause in leads and leads[cause].severity != "info"
    ]
    tsnr = metrics.get("tsnr_realigned_median") or metrics.get("tsnr_median")
    has_faint_lines = (metrics.get("variance_line_contrast") or 0) < _FISSURE_CONTRAST
    explained = []
    for finding in placed:
        cause = finding.explained_by or next(
            (cause for cause in throughout if finding.code in _CONSEQUENCES[cause]), None
        )
        if finding.code == "low_tsnr" and tsnr:
            cause = _source_of_variance(incidents, len(censoring.censored), tsnr) or cause
        if finding.code == "variance_lines" and has_faint_lines and is_restless:
            cause = cause or "motion"
        if cause:
            is_measure = cause in _FAULTS or (cause == "motion" and not head.is_known)
            if finding.code == "much_scrubbed" and len(finding.volumes) <= _A_FEW:
                is_measure = False
            if is_measure or finding.code not in _SYMPTOMS:
                severity = worst(leads[cause].severity, finding.severity)
                leads[cause] = replace(leads[cause], severity=severity)
            severity = min(finding.severity, leads[cause].severity, key=SEVERITIES.index)
            finding = replace(finding, explained_by=cause, severity=severity)
        explained.append(finding)
    return [replace(lead, cause=cause) for cause, lead in leads.items()] + explained


def _causes_by_volume(incidents: Sequence[Incident], head: Head) -> dict[int, str]:
    """Name what can have changed each volume. Each later rule overrides those before it."""
    causes = {}
    if head.is_known:
        restless = head.measured > 1.5 * np.nanmedian(head.measured)
        causes = dict.fromkeys(np.flatnonzero(restless).tolist(), "motion")
    ranked = sorted(incidents, key=lambda incident: (incident.censored, -len(incident.volumes)))
    for incident in ranked:
        causes |= dict.fromkeys(
            (incident.first_volume - 1, incident.last_volume + 1), incident.cause
        )
    for incident in ranked:
        causes |= dict.fromkeys(incident.volumes, incident.cause)
    return causes


def _usual_cause(finding: Finding, causes: dict[int, str]) -> str | None:
    if finding.code not in _SYMPTOMS or not finding.volumes:
        return None
    tally = Counter(causes[volume] for volume in finding.volumes if volume in causes)
    return tally.most_common(1)[0][0] if tally.total() >= _MOSTLY * len(finding.volumes) else None


def _source_of_variance(incidents: Sequence[Incident], n_volumes: int, tsnr: float) -> str | None:
    """Name the cause whose changes of much of the image make up most of a voxel's variance."""
    variances: dict[str, float] = defaultdict(float)
    for one in incidents:
        if one.cause in (*_FAULTS, "step") and is_wide(one):
            share = (one.first_volume if one.cause == "step" else len(one.volumes)) / n_volumes
            variances[one.cause] += (one.size or 0) ** 2 * share * (1 - share)
    is_most = sum(variances.values()) > (100 / tsnr) ** 2 / 2
    return max(variances, key=variances.__getitem__) if is_most else None


def _with_censoring(lead: Finding, incidents: Sequence[Incident], censoring: Censoring) -> Finding:
    volumes = {volume for incident in incidents if incident.censored for volume in incident.volumes}
    if not volumes:
        return lead
    n_censored = int(np.count_nonzero(censoring.censored))
    with_others = f", {n_censored} in all" * (n_censored > len(volumes))
    told = f"Censor {count(len(volumes), 'volume')}{with_others}; {censoring.what_is_left()}."
    return replace(lead, message=f"{lead.message} {told}")


def _weigh_censoring(
    leads: dict[str, Finding], incidents: Sequence[Incident], censoring: Censoring, limits: Limits
) -> None:
    """If too much is censored, blame the cause that takes the most."""
    taken: Counter[str] = Counter()
    for incident in incidents:
        taken[incident.cause] += len(incident.volumes) * (
            incident.censored and incident.cause not in PLANNED
        )
    if censoring.lost.sum() <= _A_FEW or not taken.total():
        return
    cause, severity = (
        taken.most_common(1)[0][0],
        grade(100 * censoring.lost.mean(), limits, "censored"),
    )
    lead = leads[cause]
    if SEVERITIES.index(severity) > SEVERITIES.index(lead.severity):
        left = "Too little of the run is left" if severity == "fail" else "See that enough is left"
        advice = f"{left}: {100 * censoring.lost.mean():.0f}% is censored. {lead.advice}"
        leads[cause] = replace(lead, severity=severity, advice=advice.strip())


def worst_incidents(
    incidents: Sequence[Incident], findings: Sequence[Finding], most: int
) -> list[Incident]:
    """Pick the incidents that a reviewer should see: first the largest of each serious cause."""
    severity = {finding.cause: SEVERITIES.index(finding.severity) for finding in findings}
    ranked, n_before = [], Counter[str]()
    for one in sorted(incidents, key=lambda one: (one.units != "mm", -abs(one.size or 0))):
        rank = severity.get(one.cause, 0)
        if rank or (one.censored and one.cause not in PLANNED):
            ranked.append(((not rank, n_before[one.cause], -rank), one))
            n_before[one.cause] += 1
    return [one for _, one in sorted(ranked, key=lambda pair: pair[0])[:most]]
