"""Giving each change of a run its cause."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nipype_tsqa.algorithms.changes import SHIFT_SHARE, Change
from nipype_tsqa.algorithms.evidence import stretches
from nipype_tsqa.algorithms.scrub.auto import THRESHOLDS
from nipype_tsqa.io.incidents import Incident
from nipype_tsqa.verdicts.incidents.clues import Clues, Head

# The more telling kinds go first, and account for the others at the same place.
_ORDER = ("stripes", "fall", "step", "rise", "shift", "noise", "patch", "edge", "outside", "swell")
_LEVELS = ("fall", "step", "rise")

# Changes with less than these multiples of the usual energy are listed only if something else
# points to them: a living head makes them all the time.
_CLEAR, _VISIBLE = 10.0, 4.0
# A share of the slices that no spike reaches, though a multiband spike strikes one in each band.
_WIDESPREAD = 0.25
# And one that eyes, vessels and the lowest slices do not reach, but a brief movement does.
_TORN = 0.15
# A displacement in mm that can do anything to the picture.
_LARGE_MOVEMENT = 0.5
# What a movement of 1 mm can do, in per cent of the signal. Tissue slides into and out of single
# slices, and changes their saturation; the whole brain's level hardly feels that.
_PER_MM_SLICES, _PER_MM_BRAIN, _PER_MM_PATTERN = 25.0, 5.0, 10.0
# Not even a long breath hold changes the whole brain's signal by more, in per cent.
_MOST_PHYSIOLOGY = 8.0
_BRIEFEST = 2  # volumes
# A pulse, a swallow or the last of the start-up changes part of the brain by less, in per cent.
_BEYOND_THE_BODY = 8.0
_PERCENT_PER_STRENGTH = 2.0


def find_incidents(clues: Clues, censor_fd: float) -> list[Incident]:
    """Join a run's clues into incidents, each with one cause, in the order of time.

    `censor_fd` is the displacement in mm above which a volume is censored.
    """
    incidents, moves = list(clues.certain), []
    for change in sorted(clues.changes, key=lambda change: _ORDER.index(change.kind)):
        if any(_accounts_for(incident, change) for incident in incidents):
            continue
        is_flagged = any(_points_to(flag, change) for flag in clues.flags)
        if _is_motion(change, clues):
            moves += [change] * (change.extent > 0 and (is_flagged or change.ratio >= _CLEAR))
        elif (cause := _cause(change, clues)) and (is_flagged or _is_notable(change, cause)):
            incidents.append(_incident(change, cause))
    incidents += _movements(clues.head, moves, incidents, censor_fd)

    for flag in clues.flags:
        if not any(
            _coincide(incident, flag) for incident in incidents if _can_flag(incident, flag)
        ):
            moved = clues.head.largest(flag.volumes[0], flag.volumes[-1] + 1)
            is_motion = flag.kind != "stripes" and moved > max(
                clues.head.usual_top, _LARGE_MOVEMENT / 2
            )
            cause = _cause(flag, clues) or "unexplained"
            incidents.append(
                _slight_movement(flag, clues.head, censor_fd)
                if is_motion
                else _incident(flag, cause)
            )
    covered = {volume for one in incidents if one.censored for volume in one.volumes}
    incidents += [
        Incident("unexplained", volumes[0], volumes[-1], peak_volume=volumes[0], strength=_CLEAR)
        for volumes in stretches(set(clues.head.unfitted) - covered)
    ]
    return sorted(_merged(incidents), key=lambda incident: (incident.first_volume, incident.cause))


def _merged(incidents: Sequence[Incident]) -> list[Incident]:
    """Make one of the incidents of a cause that share a volume."""
    merged: list[Incident] = []
    for one in sorted(incidents, key=lambda one: (one.cause, one.censored, one.first_volume)):
        last = merged[-1] if merged else None
        is_alike = last and (last.cause, last.censored) == (one.cause, one.censored)
        if (
            not (last and is_alike and one.first_volume <= last.last_volume)
            or one.cause == "lost_data"
        ):
            merged.append(one)
            continue
        merged[-1] = replace(
            max(last, one, key=lambda either: abs(either.size or 0)),
            first_volume=last.first_volume,
            last_volume=max(last.last_volume, one.last_volume),
            slices=sorted({*last.slices, *one.slices}) if last.slices and one.slices else [],
            strength=max(last.strength, one.strength),
        )
    return merged


def _points_to(flag: Change, change: Change) -> bool:
    """Tell whether a step has flagged the time of a change, and outside the brain its place too."""
    is_there = change.kind != "outside" or not set(flag.slices).isdisjoint(change.slices)
    return is_there and not set(flag.volumes).isdisjoint(change.volumes)


def _coincide(incident: Incident, change: Change) -> bool:
    """Tell whether they share a volume. The one after an incident changes too, on the way back."""
    return incident.first_volume <= change.volumes[-1] and (
        change.volumes[0] <= incident.last_volume + 1
    )


def _accounts_for(incident: Incident, change: Change) -> bool:
    if not _coincide(incident, change) or incident.cause == "outside_brain":
        return False
    if change.volumes[0] > incident.last_volume and change.kind in ("stripes", "fall"):
        return False
    if incident.cause in ("start_up", "repeat"):
        return change.kind in ("rise", "swell") or change.ratio < _CLEAR
    if not incident.slices:
        return True
    shared = set(change.slices).intersection(incident.slices)
    is_its_own = change.peak not in incident.volumes and change.ratio >= _VISIBLE
    if change.kind == "outside" and shared and not is_its_own:
        return True  # what strikes a slice strikes its scalp too
    return 2 * len(shared) > len(change.slices)


def _can_flag(incident: Incident, flag: Change) -> bool:
    """Tell whether the incident can be what a step has flagged at that time."""
    if flag.kind == "stripes" and flag.extent < _WIDESPREAD:
        return incident.censored or incident.cause == "spike"
    if incident.cause == "outside_brain":
        return flag.kind == "patch" and flag.extent < _WIDESPREAD and flag.ratio < _CLEAR
    return flag.kind == "dark" or not incident.slices or len(incident.volumes) < _CLEAR


def _is_motion(change: Change, clues: Clues) -> bool:
    head, first, last = clues.head, change.volumes[0], change.volumes[-1]
    moved = head.largest(first - (not change.is_brief), last + 1)
    if change.kind != "stripes" and change.slices:
        # Tissue that has moved to other slices takes a volume more to find its steady state.
        moved = max(moved, head.largest(first - 1, first - 1) / 2)
    stands_out = moved > min(head.usual_top, _LARGE_MOVEMENT)
    # Damage can sway the fit of its own volumes, but not of those on either side.
    net = head.between(first - 1, last + 1) if len(change.volumes) <= _BRIEFEST + 1 else np.nan
    if change.kind == "stripes":
        return net > 2 * _LARGE_MOVEMENT
    if change.peak in head.unfitted and _is_shifting(change, clues):
        return True  # torn so far that no one position fits
    if change.kind == "swell":  # a deep breath moves the head a little too
        return moved > 2 * _LARGE_MOVEMENT and abs(change.size) <= _PER_MM_BRAIN * moved
    if change.kind in _LEVELS:
        is_local = change.extent < 0.5
        if change.is_brief and net > _LARGE_MOVEMENT * (1 if is_local else 2):
            return True  # a slice that is read while the head is under way can lose all its signal
        per_mm = _PER_MM_SLICES if is_local else _PER_MM_BRAIN
        # What moves enough to change the whole brain's level changes its picture plainly.
        is_shifted = change.shift >= SHIFT_SHARE and (is_local or change.ratio >= _VISIBLE)
        if is_shifted or (not head.is_known and _is_shifting(change, clues)):
            return abs(change.size) <= per_mm * max(moved, 2 * _LARGE_MOVEMENT)
        return stands_out and abs(change.size) <= per_mm * moved
    if moved > _LARGE_MOVEMENT or (stands_out and change.size <= _PER_MM_PATTERN * moved):
        return True
    # A movement within a volume can leave the fit of the whole volume as it was.
    return _is_shifting(change, clues, least_extent=0 if stands_out or not head.is_known else _TORN)


def _is_shifting(change: Change, clues: Clues, least_extent: float = 0) -> bool:
    """Tell whether slices of the brain look displaced at the time of a change."""
    return any(
        other.kind == "shift"
        and other.extent > least_extent
        and other.volumes[0] - 1 <= change.peak <= other.volumes[-1] + 1
        and other.ratio >= min(change.ratio, _CLEAR) / 2
        for other in clues.changes
    )


def _cause(change: Change, clues: Clues) -> str | None:
    """Name the cause of a change that is not motion."""
    is_sudden = change.is_brief and len(change.volumes) <= _BRIEFEST
    is_narrow = change.extent < _WIDESPREAD
    is_gross = abs(change.size) > _BEYOND_THE_BODY or not change.size
    match change.kind:
        case "stripes":
            return "spike"
        case "fall" | "dark":
            return "dropout"
        case "step":
            return "step"
        case "swell":
            return "physiology" if abs(change.size) <= _MOST_PHYSIOLOGY else "unexplained"
        case "outside":
            return "outside_brain"
        # Fluid is the last to reach the steady state, and there is most of it in the top slices.
        case _ if change.volumes[0] == 0 and change.is_brief and not is_gross:
            return "start_up"
        case "rise" if change.volumes[0] == 0 and not is_narrow:
            return "start_up"
        case "patch" | "edge" if _spills_over(change, clues):
            return None
        case "noise" if _has_company(change, clues):
            return "unexplained"
        case "rise" | "noise" if is_narrow and change.is_brief:
            return "spike"
        # Whatever a body does takes longer than one slice, and so shows in the next ones too.
        case "patch" if is_sudden and is_gross and len(change.slices) == 1:
            return "spike"
    return "unexplained"


def _spills_over(change: Change, clues: Clues) -> bool:
    """Tell whether a patch is the ghost or rim of a larger change outside the brain."""
    return any(
        other.kind == "outside"
        and change.peak in other.volumes
        and other.ratio > change.ratio
        and set(change.slices) <= set(other.slices)
        for other in clues.changes
    )


def _has_company(change: Change, clues: Clues) -> bool:
    """Tell whether the anatomy changes about as much in other slices at the same time.

    A swallow alters the field while several slices are read, and their ghosts can look like noise.
    """
    return any(
        other.kind in ("patch", "edge", "shift")
        and other.extent > 0
        and change.peak in other.volumes
        and other.ratio > change.ratio / 3
        and not set(other.slices) <= set(change.slices)
        for other in clues.changes
    )


def _is_notable(change: Change, cause: str) -> bool:
    if change.kind in (*_LEVELS, "swell", "stripes"):
        return True
    is_telling = cause == "outside_brain" or (cause == "spike" and change.kind == "noise")
    return change.ratio >= (_VISIBLE if is_telling else _CLEAR)


def _incident(change: Change, cause: str) -> Incident:
    is_plain = change.ratio >= _CLEAR or change.kind == "rise"
    is_wide = change.extent >= _WIDESPREAD or abs(change.size) > _BEYOND_THE_BODY / 2
    is_damage = cause in ("spike", "dropout") or (
        is_plain
        and (
            change.extent >= _WIDESPREAD
            if cause == "start_up"
            else cause == "unexplained" and is_wide
        )
    )
    # As scrubbing scores it: the variance of one volume, where the ratio is of a difference.
    strength = (2 * change.ratio - 1) / THRESHOLDS["slice"]
    if change.kind == "stripes":
        strength = max(strength, change.ratio)
    elif change.kind != "noise" and change.size:
        # In quiet data, the least twitch is many times the usual variance.
        strength = min(strength, abs(change.size) / _PERCENT_PER_STRENGTH)
    return Incident(
        cause,
        change.volumes[0],
        change.volumes[-1],
        list(change.slices),
        change.size or None,
        censored=is_damage and change.extent > 0 and change.is_brief and change.kind != "swell",
        peak_volume=change.peak,
        strength=strength,
    )


def _movements(
    head: Head, moves: Sequence[Change], others: Sequence[Incident], censor_fd: float
) -> Iterator[Incident]:
    """List the stretches in which the head moves too far, and slighter movements that show."""
    displacement = np.nan_to_num(head.judged)
    for one in others:
        # A fit to a damaged volume can be off. Then the head has moved only if it stays away.
        is_damage = one.cause in ("dropout", "lost_data", "spike") and len(one.volumes) < _CLEAR
        if is_damage and head.between(one.first_volume - 1, one.last_volume + 1) <= censor_fd:
            displacement[one.first_volume : one.last_volume + 2] = 0
    too_far = set(np.flatnonzero(displacement > censor_fd).tolist())
    slight = [_slight_movement(change, head, censor_fd) for change in moves]
    spoiled = too_far.union(*(one.volumes for one in slight if one.censored))
    for volumes in stretches(spoiled):
        if too_far.intersection(volumes):
            peak = volumes[displacement[volumes].argmax()]
            size = float(displacement[peak])
            yield Incident("motion", volumes[0], volumes[-1], [], size, "mm", peak_volume=peak)
        else:
            within = (one for one in slight if one.censored and one.first_volume in volumes)
            largest = max(within, key=lambda one: one.strength)
            yield replace(largest, first_volume=volumes[0], last_volume=volumes[-1])
    for one in sorted(slight, key=lambda one: -one.strength):
        if spoiled.isdisjoint(range(one.first_volume - 1, one.last_volume + 2)):
            spoiled.update(one.volumes)
            yield one


def _slight_movement(change: Change, head: Head, censor_fd: float) -> Incident:
    """Describe a movement by what it did to the picture."""
    is_sudden = change.is_brief and len(change.volumes) <= _BRIEFEST
    first, last = (change.volumes[0], change.volumes[-1]) if is_sudden else (change.peak,) * 2
    if change.is_brief and not is_sudden:  # there and back, and still in between
        first = last = change.volumes[0]
    first, last = max(first, 1), max(last, 1)  # a displacement is from the volume before
    moved = head.largest(first, last + 1)
    # Realigning cannot undo a movement that struck only some of a volume's slices. The energy of
    # a change grows with the square of the displacement, and so does its limit.
    is_clear = change.ratio >= _CLEAR * (censor_fd / _LARGE_MOVEMENT) ** 2
    is_torn = change.extent >= _TORN and (is_sudden or moved > censor_fd / 2)
    is_measured = moved and change.peak not in head.unfitted
    size, units = (moved, "mm") if is_measured else (abs(change.size) or None, "%")
    peak = min(max(change.peak, first), last)
    strength = (2 * change.ratio - 1) / THRESHOLDS["slice"]
    censored = is_clear and (is_torn or not head.is_known)
    return Incident("motion", first, last, [], size, units, censored, peak, strength)
