"""Recognising a run or a step whose inputs and settings have not changed."""

import glob
import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nipype_tsqa._version import __version__
from nipype_tsqa.io.atomic import to_plain
from nipype_tsqa.io.bids import BoldRun
from nipype_tsqa.io.images import image_stem
from nipype_tsqa.workflows.links import INPUTNODE, link_steps, suppliers
from nipype_tsqa.workflows.settings import Settings, plan_of


def run_fingerprint(run: BoldRun, settings: Settings) -> str:
    """Digest all that a run's numbers depend on: not the limits, nor where the dataset lies."""
    return _digest([step_fingerprints(run, settings), settings.spike_regressors])


def step_fingerprints(run: BoldRun, settings: Settings) -> dict[str, str]:
    """Digest, for each step, its options, the files that it reads and the steps that feed it."""
    links, digests = link_steps(settings), dict[str, str]()
    for step, options in settings.effective_options().items():
        sources = [source for sources in links[step].values() for source in sources]
        inputs = [source.output for source in sources if source.step == INPUTNODE]
        files = [
            run.path if name == "bold_file" else getattr(run, name)
            for name in inputs
            if name.endswith("_file")
        ]
        files += _take_files(step, options)
        content = {
            "version": __version__,
            "options": options,
            "metadata": run.metadata,
            "files": [_stamp(part) for path in filter(None, files) for part in _parts(path)],
            "suppliers": [digests[name] for name in suppliers(links, step)],
        }
        digests[step] = _digest(content)
    return digests


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(to_plain(content), sort_keys=True).encode()).hexdigest()[:32]


def _take_files(step: str, values: dict[str, Any]) -> Iterator[Path]:
    """Yield the files that a step's options name, and leave only their names in `values`."""
    plan = plan_of(step)
    for name, option in plan.options.items():
        if name in values and option.takes_files:
            value = values[name]
            paths = [Path(path) for path in (value if isinstance(value, list) else [value])]
            values[name] = [path.name for path in paths]
            for path in paths:
                yield path
                yield from filter(None, plan.companions(path) if plan.companions else ())


def _parts(path: Path) -> list[Path]:
    """List a file with those that differ in extension alone: sidecars, or an image's other half."""
    stem = image_stem(path) if image_stem(path) != path.name else path.name.partition(".")[0]
    return sorted({path, *path.parent.glob(f"{glob.escape(stem)}[.+]*")})


def _stamp(path: Path) -> tuple[str, int, int]:
    try:
        status = path.stat()
    except OSError:
        return path.name, -1, -1
    return path.name, status.st_size, status.st_mtime_ns
