"""Reading fMRIPrep's confounds tables."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from nipype_tsqa.algorithms.motion.parameters import PARAMETERS
from nipype_tsqa.errors import InputError
from nipype_tsqa.io.tables import Table, read_table

# Names are matched without case and underscores, so this finds FramewiseDisplacement too.
_DISPLACEMENT = "framewise_displacement"
# The six parameters, as they are named since fMRIPrep 1.2 and before.
_NAMINGS = PARAMETERS, ("X", "Y", "Z", "RotX", "RotY", "RotZ")


def read_framewise_displacement(path: Path | str, n_volumes: int) -> NDArray[np.float64] | None:
    """Read framewise displacement from the confounds of any version of fMRIPrep.

    Parameters
    ----------
    path : path
        The confounds table.
    n_volumes : int
        The length of the run that it belongs to.

    Returns
    -------
    array of shape (n_volumes,), or None
        Millimetres, NaN where undefined. None if the table has no such column.

    Raises
    ------
    InputError
        If the table does not have one row per volume.
    """
    table = read_table(path)
    if _DISPLACEMENT not in table:
        return None
    return _columns(table, {_DISPLACEMENT: _DISPLACEMENT}, n_volumes)[_DISPLACEMENT]


def read_motion(path: Path | str, n_volumes: int) -> dict[str, NDArray[np.float64]]:
    """Read what the confounds of any version of fMRIPrep say of motion, under today's names.

    Returns
    -------
    dict
        ``framewise_displacement``, ``rmsd`` and all six of ``trans_x`` to ``rot_z``, or those of
        the three that the table has values for.

    Raises
    ------
    InputError
        If the table does not have one row per volume.
    """
    table = read_table(path)
    written = {name: name for name in (_DISPLACEMENT, "rmsd") if name in table}
    for naming in reversed(_NAMINGS):
        if all(name in table for name in naming):
            written |= dict(zip(PARAMETERS, naming, strict=True))
    columns = _columns(table, written, n_volumes) if written else {}
    empty = {name for name, values in columns.items() if np.isnan(values).all()}
    if empty & set(PARAMETERS):
        empty.update(PARAMETERS)
    return {name: values for name, values in columns.items() if name not in empty}


def _columns(table: Table, written: dict[str, str], n_volumes: int) -> dict[str, NDArray]:
    if len(table) != n_volumes:
        raise InputError(
            f"{table.path} has {len(table)} rows, but the run has {n_volumes} volumes. "
            "Give the confounds of this run, with one row per volume."
        )
    return {name: table.numbers(column) for name, column in written.items()}
