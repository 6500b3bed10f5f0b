"""Reading back the tables that `write_table` wrote, whose layout needs no guessing."""

import csv
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from nipype_tsqa.errors import InputError
from nipype_tsqa.io.tables.cells import MISSING
from nipype_tsqa.io.tables.layout import Row
from nipype_tsqa.io.tables.reading import Table
from nipype_tsqa.io.text import read_text


class StoredTable(Table):
    """One of our own tables. Anything but a header and rows of as many cells is damage."""

    def __init__(self, path: Path) -> None:
        names, *rows = [*csv.reader(read_text(path).split("\n"), delimiter="\t")]
        numbered = [Row(line, cells) for line, cells in enumerate(rows, start=2) if cells]
        super().__init__(path, names, numbered)
        for row in numbered:
            if len(row.cells) != len(names):
                raise self._damaged(f"line {row.line} has {len(row.cells)} of {len(names)} cells")

    def numbers(self, name: str) -> NDArray[np.float64]:
        """Give a column as numbers, with NaN for ``n/a``."""
        return self._as_numbers(self._column(name))

    def matrix(self) -> NDArray[np.float64]:
        """Give all cells as an array of rows by columns."""
        cells = [cell for row in self._rows for cell in row.cells]
        return self._as_numbers(cells).reshape(len(self), len(self.names))

    def _as_numbers(self, cells: list[str]) -> NDArray[np.float64]:
        try:
            return np.array([np.nan if cell == MISSING else float(cell) for cell in cells])
        except ValueError as error:
            raise self._damaged(str(error)) from None

    def _damaged(self, how: str) -> InputError:
        return InputError(f"{self.path}: is damaged ({how}). Delete it, and process the run again.")
