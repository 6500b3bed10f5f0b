"""The SLURM plugin on toy graphs, against a real SLURM."""

import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from nipype_tsqa.engine import NodesFailedError, SlurmPlugin
from nipype_tsqa.errors import SettingsError
from tests.engine.toys import graph, hanging, is_gone, output, start_python, state_of, toy, wait_for

pytestmark = pytest.mark.usefixtures("slurm")

TIME_OUT = "echo 'error: Socket timed out on send/recv operation' >&2; exit 1"


def run(workflow, **plugin_args):
    """Run a workflow, and give the causes of failure by node."""
    try:
        workflow.run(plugin=SlurmPlugin({"squeue_interval": 0.2, **plugin_args}))
    except NodesFailedError as error:
        return {failure.node: failure.cause for failure in error.failures}
    return {}


def test_each_fault_costs_only_its_own_chain(tmp_path, monkeypatch):
    monkeypatch.delenv("LOGNAME", raising=False)
    monkeypatch.setenv("SQUEUE_PARTITION", "elsewhere")
    folder = tmp_path / "Zoë's 100%j work"
    workflow = graph(
        folder,
        [toy("cancelled", "hang"), toy("after_cancelled")],
        toy("killed", "die"),
        toy("crashed", "crash"),
        toy("refused", mem_gb=1e6),
        toy("queued_for_ever", n_procs=4096),
        [toy("inline", "bad input", run_without_submitting=True), toy("after_inline")],
        toy("sound", "allocation", mem_gb=0.5),
    )

    def cancel():
        number = hanging(folder, "cancelled")[1]
        subprocess.run(["scancel", str(number)], check=True)
        return number

    with ThreadPoolExecutor() as pool:
        number = pool.submit(cancel)
        causes = run(workflow, sbatch_args="--mem-bind=none")

    assert causes.pop("cancelled") == f"SLURM job {number.result()} was cancelled"
    assert "Killed" in causes.pop("killed")
    assert causes.pop("crashed") == "KeyError: 'no such key'"
    assert "Memory specification can not be satisfied" in causes.pop("refused")
    assert "never start: PartitionConfig" in causes.pop("queued_for_ever")
    assert causes == {"inline": "run.nii is empty.\nFetch it again."}
    assert output(folder, "sound") == ("1", "768")
    assert not list(folder.glob("toys/after_*"))


def test_old_result_does_not_pass_for_a_job_that_died_early(tmp_path):
    graph(tmp_path, toy("node", "old")).run(plugin="Linear")
    template = "#!/bin/bash\necho 'no module named python'; exit 3"
    causes = run(graph(tmp_path, toy("node", "new")), template=template)
    assert causes["node"].endswith("failed: no module named python")


def test_refusal_shows_slurms_message(tmp_path):
    causes = run(graph(tmp_path, toy("node")), sbatch_args="--partition=nowhere")
    assert "invalid partition specified: nowhere" in causes["node"]


@pytest.fixture
def short_partitions():
    """Two further partitions, which allow one and two minutes."""
    names = [f"short{minutes}-{os.getpid()}" for minutes in (1, 2)]
    for minutes, name in enumerate(names, start=1):
        command = ["scontrol", "create", f"PartitionName={name}", "Nodes=ALL", f"MaxTime={minutes}"]
        subprocess.run(command, check=True)
    yield names
    for name in names:
        subprocess.run(["scontrol", "delete", f"PartitionName={name}"], check=False)


def test_job_is_given_up_only_if_none_of_its_partitions_will_do(tmp_path, short_partitions):
    first, second = short_partitions
    nodes = {"one": first, "both": f"{first},{second}", "fits": f"local,{first}"}
    workflow = graph(tmp_path, *map(toy, nodes))
    for name, partitions in nodes.items():
        workflow.get_node(name).plugin_args = {"sbatch_args": f"-p {partitions} -t 10"}
    # While this job fills the node, SLURM gives all three the same reason.
    subprocess.run(["sbatch", "--exclusive", "--output=/dev/null", "--wrap=sleep 5"], check=True)
    causes = run(workflow)
    assert causes.keys() == {"one", "both"}
    assert all("never start: Partition" in cause for cause in causes.values())


def test_directives_of_the_template_hold(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1")  # as if we were a job ourselves
    template = "#!/bin/bash\n#SBATCH -c2 --mem-per-cpu=300 -J mine -o %x.log\necho started"
    assert run(graph(tmp_path, toy("node", "allocation")), template=template) == {}
    assert output(tmp_path, "node") == ("2", None)
    assert (tmp_path / "mine.log").read_text().startswith("started")


@pytest.mark.parametrize("name", ["", "--job-name=mine"])
def test_time_outs_are_retried_without_a_second_job(tmp_path, wrap_command, name):
    wrap_command("sbatch", f'"$REAL" "$@" >>submitted; {TIME_OUT}')
    calls = wrap_command(
        "squeue", f'echo >>asked; (( $(wc -l <asked) % 3 )) || exec "$REAL" "$@"; {TIME_OUT}'
    )
    workflow = graph(tmp_path, toy("node", "allocation", n_procs=64))
    arguments = f"--mem-per-cpu=300 {name}"
    assert run(workflow, retry_timeout=0.01, n_procs=1, sbatch_args=arguments) == {}
    assert output(tmp_path, "node") == ("1", None)
    assert len((calls / "submitted").read_text().split()) == 1
    assert len((calls / "asked").read_text()) > 3


@pytest.mark.parametrize(
    ("squeue", "cause"),
    [
        (TIME_OUT, "squeue fails: error: Socket timed out"),
        ('echo "$(<submitted)|PENDING|PartitionTimeLimit"', "never start: PartitionTimeLimit"),
    ],
)
def test_job_that_would_keep_us_waiting_is_cancelled(tmp_path, wrap_command, squeue, cause):
    wrap_command("sbatch", '"$REAL" "$@" | tee submitted')
    calls = wrap_command("squeue", squeue)
    causes = run(graph(tmp_path, toy("node")), sbatch_args="--hold", squeue_patience=0.5)
    (calls / "squeue").unlink()
    assert cause in causes["node"]
    assert state_of(int((calls / "submitted").read_text())) == "CANCELLED"


def test_sigterm_cancels_our_jobs_and_no_others(tmp_path):
    command = ["sbatch", "--parsable", "--hold", "--wrap=true"]
    bystander = subprocess.check_output(command, text=True).strip()
    master = start_python(f"""
from nipype_tsqa.engine import SlurmPlugin
from tests.engine.toys import graph, toy
graph({str(tmp_path)!r}, toy("a", "hang"), toy("b")).run(plugin=SlurmPlugin({{"max_jobs": 1}}))
""")
    try:
        pid, number = hanging(tmp_path, "a")
        master.send_signal(signal.SIGTERM)
        assert master.wait(60) != 0
        wait_for(lambda: state_of(number) == "CANCELLED" and is_gone(pid))
        assert state_of(bystander) == "PENDING"
        assert not list(tmp_path.glob("toys/_jobs/tsqa-b-*"))
    finally:
        master.terminate()
        subprocess.run(["scancel", bystander], check=True)


def test_wrong_usage_is_explained(monkeypatch):
    with pytest.raises(SettingsError, match="No closing quotation"):
        SlurmPlugin({"sbatch_args": "--comment='open"})
    monkeypatch.setenv("PATH", "")
    with pytest.raises(SettingsError, match="sbatch was not found"):
        SlurmPlugin()
