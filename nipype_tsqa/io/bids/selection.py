"""Choosing runs by labels and filter files, and saying what exists when nothing matches."""

import difflib
import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from nipype_tsqa.errors import InputError, SettingsError
from nipype_tsqa.io.bids.dataset import Dataset
from nipype_tsqa.io.bids.names import BidsFile, natural_key, same_value
from nipype_tsqa.io.bids.spaces import expand_space, grid_name, is_on_grid
from nipype_tsqa.io.text import read_json, shorten

_LOGGER = logging.getLogger(__name__)

# The names of BIDS and pybids, which filter files use, where they differ from those in file names.
_SHORT_KEYS = {
    "subject": "sub",
    "session": "ses",
    "acquisition": "acq",
    "ceagent": "ce",
    "reconstruction": "rec",
    "direction": "dir",
    "resolution": "res",
    "density": "den",
    "description": "desc",
    "hemisphere": "hemi",
    "inversion": "inv",
    "modality": "mod",
    "mtransfer": "mt",
    "nucleus": "nuc",
    "processing": "proc",
    "segmentation": "seg",
    "staining": "stain",
    "template": "tpl",
    "tracer": "trc",
    "volume": "voi",
}
_LONG_KEYS = {short: long for long, short in _SHORT_KEYS.items()}
_NAME_KEYS = frozenset(_LONG_KEYS) | {
    *("task", "run", "echo", "flip", "part", "chunk", "space", "cohort", "atlas", "scale", "label"),
    *("sample", "tracksys", "recording", "split", "roi", "from", "to", "mode", "model", "subset"),
    *("datatype", "suffix", "extension", "fmap", "scans"),
}
# Arguments of pybids' query that choose nothing among the runs of one dataset.
_QUERY_ARGUMENTS = ("scope", "return_type", "target", "absolute_paths")
# pybids' Query, as fMRIPrep's config files spell it and as Python prints it.
_QUERY = re.compile(r"<?Query\.(NONE|ANY|REQUIRED|OPTIONAL)(: \d>)?")
_QUERY_CHOICES = {"NONE": (None,), "ANY": ("*",), "REQUIRED": ("*",), "OPTIONAL": (None, "*")}
_OTHER_SECTIONS = frozenset(
    {"t1w", "t2w", "flair", "fmap", "sbref", "roi", "mask", "dwi", "pet", "asl"}
)
_DEFAULT_FILTERS = {"part": [None, "mag"], "desc": [None, "preproc"]}
_MAX_LISTED = 20


def read_filter_file(path: Path | str) -> dict[str, Any]:
    """Read the filter for BOLD runs from a file in fMRIPrep's and MRIQC's form.

    Parameters
    ----------
    path : path
        A JSON file such as ``{"bold": {"task": ["rest", "nback"], "acquisition": null}}``.
        Sections for other kinds of image are ignored.

    Returns
    -------
    dict
        The ``bold`` section, to pass to `find_runs` as `filters`.

    Raises
    ------
    InputError
        If the file does not have that form.
    """
    try:
        return _bold_section(read_json(path))
    except SettingsError as error:
        raise InputError(f"{path}: {error}") from None


def select_by_labels(files: list[BidsFile], key: str, labels: Sequence[str]) -> list[BidsFile]:
    """Keep the files that have one of `labels` for the entity `key`; all if there are none."""
    if not labels:
        return files
    if key == "space":
        labels = [grid for label in labels for grid in expand_space(label)]
    kept = [file for file in files if any(_has_label(file, key, label) for label in labels)]
    unused = [label for label in labels if not any(_has_label(file, key, label) for file in kept)]
    if unused:
        absent = "native" if key == "space" else None
        found = (file.entities.get(key, absent) for file in files)
        message = _no_match(key, unused, found)
        if key == "space" and any(":" in label for label in unused):
            message += " Their grids: " + listing(grid_name(file.entities) for file in files) + "."
        if not kept:
            raise SettingsError(message)
        _LOGGER.warning("%s", message)
    return kept


def select_by_filters(
    files: list[BidsFile], filters: Mapping[str, Any], dataset: Dataset
) -> list[BidsFile]:
    """Keep the files that pass a filter on entities and metadata, with pybids' meanings."""
    filters = {_SHORT_KEYS.get(key, key): value for key, value in _bold_section(filters).items()}
    regex = bool(filters.pop("regex_search", False))
    drop_unknown = filters.pop("invalid_filters", "error") == "drop"
    for key, wanted in (_DEFAULT_FILTERS | filters).items():
        choices = _choices(wanted)
        if not choices or key in _QUERY_ARGUMENTS:
            continue
        values = [_attribute(file, key, dataset) for file in files]
        if key not in _NAME_KEYS and all(value is None for value in values):
            if drop_unknown:
                continue
            _refuse_unknown(key, choices)
        files_before, search = files, regex and key in filters
        files = [
            file
            for file, value in zip(files_before, values, strict=True)
            # A run with a broken sidecar stays, so that its error is reported.
            if isinstance(value, InputError)
            or any(_passes(key, value, choice, search) for choice in choices)
        ]
        if not files:
            remedy = "Correct the filter." if key in filters else "Name one in a filter file."
            raise SettingsError(f"{_no_match(key, choices, values)} {remedy}")
    return files


def without_prefix(key: str, label: object) -> str:
    """Turn "sub-01" or "sub-01/" into "01"."""
    return str(label).strip().rstrip("/").removeprefix(f"{key}-")


def listing(values: Iterable[object]) -> str:
    """Join distinct values for a message, and cut a long list short."""
    names = sorted({"(none)" if v is None else str(v) for v in values}, key=natural_key)
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return ", ".join(names[:_MAX_LISTED]) + more


def _bold_section(content: Mapping[str, Any]) -> dict[str, Any]:
    example = 'Write it like {"bold": {"task": ["rest", "nback"], "acquisition": null}}.'
    sections = {name.lower(): value for name, value in content.items()}
    if "bold" in sections or any(isinstance(value, Mapping) for value in content.values()):
        unknown = sections.keys() - _OTHER_SECTIONS
        if "bold" not in sections and unknown:
            raise SettingsError(f"The filter has {listing(unknown)} but no bold section. {example}")
        content = sections.get("bold", {})
    if not isinstance(content, Mapping):
        raise SettingsError(f"The filter's bold section is {shorten(content)}. {example}")
    for key, wanted in content.items():
        for choice in _choices(wanted):
            if not isinstance(choice, str | int | float | None):
                raise SettingsError(f"The filter gives {key} as {shorten(wanted)}. {example}")
    return dict(content)


def _choices(wanted: Any) -> list[Any]:
    """List the values that a filter allows, with None for "absent" and "*" for "present"."""
    choices: list[Any] = []
    for choice in wanted if isinstance(wanted, list | tuple) else [wanted]:
        query = _QUERY.fullmatch(str(choice))
        choices += _QUERY_CHOICES[query[1]] if query else [choice]
    return choices


def _has_label(file: BidsFile, key: str, label: str) -> bool:
    if key == "space":
        return is_on_grid(file.entities, label)
    return key in file.entities and same_value(key, file.entities[key], without_prefix(key, label))


def _attribute(file: BidsFile, key: str, dataset: Dataset) -> Any:
    named = {"datatype": "func", "suffix": file.suffix, "extension": file.extension} | file.entities
    if key in _NAME_KEYS or key in named:
        return named.get(key)
    try:
        return dataset.metadata(file).get(key)
    except InputError as error:
        return error


def _passes(key: str, value: Any, choice: Any, regex: bool) -> bool:
    if value is None or choice is None:
        return value is choice or (key, choice) == ("res", "native")
    if choice == "*" or value == choice:
        return True
    if regex:
        try:
            return re.search(str(choice), str(value), re.IGNORECASE) is not None
        except re.error as error:
            raise SettingsError(
                f"The filter's {key} {choice!r} is not a regular expression ({error}). "
                "Correct it, or remove regex_search."
            ) from None
    if key == "extension":
        return value == "." + str(choice).lower().lstrip(".")
    if isinstance(choice, float) and choice.is_integer():
        choice = int(choice)
    return same_value(key, str(value), without_prefix(key, choice))


def _refuse_unknown(key: str, choices: list[Any]) -> None:
    close = difflib.get_close_matches(key, [*_NAME_KEYS, *_SHORT_KEYS], n=1)
    if None in choices and not close:
        return  # a sidecar field that should be absent, and is
    hint = f"Did you mean {close[0]!r}?" if close else "Remove it from the filter."
    raise SettingsError(f"The filter's {key!r} is no entity, and no sidecar has it. {hint}")


def _no_match(key: str, wanted: Iterable[object], found: Iterable[object]) -> str:
    name = _LONG_KEYS.get(key, key)
    return (
        f"No BOLD run has {name} {listing(wanted)}. The runs to choose from have: {listing(found)}."
    )
