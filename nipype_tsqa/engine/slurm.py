"""Running each node of a graph as a SLURM job."""

import math
import pickle
import secrets
import shlex
import shutil
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from nipype import Node
from nipype.pipeline.plugins.slurm import SLURMPlugin

from nipype_tsqa.engine.base import ResilientPluginBase
from nipype_tsqa.engine.failures import failed_result, last_exception
from nipype_tsqa.engine.resources import THREAD_VARIABLES
from nipype_tsqa.engine.slurm_commands import SlurmError
from nipype_tsqa.engine.slurm_jobs import Job, Queue
from nipype_tsqa.engine.slurm_options import chosen_options, read_template, split_arguments
from nipype_tsqa.engine.slurm_states import ENDINGS
from nipype_tsqa.errors import SettingsError

#: Memory for Python and its libraries, which each job needs on top of its node's estimate.
INTERPRETER_GB = 0.25
#: How long a shared file system may hide the files of a job that has succeeded.
_FILE_DELAY_SECONDS = 90
#: How often we look for results, over all jobs: a shared file system serves others too.
_LOOKS_PER_SECOND = 100
_DEFAULTS: dict[str, Any] = {
    "template": "#!/bin/bash",
    "max_tries": 5,
    "retry_timeout": 2,
    "squeue_interval": 5,
    "squeue_patience": 1800,
}


class SlurmPlugin(ResilientPluginBase, SLURMPlugin):
    """Nipype's SLURM plugin, made to survive what goes wrong on a cluster.

    Each job asks for its node's ``mem_gb`` and ``n_procs``, and for the ``minutes`` in the node's
    ``plugin_args``, unless the user's arguments, template or environment say otherwise. A job
    that is refused, cancelled or killed fails its own node, with SLURM's reason. A busy controller
    is asked again, a full queue is waited for, and our jobs are cancelled if this process is told
    to stop.

    Parameters
    ----------
    plugin_args : dict, optional
        Nipype's ``sbatch_args``, ``template``, ``max_jobs``, ``max_tries`` (5) and
        ``retry_timeout`` (2 s, doubled each time), and:

        ``n_procs``, ``memory_gb``
            The most that one job asks for.
        ``squeue_interval``
            Seconds between calls of ``squeue`` (5). Results are noticed sooner, by their files.
        ``squeue_patience``
            Seconds for which ``squeue`` may keep failing before jobs are given up (1800).
    """

    _poll_seconds = 0.2

    def __init__(self, plugin_args: dict[str, Any] | None = None) -> None:
        given = {key: value for key, value in (plugin_args or {}).items() if value is not None}
        arguments = _DEFAULTS | given
        arguments["template"] = read_template(str(arguments["template"]))
        super().__init__(plugin_args=arguments)
        self._arguments = split_arguments(arguments.get("sbatch_args", ""))
        cpus = chosen_options(self._arguments, arguments["template"]).get("cpus", "")
        self.cpus_per_job = int(cpus) if cpus.isdecimal() else None
        if not shutil.which("sbatch"):
            raise SettingsError(
                "sbatch was not found. Run this on a cluster's submit host, or without SLURM."
            )
        self.runs_per_batch = min(max(arguments.get("max_jobs", 0), 50), 200)
        self._jobs: dict[int, Job] = {}
        self._taskid = 0
        timing = ("max_tries", "retry_timeout", "squeue_interval", "squeue_patience")
        self._queue = Queue(*(arguments[name] for name in timing))

    def default_threads(self, run_gb: float) -> int:
        """Ask for a CPU per gigabyte of the run, up to 4: small jobs leave the queue sooner."""
        return min(max(math.ceil(run_gb), 1), 4)

    def _submit_job(self, node: Node, updatehash: bool = False) -> int | None:
        """Give the task's number, or None to be asked again when one of our jobs has ended."""
        if len(self._jobs) >= self.max_jobs:
            return None
        can_wait = any(job.id for job in self._jobs.values())
        node_dir = Path(node.output_dir())
        self._taskid += 1
        job = self._jobs[self._taskid] = Job(
            tag=f"tsqa-{node.name}-{secrets.token_hex(4)}",
            folder=node_dir.parent / "_jobs",
            result_file=node_dir / f"result_{node.name}.pklz",
        )
        n_cpus = self.cap_threads(node.n_procs)
        try:
            job.folder.mkdir(parents=True, exist_ok=True)
            job.file("task").write_bytes(pickle.dumps((node, updatehash, n_cpus)))
            options, script = self._options(node, job, n_cpus), self._script(job, n_cpus)
            if not self._queue.submit(job, options, script, can_wait=can_wait):
                job.file("task").unlink()
                del self._jobs[self._taskid]
                self.max_jobs: float = len(self._jobs)
                return None
        except (SlurmError, SettingsError, OSError) as error:
            job.abandoned = f"its job could not be submitted: {error}"
        return self._taskid

    def _options(self, node: Node, job: Job, n_cpus: int) -> list[str]:
        """List sbatch's options: the user's, and ours for what the user has left open."""
        users = [] if node.plugin_args.get("overwrite") else self._arguments
        users = users + split_arguments(node.plugin_args.get("sbatch_args", ""))
        job.chosen = chosen_options(users, self.plugin_args["template"])
        memory_gb = min(node.mem_gb + INTERPRETER_GB, self.plugin_args.get("memory_gb", math.inf))
        ours = {
            "cpus": f"--cpus-per-task={n_cpus}",
            "memory": f"--mem={math.ceil(1024 * memory_gb)}M",
            "output": "--output=" + str(job.file("log")).replace("%", "%%"),
        }
        # sbatch refuses a --time below the user's --time-min.
        if "minutes" in node.plugin_args and "least_time" not in job.chosen:
            ours["time"] = f"--time={math.ceil(node.plugin_args['minutes'])}"
        return [option for key, option in ours.items() if key not in job.chosen] + users

    def _script(self, job: Job, n_cpus: int) -> str:
        variables = " ".join(f"{name}={n_cpus}" for name in THREAD_VARIABLES)
        command = [sys.executable, "-P", "-m", "nipype_tsqa.engine.job"]
        command += [str(job.file("task")), str(job.file("outcome"))]
        template = self.plugin_args["template"]
        return f"{template}\nenv NIPYPE_NO_ET=1 {variables} {shlex.join(command)}\n"

    def _get_result(self, taskid: int) -> dict[str, Any] | None:
        job = self._jobs[taskid]
        if time.monotonic() - job.looked_at < len(self._jobs) / _LOOKS_PER_SECOND:
            return None
        job.looked_at = time.monotonic()
        with suppress(FileNotFoundError):
            if error := job.file("outcome").read_text(encoding="utf-8"):
                return failed_result(error)
            if job.result_file.exists():
                return {"result": None, "traceback": None}
        self._queue.update(self._jobs.values())
        if job.abandoned:
            self._queue.cancel([job])
            return failed_result("", job.abandoned)
        if job.ended_at is None:
            return None
        delay = float(self._config["execution"]["job_finished_timeout"])
        if job.status.state in ("COMPLETED", "UNKNOWN"):
            delay = max(delay, _FILE_DELAY_SECONDS)
        return _lost_result(job) if time.monotonic() - job.ended_at >= delay else None

    def _clear_task(self, taskid: int) -> None:
        del self._jobs[taskid]
        self.max_jobs = self.plugin_args.get("max_jobs", math.inf)  # a full queue has room again

    def _stop_tasks(self) -> None:
        self._queue.cancel(list(self._jobs.values()))
        for taskid in list(self._jobs):
            self._clear_task(taskid)


def _lost_result(job: Job) -> dict[str, Any]:
    """Describe a job that ended without writing its outcome."""
    output = ""
    with suppress(OSError):
        output = job.file("log").read_text(errors="replace")
    cause = f"SLURM job {job.id} {ENDINGS[job.status.state]}"
    if job.status.state == "FAILED":
        if users_log := job.chosen.get("error") or job.chosen.get("output"):
            cause += f" ({job.status.reason}); see {users_log}"
        elif output.strip():
            cause += ": " + last_exception(output).splitlines()[-1][:200]
        else:
            cause += f" ({job.status.reason}); is the work folder on a shared file system?"
    return failed_result(output, cause)
