"""Running a graph on this machine."""

import gc
import importlib
import multiprocessing
import sys
from multiprocessing.connection import wait
from typing import Any

import numpy as np
from nipype import Node
from nipype.pipeline.plugins.multiproc import MultiProcPlugin

from nipype_tsqa.engine.base import ResilientPluginBase
from nipype_tsqa.engine.resources import available_cpus, available_memory_gb
from nipype_tsqa.engine.workers import Worker
from nipype_tsqa.lazy import without_collecting

# With less free memory than 0.01 GB, Nipype waits for ever.
_LEAST_MEMORY_GB = 0.02


class LocalPlugin(ResilientPluginBase, MultiProcPlugin):
    """Nipype's MultiProc plugin without its delays and hangs.

    A node starts as soon as another ends, and gets as many BLAS threads as its ``n_procs``.
    The longest chain starts first, by the ``effort`` (1) in each node's ``plugin_args``.
    One that asks for more than is allowed runs alone. A killed worker costs only its node,
    and no worker outlives this process.

    Parameters
    ----------
    plugin_args : dict, optional
        Those of MultiProc. ``n_procs`` and ``memory_gb`` default to what the CPU affinity and
        the SLURM allocation allow. ``preload`` names modules that nodes import when they run:
        they are imported once, while the first nodes are busy, and later workers inherit them.
    """

    _poll_seconds = 0.0  # we wait on the workers' pipes instead

    def __init__(self, plugin_args: dict[str, Any] | None = None) -> None:
        defaults = {
            "n_procs": available_cpus(),
            "memory_gb": available_memory_gb(),
            "raise_insufficient": False,
            # Forked workers need not import anything again, but only Linux forks safely.
            "mp_context": "fork" if sys.platform == "linux" else "spawn",
        }
        given = {key: value for key, value in (plugin_args or {}).items() if value is not None}
        super().__init__(plugin_args=defaults | given)
        self.pool.shutdown()  # it has started no process yet
        self.processors: int = int(min(self.processors, self.max_jobs))
        self.max_jobs: float = np.inf  # at this limit Nipype's loop would spin
        self.memory_gb: float = max(self.memory_gb, _LEAST_MEMORY_GB)
        self.runs_per_batch = min(8 * self.processors, 128)
        self._context = multiprocessing.get_context(self.plugin_args["mp_context"])
        self._busy: dict[int, Worker] = {}
        self._idle: list[Worker] = []
        self._outdated: list[Worker] = []

    def _submit_job(self, node: Node, updatehash: bool = False) -> int:
        self._taskid += 1
        worker = self._busy[self._taskid] = self._free_worker()
        worker.start(node, updatehash, min(node.n_procs, self.processors))
        return self._taskid

    def _free_worker(self) -> Worker:
        while self._idle:
            worker = self._idle.pop()
            if worker.process.is_alive() and worker not in self._outdated:
                return worker
            worker.stop()
        return Worker(self._context)

    def _get_result(self, taskid: int) -> dict[str, Any] | None:
        return self._busy[taskid].result()

    def _clear_task(self, taskid: int) -> None:
        worker = self._busy.pop(taskid)
        if worker.is_fit():
            self._idle.append(worker)
        else:
            worker.stop()

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        ended_before = self._has_ended()
        super()._send_procs_to_workers(updatehash=updatehash, graph=graph)
        # If a node has ended or split in the meantime, others may be ready now.
        if self._busy and np.array_equal(ended_before, self._has_ended()):
            self._preload()
            wait([worker.connection for worker in self._busy.values()], timeout=1)

    def _sort_jobs(self, jobids: np.ndarray, scheduler: str | None = "tsort") -> list[int]:
        # A node that runs in this process ends at once, and frees nodes that outrank those after
        # it. Nipype would give the free CPUs to the latter before it looks again.
        ranked = list(super()._sort_jobs(jobids, scheduler=scheduler))
        inline = (n for n, job in enumerate(ranked, 1) if self.procs[job].run_without_submitting)
        return ranked[: next(inline, None)]

    def _preload(self) -> None:
        missing = [name for name in self.plugin_args.get("preload", ()) if name not in sys.modules]
        if missing and self._context.get_start_method() == "fork":
            with without_collecting():
                for name in missing:
                    importlib.import_module(name)
                gc.freeze()
            self._outdated = [*self._busy.values(), *self._idle]

    def _stop_tasks(self) -> None:
        for worker in (*self._busy.values(), *self._idle):
            worker.stop()
        self._busy, self._idle, self._outdated = {}, [], []
