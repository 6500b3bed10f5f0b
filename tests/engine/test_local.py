import gc
import multiprocessing
import os
import signal
import sys

import pytest
from nipype import Function, MapNode

from nipype_tsqa.engine import LocalPlugin, NodesFailedError
from tests.engine.toys import graph, hanging, is_gone, output, start_python, toy, wait_for


def failures_of(workflow, plugin):
    with pytest.raises(NodesFailedError) as caught:
        workflow.run(plugin=plugin)
    return {failure.node: failure for failure in caught.value.failures}


def test_each_fault_costs_only_its_own_chain(tmp_path):
    plugin = LocalPlugin({"n_procs": 2})
    ended = []
    plugin.on_node_ended = lambda node, failure: ended.append((node.name, failure is not None))
    workflow = graph(
        tmp_path,
        toy("beside", "span"),
        [toy("killed", "die"), toy("after_killed")],
        [toy("crashed", "crash"), toy("after_crashed")],
        [toy("inline", "bad input", run_without_submitting=True), toy("after_inline")],
        [toy("first"), toy("second")],
    )
    failures = failures_of(workflow, plugin)

    assert set(failures) == {"killed", "crashed", "inline"}
    assert output(tmp_path, "beside")
    assert output(tmp_path, "second") == "succeed"
    assert not list(tmp_path.glob("toys/after_*"))
    assert sorted(ended) == sorted((name, name in failures) for name in workflow.list_node_names())
    assert "signal 9" in str(failures["killed"])
    assert str(failures["inline"]) == "run.nii is empty.\nFetch it again."
    assert failures["crashed"].cause == "KeyError: 'no such key'"
    assert list(tmp_path.glob("logs/*")) == [failures["crashed"].log_file]
    assert "in _act" in failures["crashed"].log_file.read_text()
    assert not multiprocessing.active_children()


def test_cause_survives_a_log_folder_that_cannot_be_written(tmp_path):
    (tmp_path / "logs").touch()
    failures = failures_of(graph(tmp_path, toy("crashed", "crash")), LocalPlugin())
    assert str(failures["crashed"]) == "Step 'crashed' failed: KeyError: 'no such key'"


def test_map_nodes_run_and_fail_as_one(tmp_path):
    def invert(value):
        return 1 / value

    nodes = [MapNode(Function(function=invert), "value", name) for name in ("good", "bad")]
    nodes[0].inputs.value, nodes[1].inputs.value = [1, 2, 4], [1, 0]
    plugin, causes = LocalPlugin(), {}
    plugin.on_node_ended = lambda node, failure: causes.update({node.name: failure})
    failures_of(graph(tmp_path, *nodes), plugin)
    assert output(tmp_path, "good") == [1, 0.5, 0.25]
    assert causes["good"] is None
    assert causes["bad"].cause.startswith("ZeroDivisionError")


@pytest.mark.parametrize("demand", [{"mem_gb": 500}, {"n_procs": 500}])
def test_node_that_asks_too_much_runs_alone(tmp_path, demand):
    workflow = graph(tmp_path, toy("a", "span"), toy("big", "span", **demand), toy("b", "span"))
    workflow.run(plugin=LocalPlugin({"n_procs": 2, "memory_gb": 1}))
    start, stop = output(tmp_path, "big")
    for other_start, other_stop in (output(tmp_path, "a"), output(tmp_path, "b")):
        assert other_stop <= start or other_start >= stop


def test_blas_threads_follow_the_node(tmp_path):
    nodes = [toy(f"n{count}", "threads", n_procs=count) for count in (2, 1, 64)]
    graph(tmp_path, nodes).run(plugin=LocalPlugin({"n_procs": 2}))
    assert [max(output(tmp_path, node.name)) for node in nodes] == [2, 1, 2]


def test_one_branch_ends_before_the_next_starts(tmp_path):
    plugin, order = LocalPlugin({"n_procs": 1}), []
    plugin.on_node_ended = lambda node, failure: order.append(node.name)
    graph(tmp_path, *([toy(f"{run}1"), toy(f"{run}2")] for run in "cab")).run(plugin=plugin)
    assert order == ["c1", "c2", "a1", "a2", "b1", "b2"]


@pytest.mark.skipif(sys.platform != "linux", reason="only forked workers inherit modules")
def test_later_workers_inherit_preloaded_modules(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "wave", raising=False)
    workflow = graph(tmp_path, [toy("first", "has wave"), toy("second", "has wave")])
    workflow.run(plugin=LocalPlugin({"preload": ["wave"]}))
    assert (output(tmp_path, "first"), output(tmp_path, "second")) == (False, True)


def test_largest_node_of_a_branch_starts_first(tmp_path):
    root, small, large = toy("root"), toy("small", mem_gb=0.1), toy("large", mem_gb=0.2)
    workflow = graph(tmp_path, [root, small])
    workflow.connect(root, "out", large, "after")
    plugin, order = LocalPlugin({"n_procs": 1}), []
    plugin.on_node_ended = lambda node, failure: order.append(node.name)
    workflow.run(plugin=plugin)
    assert order == ["root", "large", "small"]


def test_longest_chain_starts_first_even_through_a_node_that_runs_here(tmp_path):
    root, side, slow = toy("root"), toy("side", mem_gb=1), toy("slow")
    side.plugin_args, slow.plugin_args = {"effort": 2.5}, {"effort": 3}
    chain = [root, toy("head"), toy("inline", run_without_submitting=True), slow]
    workflow = graph(tmp_path, chain)
    workflow.connect(root, "out", side, "after")
    plugin, order = LocalPlugin({"n_procs": 1}), []
    plugin.on_node_ended = lambda node, failure: order.append(node.name)
    workflow.run(plugin=plugin)
    assert order == ["root", "head", "inline", "slow", "side"]


def test_worker_that_has_grown_is_replaced(tmp_path):
    graph(tmp_path, [toy("a", "hoard"), toy("b", "has hoard")]).run(plugin=LocalPlugin())
    assert output(tmp_path, "b") is False


def test_spawned_workers_as_on_macos(tmp_path):
    graph(tmp_path, [toy("a"), toy("b")]).run(plugin=LocalPlugin({"mp_context": "spawn"}))
    assert output(tmp_path, "b") == "succeed"


def test_process_state_is_restored(tmp_path):
    handler = signal.getsignal(signal.SIGTERM)
    graph(tmp_path, toy("a")).run(plugin=LocalPlugin())
    assert signal.getsignal(signal.SIGTERM) == handler
    assert gc.get_freeze_count() == 0


@pytest.mark.parametrize(
    ("signum", "inline"), [(signal.SIGINT, False), (signal.SIGTERM, True), (signal.SIGKILL, False)]
)
def test_workers_end_with_the_master(tmp_path, signum, inline):
    master = start_python(f"""
from nipype_tsqa.engine import LocalPlugin
from tests.engine.toys import graph, toy
second = toy("b", "hang", run_without_submitting={inline})
workflow = graph({str(tmp_path)!r}, toy("a", "hang"), second, toy("never"))
try:
    workflow.run(plugin=LocalPlugin({{"n_procs": 2}}))
except KeyboardInterrupt as stop:
    raise SystemExit(128 + stop.signum)
""")
    try:
        pids = [hanging(tmp_path, name)[0] for name in "ab"]
        (os.killpg if signum == signal.SIGINT else os.kill)(master.pid, signum)
        assert master.wait(60) == (-signum if signum == signal.SIGKILL else 128 + signum)
    finally:
        master.kill()
    wait_for(lambda: all(map(is_gone, pids)), 30)
    assert output(tmp_path, "never") is None
    assert not (tmp_path / "logs").exists()
