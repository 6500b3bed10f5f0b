"""What ``--ratings`` does."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path

from nipype_tsqa.engine.locks import Locks
from nipype_tsqa.engine.study import LOCK_FILE
from nipype_tsqa.errors import InputError, SettingsError
from nipype_tsqa.io.acquisition import acquisition_of
from nipype_tsqa.io.atomic import sparing_unchanged
from nipype_tsqa.io.derivatives import read_records
from nipype_tsqa.io.ratings import (
    RATINGS_FILE,
    Rating,
    merge_ratings,
    read_ratings,
    read_stored_ratings,
    store_ratings,
)
from nipype_tsqa.io.records import RunRecord
from nipype_tsqa.verdicts.base import count


def add_ratings(
    path: Path, records: Sequence[RunRecord], output_dir: Path, *, dry_run: bool
) -> None:
    """Merge a table of ratings into those that are stored with the derivatives."""
    try:
        given = read_ratings(path)
    except InputError as error:
        raise SettingsError(str(error)) from None
    if given.keys() - {record.name for record in records}:
        # They may belong to participants whom this call leaves out.
        records = [*records, *read_records(output_dir, but=records)]
    digests = {record.name: acquisition_of(record).get("digest") for record in records}
    if dry_run:
        merged = merge_ratings(read_stored_ratings(output_dir), given, digests)
        print(f"Ratings that would be stored: {_tally(merged)}.")
        return
    with closing(Locks(output_dir / LOCK_FILE)) as locks, locks.holding(RATINGS_FILE):
        merged = merge_ratings(read_stored_ratings(output_dir), given, digests)
        with sparing_unchanged():
            stored = store_ratings(output_dir, merged)
    print(f"Ratings in {stored.absolute()}: {_tally(merged)}.")


def _tally(ratings: Mapping[str, Rating]) -> str:
    decisions = [rating.decision for rating in ratings.values()]
    return (
        f"{count(decisions.count('keep'), 'run')} to keep, {decisions.count('exclude')} to exclude"
    )
