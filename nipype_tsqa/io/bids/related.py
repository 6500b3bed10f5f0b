"""Other datasets with files of a run: the raw one has its events, fMRIPrep's its confounds."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from nipype_tsqa.errors import InputError
from nipype_tsqa.io.bids.dataset import Dataset
from nipype_tsqa.io.bids.index import list_files
from nipype_tsqa.io.bids.names import BidsFile
from nipype_tsqa.io.text import read_json

_LOGGER = logging.getLogger(__name__)

# Where a study or a derivative dataset keeps its raw data.
_RAW_FOLDERS = ("sourcedata/raw", "sourcedata/rawdata", "sourcedata", "rawbids", "rawdata")


class Relatives:
    """The datasets around one, each of which is listed when it is first needed.

    Parameters
    ----------
    root : Path
        The dataset, resolved.
    subjects : sequence of str
        The participants to list; all if it is empty.
    """

    def __init__(self, root: Path, subjects: Sequence[str]) -> None:
        self._root = root
        self._dataset = cache(lambda folder: Dataset(folder, list_files(folder, subjects)))
        self._warn = cache(_LOGGER.warning)  # once for all runs

    def confounds(self, bold: BidsFile) -> Path | None:
        """Find a raw run's confounds; those that DataLad has not fetched must not stop it."""
        found = (self._dataset(folder).confounds(bold) for folder in self._fmriprep_folders)
        path = next(filter(None, found), None)
        if path and not path.exists():
            self._warn("%s has no content, so it is not used. Run `datalad get` on it.", path)
            return None
        return path

    def events(self, bold: BidsFile) -> Path | None:
        """Find a preprocessed run's events in the dataset that it was made from."""
        for folder in self._enclosing:
            dataset = self._dataset(folder)
            if (events := dataset.events(bold)) or dataset.same_scan(bold):
                return events
        # A raw dataset's sourcedata hold what has not been converted yet.
        is_raw = not bold.entities.keys() & {"desc", "space"}
        for folder in self._linked if is_raw else [*self._usual_places, *self._linked]:
            dataset = self._dataset(folder)
            if not (events := dataset.events(bold)):
                continue
            if not (doubt := self._doubt(folder, events, bold)):
                return events
            self._warn(
                "Events are not taken from %s, which %s. Link the raw dataset as %s.",
                *(folder, doubt, self._root / _RAW_FOLDERS[0]),
            )
        return None

    @cached_property
    def _fmriprep_folders(self) -> list[Path]:
        # fMRIPrep 20 and earlier put a folder named fmriprep inside the one they were given.
        found = [*self._root.glob("derivatives/*/"), *self._root.glob("derivatives/*/fmriprep/")]
        return sorted(path for path in found if path.name.lower().startswith("fmriprep"))

    @cached_property
    def _enclosing(self) -> list[Path]:
        return [parent.parent for parent in self._root.parents[:2] if parent.name == "derivatives"]

    @cached_property
    def _usual_places(self) -> list[Path]:
        folders = (base / name for base in (self._root, *self._enclosing) for name in _RAW_FOLDERS)
        return [folder for folder in folders if folder.is_dir()]

    @cached_property
    def _linked(self) -> list[Path]:
        links = [_entry(self._description, "DatasetLinks", "raw")]
        links += [_entry(source, "URL") for source in self._sources]
        return [folder for link in links if (folder := _linked_folder(link, self._root))]

    @cached_property
    def _description(self) -> dict[str, Any]:
        return _read_description(self._root)

    @property
    def _sources(self) -> list[Any]:
        sources = self._description.get("SourceDatasets")
        return sources if isinstance(sources, list) else []

    def _doubt(self, folder: Path, events: Path, bold: BidsFile) -> str | None:
        """Say why a dataset may not be the one that a run was made from."""
        ours = {_doi(_entry(source, "DOI")) for source in self._sources} - {None}
        theirs = _doi(_read_description(folder).get("DatasetDOI"))
        if ours and theirs and theirs not in ours:
            return "has another DOI than the source in dataset_description.json"
        # fMRIPrep records the path that it saw, and in a container every dataset is /data.
        if len(folder.parts) == 2 and theirs not in ours and folder not in self._root.parents:
            return "is a container's name for whichever dataset it is given"
        dataset = self._dataset(folder)
        if not (scan := dataset.same_scan(bold)):
            has_only_tables = not dataset.bold_files and events.parent != folder
            return None if has_only_tables else "lacks the raw run"
        if len({_count_volumes(scan.path), _count_volumes(bold.path)} - {None}) > 1:
            return "has a run of that name but of another length"
        return None


def _linked_folder(link: Any, root: Path) -> Path | None:
    """Give the folder that a URI or a plain path names; None if it is not on this machine."""
    if not isinstance(link, str) or not link:
        return None
    with suppress(ValueError, OSError):
        parts = urlsplit(link.removeprefix("bids::"))
        if parts.scheme not in ("", "file") or parts.netloc not in ("", "localhost"):
            return None
        # fMRIPrep writes the path as it is, where BIDS asks for a URI.
        paths = (root / link, root / unquote(parts.path))
        return next((path for path in paths if path.is_dir()), None)
    return None


def _read_description(folder: Path) -> dict[str, Any]:
    try:
        return read_json(folder / "dataset_description.json")
    except InputError:
        return {}


def _entry(content: Any, *keys: str) -> Any:
    for key in keys:
        content = content.get(key) if isinstance(content, dict) else None
    return content


def _doi(text: Any) -> str | None:
    """Reduce a DOI to what names the dataset, without the resolver and OpenNeuro's version."""
    _, start, rest = str(text).lower().partition("10.")
    return start + rest.strip().partition(".v")[0] if start else None


def _count_volumes(path: Path) -> int | None:
    import nibabel as nb

    try:
        shape = nb.load(path).shape  # type: ignore[attr-defined]
    except Exception:  # not fetched, or broken in one of nibabel's many ways
        return None
    return shape[0] if len(shape) == 2 else shape[-1]  # CIFTI has time first
