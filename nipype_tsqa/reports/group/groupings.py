"""The ways in which the plots can be coloured: by scanner, or by a column of participants.tsv."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nipype_tsqa.io.acquisition import acquisition_of
from nipype_tsqa.io.bids.names import natural_key
from nipype_tsqa.io.tables.cells import is_number
from nipype_tsqa.reports.group.study import Study

# As many as can be told apart by colour.
MOST_LEVELS = 7
_OTHERS = "all others"


def groupings(study: Study, participants: Mapping[str, Mapping[str, str]]) -> list[dict[str, Any]]:
    """Give each grouping that divides the runs: its title, its levels, and each run's level.

    Parameters
    ----------
    study : Study
    participants : mapping
        Each column of ``participants.tsv``, as the values by participant label.
    """
    scanners = [acquisition_of(record).get("scanner") for record in study.records]
    found = [_grouping("scanner", scanners, _categories(list(filter(None, scanners))))]
    for name, column in participants.items():
        values = [column[label] for label in dict.fromkeys(study.subjects) if label in column]
        of_runs = [column.get(label) for label in study.subjects]
        found.append(_grouping(f"{name} (participants.tsv)", of_runs, _levels(values)))
    return [grouping for grouping in found if len(grouping["levels"]) > 1]


def _grouping(title: str, values: Sequence[str | None], names: dict[str, str]) -> dict[str, Any]:
    """Give each run the index of its level, or -1 if it has no value."""
    levels = list(dict.fromkeys(names.values()))
    indices = {value: levels.index(name) for value, name in names.items()}
    return {"title": title, "levels": levels, "runs": [indices.get(v or "", -1) for v in values]}


def _levels(values: list[str]) -> dict[str, str]:
    """Name the level of each value, in the legend's order; of none, if they are identifiers."""
    n_distinct = len(set(values))
    if n_distinct <= MOST_LEVELS:
        return _categories(values)
    # BIDS has ages above 88 written as 89+.
    numeric = {value: text for value in values if is_number(text := value.removesuffix("+"))}
    if len(numeric) == n_distinct:
        return _thirds(values, numeric)
    return _categories(values) if 2 * n_distinct <= len(values) else {}


def _categories(values: list[str]) -> dict[str, str]:
    counts = Counter(values)
    n_named = MOST_LEVELS if len(counts) <= MOST_LEVELS else MOST_LEVELS - 1
    named = sorted((value for value, _ in counts.most_common(n_named)), key=natural_key)
    return {value: value for value in named} | {v: _OTHERS for v in counts if v not in named}


def _thirds(values: list[str], numeric: dict[str, str]) -> dict[str, str]:
    numbers = {
        value: float(text.replace(",", ".").replace("\u2212", "-"))
        for value, text in numeric.items()
    }
    ordered = sorted(values, key=numbers.__getitem__)
    measured = [numbers[value] for value in ordered]
    thirds = np.searchsorted(np.quantile(measured, [1 / 3, 2 / 3]), measured)
    names: dict[str, str] = {}
    for third in np.unique(thirds):
        members = [ordered[index] for index in np.flatnonzero(thirds == third)]
        names |= dict.fromkeys(members, " to ".join(dict.fromkeys((members[0], members[-1]))))
    return names
