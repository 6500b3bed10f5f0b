"""What each task of workflows/participants.sbatch asks of tsqa-wf."""

import os
import subprocess

import pytest

from tests.engine.toys import REPOSITORY


@pytest.fixture
def task(tmp_path, wrap_command):
    wrap_command("tsqa-wf", 'echo "${@:4}"')
    for label in ("b", "A", "C", "10", "9"):
        (tmp_path / "a study" / f"sub-{label}").mkdir(parents=True)
    (tmp_path / "a study" / "sub-A.html").touch()

    def run(number, *options, **variables):
        command = ["bash", REPOSITORY / "workflows/participants.sbatch", "a study", "out", *options]
        variables |= {"SLURM_ARRAY_TASK_ID": str(number), "SLURM_TMPDIR": str(tmp_path)}
        return subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)

    return run


def test_tasks_share_out_the_subjects_and_work_on_the_node(task, tmp_path):
    runs = [task(n, SUBJECTS_PER_TASK="2", SLURM_ARRAY_TASK_MAX="3") for n in (1, 2, 3)]
    start = f"-w {tmp_path}/tsqa-{os.getuid()} --participant-label "
    expected = ["sub-10 sub-9", "sub-A sub-C", "sub-b"]
    assert [(run.stdout, run.stderr) for run in runs] == [(f"{start}{e}\n", "") for e in expected]


def test_an_array_that_is_too_short_says_so(task):
    done = task(3, SLURM_ARRAY_TASK_MAX="3")
    assert done.stdout.endswith("sub-A\n")
    assert "ends before sub-C" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([0], "Task 0 has no subject"),
        ([6], "holds 5, counted from 1"),
        ([1, "--participant-label", "A"], "every task would check them"),
    ],
)
def test_wrong_usage_is_explained(task, arguments, message):
    done = task(*arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
