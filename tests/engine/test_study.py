"""tsqa-wf on this machine, with things going wrong."""

import errno
import json
import os
import signal
from contextlib import ExitStack
from pathlib import Path

import nibabel as nib
import pytest

from nipype_tsqa.engine import LocalPlugin
from nipype_tsqa.engine.study import Execution, run_study
from nipype_tsqa.errors import SettingsError
from nipype_tsqa.io.bids import find_runs
from nipype_tsqa.workflows.settings import load_settings
from tests.engine.studies import Study, finish
from tests.engine.toys import is_gone, wait_for

UNFINISHED = "Processing has not finished."


def test_each_fault_costs_only_its_own_run(tmp_path):
    study = Study(tmp_path, 7)
    study.truncate("01")
    study.bold("02").write_bytes(b"")
    study.bold("03", ".json").write_text('{"RepetitionTime": ')
    for subject, order in {"04": "crash", "05": "die", "06": "fill the disk"}.items():
        study.sabotage(subject, order)
    with study.started() as process:
        status, printed = finish(process)

    assert status == 1
    errors = study.errors()
    causes = {
        "01": str(study.bold("01")),
        "02": str(study.bold("02")),
        "03": str(study.bold("03", ".json")),
        "04": "Step 'timediff' failed: KeyError: 'no such key'",
        "05": "signal 9",
        "06": "No space left on device",
    }
    assert errors.keys() == causes.keys()
    for subject, cause in causes.items():
        assert cause in errors[subject]
        assert errors[subject] in printed
        kept = {"prepare", "summary"} if subject in ("04", "05") else set()
        assert study.record(subject)["results"].keys() == kept
        assert kept or len(study.files(subject)) == 1
    assert study.record("07")["metrics"]["n_volumes"] == 20
    assert not list(study.out.glob(".tsqa-work-*"))

    finished = study.files("07")
    assert study.run("--participant-label", "04", "07") == 0
    assert study.files("07") == finished


def test_settings_that_suit_no_run_cost_no_earlier_result(tmp_path):
    study = Study(tmp_path, 1)
    assert study.run() == 0
    finished = study.files("01")
    settings = load_settings(assignments=["timediff.slice_axis=7"])
    with pytest.raises(SettingsError, match="slice_axis is 7"):
        run_study(find_runs(study.bids), study.bids, study.out, settings)
    assert study.files("01") == finished


def test_an_error_names_the_users_file_and_not_our_copy(tmp_path):
    study = Study(tmp_path / "a (study)", 1)
    assert study.run("--diagnostics", "lag", "--set", "lag.slice_timing=0,1") == 1
    assert study.errors()["01"].startswith(f"{study.bold('01')}: slice_timing has 2 times")


@pytest.mark.parametrize(
    ("signum", "send"), [(signal.SIGINT, os.killpg), (signal.SIGTERM, os.kill)]
)
def test_stopped_study_leaves_nothing_behind(tmp_path, signum, send):
    study = Study(tmp_path, 1)
    study.sabotage("01", "hang")
    with study.started() as process:
        worker, _ = study.wait_for_attempt("01")
        send(process.pid, signum)
        assert finish(process)[0] == 128 + signum
    assert is_gone(worker)
    assert study.errors() == {"01": UNFINISHED}
    assert not list(study.out.glob(".tsqa-work-*"))


def test_killed_study_shows_nothing_old_and_resumes(tmp_path):
    study = Study(tmp_path, 2)
    assert study.run("--participant-label", "02") == 0
    study.write_run("02", seed=9, n_volumes=25)
    study.sabotage("01", "hang")
    with study.started("--nprocs", 1) as process:
        worker, _ = study.wait_for_attempt("01")
        process.kill()
        finish(process)

    wait_for(lambda: is_gone(worker), 30)
    # The second had not begun, but its old results no longer fit its input.
    assert study.errors() == {"01": UNFINISHED, "02": UNFINISHED}
    assert not (study.out / "sub-02.html").exists()
    assert study.scratch_files()
    assert study.run() == 0
    assert study.record("02")["metrics"]["n_volumes"] == 25
    assert not list(study.out.glob(".tsqa-work-*"))


def test_kill_while_writing_leaves_no_partial_file_under_a_final_name(tmp_path):
    study = Study(tmp_path, 1)
    study.sabotage("01", "die while copying")
    with study.started() as process:
        assert finish(process)[0] == -signal.SIGKILL
    assert study.errors() == {"01": UNFINISHED}
    assert list(study.out.rglob(".partial-*.nii.gz"))
    for image in study.out.glob("sub-01/func/sub-*.nii.gz"):
        nib.load(image).get_fdata()
    assert study.run() == 0
    assert not list(study.out.rglob(".partial-*"))


def test_old_verdict_goes_even_if_no_new_one_can_be_written(tmp_path, monkeypatch, capsys):
    study = Study(tmp_path, 1)
    assert study.run() == 0
    study.write_run("01", seed=9)
    write_text = Path.write_text

    def write_to_full_disk(path, *arguments, **options):
        if "sub-01" in path.parts:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write_text(path, *arguments, **options)

    monkeypatch.setattr(Path, "write_text", write_to_full_disk)
    assert study.run() == 1
    assert "No space left on device" in capsys.readouterr().err
    assert not study.files("01")


def test_processes_share_folders_and_do_each_run_once(tmp_path):
    study = Study(tmp_path, 3)
    study.sabotage("01", "hang")
    with ExitStack() as stack:

        def start(*subjects):
            options = ("-w", study.work, "--participant-label", *subjects)
            return stack.enter_context(study.started(*options))

        first, other = start("01"), start("02")
        study.wait_for_attempt("01")
        overlapping = start("01", "02", "03")
        assert any("Waiting for another process" in line for line in overlapping.stdout)
        study.sabotage("01", None)
        assert [finish(process)[0] for process in (first, other, overlapping)] == [0, 0, 0]
    assert [len(study.attempts(subject)) for subject in ("01", "02", "03")] == [1, 1, 1]
    assert not study.errors()
    assert not study.scratch_files()


def test_scratch_space_and_graphs_do_not_grow_with_the_study(tmp_path, monkeypatch):
    study = Study(tmp_path / ("long" * 50), 10)
    folders_in_use, names, fractions, graph_sizes = [], set(), {}, []

    class Watcher:
        def advance(self, run_name, fraction):
            fractions.setdefault(run_name, []).append(fraction)
            folders_in_use.append(len(list(work_dir.glob("*/*"))))
            names.update(path.relative_to(work_dir) for path in work_dir.glob("*/*"))

        def finished(self, record, resumed):
            assert fractions[record.name][-1] == 1

    run = LocalPlugin.run

    def measured_run(self, graph, **options):
        graph_sizes.append(len(graph))
        run(self, graph, **options)

    monkeypatch.setattr(LocalPlugin, "run", measured_run)
    work_dir, runs = tmp_path / "work", find_runs(study.bids)
    settings = load_settings(assignments=["workflow.diagnostics=timediff"])
    execution = Execution(work_dir=work_dir, nprocs=1)
    records = run_study(runs, study.bids, study.out, settings, execution, Watcher())

    assert [record.name for record in records] == [run.name for run in runs]
    assert not study.errors()
    assert max(folders_in_use) <= 2
    assert [size / len(fractions[runs[0].name]) for size in graph_sizes] == [8, 2]
    assert len(names) == 10
    assert max(len(str(name)) for name in names) < 60


def test_graph_is_written(tmp_path):
    study = Study(tmp_path, 1)
    assert study.run("--write-graph") == 0
    assert "timediff" in (study.out / "logs" / "graph.dot").read_text()


@pytest.mark.parametrize(
    ("work_dir", "message"),
    [("bids/work", "lies in the input dataset"), ("file/work", "cannot be used as the work")],
)
def test_unusable_work_folder_is_refused(tmp_path, capsys, work_dir, message):
    study = Study(tmp_path, 1)
    (tmp_path / "file").touch()
    assert study.run("-w", work_dir) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / work_dir).exists()
    assert not study.files("01")


def test_misplaced_image_costs_no_report(tmp_path):
    study = Study(tmp_path, 1)
    study.bold("01").with_name("sub-00_task-rest_bold.nii.gz").symlink_to(study.bold("01"))
    assert study.run() == 1
    report = (study.out / "sub-01.html").read_text()
    assert "its name says otherwise" in report
    assert "sub-01_task-rest" in report


def test_mask_is_described_by_the_step_that_made_it(tmp_path):
    study = Study(tmp_path, 1)
    assert study.run("--diagnostics", "signal") == 0
    sidecar = json.loads(next(study.out.glob("sub-01/func/*_mask.json")).read_text())
    assert sidecar["Parameters"] == study.record("01")["results"]["prepare"]["parameters"]
