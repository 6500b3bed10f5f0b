import json

import pytest
from bids import BIDSLayout

from nipype_tsqa.errors import SettingsError
from nipype_tsqa.io.bids import find_runs
from nipype_tsqa.io.images import read_sidecars
from tests.text_kinds import ENCODINGS

REST = "sub-01_task-rest_bold.nii.gz"


def names(root, **options):
    return [run.name for run in find_runs(root, **options)]


def test_forrest(shared, forrest_file):
    (run,) = find_runs(shared / "data/forrest")
    assert (run.path, run.name, run.error) == (forrest_file, "sub-02_task-oneback_run-1", None)
    assert run.metadata == json.loads(run.path.with_name(f"{run.name}_bold.json").read_text())
    assert run.events_file == run.path.with_name(f"{run.name}_events.tsv")
    assert run.mask_file is run.confounds_file is None


def test_ds005_inherits_its_sidecar_and_has_confounds_of_2018(shared):
    (run,) = find_runs(shared / "data/ds005")
    assert run.name == "sub-01_task-mixedgamblestask_run-01"
    assert run.metadata == {"RepetitionTime": 2.0, "TaskName": "mixed-gambles task"}
    assert run.confounds_file.name == f"{run.name}_bold_confounds.tsv"
    assert run.mask_file is None  # the one there is in MNI space


def test_sessions_echoes_and_runs_are_listed_in_natural_order(dataset):
    expected = [
        "sub-01_ses-2_task-rest_run-2_echo-1",
        "sub-01_ses-2_task-rest_run-2_echo-2",
        "sub-01_ses-2_task-rest_run-10_echo-1",
        "sub-01_ses-10_task-rest",
        "sub-02_task-rest",
    ]
    runs = find_runs(dataset(*(f"{name}_bold.nii" for name in expected)))
    assert [run.name for run in runs] == expected
    assert runs[0].folder.as_posix() == "sub-01/ses-2/func"
    assert runs[0].entities == {"sub": "01", "ses": "2", "task": "rest", "run": "2", "echo": "1"}


def test_sessions_that_only_the_folders_name_stay_apart(dataset):
    root = dataset(f"sub-01/ses-a/func/{REST}", f"sub-01/ses-b/func/{REST}")
    assert names(root) == ["sub-01_ses-a_task-rest", "sub-01_ses-b_task-rest"]


def test_only_magnitude_is_taken(dataset):
    parts = ("mag", "phase", "real", "imag")
    root = dataset(*(f"sub-01_task-rest_part-{part}_bold.nii" for part in parts))
    assert names(root) == ["sub-01_task-rest_part-mag"]
    assert names(root, filters={"part": "phase"}) == ["sub-01_task-rest_part-phase"]


def test_run_1_and_run_01_keep_their_names_and_their_files(dataset):
    content = {f"sub-01_task-a_run-{n}_bold.json": {"Label": n} for n in ("1", "01")}
    images = [f"sub-01_task-a_run-{n}_bold.nii" for n in ("1", "01", "02")]
    root = dataset(*images, "sub-01_task-a_run-2_events.tsv", content=content)
    runs = {run.entities["run"]: run for run in find_runs(root)}
    assert [runs[n].metadata.get("Label") for n in ("1", "01", "02")] == ["1", "01", None]
    assert runs["02"].events_file.name == "sub-01_task-a_run-2_events.tsv"
    assert names(root, runs=[2]) == ["sub-01_task-a_run-02"]


def test_stray_files_and_other_folders_are_ignored(dataset):
    root = dataset(
        REST,
        ".DS_Store",
        "._task-rest_bold.json",
        "sub-01/.DS_Store",
        f"sub-01/func/._{REST}",
        "sub-01/func/._sub-01_task-rest_bold.json",
        "sub-01/func/Thumbs.db",
        f"sub-01/func/old/{REST}",
        f"{REST}.bak",
        "sub-01_task-rest_bold copy.nii.gz",
        "sub-01_task-rest_sbref.nii.gz",
        f"sourcedata/sub-01/func/{REST}",
        "derivatives/tsqa/sub-01/func/sub-01_task-rest_desc-scrubbed_bold.nii.gz",
    )
    assert [(run.name, run.error) for run in find_runs(root)] == [("sub-01_task-rest", None)]


@pytest.mark.parametrize(
    "description",
    [
        b"",
        b"{broken",
        '{"Name": "gêné"}'.encode("utf-16"),
        {"DatasetType": "derivative"},
        {"DatasetType": "derivative", "GeneratedBy": {"Name": "fMRIPrep"}},
        {"DatasetType": "derivative", "GeneratedBy": ["fMRIPrep"]},
        {"DatasetLinks": {"raw": "doi:10.18112/openneuro.ds000005"}},
        {"DatasetLinks": "raw"},
        ["a list"],
    ],
    ids=str,
)
def test_the_description_does_not_matter(dataset, description):
    root = dataset(REST, content={"dataset_description.json": description})
    assert names(root) == ["sub-01_task-rest"]


@pytest.mark.parametrize("root", ["my données [2]", "sub-study/.hidden", "derivatives/x", "a::b"])
def test_the_folders_name_does_not_matter(dataset, root):
    assert names(dataset(REST, root=root)) == ["sub-01_task-rest"]


@pytest.mark.parametrize(
    "files",
    [
        *(["bold.NII.GZ"], ["bold.nii.bz2"], ["bold.hdr", "bold.img"]),
        *(["bold+orig.HEAD", "bold+orig.BRIK"], ["bold.img"], ["bold+orig.BRIK.gz"]),
    ],
)
def test_other_image_formats_are_one_run(dataset, files):
    (run,) = find_runs(dataset(*(f"sub-01_task-rest_{file}" for file in files)))
    assert (run.path.name, run.error) == (f"sub-01_task-rest_{files[0]}", None)


def test_a_run_has_the_same_metadata_as_a_loose_file(dataset):
    names = ["run-1_bold", "run-01_bold", "run-2_space-T1w_desc-preproc_bold"]
    sidecars = {
        "task-rest_bold.json": {"A": 1, "B": 1, "SliceTiming": [0]},
        "old_task-rest_bold.json": {"A": 2},
        "sub-01_task-rest_run-1_bold.json": {"B": None},
        "sub-01_task-rest_run-002_bold.json": {"B": 2},
    }
    root = dataset(*(f"sub-01_task-rest_{name}.nii" for name in names), content=sidecars)
    expected = [
        {"A": 1, "B": 1, "SliceTiming": [0]},
        {"A": 1, "SliceTiming": [0]},
        {"A": 1, "B": 2},
    ]
    runs = find_runs(root)
    assert [run.metadata for run in runs] == expected
    assert [read_sidecars(run.path) for run in runs] == expected


def test_links_keep_their_names_and_one_without_content_costs_one_run(dataset):
    root = dataset(".git/annex/KEY", "sub-01/func/.keep", f"../other/func/{REST.replace('1', '2')}")
    (root / "sub-01/func" / REST).symlink_to("../../.git/annex/KEY")
    (root / "sub-01/func/sub-01_task-stop_bold.nii.gz").symlink_to("../../.git/annex/GONE")
    (root / "sub-02").symlink_to("../other")
    rest, stop, linked = find_runs(root)
    assert (rest.path.name, rest.error, linked.error) == (REST, None, None)
    assert "datalad get" in stop.error


def test_inheritance_agrees_with_pybids(dataset):
    content = {
        "task-rest_bold.json": dict.fromkeys("ABCD", "root"),
        "task-stop_bold.json": {"A": "other task"},
        "sub-01/sub-01_task-rest_bold.json": {"B": "subject"},
        "sub-01/ses-a/sub-01_ses-a_bold.json": {"C": "session"},
        "sub-01_ses-a_task-rest_echo-2_bold.json": {"D": "echo"},
    }
    images = [f"sub-01_ses-{s}_task-rest_echo-{e}_bold.nii" for s in "ab" for e in "12"]
    root = dataset(*images, "sub-02_task-stop_bold.nii", content=content)
    runs, layout = find_runs(root), BIDSLayout(root, validate=False)
    assert list(runs[1].metadata.values()) == ["root", "subject", "session", "echo"]
    assert [run.metadata for run in runs] == [layout.get_metadata(run.path) for run in runs]


def test_the_more_specific_sidecar_wins_and_null_removes_a_key(dataset):
    content = {"bold.json": {"A": 1, "B": 1, "C": 1}, "task-rest_bold.json": {"B": 2, "C": None}}
    assert find_runs(dataset(REST, content=content))[0].metadata == {"A": 1, "B": 2}


def test_sidecars_in_every_encoding(dataset):
    text = '{\n"TaskName": "gêné"\n}\n'
    content = {f"task-{n}_bold.json": save(text) for n, save in enumerate(ENCODINGS.values())}
    root = dataset(*(f"sub-01_task-{n}_bold.nii" for n in range(len(content))), content=content)
    assert [run.metadata for run in find_runs(root)] == [{"TaskName": "gêné"}] * len(content)


def test_the_nearest_events_win(dataset):
    own = "sub-01_task-rest_events.tsv"
    root = dataset(REST, own, "task-rest_events.tsv", "sub-02_task-rest_echo-1_bold.nii")
    assert [run.events_file.name for run in find_runs(root)] == [own, "task-rest_events.tsv"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"sub-02_task-a_acq-b_bold.json": b'{"RepetitionTime": 2,5}'}, "not valid JSON"),
        ({"task-a_bold.json": {"X": 1}, "acq-b_bold.json": {"X": 2}}, "both apply to this run"),
        ({"sub-02_task-a_acq-b_bold.nii.gz": b""}, "would share the outputs"),
    ],
)
def test_a_fault_costs_only_its_run(dataset, content, cause):
    good, bad = find_runs(dataset(REST, "sub-02_task-a_acq-b_bold.nii", content=content))
    assert good.error is None
    assert cause in bad.error
    assert all(name in bad.error for name in content)


def test_a_file_in_another_subjects_folder_is_an_error(dataset):
    good, bad = find_runs(dataset(REST, "sub-02/func/sub-03_task-rest_bold.nii"))
    assert good.error is None
    assert "is in the folder sub-02, but its name says otherwise" in bad.error


def test_a_name_that_does_not_begin_with_its_subject_is_an_error(dataset):
    _, bad = find_runs(dataset(REST, "sub-01/func/task-c_sub-01_bold.nii"))
    assert "does not begin with its sub- entity" in bad.error


def test_a_wrong_folder_gets_a_hint(dataset):
    root = dataset(REST, "sub-02/anat/sub-02_T1w.nii")
    for wrong in root / "sub-01", root.parent:
        with pytest.raises(SettingsError, match=f"no sub-. folder.*such as {root}.$"):
            find_runs(wrong)
    with pytest.raises(SettingsError, match="is not a folder"):
        find_runs(root / "absent")
    with pytest.raises(SettingsError, match="no BOLD run for 02"):
        find_runs(root, participants=["02"])


@pytest.mark.parametrize(
    ("bold", "mask", "confounds"),
    [
        (
            "space-T1w_desc-preproc_bold.nii.gz",
            "space-T1w_desc-brain_mask.nii.gz",
            "desc-confounds_timeseries.tsv",
        ),
        (
            "space-MNI152NLin6Asym_res-2_desc-preproc_bold.nii.gz",
            "space-MNI152NLin6Asym_res-2_desc-brain_mask.nii.gz",
            "desc-confounds_regressors.tsv",
        ),
        (
            "echo-2_desc-preproc_bold.nii.gz",
            "desc-brain_mask.nii.gz",
            "desc-confounds_timeseries.tsv",
        ),
        ("bold_space-T1w_preproc.nii.gz", "bold_space-T1w_brainmask.nii.gz", "bold_confounds.tsv"),
        ("space-fsLR_den-91k_bold.dtseries.nii", None, "desc-confounds_timeseries.tsv"),
    ],
)
def test_fmriprep_runs_get_their_own_mask_and_confounds(dataset, bold, mask, confounds):
    others = [
        "desc-brain_mask.nii.gz",
        "space-MNI152NLin6Asym_res-1_desc-brain_mask.nii.gz",
        "space-MNI152NLin6Asym_desc-smoothAROMAnonaggr_bold.nii.gz",
        "hemi-L_space-fsaverage5_bold.func.gii",
        "space-T1w_boldref.nii.gz",
        "run-2_desc-confounds_timeseries.tsv",
    ]
    files = [f"sub-01_task-a_{name}" for name in (bold, mask, confounds, *others) if name]
    (run,) = find_runs(dataset(*files))
    found = (run.path, run.mask_file, run.confounds_file)
    assert [path and path.name.removeprefix("sub-01_task-a_") for path in found] == [
        bold,
        mask,
        confounds,
    ]


def test_a_raw_run_does_without_confounds_that_were_not_fetched(dataset, caplog):
    root = dataset(REST, "derivatives/fmriprep/sub-01/func/.keep")
    name = "sub-01_task-rest_desc-confounds_timeseries.tsv"
    (root / "derivatives/fmriprep/sub-01/func" / name).symlink_to("nowhere")
    (run,) = find_runs(root)
    assert run.confounds_file is run.error is None
    assert "datalad get" in caplog.text


def test_a_mask_of_another_grid_is_not_taken(dataset):
    prefix = "sub-01_task-a_"
    root = dataset(prefix + "space-T1w_desc-preproc_bold.nii", prefix + "desc-brain_mask.nii")
    assert find_runs(root)[0].mask_file is None


@pytest.mark.parametrize(
    ("entities", "sidecar", "kept"),
    [
        ("", {}, True),
        ("", {"SliceTimingCorrected": True}, False),
        ("_desc-preproc", {}, False),
        ("_desc-preproc", {"SliceTimingCorrected": False}, True),
        ("_space-T1w_desc-preproc", {"SliceTimingCorrected": False}, False),
    ],
)
def test_slice_timing_is_kept_only_where_it_still_holds(dataset, entities, sidecar, kept):
    stem = f"sub-01_task-rest{entities}_bold"
    root = dataset(f"{stem}.nii", content={f"{stem}.json": sidecar | {"SliceTiming": [0, 1]}})
    assert ("SliceTiming" in find_runs(root)[0].metadata) == kept
