"""A reviewer's decisions: reading them from a table, and keeping them with the derivatives."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from nipype_tsqa.errors import InputError
from nipype_tsqa.io.bids.selection import listing
from nipype_tsqa.io.tables import read_table, write_table
from nipype_tsqa.io.text import shorten

logger = logging.getLogger(__name__)

RATINGS_FILE = "group_ratings.tsv"
DECISIONS = {"keep": "Use the run.", "exclude": "Do not use the run."}
STATUSES = {
    "current": "The run's data are those that were rated.",
    "data_changed": "The run's data have changed since it was rated.",
    "unverified": "It is not known whether the run's data are those that were rated.",
}

_COLUMNS = ("bids_name", "decision", "note", "data_digest")
# MRIQC's names have the suffix, and people paste whole file names.
_FILE_ENDING = re.compile(r"(_desc-[^_]+)?_bold(\.[\w.]+)?$")


@dataclass(frozen=True)
class Rating:
    """What a reviewer said of a run.

    Attributes
    ----------
    decision : {"keep", "exclude", None}
    note : str or None
        None if the table has no such column, which leaves an earlier note as it is.
    digest : str or None
        The digest of the data that were rated.
    """

    decision: str | None = None
    note: str | None = ""
    digest: str | None = None

    @property
    def is_empty(self) -> bool:
        """Whether it says nothing."""
        return not (self.decision or self.note)

    def status(self, digest: str | None) -> str:
        """Tell, as one of `STATUSES`, whether the rating is about the data with this digest."""
        if not (self.digest and digest):
            return "unverified"
        return "current" if self.digest == digest else "data_changed"


def read_ratings(path: Path | str) -> dict[str, Rating]:
    """Read a table with ``bids_name`` and ``decision``, and perhaps ``note`` and ``data_digest``.

    Returns
    -------
    dict
        Each run's `Rating`, by the run's name.

    Raises
    ------
    InputError
        If a decision is not ``keep``, ``exclude`` or missing, a rating has no name, or two rows
        disagree about a run.
    """
    table = read_table(path, required=_COLUMNS[:2], typed=True)
    columns = [table.strings(name) if name in table else [None] * len(table) for name in _COLUMNS]
    no_note = "" if "note" in table else None
    ratings: dict[str, Rating] = {}
    first_rows: dict[str, tuple[int, Rating]] = {}
    for line, name, decision, note, digest in zip(table.line_numbers, *columns, strict=True):
        place = f"{path}, line {line}"
        rating = Rating(_decision(decision, place), note or no_note, digest and digest.lower())
        if not name:
            if rating.is_empty:
                continue
            raise InputError(f"{place}: has a rating but no bids_name. Add it, or delete the row.")
        name = _FILE_ENDING.sub("", name.rpartition("/")[2])
        first_line, first = first_rows.setdefault(name.casefold(), (line, rating))
        if first != rating:
            raise InputError(
                f"{place}: rates {name} otherwise than line {first_line} does. Delete one of them."
            )
        ratings[name] = rating
    return ratings


def _decision(cell: str | None, place: str) -> str | None:
    if cell is None or cell.lower() == "na":
        return None
    if cell.lower() not in DECISIONS:
        raise InputError(f"{place}: {shorten(cell)} is no decision. Write keep, exclude or n/a.")
    return cell.lower()


def read_stored_ratings(output_dir: Path) -> dict[str, Rating]:
    """Read the ratings that are kept with the derivatives."""
    path = output_dir / RATINGS_FILE
    stored = read_ratings(path) if path.exists() else {}
    return {name: replace(r, note=r.note or "") for name, r in stored.items() if not r.is_empty}


def store_ratings(output_dir: Path, ratings: Mapping[str, Rating]) -> Path:
    """Replace the ratings that are kept with the derivatives."""
    names = sorted(ratings)
    columns: dict[str, list] = {
        "bids_name": names,
        "decision": [ratings[name].decision for name in names],
        "note": [ratings[name].note for name in names],
        "data_digest": [ratings[name].digest for name in names],
    }
    return write_table(output_dir / RATINGS_FILE, columns)


def merge_ratings(
    stored: Mapping[str, Rating], given: Mapping[str, Rating], digests: Mapping[str, str | None]
) -> dict[str, Rating]:
    """Let each given rating replace the stored one, and warn of unknown runs and lost decisions.

    Parameters
    ----------
    stored, given : mapping
        Ratings by run name.
    digests : mapping
        The present digest of each run that has results, by its name.
    """
    known = {name.casefold(): name for name in (*stored, *digests)}
    merged, unknown, withdrawn = dict(stored), [], []
    for written, rating in given.items():
        name = known.get(written.casefold(), written)
        if name not in digests:
            unknown.append(written)
            if name not in stored:
                continue
        earlier = stored.get(name, Rating())
        if rating.note is None:
            rating = replace(rating, note=earlier.note)
        if earlier.decision and not rating.decision:
            withdrawn.append(name)
        if rating.is_empty:
            merged.pop(name, None)
        elif rating.digest:
            merged[name] = rating
        elif rating != replace(earlier, digest=None):
            # Only what is new is about today's data: giving a file again confirms nothing.
            merged[name] = replace(rating, digest=digests.get(name))
    for name in unknown:
        logger.warning("The ratings name an unknown run, of which no results are stored: %s", name)
    if withdrawn:
        logger.warning("A row without a decision withdraws the one on %s.", listing(withdrawn))
    return merged
