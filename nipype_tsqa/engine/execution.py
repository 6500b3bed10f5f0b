"""Where and how a study is run, as opposed to what is computed."""

import json
import logging
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nipype_tsqa.engine.base import ResilientPluginBase
from nipype_tsqa.engine.local import LocalPlugin
from nipype_tsqa.engine.schedulers import OTHER_SCHEDULERS, other_scheduler
from nipype_tsqa.engine.slurm import SlurmPlugin
from nipype_tsqa.engine.workers import NIPYPE_LOGGERS
from nipype_tsqa.errors import InputError, SettingsError
from nipype_tsqa.io.text import read_text, shorten

_LOCAL_PLUGINS = ("MultiProc", "LegacyMultiProc", "Linear")
PLUGINS = (*_LOCAL_PLUGINS, "SLURM", *OTHER_SCHEDULERS)

# What nearly every node, and then the report, imports only once it runs.
_SLOW_IMPORTS = (
    "jinja2",
    "matplotlib.backends.backend_agg",
    "matplotlib.figure",
    "matplotlib.style",
    "scipy.ndimage",
)

# With a job for each run, a large study would otherwise flood the queue.
_MOST_JOBS = 200

_COUNTS = ("n_procs", "max_jobs", "max_tries", "runs_per_job")
_AMOUNTS = ("memory_gb", "retry_timeout", "squeue_interval", "squeue_patience")
_TEXTS = ("sbatch_args", "qsub_args", "bsub_args", "oarsub_args", "template")


@dataclass(frozen=True)
class Execution:
    """How to run a study. Nothing here changes a result.

    Attributes
    ----------
    work_dir : Path, optional
        The folder for scratch files, which many processes may share. By default it is a hidden
        folder in the output folder.
    keep_work : bool
        Leave each run's scratch files in place.
    nprocs : int, optional
        The CPUs to use, by default all that are allowed. On a cluster, the most for one job.
    omp_nthreads : int, optional
        The threads for one node. By default 1, and on SLURM more for a large run.
    mem_gb : float, optional
        The memory to share among nodes. On a cluster, the most for one job.
    plugin : str, optional
        The name of a Nipype plugin; by default ``MultiProc``.
    plugin_args : mapping, optional
        Its arguments. `nprocs`, `mem_gb`, `max_jobs`, `runs_per_job` and `job_per_node` override
        them.
    sbatch_args : str, optional
        Further arguments for ``sbatch``, after those in `plugin_args`.
    max_jobs : int, optional
        The most jobs that are queued or running at once; on a cluster, by default 200.
    write_graph : bool
        Draw the workflow of the first run, as ``logs/graph.svg`` in the output folder.
    verbosity : int
        From 1 Nipype reports each node, and from 2 its every decision.
    runs_per_job : int, optional
        On a cluster, how many runs each job checks, one after another. By default 1.
    job_per_node : bool
        On a cluster, submit each node of a run's workflow as a job of its own instead.
    """

    work_dir: Path | None = None
    keep_work: bool = False
    nprocs: int | None = None
    omp_nthreads: int | None = None
    mem_gb: float | None = None
    plugin: str | None = None
    plugin_args: Mapping[str, Any] | None = None
    sbatch_args: str | None = None
    max_jobs: int | None = None
    write_graph: bool = False
    verbosity: int = 0
    runs_per_job: int | None = None
    job_per_node: bool = False

    def __post_init__(self) -> None:
        name = _known_plugin(self.plugin or "MultiProc")
        if self.sbatch_args and name != "SLURM":
            raise SettingsError(f"{name} takes no sbatch arguments. Add --plugin SLURM.")
        for option in ("nprocs", "omp_nthreads", "max_jobs", "mem_gb", "runs_per_job"):
            flag = "--" + option.replace("_", "-")
            _check_positive(flag, getattr(self, option), whole=option != "mem_gb")
        _check_plugin_args(self.plugin_args or {})
        if self.runs_per_job and self.job_per_node:
            raise SettingsError("--runs-per-job and --job-per-node contradict each other.")
        if name in _LOCAL_PLUGINS and (self.runs_per_job or self.job_per_node):
            flag = "--runs-per-job" if self.runs_per_job else "--job-per-node"
            raise SettingsError(
                f"{name} submits no jobs, so {flag} does nothing. Add --plugin SLURM."
            )

    def runs_in_a_job(self) -> int | None:
        """Return how many runs each job checks; None if there are no such jobs."""
        arguments = self.plugin_args or {}
        if _known_plugin(self.plugin or "MultiProc") in _LOCAL_PLUGINS or self.job_per_node:
            return None
        if self.runs_per_job or not arguments.get("job_per_node"):
            return self.runs_per_job or arguments.get("runs_per_job") or 1
        return None

    def in_a_job(self, n_cpus: int, n_threads: int) -> "Execution":
        """Return how a job with these CPUs goes about its runs."""
        return Execution(
            keep_work=self.keep_work,
            nprocs=n_cpus,
            omp_nthreads=n_threads,
            verbosity=self.verbosity,
        )

    def make_plugin(self) -> ResilientPluginBase:
        """Return our stand-in for the plugin that is named."""
        name = _known_plugin(self.plugin or "MultiProc")
        flags = {"n_procs": self.nprocs, "memory_gb": self.mem_gb, "max_jobs": self.max_jobs}
        arguments = _given(self.plugin_args or {}) | _given(flags)
        if self.runs_in_a_job():
            arguments.setdefault("max_jobs", _MOST_JOBS)
        if name == "SLURM":
            arguments["sbatch_args"] = (
                f"{arguments.get('sbatch_args', '')} {self.sbatch_args or ''}"
            )
            return SlurmPlugin(arguments)
        if name in OTHER_SCHEDULERS:
            return other_scheduler(name, arguments)
        if name == "Linear":
            arguments["max_jobs"] = 1
        # A file made for another program may hold these, and they would stop the whole study.
        return LocalPlugin(arguments | {"raise_insufficient": False, "preload": _SLOW_IMPORTS})

    @contextmanager
    def nipype_logging(self) -> Iterator[None]:
        """Make Nipype as talkative as `verbosity` asks, for the block."""
        # Even its critical lines, as on a full disk, only repeat a failure that we report.
        level = (logging.CRITICAL + 1, logging.INFO, logging.DEBUG)[min(max(self.verbosity, 0), 2)]
        earlier = {logger: logger.level for logger in map(logging.getLogger, NIPYPE_LOGGERS)}
        for logger in earlier:
            logger.setLevel(level)
        try:
            yield
        finally:
            for logger, earlier_level in earlier.items():
                logger.setLevel(earlier_level)


def read_plugin_file(path: Path | str) -> tuple[str, dict[str, Any]]:
    """Read a YAML or JSON file with the keys ``plugin`` and ``plugin_args``, as fMRIPrep does.

    Returns
    -------
    plugin : str
    plugin_args : dict
        For the fields of `Execution` with these names.

    Raises
    ------
    SettingsError
        If the file cannot be read, or its content makes no sense.
    """
    import yaml

    try:
        text = read_text(path)
        with suppress(json.JSONDecodeError):  # YAML forbids the tabs that JSON allows
            return _plugin_of(json.loads(text))
        return _plugin_of(yaml.safe_load(text))
    except InputError as error:
        raise SettingsError(str(error)) from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f" in line {mark.line + 1}" if mark else ""
        raise SettingsError(
            f"{path}: is not valid YAML{place}: {getattr(error, 'problem', error)}. "
            "Indent with spaces, and put quotes around values that hold ': '."
        ) from None
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None


def _plugin_of(content: Any) -> tuple[str, dict[str, Any]]:
    if not isinstance(content, dict) or not content.get("plugin"):
        raise SettingsError("names no plugin. Begin it with a line such as 'plugin: SLURM'.")
    if unknown := sorted(map(str, content.keys() - {"plugin", "plugin_args"})):
        raise SettingsError(
            f"has the unknown key {unknown[0]!r}. A plugin's arguments are indented below "
            "'plugin_args:'."
        )
    arguments = content.get("plugin_args") or {}
    if not isinstance(arguments, dict):
        raise SettingsError("plugin_args must hold lines such as 'max_jobs: 20'.")
    if isinstance(words := arguments.get("sbatch_args"), list):
        arguments["sbatch_args"] = shlex.join(map(str, words))
    _check_plugin_args(arguments)
    return _known_plugin(str(content["plugin"])), arguments


def _known_plugin(name: str) -> str:
    for known in PLUGINS:
        if known.casefold() == name.casefold():
            return known
    reason = "is unknown"
    if name.casefold().endswith(("graph", "dagman")):
        reason = "returns before its jobs have run, so it cannot say which runs failed"
    raise SettingsError(f"The plugin {name!r} {reason}. Choose from {', '.join(PLUGINS)}.")


def _check_plugin_args(arguments: Mapping[str, Any]) -> None:
    for name, value in _given(arguments).items():
        if name in _COUNTS + _AMOUNTS:
            _check_positive(name, value, whole=name in _COUNTS)
        elif name == "job_per_node" and not isinstance(value, bool):
            raise SettingsError(f"{name} must be true or false, not {shorten(value)}.")
        elif name in _TEXTS and not isinstance(value, str):
            raise SettingsError(f"{name} must be text, not {shorten(value)}.")


def _check_positive(name: str, value: Any, *, whole: bool) -> None:
    is_number = isinstance(value, int if whole else int | float) and not isinstance(value, bool)
    if value is not None and not (is_number and value > 0):
        kind = "a whole number" if whole else "a number"
        raise SettingsError(f"{name} must be {kind} above 0, not {shorten(value)}.")


def _given(arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}
