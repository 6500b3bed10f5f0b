"""Running a study: skipping what is finished, and keeping each run's trouble to that run."""

import logging
import traceback
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Protocol

from nipype import Workflow

from nipype_tsqa.engine.batch import run_batch
from nipype_tsqa.engine.execution import Execution, read_plugin_file
from nipype_tsqa.engine.failures import NodeFailure, explain_failure
from nipype_tsqa.engine.graphs import write_graph
from nipype_tsqa.engine.locks import Locks
from nipype_tsqa.engine.resume import (
    current_record,
    current_results,
    withdraw_group_files,
    withdraw_summaries,
)
from nipype_tsqa.engine.salvage import can_salvage, salvage
from nipype_tsqa.engine.scratch import Scratch
from nipype_tsqa.engine.signals import raise_if_interrupted, stop_on_signals
from nipype_tsqa.errors import SettingsError
from nipype_tsqa.io import derivatives
from nipype_tsqa.io.bids import BoldRun
from nipype_tsqa.io.records import Finding, RunRecord
from nipype_tsqa.io.results import Result
from nipype_tsqa.verdicts.verdict import complete_limits, judge
from nipype_tsqa.workflows.dataset import init_run_wf, size_in_gb
from nipype_tsqa.workflows.settings import Settings

__all__ = ["Execution", "Progress", "pending_runs", "read_plugin_file", "run_study"]

logger = logging.getLogger(__name__)

LOCK_FILE = Path("logs", ".locks")


class Progress(Protocol):
    """What `run_study` reports to."""

    def advance(self, run_name: str, fraction: float) -> None:
        """Note that this fraction of a run's nodes has ended."""

    def finished(self, record: RunRecord, resumed: bool) -> None:
        """Note that a run has ended, or with `resumed` that it was found finished."""


def pending_runs(runs: Iterable[BoldRun], output_dir: Path, settings: Settings) -> list[BoldRun]:
    """Return the runs that `run_study` would process. Nothing is written."""
    folder = Path(output_dir)
    return [
        run
        for run in runs
        if not current_record(derivatives.read_record(folder, run), run, folder, settings)
    ]


def run_study(
    runs: Sequence[BoldRun],
    bids_dir: Path,
    output_dir: Path,
    settings: Settings,
    execution: Execution | None = None,
    progress: Progress | None = None,
) -> list[RunRecord]:
    """Process the runs that are not finished, and write their derivatives.

    Any number of processes may do so at once, into one output folder and one work folder.

    Parameters
    ----------
    runs : sequence of BoldRun
        From `~nipype_tsqa.io.bids.find_runs`.
    bids_dir, output_dir : Path
        The dataset, and the folder for its derivatives.
    settings : Settings
        What to compute. Finished runs are judged again if only the limits have changed.
    execution : Execution, optional
        Where and how.
    progress : Progress, optional
        Told about each run.

    Returns
    -------
    list of RunRecord
        One for each run, in order. A run that could not be processed has the verdict ``error``.
        If only some of its diagnostics failed, it has the results of the others.

    Raises
    ------
    SettingsError
        If the settings suit no run, a folder or the plugin cannot be used, or a later release has
        stored one of the runs.
    Interrupted
        After a signal, once the workers are stopped and the jobs cancelled.
    """
    settings.check()  # before a run that is bound to fail loses its earlier outputs
    execution = execution or Execution()
    for run in runs:
        derivatives.check_format(derivatives.record_path(Path(output_dir), run))
    with stop_on_signals(), execution.nipype_logging(), ExitStack() as stack:
        study = _Study(Path(bids_dir), Path(output_dir), settings, execution, progress, stack)
        study.process(runs)
    return [study.records[run.name] for run in runs]


class _Study:
    """The state of one call of `run_study`. A run's files are touched only under its lock."""

    def __init__(
        self,
        bids_dir: Path,
        output_dir: Path,
        settings: Settings,
        execution: Execution,
        progress: Progress | None,
        stack: ExitStack,
    ) -> None:
        self.bids_dir, self.output_dir = bids_dir.absolute(), output_dir.absolute()
        self.log_dir = self.output_dir / "logs"
        self.settings, self.execution, self.progress = settings, execution, progress
        self.limits = complete_limits(settings.limits)
        self.plugin = execution.make_plugin()
        self.records: dict[str, RunRecord] = {}
        self.attempts: dict[str, BoldRun] = {}
        self.kept: dict[str, list[Result]] = {}
        self.wants_graph = execution.write_graph
        try:
            derivatives.start_dataset(bids_dir, output_dir)
            self.locks = stack.enter_context(closing(Locks(self.output_dir / LOCK_FILE)))
        except OSError as error:
            raise SettingsError(
                f"{output_dir}: cannot be written to ({error.strerror}). Mend that, or choose "
                "another output folder."
            ) from None
        scratch = Scratch(execution.work_dir, bids_dir, output_dir, execution.keep_work)
        self.scratch = stack.enter_context(closing(scratch))

    def process(self, runs: Sequence[BoldRun]) -> None:
        # All are marked first: if we are stopped, no outdated result stands among the new ones.
        for run in runs:
            if self.locks.acquire(run.name, wait=False) and self._needs_work(run):
                self.locks.release(run.name)
        waiting = deque(run for run in runs if run.name not in self.records)
        while waiting:
            if workflows := self._next_batch(waiting):
                base_dir = self.scratch.base_dir
                run_batch(workflows, self.plugin, base_dir, self.log_dir, self._advance, self._end)
            raise_if_interrupted()

    def _next_batch(self, waiting: deque[BoldRun]) -> list[Workflow]:
        """Take runs off the queue, and put those that another process has at its end."""
        workflows: list[Workflow] = []
        n_passed_over = 0
        while waiting and len(workflows) < self.plugin.runs_per_batch:
            is_all_taken = n_passed_over >= len(waiting)
            if is_all_taken and workflows:
                break  # to wait while holding locks could deadlock
            run = waiting.popleft()
            if is_all_taken:
                logger.warning("Waiting for another process, which is working on %s.", run.name)
            if not self.locks.acquire(run.name, wait=is_all_taken):
                waiting.append(run)
                n_passed_over += 1
                continue
            if is_all_taken:
                n_passed_over = 0
            if self._needs_work(run) and (workflow := self._build(run)):
                workflows.append(workflow)
        return workflows

    def _needs_work(self, run: BoldRun) -> bool:
        """Mark a run as unfinished, or else finish it without computing anything."""
        stored = derivatives.read_record(self.output_dir, run)
        record = current_record(stored, run, self.output_dir, self.settings)
        try:
            if record is None:
                # What shows a run in error is not made wrong by another attempt.
                if stored is None or stored.results:
                    path = derivatives.record_path(self.output_dir, run)
                    withdraw_summaries(self.output_dir, path)
                if run.error:
                    self._fail(run, run.error)
                    return False
                derivatives.mark_unfinished(self.output_dir, run)
                return True
            if record is not stored:
                self.scratch.remove_earlier(run)
            if record is not stored or record.limits != self.limits:
                withdraw_summaries(self.output_dir, record.path)
                record = judge(record, self.limits)
                derivatives.reinstate(record)
        except Exception:
            self._fail(run, self._explain("resume" if record else "start"))
        else:
            self._finish(run, record, resumed=True)
        return False

    def _build(self, run: BoldRun) -> Workflow | None:
        name = self.scratch.begin(run)
        try:
            kept = current_results(run, self.output_dir, self.settings)
            workflow = init_run_wf(
                run,
                self.bids_dir,
                self.output_dir,
                self.settings,
                omp_nthreads=self._threads(run),
                name=name,
                kept=kept,
            )
        except Exception:
            self._fail(run, self._explain("plan"))
            return None
        if self.wants_graph:
            self.wants_graph = False
            write_graph(workflow, self.log_dir)
        self.attempts[name], self.kept[name] = run, kept
        return workflow

    def _threads(self, run: BoldRun) -> int:
        wanted = self.execution.omp_nthreads
        if wanted is None:
            wanted = self.plugin.default_threads(size_in_gb(run))
        return self.plugin.cap_threads(wanted)

    def _advance(self, name: str, fraction: float) -> None:
        if self.progress:
            self.progress.advance(self.attempts[name].name, fraction)

    def _end(self, name: str, failures: list[NodeFailure]) -> None:
        run, kept = self.attempts.pop(name), self.kept.pop(name)
        failed = {f.node: self.scratch.naming_source(str(f), name, run) for f in failures}
        is_salvaged = False
        if failed and can_salvage(failed, self.settings):
            try:
                folder = self.scratch.folder(name)
                salvage(folder, failed, kept, run, self.output_dir, self.settings)
                is_salvaged = True
            except Exception:
                failed["summary"] = self._explain("summary")
        self.scratch.end(name)  # before an error is recorded, since the disk may be full
        if failed and not is_salvaged:
            self._fail(run, "\n".join(dict.fromkeys(failed.values())))
            return
        record = derivatives.read_record(self.output_dir, run)
        if record and record.results:
            with suppress(OSError):
                withdraw_group_files(self.output_dir)  # those that show it in error
            self._finish(run, record)
        else:
            self._fail(
                run,
                f"Every step succeeded, but the results are not in {self.output_dir}. On a "
                "cluster, that folder must be on a file system that all nodes share.",
            )

    def _fail(self, run: BoldRun, cause: str) -> None:
        try:
            record = derivatives.mark_error(self.output_dir, run, cause)
        except OSError as error:
            path = derivatives.record_path(self.output_dir, run)
            advice = f"{path.parent} cannot be written to ({error.strerror}). Mend that first."
            finding = Finding("error", "error", cause, advice)
            record = RunRecord(path, entities=dict(run.entities), findings=[finding])
        self._finish(run, record)

    def _finish(self, run: BoldRun, record: RunRecord, *, resumed: bool = False) -> None:
        self.records[run.name] = record
        self.locks.release(run.name)
        if self.progress:
            self.progress.finished(record, resumed)

    def _explain(self, step: str) -> str:
        return str(explain_failure(step, traceback.format_exc(), self.log_dir))
