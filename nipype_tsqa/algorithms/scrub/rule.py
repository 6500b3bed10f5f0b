"""What a rule for flagging samples has to provide."""

from abc import ABC, abstractmethod
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Unit = Literal["voxel", "slice", "volume"]
#: An index of the volumes that count: a slice where possible, which needs no copy.
Volumes = slice | NDArray[np.intp]


class Rule(ABC):
    """Scores a run slice by slice, so that a round only looks again at what the last changed.

    Parameters
    ----------
    slices : array of shape (slices, times, ...)
        A view of the run, which the caller changes between rounds.
    volumes : slice or array of int
        The volumes that count. To a rule, time consists of these alone.
    unit : {"voxel", "slice", "volume"}
        What is tested.
    threshold : float
        A score above it is flagged.
    """

    def __init__(self, slices: NDArray, volumes: Volumes, unit: Unit, threshold: float) -> None:
        self.slices, self.volumes, self.unit, self.threshold = slices, volumes, unit, threshold
        self.n_slices, self.n_times = len(slices), np.arange(slices.shape[1])[volumes].size
        self.n_voxels = slices[0, 0].size

    def table(self, index: int) -> NDArray:
        """Give a slice as (times, voxels), for reading."""
        return self.slices[index, self.volumes].reshape(self.n_times, -1)

    @abstractmethod
    def measure(self, index: int, changed: NDArray[np.intp] | None) -> None:
        """Look at a slice, in which the `changed` voxels, or all, are new."""

    @abstractmethod
    def scores(self) -> NDArray[np.float64]:
        """Give the (times, slices) scores: of the unit, or the mean of the slice's voxels."""

    @abstractmethod
    def sample_scores(self, index: int) -> NDArray:
        """Give the (times, voxels) scores of a slice's samples."""

    @abstractmethod
    def flag_voxels(self, index: int) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
        """Give a slice's voxels that have a flagged sample, and their (voxels, times) flags."""


def median_over_time(table: NDArray) -> NDArray:
    """Give the median of each column, several times faster than `numpy.median`."""
    # Copying in the stored order first keeps the transposition within the processor's cache.
    rows = np.ascontiguousarray(table.copy(order="K").T)
    rows.sort(axis=1)
    n_times = rows.shape[1]
    return (rows[:, (n_times - 1) // 2] + rows[:, n_times // 2]) / 2
