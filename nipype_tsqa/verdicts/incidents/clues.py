"""Gathering what the steps have stored about a run's volumes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nipype_tsqa.algorithms.changes import Change
from nipype_tsqa.algorithms.evidence import stretches
from nipype_tsqa.algorithms.motion import HEAD_RADIUS, PARAMETERS
from nipype_tsqa.algorithms.scrub.auto import THRESHOLDS
from nipype_tsqa.algorithms.trends import robust_deviation
from nipype_tsqa.io.details.motion import FD
from nipype_tsqa.io.details.signal import DISPLACEMENT
from nipype_tsqa.io.incidents import Incident
from nipype_tsqa.io.records import Finding
from nipype_tsqa.io.results import Result, from_stored
from nipype_tsqa.verdicts.motion import judged_displacement


@dataclass(frozen=True)
class Head:
    """How the head moves.

    Attributes
    ----------
    judged, measured : arrays of shape (volumes,)
        Framewise displacement in mm, without breathing where that was found, and with it. NaN
        where it is unknown.
    positions : array of shape (volumes, 6), or None
        The motion parameters, with rotations as mm on the head's surface.
    unfitted : list of int
        The volumes that match the others in no position.
    """

    judged: NDArray[np.float64]
    measured: NDArray[np.float64]
    positions: NDArray[np.float64] | None = None
    unfitted: Sequence[int] = ()

    @property
    def is_known(self) -> bool:
        """Whether any displacement is."""
        return bool(np.isfinite(self.judged).any())

    @property
    def mean(self) -> float | None:
        """The mean of the judged displacement, if any is known."""
        return float(np.nanmean(self.judged)) if self.is_known else None

    @property
    def usual_top(self) -> float:
        """The displacement above which a volume stands out in this run."""
        known = self.measured[np.isfinite(self.measured)]
        return float(np.median(known) + 3 * robust_deviation(known)) if known.size else np.inf

    def largest(self, first: int, last: int) -> float:
        """Give the largest measured displacement from volume `first` to `last`; 0 if unknown."""
        return float(np.nan_to_num(self.measured[max(first, 0) : last + 1]).max(initial=0))

    def between(self, one: int, other: int) -> float:
        """Give the displacement between any two volumes; NaN if it is unknown."""
        if self.positions is None or min(one, other) < 0 or max(one, other) >= len(self.judged):
            return np.nan
        return float(np.abs(self.positions[other] - self.positions[one]).sum())


@dataclass(frozen=True)
class Clues:
    """All that bears on what happened in a run, and when.

    Attributes
    ----------
    n_volumes : int
    certain : list of Incident
        What needs no weighing: start-up, noise volumes, lost data and repeats.
    head : Head
    changes : list of Change
        What ``timediff`` saw.
    flags : list of Change
        What the steps' own findings name, which therefore needs a cause, however slight it is.
    """

    n_volumes: int
    certain: list[Incident]
    head: Head
    changes: list[Change]
    flags: list[Change]


def gather_clues(results: Mapping[str, Result], findings: Sequence[Finding]) -> Clues:
    """Read the clues from the results of the steps that applied, and from their findings."""
    prepare = results["prepare"]
    n_volumes = prepare.metrics["n_volumes"]
    certain = list(_certain(prepare, findings))
    first = max((one.last_volume + 1 for one in certain if one.cause == "start_up"), default=0)
    stored = results["timediff"].details.get("changes", []) if "timediff" in results else []
    changes = [from_stored(Change, change) for change in stored]
    flags = [*_dropouts(findings), *_scrub_flags(results.get("scrub"))]
    if any(finding.code == "wrapped_values" for finding in findings):
        changes, flags = [], []  # voxels that flip between the extremes drown all else
    return Clues(n_volumes, certain, _head(results, n_volumes, first), changes, flags)


def _certain(prepare: Result, findings: Sequence[Finding]) -> Iterator[Incident]:
    damage = prepare.details.get("damage", [])
    if first := max(prepare.details["n_detected"], prepare.metrics["n_non_steady_state"]):
        size = next((item["size"] for item in damage if item["kind"] == "start_up"), None)
        yield Incident("start_up", 0, first - 1, size=size)
    found = [item for item in damage if item["kind"] != "start_up"] + [
        {"kind": "repeat", "volumes": finding.volumes, "slices": [], "size": None}
        for finding in findings
        if finding.code == "repeated_volume"
    ]
    for item in found:
        for volumes in stretches(item["volumes"]):
            place = volumes[0], volumes[-1], item["slices"]
            yield Incident(item["kind"], *place, item["size"], peak_volume=volumes[0])


def _head(results: Mapping[str, Result], n_volumes: int, first: int) -> Head:
    motion, signal = results.get("motion"), results.get("signal")
    measured, positions, unfitted = np.full(n_volumes, np.nan), None, []
    if motion and FD in motion.columns:
        measured, unfitted = motion.column(FD), motion.details["unfitted_volumes"]
        if set(PARAMETERS) <= set(motion.columns):
            positions = np.column_stack([motion.column(name) for name in PARAMETERS])
            positions[:, 3:] *= motion.parameters.get("head_radius", HEAD_RADIUS)
    elif signal and DISPLACEMENT in signal.files:
        measured = signal.table(DISPLACEMENT).numbers(FD)
    judged = judged_displacement(motion) if motion and FD in motion.columns else measured.copy()
    # Start-up volumes differ in contrast, which a fit takes for a little motion.
    judged[: first + 1] = measured[: first + 1] = np.nan
    return Head(judged, measured, positions, unfitted)


def _dropouts(findings: Sequence[Finding]) -> Iterator[Change]:
    # The troughs of a tone are dark too. A true dropout is then among the abrupt changes.
    if any(finding.code == "oscillation" for finding in findings):
        return
    for finding in findings:
        for volumes in stretches(finding.volumes) if finding.code == "dropout" else ():
            yield Change("dark", tuple(volumes), peak=volumes[0], extent=1)


def _scrub_flags(scrub: Result | None) -> Iterator[Change]:
    # A numeric threshold is the user's own measure, and says nothing of causes.
    if not scrub or scrub.parameters["var_threshold"] != "auto":
        return
    if scrub.parameters["spatial_unit"] == "voxel":
        return
    flagged = scrub.array("desc-scrubflags_rounds").max(axis=0) > 0
    scores = np.where(flagged, np.nan_to_num(scrub.array("desc-scrubvariance_rounds")[0]), 0)
    described = scrub.details.get("flagged_slices", [])
    for volumes in stretches(np.flatnonzero(flagged.any(axis=1))):
        slices = np.flatnonzero(flagged[volumes].any(axis=0)).tolist()
        extent = len(slices) / flagged.shape[1]
        own = [one for one in described if volumes[0] <= one["volume"] <= volumes[-1]]
        is_striped = any(one["striped"] for one in own)
        score = float(scores[volumes].max()) / (THRESHOLDS["slice"] if is_striped else 1)
        yield Change(
            "stripes" if is_striped else "patch",
            tuple(volumes),
            tuple(slices) if extent < 1 else (),
            max((one["change"] for one in own), default=0),
            peak=volumes[scores[volumes].max(axis=1).argmax()],
            ratio=(1 + score) / 2,
            extent=extent,
        )
