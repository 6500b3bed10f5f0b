"""One finding for each cause: how bad it is, what happened, and what to do."""

from collections.abc import Sequence

import numpy as np

from nipype_tsqa.io.incidents import Incident
from nipype_tsqa.io.records import Finding, Severity
from nipype_tsqa.verdicts.base import Limit, Limits, grade, spans, worst
from nipype_tsqa.verdicts.incidents.clues import Head
from nipype_tsqa.verdicts.motion import describe_displacement

LIMITS = {
    "fd_max_warn": Limit(
        2,
        "The largest FD in mm. After a jump of most of a voxel the head lies in another field and "
        "coil profile, which realigning does not undo.",
    ),
    "step_warn": Limit(2, "Per cent by which the level changes for good: more than a response."),
}

_TELL_THE_STAFF = "If other runs have it too, tell the scanner's staff."
_MOST_SLICES_NAMED = 3
# An unexplained change of this many slices, or of this many per cent, is no swallow or twitch.
_MANY_SLICES, _LARGE_PERCENT = 8, 4.0


def describe_cause(
    cause: str, incidents: Sequence[Incident], head: Head, limits: Limits
) -> Finding:
    """Report the incidents of one cause. Only ``motion`` may have none."""
    if cause == "motion":
        code, (severity, message, advice) = cause, _motion(incidents, head, limits)
    else:
        code, describe = _WORDING[cause]
        severity, message, advice = describe(incidents, limits)
    confined = all(incident.slices for incident in incidents)
    slices = [index for incident in incidents for index in incident.slices] if confined else []
    return Finding(code, severity, message, advice, volumes=_volumes(incidents), slices=slices)


def is_wide(incident: Incident) -> bool:
    """Tell whether an incident concerns many slices, or all."""
    return not 0 < len(incident.slices) < _MANY_SLICES


_Words = tuple[Severity, str, str]


def _motion(incidents: Sequence[Incident], head: Head, limits: Limits) -> _Words:
    if (mean := head.mean) is None:
        return (
            "info",
            f"The image shifts in {spans('volume', _volumes(incidents))}, as when the head moves.",
            "Switch the motion step on to measure it.",
        )
    top = _largest(incidents)
    on_average = grade(mean, limits, "fd_mean")
    at_most = grade(top.size if top and top.units == "mm" else None, limits, "fd_max")
    if on_average == "info" and top and top.units != "mm":
        message = (
            f"The head moved during {spans('volume', _volumes(incidents))}, by an unknown amount."
        )
    elif on_average != "info" or not top:
        message = describe_displacement(head.judged)
    else:
        net = head.between(top.first_volume - 1, min(top.last_volume + 2, len(head.judged) - 1))
        ending = "" if np.isnan(net) else " and stayed there" * (2 * net >= (top.size or 0))
        message = f"The head moved {top.size:.1f} mm at volume {top.peak_volume}{ending}."
        if others := _volumes([one for one in incidents if one is not top and one.censored]):
            message += f" It also moved at {spans('volume', others)}."
    advice = {
        "fail": "Leave the run out: the volumes that are left are not still either.",
        "warn": "Keep the run only if your analysis can bear this much motion.",
    }.get(on_average, "")
    if not advice and at_most != "info":
        advice = "See whether the realigned run matches itself before and after the jump."
    return worst(on_average, at_most), message, advice


def _spike(incidents: Sequence[Incident], limits: Limits) -> _Words:
    by_slices: dict[tuple[int, ...], list[Incident]] = {}
    for incident in incidents:
        by_slices.setdefault(tuple(incident.slices), []).append(incident)
    if len(by_slices) > _MOST_SLICES_NAMED or () in by_slices:
        message = f"There are spikes in {_places(incidents)}."
    else:
        message = " ".join(
            f"{spans('Slice', slices)} spike{'s' * (len(slices) == 1)} in "
            f"{spans('volume', _volumes(found))}."
            for slices, found in by_slices.items()
        )
    if not any(incident.censored for incident in incidents):
        message += " No brain is hit."
    severity = grade(max(incident.strength for incident in incidents), limits, "spike")
    return severity, message, _TELL_THE_STAFF


def _dropout(incidents: Sequence[Incident], limits: Limits) -> _Words:
    # The level of a few slices is less steady than the whole brain's.
    size = max(abs(one.size or 0) / (2 if one.slices else 1) for one in incidents)
    message = f"The signal drops{_by(incidents)} in {_places(incidents)}."
    return grade(size, limits, "dropout"), message, _TELL_THE_STAFF


def _step(incidents: Sequence[Incident], limits: Limits) -> _Words:
    top = _largest(incidents) or incidents[0]
    where = f" in {spans('slice', top.slices)}" if top.slices else ""
    message = (
        f"The signal {'rises' if (top.size or 0) > 0 else 'falls'}{_by([top])}{where} at volume "
        f"{top.first_volume}, and stays there."
    )
    if others := [one.first_volume for one in incidents if one is not top]:
        message += f" It also steps at {spans('volume', others)}."
    advice = (
        "Censoring does not mend it: model each stretch with its own mean. See whether runs were "
        "joined, or the scanner changed its gain."
    )
    return grade(_size(incidents), limits, "step"), message, advice


def _start_up(incidents: Sequence[Incident], limits: Limits) -> _Words:
    volumes = spans("volume", _volumes(incidents))
    if not any(incident.censored for incident in incidents):
        return "info", f"Some fluid has not quite reached the steady state in {volumes}.", ""
    return "info", f"The run starts before the steady state, in {volumes}.", ""


def _outside(incidents: Sequence[Incident], limits: Limits) -> _Words:
    message = f"Only tissue outside the brain changes in {spans('volume', _volumes(incidents))}"
    return "info", f"{message}, as when the eyes move.", "Nothing needs censoring for it."


def _physiology(incidents: Sequence[Incident], limits: Limits) -> _Words:
    message = (
        f"The whole brain's signal changes smoothly{_by(incidents)} in "
        f"{spans('volume', _volumes(incidents))}, as after a deep breath."
    )
    return "info", message, "It is not censored. Regress it if your analysis is sensitive to it."


def _unexplained(incidents: Sequence[Incident], limits: Limits) -> _Words:
    wide = [one for one in incidents if is_wide(one)]
    is_large = any(abs(one.size or 0) > _LARGE_PERCENT for one in wide)
    strength = max((one.strength for one in wide), default=0)
    severity = worst(grade(strength, limits, "spike"), "warn" if is_large else "info")
    message = f"The brain changes{_by(incidents)} in {_places(incidents)}, for no cause that shows."
    return severity, message, "Look at the images." * (severity != "info")


_WORDING = {
    "spike": ("slice_spike", _spike),
    "dropout": ("dropout", _dropout),
    "step": ("signal_step", _step),
    "start_up": ("non_steady_state", _start_up),
    "outside_brain": ("outside_brain", _outside),
    "physiology": ("physiology", _physiology),
    "unexplained": ("unexplained_change", _unexplained),
}


def _volumes(incidents: Sequence[Incident]) -> list[int]:
    return sorted({volume for incident in incidents for volume in incident.volumes})


def _largest(incidents: Sequence[Incident]) -> Incident | None:
    return max(incidents, key=lambda one: (one.units == "mm", abs(one.size or 0)), default=None)


def _size(incidents: Sequence[Incident]) -> float:
    return max(abs(incident.size or 0) for incident in incidents)


def _by(incidents: Sequence[Incident]) -> str:
    size = _size(incidents)
    digits = int(size < 3)
    return f" by {'up to ' * (len(incidents) > 1)}{size:.{digits}f}%" if size else ""


def _places(incidents: Sequence[Incident]) -> str:
    volumes = spans("volume", _volumes(incidents))
    if not all(incident.slices for incident in incidents):
        return volumes
    return f"{spans('slice', (at for one in incidents for at in one.slices))} of {volumes}"
