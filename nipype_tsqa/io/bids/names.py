"""Taking BIDS file names apart, with every label kept as written."""

import re
from collections.abc import Container, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePath

# Entities whose values are numbers, so that run-1 and run-01 mean the same.
_INDICES = frozenset({"run", "echo", "flip", "inv", "chunk", "res", "cohort"})
GRID_ENTITIES = frozenset({"space", "cohort", "res", "den"})
"""The entities that say onto which grid a scan was resampled."""
SHARED_ENTITIES = frozenset({"desc", "echo", "part"})
"""The entities in which the images of one scan differ. One mask and one table serve them all."""
_AFNI_VIEW = re.compile(r"\+(orig|acpc|tlrc)$")
# Before version 1.2, fMRIPrep appended to the source's name: ..._bold_space-T1w_preproc.nii.gz.
_OLD_FMRIPREP = re.compile(r"(.*)_bold((?:_[^_]+-[^_]+)*)_(preproc|brainmask|confounds)")
_OLD_ENDINGS = {
    "preproc": "desc-preproc_bold",
    "brainmask": "desc-brain_mask",
    "confounds": "desc-confounds_timeseries",
}


@dataclass(frozen=True)
class BidsFile:
    """A file of a dataset, and the parts of its name."""

    path: Path
    folder: Path  # relative to the dataset
    name: str  # without desc, suffix and extension
    entities: dict[str, str]
    suffix: str
    extension: str  # in lower case

    @classmethod
    def parse(cls, root: Path, relative: Path) -> "BidsFile":
        """Describe the file at `relative` in the dataset `root`."""
        parts, suffix, extension = _split(relative.name)
        session = relative.parts[1] if len(relative.parts) > 2 else ""
        if session.startswith("ses-") and not any(part.startswith("ses-") for part in parts):
            parts.insert(1, session)  # or the runs of two sessions would share a name
        name = "_".join(part for part in parts if not part.startswith("desc-"))
        return cls(root / relative, relative.parent, name, _entities(parts), suffix, extension)


def parse_entities(file_name: PurePath | str) -> dict[str, str]:
    """Give the entities in a file's name, with short keys and the values as written.

    Examples
    --------
    >>> parse_entities("func/sub-01_task-rest_run-01_bold.nii.gz")
    {'sub': '01', 'task': 'rest', 'run': '01'}
    """
    parts, suffix, _ = _split(PurePath(file_name).name)
    return _entities([*parts, suffix])  # a run's name has no suffix


def same_value(key: str, first: str, second: str) -> bool:
    """Tell whether two values of the entity `key` mean the same."""
    if key in _INDICES and first.isdecimal() and second.isdecimal():
        return int(first) == int(second)
    return first == second


def entity_key(
    entities: Mapping[str, str], without: Container[str] = ()
) -> frozenset[tuple[str, str]]:
    """Give a key that is equal for entities that mean the same, apart from those in `without`."""
    return frozenset(
        (key, value.lstrip("0") if key in _INDICES else value)
        for key, value in entities.items()
        if key not in without
    )


def natural_key(text: str) -> tuple[list[str | int], str]:
    """Sort run-2 before run-10."""
    pieces = re.split("([0-9]+)", text)
    return [int(piece) if n % 2 else piece for n, piece in enumerate(pieces)], text


def _split(file_name: str) -> tuple[list[str], str, str]:
    """Give the parts before the suffix, the suffix and the extension."""
    head, underscore, last = file_name.rpartition("_")
    last, dot, extension = last.partition(".")
    stem = head + underscore + _AFNI_VIEW.sub("", last)
    if old := _OLD_FMRIPREP.fullmatch(stem):
        stem = f"{old[1]}{old[2]}_{_OLD_ENDINGS[old[3]]}"
    *parts, suffix = stem.split("_")
    return parts, suffix, (dot + extension).lower()


def _entities(parts: list[str]) -> dict[str, str]:
    pairs = (part.partition("-") for part in parts)
    return {key: value for key, _, value in pairs if key and value}
