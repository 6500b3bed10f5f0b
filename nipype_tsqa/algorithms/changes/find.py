"""Going through a run slice by slice, and joining what changes at the same time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nipype_tsqa.algorithms.axes import ROUNDING, spread_evenly
from nipype_tsqa.algorithms.changes.levels import (
    BRIEF_SECONDS,
    Excursion,
    find_jumps,
    find_swells,
    without_steps,
)
from nipype_tsqa.algorithms.changes.looks import MEDIAN_SQUARE, Look, describe
from nipype_tsqa.algorithms.changes.patterns import Region
from nipype_tsqa.algorithms.evidence import Evidence, ordered

FEWEST_VOLUMES = 10
# A rigid movement that explains this share of a change has caused it.
SHIFT_SHARE = 0.3

_FEWEST_VOXELS = 30
_SAMPLES = 15  # volumes that say what is usual
# The least change of level, in per cent: of the brain, of a slice, and of one of the outermost
# slices, which the slightest movement fills or empties.
_LEAST_PERCENT, _LEAST_SLICE_PERCENT, _LEAST_EDGE_PERCENT = 1.0, 3.0, 10.0
_MOST_SLICES = 0.75
# A head that moves changes its edges and ghosts, which are half the background at most.
_BROAD_IN_BRAIN, _BROAD_OUTSIDE = 0.5, 0.65
_SMOOTHEST_NOISE, _EVEN_NOISE, _GAIN_SHARE = 0.3, 0.6, 0.5


@dataclass(frozen=True)
class Change(Evidence):
    """Something that happens in some volumes. Its size is in per cent of the signal.

    The brain's level can ``fall`` or ``rise`` briefly, take a lasting ``step``, or ``swell``
    smoothly, up or down; these sizes have a sign. Its picture can show ``stripes``, a ``shift``,
    ``noise`` all over, or a ``patch``, which in the brain's outermost slices is an ``edge``.
    ``outside`` is a patch beyond the brain. No slices are listed for what concerns all.

    Attributes
    ----------
    peak, calm : int
        The volume that differs most, and the one that it differs from.
    ratio : float
        The energy of that difference over the usual one, in the slice where it is largest.
    shift : float
        The share of it that a rigid movement explains.
    extent : float
        The share of the brain's slices that it concerns; 0 if it lies outside the brain.
    is_brief : bool
        Whether the run goes back to how it was. If not, `volumes` are those in which it changes.
    """

    size: float = 0.0
    peak: int = 0
    calm: int = 0
    ratio: float = 0.0
    shift: float = 0.0
    extent: float = 0.0
    is_brief: bool = True


def find_changes(
    data: NDArray, mask: NDArray[np.bool_], slice_axis: int, kept: NDArray[np.intp], step: float
) -> list[Change]:
    """Find where and when a run changes, and in what way.

    Parameters
    ----------
    data : array of shape (i, j, k, volumes)
    mask : array of bool, of shape (i, j, k)
        The brain.
    slice_axis : int
    kept : array of int
        The volumes to look at. Fewer than `FEWEST_VOLUMES` do not show what is usual.
    step : float
        Seconds between volumes.
    """
    if len(kept) < FEWEST_VOLUMES:
        return []
    # As (slices, volumes, rows, columns), where a run in Fortran order has whole rows in memory.
    run = _Run(
        np.moveaxis(data, slice_axis, 2).T.swapaxes(0, 1), np.moveaxis(mask, slice_axis, 2).T, kept
    )
    found: list[Change] = []
    levels: dict[int, NDArray] = {}
    slices = [_Slice(run, index) for index in range(len(run.mask))]
    for one in slices:
        table = one.read()
        found += one.patterns(table, max(2, round(BRIEF_SECONDS / step)))
        if (level := one.level(table)) is not None:
            levels[one.index] = level
            least = _LEAST_EDGE_PERCENT if one.is_outermost else _LEAST_SLICE_PERCENT
            found += map(one.excursion, filter(one.is_even, find_jumps(level, least, step)))
    if levels:
        whole = np.median(list(levels.values()), axis=0)
        jumps = list(find_jumps(whole, _LEAST_PERCENT, step))
        for seen in (*jumps, *find_swells(without_steps(whole, jumps), step)):
            found.append(_throughout(seen, levels, slices))
    return [_numbered(change, kept) for change in _joined(found, run.with_brain)]


class _Run:
    """What is usual in a run: its picture, and each voxel's squared difference in time."""

    def __init__(self, data: NDArray, mask: NDArray[np.bool_], kept: NDArray[np.intp]) -> None:
        self.data, self.mask, self.kept = data, mask, kept
        self.areas = mask.sum(axis=(1, 2))
        self.with_brain = np.flatnonzero(self.areas >= _FEWEST_VOXELS).tolist()
        later = spread_evenly(np.arange(1, len(kept)), _SAMPLES)
        self.image, self.noise = np.empty((2, *mask.shape), np.float32)
        for index, pictures in enumerate(data):
            sample = pictures[kept[later]]
            self.image[index] = _middle(sample)
            self.noise[index] = _middle(np.square(sample - pictures[kept[later - 1]]))
        self.noise /= MEDIAN_SQUARE
        self.signal = float(np.median(self.image[mask]))
        # In coarsely rounded data, most voxels do not change from one volume to the next.
        self.brain_noise = float(np.median(self.noise[mask]) or self.noise[mask].mean())
        # A share of the signal says nothing in centred data.
        self.is_centred = not self.signal > np.sqrt(self.brain_noise)


@dataclass
class _Slice:
    run: _Run
    index: int

    @property
    def is_outermost(self) -> bool:
        slices, areas = self.run.with_brain, self.run.areas
        is_at_an_end = len(slices) > 4 and self.index not in slices[2:-2]
        return is_at_an_end or areas[self.index] < areas.max() / 4

    def read(self) -> NDArray[np.float32]:
        kept, pictures = self.run.kept, self.run.data[self.index]
        is_whole = kept[-1] - kept[0] + 1 == len(kept)
        chosen = pictures[kept[0] : kept[-1] + 1] if is_whole else pictures[kept]
        return np.asarray(chosen, np.float32).reshape(len(kept), -1)

    @cached_property
    def regions(self) -> dict[bool, Region]:
        """The brain, under True, and the rest, where they have enough voxels that vary."""
        run = self.run
        image, noise, brain = (one[self.index].ravel() for one in (run.image, run.noise, run.mask))
        regions = {}
        for is_brain, where in (True, brain), (False, ~brain):
            if np.count_nonzero(noise[where] > (ROUNDING * run.signal) ** 2) >= _FEWEST_VOXELS:
                weights = where / (noise + (run.brain_noise or noise.mean()))
                regions[is_brain] = Region(image, (weights / weights.sum()).astype(np.float32))
        return regions

    def level(self, table: NDArray) -> NDArray | None:
        """Give the brain's mean in each volume, in per cent of the usual one."""
        if self.run.is_centred or not (brain := self.regions.get(True)):
            return None
        usual = float(brain.image @ brain.weights)
        return 100 * (table @ brain.weights).astype(np.float64) / usual if usual > 0 else None

    def patterns(self, table: NDArray, brief: int) -> Iterator[Change]:
        differences = np.diff(table, axis=0)
        squares = np.square(differences)
        for is_brain, region in self.regions.items():
            energy = region.energy(differences, squares)
            # Repeated or lost volumes would make every other look disturbed.
            floor = float(region.weights @ self.run.noise[self.index].ravel()) / 4
            for seen in region.disturbances(table, energy, max(np.median(energy), floor), brief):
                look = self.look(seen.peak, seen.calm, region)
                size = 0 if self.run.is_centred else 100 * look.rms / self.run.signal
                yield Change(
                    self._kind(look, is_brain),
                    tuple(range(seen.start, seen.stop)),
                    (self.index,),
                    size,
                    *(seen.peak, seen.calm, seen.ratio, look.shift, is_brain, seen.is_brief),
                )

    def is_even(self, seen: Excursion) -> bool:
        """Tell whether the level changes by itself, and not because part of the picture does."""
        look = self.look(seen.peak, self._calm(seen), self.regions[True])
        return look.gain > _GAIN_SHARE or seen.size < -_LEAST_EDGE_PERCENT

    def _calm(self, seen: Excursion) -> int:
        return seen.start - 1 if seen.start else min(seen.stop, len(self.run.kept) - 1)

    def excursion(self, seen: Excursion) -> Change:
        calm = self._calm(seen)
        look = self.look(seen.peak, calm, self.regions[True])
        volumes = tuple(range(seen.start, seen.stop))
        measures = seen.peak, calm, look.ratio, look.shift, 1, seen.kind != "step"
        return Change(seen.kind, volumes, (self.index,), seen.size, *measures)

    def look(self, peak: int, calm: int, region: Region) -> Look:
        run = self.run
        around = np.clip(self.index + np.arange(-1, 2), 0, len(run.data) - 1)
        one, other = (run.data[around, run.kept[at]].astype(np.float32) for at in (peak, calm))
        noise = run.noise[self.index].ravel()
        return describe((one[1] - other[1]).ravel(), (one + other) / 2, region, noise)

    def _kind(self, look: Look, is_brain: bool) -> str:
        if look.is_striped and look.shift < SHIFT_SHARE:
            return "stripes"
        if look.shift >= SHIFT_SHARE:
            return "shift" if is_brain else "outside"
        is_broad = look.breadth > (_BROAD_IN_BRAIN if is_brain else _BROAD_OUTSIDE)
        if is_broad and look.smoothness < _SMOOTHEST_NOISE and look.evenness > _EVEN_NOISE:
            return "noise"
        if not is_brain:
            return "outside"
        return "edge" if self.is_outermost else "patch"


def _middle(sample: NDArray) -> NDArray:
    """Give the median along the first axis; for so few rows, sorting is the quickest way."""
    return np.sort(np.moveaxis(sample, 0, -1).copy(), axis=-1)[..., len(sample) // 2]


def _throughout(seen: Excursion, levels: dict[int, NDArray], slices: list[_Slice]) -> Change:
    """Describe a change of the whole brain's level by the slices that share it."""
    changes = [slices[index].excursion(seen) for index in spread_evenly(np.array([*levels]), 5)]
    typical = sorted(changes, key=lambda change: change.ratio)[len(changes) // 2]
    sharing = [
        index
        for index, level in levels.items()
        if seen.kind == "swell" or (level[seen.peak] - level[typical.calm]) / seen.size > 0.4
    ]
    return replace(typical, slices=tuple(sharing))


def _joined(changes: Iterable[Change], with_brain: list[int]) -> Iterator[Change]:
    """Make one of all changes of a kind that share a volume."""
    groups: list[list[Change]] = []
    last = -1
    for change in sorted(changes, key=lambda one: (one.kind, one.is_brief, one.volumes)):
        other = groups[-1][0] if groups else None
        is_alike = other and (other.kind, other.is_brief) == (change.kind, change.is_brief)
        if not is_alike or change.volumes[0] > last:
            groups.append([])
            last = -1
        groups[-1].append(change)
        last = max(last, change.volumes[-1])
    for group in groups:
        in_brain = [change for change in group if change.extent]
        largest = max(in_brain or group, key=lambda change: change.ratio)
        extent = len({at for one in in_brain for at in one.slices}) / max(len(with_brain), 1)
        joined = replace(
            largest,
            volumes=ordered(volume for change in group for volume in change.volumes),
            slices=ordered(index for change in group for index in change.slices),
            ratio=max(change.ratio for change in group),
            shift=float(np.median([change.shift for change in in_brain or group])),
            extent=min(extent, 1),
        )
        if extent >= _MOST_SLICES:
            size = float(np.median([change.size for change in in_brain]))
            joined = replace(joined, slices=(), size=size)
        yield joined


def _numbered(change: Change, kept: NDArray[np.intp]) -> Change:
    """Count the volumes as they were acquired."""
    volumes = ordered(kept[list(change.volumes)])
    return replace(
        change, volumes=volumes, peak=int(kept[change.peak]), calm=int(kept[change.calm])
    )
