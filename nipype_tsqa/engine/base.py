"""What our local and SLURM plugins have in common."""

import gc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from nipype import Node
from nipype.pipeline.plugins.base import DistributedPluginBase
from threadpoolctl import threadpool_limits

from nipype_tsqa.engine.failures import NodeFailure, NodesFailedError, explain_failure
from nipype_tsqa.engine.overrides import check_overrides
from nipype_tsqa.engine.signals import raise_if_interrupted, stop_on_signals

NodeObserver = Callable[[Node, NodeFailure | None], None]


class ResilientPluginBase(DistributedPluginBase):
    """Nipype's scheduling loop, made to report every failure and to clean up when stopped.

    Attributes
    ----------
    failures : list of NodeFailure
        The nodes that failed in the latest graph.
    graph : networkx.DiGraph
        The latest graph.
    runs_per_batch : int
        How many runs to put in one graph: enough to keep the plugin busy, but no more, since
        Nipype's bookkeeping grows with the square of the number of nodes.
    cpus_per_job : int or None
        What the user has asked of the scheduler, whatever a node asks for.
    on_node_ended : callable or None
        Called once for each node that has finished, failed, or been dropped after a failure,
        with the node and its own failure, if any.
    """

    on_node_ended: NodeObserver | None = None
    cpus_per_job: int | None = None
    runs_per_batch: int
    _poll_seconds: float

    def __init__(self, plugin_args: dict[str, Any] | None = None) -> None:
        check_overrides(type(self))
        super().__init__(plugin_args=plugin_args)

    def run(self, graph: nx.DiGraph, config: dict, updatehash: bool = False) -> None:
        """Run every node that can be run, then raise `NodesFailedError` if any failed."""
        self.graph = graph
        self.failures: list[NodeFailure] = []
        self._failure_of: dict[int, NodeFailure] = {}
        self._announced = np.zeros(len(graph), dtype=bool)
        self.pending_tasks: list[tuple[int, int]] = []
        execution = {**config["execution"], "poll_sleep_duration": self._poll_seconds}
        # Nipype collects garbage at every poll, which is slow unless old objects are exempt.
        gc.freeze()
        with stop_on_signals(), threadpool_limits(1):
            try:
                super().run(graph, {**config, "execution": execution}, updatehash=updatehash)
            finally:
                self._stop_tasks()
                gc.unfreeze()
            self._announce_ended()
        if self.failures:
            raise NodesFailedError(self.failures)

    def default_threads(self, run_gb: float) -> int:
        """Return the threads for each diagnostic of a run that has this size as float32."""
        return 1  # CPUs are better spent on several nodes at once

    def cap_threads(self, n_threads: int) -> int:
        """Return how many of the threads that a node asks for it may have."""
        return min(n_threads, self.plugin_args.get("n_procs", n_threads))

    def _stop_tasks(self) -> None:
        """End whatever is still running or queued."""
        raise NotImplementedError

    def _postrun_check(self) -> None:
        # Nipype would raise only the first error, and none from a node that ran in this process.
        self._run_errors.clear()

    def _generate_dependency_list(self, graph: nx.DiGraph) -> None:
        # Nipype goes breadth first, and so would fill the disk with every run's scratch files.
        # Independent branches take their turns instead. Within one, the node with the longest
        # chain of work behind it goes first, so that all CPUs finish at about the same time.
        super()._generate_dependency_list(graph)
        branches = enumerate(nx.weakly_connected_components(graph))
        turn = {node: index for index, branch in branches for node in branch}
        chain = _longest_chains(graph)
        ranks = [(turn[node], -chain[node], -node.mem_gb) for node in self.procs]
        order = sorted(range(len(ranks)), key=ranks.__getitem__)
        self.procs: list[Node] = [self.procs[index] for index in order]
        self.depidx: Any = self.depidx.tocsr()[order][:, order].tolil()
        self.refidx = self.depidx.astype(int)

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        raise_if_interrupted()
        super()._send_procs_to_workers(updatehash=updatehash, graph=graph)
        self._announce_ended()

    def _has_ended(self) -> np.ndarray:
        return self.proc_done & ~self.proc_pending

    def _announce_ended(self) -> None:
        ended = self._has_ended()[: len(self._announced)]  # without the parts of MapNodes
        for jobid in np.flatnonzero(ended & ~self._announced).tolist():
            self._announced[jobid] = True
            if self.on_node_ended:
                self.on_node_ended(self.procs[jobid], self._failure_of.get(jobid))

    def _clean_queue(self, jobid: int, graph: nx.DiGraph, result: dict | None = None) -> dict:
        raise_if_interrupted()
        dropped = super()._clean_queue(jobid, graph, result=result)
        self._failure_of.setdefault(self.mapnodesubids.get(jobid, jobid), self.failures[-1])
        return dropped

    def _report_crash(self, node: Node, result: dict) -> Path | None:
        failure = explain_failure(
            node.name,
            "".join(result["traceback"]),
            Path(node.config["execution"].get("crashdump_dir", ".")),
            cause=result.get("cause"),
            heading=node.fullname,
        )
        self.failures.append(failure)
        return failure.log_file

    def _task_finished_cb(self, jobid: int, cached: bool = False) -> None:
        # Nipype calls this even when a node that ran in this process has failed.
        if jobid not in self._failure_of:
            super()._task_finished_cb(jobid, cached=cached)


def _longest_chains(graph: nx.DiGraph) -> dict[Node, float]:
    """Add up the ``effort`` in the ``plugin_args`` of the nodes from each node to an end."""
    chain: dict[Node, float] = {}
    for node in reversed(list(nx.topological_sort(graph))):
        effort = node.plugin_args.get("effort", 0 if node.run_without_submitting else 1)
        chain[node] = effort + max((chain[later] for later in graph.successors(node)), default=0)
    return chain
