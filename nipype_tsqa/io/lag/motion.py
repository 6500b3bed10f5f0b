"""What lag mapping reads of the head's motion: how far it moved, and where it was."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from nipype_tsqa.errors import InputError
from nipype_tsqa.io.confounds import read_framewise_displacement
from nipype_tsqa.io.details.motion import FD, FILTERED_FD
from nipype_tsqa.io.tables import read_table
from nipype_tsqa.io.text import read_text

_TRANSFORM = re.compile(r"^Parameters:(.*)\n\s*FixedParameters:(.*)", re.MULTILINE)


def read_displacement(path: Path | str, n_volumes: int) -> NDArray[np.float64]:
    """Read each volume's FD in mm from a motion or confounds table, without breathing if it can."""
    displacement = read_framewise_displacement(path, n_volumes)
    if displacement is None:
        raise InputError(
            f"{path} has no column {FD}. Give the motion step's table, or fMRIPrep's confounds."
        )
    table = read_table(path)
    return table.numbers(FILTERED_FD) if FILTERED_FD in table else displacement


def read_realignment(path: Path | str, n_volumes: int, affine: NDArray) -> NDArray[np.float64]:
    """Read ITK's text as (volume, 4, 4) matrices from a voxel to its place in each volume."""
    rows = [" ".join(parts).split() for parts in _TRANSFORM.findall(read_text(path))]
    try:
        numbers = np.array(rows, dtype=float).reshape(len(rows), 15)
    except ValueError:
        numbers = np.full((1, 15), np.nan)
    if not rows or not np.isfinite(numbers).all():
        raise InputError(
            f"{path} holds no affine transforms as ITK's text. Give the motion step's xfm_file."
        )
    if len(numbers) != n_volumes:
        raise InputError(
            f"{path} has {len(numbers)} transforms, but the run has {n_volumes} volumes. Give "
            "those of this run, one per volume."
        )
    turns, shifts, centres = numbers[:, :9].reshape(-1, 3, 3), numbers[:, 9:12], numbers[:, 12:]
    matrices = np.tile(np.eye(4), (n_volumes, 1, 1))
    matrices[:, :3, :3] = turns
    matrices[:, :3, 3] = shifts + centres - np.vecdot(turns, centres[:, None])
    to_itk = np.diag([-1.0, -1.0, 1.0, 1.0]) @ affine
    return np.linalg.inv(to_itk) @ matrices @ to_itk
