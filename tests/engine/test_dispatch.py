"""Jobs of whole runs, with an sbatch that runs each on the spot."""

import errno
import os
import re
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from nipype_tsqa.engine import LocalPlugin
from nipype_tsqa.engine.execution import Execution
from tests.engine.studies import Study, assert_same_numbers

STEPS = ("--diagnostics", "signal", "scrub", "roi", "--set", "roi.frames=a:task:s0:e0")


def test_in_a_job_too_each_step_fails_and_is_redone_alone(tmp_path, wrap_command):
    calls = wrap_command("sbatch", 'echo "$*" >>submitted; bash >&2; echo $$')
    study = Study(tmp_path, 2)
    options = (*STEPS, "--plugin", "SLURM", "--runs-per-job", 2)
    study.truncate("02")
    events = study.bold("01").with_name("sub-01_task-rest_events.tsv")
    events.write_text("onset\tduration\ttrial_type\n4\t-6\ttask\n")
    assert study.run(*options) == 1
    errors, before = study.errors(), study.files("01")
    assert str(events) in errors["01"]
    assert errors["02"].startswith(str(study.bold("02")))
    assert study.record("01")["metrics"]["tsnr_median"] > 0

    events.write_text("onset\tduration\ttrial_type\n4\t6\ttask\n")
    study.write_run("02", seed=2)
    assert study.run(*options) == 0
    rewritten = " ".join(name for name, _ in study.files("01").items() - before.items())
    assert "seg-" in rewritten
    assert not re.search("scrubbed|stat-tsnr", rewritten)

    assert study.run(*options) == 0
    assert len((calls / "submitted").read_text().splitlines()) == 2
    cluster, study.out = study.out, tmp_path / "local"
    assert study.run(*STEPS) == 0
    assert_same_numbers(cluster, study.out)


def test_memory_grows_with_the_cpus_that_the_user_asks_for(tmp_path, wrap_command):
    calls = wrap_command("sbatch", 'echo "$*" >>submitted; echo refused >&2; exit 1')
    study = Study(tmp_path, 1)
    for arguments in "-t 5", "-c 2":
        assert study.run("--plugin", "SLURM", "--sbatch-args", arguments) == 1
    assert study.errors() == {"01": "Its job could not be submitted: refused"}
    one, two = (calls / "submitted").read_text().splitlines()
    assert ("--time" in one, "--cpus-per-task" in two) == (False, False)
    # 0.25 GB for the job's own process, and 0.3 GB for each worker on so small a run.
    assert [re.search(r"--mem=(\d+)", line)[1] for line in (one, two)] == ["564", "871"]


@pytest.mark.parametrize(
    ("kind", "allowed_mb", "is_full", "places"),
    [
        ("ext4", 300, False, {"node"}),
        ("ext4", 300, True, {"node", "work"}),
        ("tmpfs", 300, False, {"work"}),
        ("tmpfs", 2000, False, {"node"}),
    ],
)
def test_scratch_is_on_the_node_if_it_fits(
    tmp_path, monkeypatch, kind, allowed_mb, is_full, places
):
    study, node, log = Study(tmp_path, 1), tmp_path / "node", tmp_path / "places"
    node.mkdir()
    disks = [
        SimpleNamespace(mountpoint=p, fstype=k) for p, k in (("/", "ramfs"), (node.resolve(), kind))
    ]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: disks)
    monkeypatch.setenv("SLURM_TMPDIR", str(node))
    monkeypatch.setenv("SLURM_MEM_PER_NODE", str(allowed_mb))
    # A worker stands in for the job, so that it has these patches.
    monkeypatch.setattr(Execution, "make_plugin", lambda self: LocalPlugin({"mp_context": "fork"}))
    open_path = Path.open

    def watch(path, mode="r", *arguments, **options):
        if "w" in mode and path.name.endswith("prepared_bold.nii"):
            with open_path(log, "a") as file:
                print(path.relative_to(tmp_path).parts[0], file=file)
            if is_full and node in path.parents:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return open_path(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", watch)
    assert study.run("--plugin", "SLURM", "-w", study.work) == 0
    assert set(log.read_text().split()) == places
    assert not list(node.iterdir())
