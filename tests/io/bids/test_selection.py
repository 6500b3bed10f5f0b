import json
from contextlib import suppress
from pathlib import Path

import pytest
from bids import BIDSLayout
from bids.layout import Query
from hypothesis import given
from hypothesis import strategies as st

from nipype_tsqa.errors import InputError, SettingsError, TsqaError
from nipype_tsqa.io.bids import find_runs, parse_entities, read_filter_file
from nipype_tsqa.io.bids.dataset import Dataset
from nipype_tsqa.io.bids.selection import select_by_filters, select_by_labels
from tests.text_kinds import QUICK, saved

RUNS = [
    "sub-01_ses-a_task-nback_acq-mb_run-01",
    "sub-01_ses-a_task-nback_run-02",
    "sub-01_ses-b_task-rest_dir-AP_echo-1",
    "sub-01_ses-b_task-rest_dir-AP_echo-2",
    "sub-010_ses-a_task-resting",
]


@pytest.fixture
def root(dataset):
    content = {
        "task-nback_bold.json": {"RepetitionTime": 2.0},
        "task-rest_bold.json": {"RepetitionTime": 0.8},
    }
    return dataset(*(f"{name}_bold.nii.gz" for name in RUNS), content=content)


def chosen(root, **options):
    return [RUNS.index(run.name) for run in find_runs(root, **options)]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"participants": ["01"]}, [0, 1, 2, 3]),
        ({"participants": ["sub-010/", "010"]}, [4]),
        ({"participants": "010"}, [4]),
        ({"sessions": ["ses-b"]}, [2, 3]),
        ({"tasks": ["task-rest", "resting"]}, [2, 3, 4]),
        ({"runs": ["run-002"]}, [1]),
        ({"sessions": ["a"], "filters": {"acquisition": None}}, [1, 4]),
        ({"filters": {"acq": "mb", "run": 1.0}}, [0]),
    ],
)
def test_labels(root, options, expected):
    assert chosen(root, **options) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"participants": ["1"]}, "no participant 1. It has: 01, 010."),
        ({"participants": ["01", "02"]}, "no participant 02. It has: 01, 010."),
        ({"sessions": ["c"]}, "session c.*have: a, b."),
        ({"tasks": ["Rest"]}, "task Rest.*have: nback, rest, resting."),
        ({"runs": [3]}, "run 3.*01, 02"),
        ({"spaces": ["T1w"]}, "space T1w.*have: native."),
        ({"filters": {"direction": "PA"}}, "direction PA.*AP"),
        ({"filters": {"RepetitionTime": 3}}, "RepetitionTime 3.*0.8, 2.0"),
        ({"filters": {"aquisition": None}}, "Did you mean 'acquisition'"),
        ({"filters": {"task": "(", "regex_search": True}}, "not a regular expression"),
    ],
)
def test_what_matches_nothing_says_what_exists(root, options, message):
    with pytest.raises(SettingsError, match=message):
        find_runs(root, **options)


def test_a_label_without_runs_is_logged_if_others_match(root, caplog):
    assert chosen(root, participants=["01", "010"], tasks=["nback", "stop"]) == [0, 1]
    assert "No BOLD run has task stop" in caplog.text
    assert "participant 010" in caplog.text


def test_spaces_are_named_as_in_fmriprep(dataset):
    grids = ["", "_space-MNI152NLin6Asym_res-1", "_space-MNI152NLin6Asym_res-02", "_space-T1w"]
    root = dataset(*(f"sub-01_task-a{grid}_desc-preproc_bold.nii" for grid in grids))
    for spaces, expected in [
        (["native"], [0]),
        (["func", "anat"], [0, 3]),
        (["MNI152NLin6Asym"], [1, 2]),
        (["MNI152NLin6Asym:res-2", "T1w"], [2, 3]),
    ]:
        runs = find_runs(root, spaces=spaces)
        assert [run.name for run in runs] == [f"sub-01_task-a{grids[n]}" for n in expected]
    with pytest.raises(SettingsError, match="grids: MNI152NLin6Asym:res-1, "):
        find_runs(root, spaces=["MNI152NLin6Asym:res-3"])


GRIDS = [
    "space-boldref",
    "space-MNI152NLin6Asym",
    "space-MNI152NLin6Asym_res-1",
    "space-MNI152NLin6Asym_res-2",
    "space-MNIInfant+1",
    "space-MNIInfant_cohort-2_res-2",
    "space-anat",
]


@pytest.mark.parametrize(
    ("space", "expected"),
    [
        ("func", [0]),
        ("T1w", [6]),
        ("MNI152NLin6Asym:", [1, 2, 3]),
        ("MNI152NLin6Asym:res-native", [1]),
        ("MNI152NLin6Asym:native:resolution-02", [1, 3]),
        ("MNI152NLin6Asym:res-1:res-2", [2, 3]),
        ("space-MNI152NLin6Asym_res-1", [2]),
        ("MNIInfant:cohort-1:cohort-2", [4, 5]),
        ("MNIInfant:cohort-1:cohort-2:res-2", [5]),
        ("MNIInfant+2", [5]),
    ],
)
def test_every_spelling_of_a_space(space, expected):
    names = [Path(f"sub-1/func/sub-1_task-a_{grid}_desc-preproc_bold.nii") for grid in GRIDS]
    kept = select_by_labels(Dataset(Path(), names).bold_files, "space", [space])
    assert sorted(names.index(file.path) for file in kept) == expected


@pytest.mark.parametrize(
    ("section", "expected"),
    [
        ({"acquisition": ["<Query.NONE: 1>", "mb"]}, [0, 1, 2, 3, 4]),
        ({"run": "<Query.ANY: 2>", "acq": Query.NONE}, [1]),
        ({"echo": "<Query.REQUIRED: 2>", "direction": "<Query.OPTIONAL: 3>"}, [2, 3]),
        ({"scope": "raw", "return_type": "file", "session": "b"}, [2, 3]),
        ({"atlas": None, "inversion": None, "hemisphere": None, "run": 2}, [1]),
        ({"invalid_filters": "drop", "colour": "red", "run": 2}, [1]),
    ],
)
def test_filters_take_all_that_pybids_does(root, section, expected):
    assert chosen(root, filters={"bold": section}) == expected


def test_filter_files_select_what_they_do_in_fmriprep(root, tmp_path, peer):
    collect_data = peer("niworkflows.utils.bids").collect_data
    layout = BIDSLayout(root, validate=False)

    def as_query(value):
        if isinstance(value, list):
            return [as_query(item) for item in value]
        return {None: Query.NONE, "*": Query.ANY}.get(value, value)

    for section in [
        {},
        {"datatype": "func", "suffix": "bold", "session": "a"},
        {"task": ["rest", "nback"], "acquisition": None},
        {"acquisition": "*"},
        {"run": 1},
        {"run": ["02", None]},
        {"echo": "2", "direction": "AP"},
        {"extension": ".nii.gz", "task": "rest"},
        {"task": "^N", "regex_search": True},
        {"RepetitionTime": 0.8},
    ]:
        path = saved(tmp_path, json.dumps({"t1w": {"session": "b"}, "bold": section}))
        query = {"bold": {key: as_query(value) for key, value in section.items()}}
        theirs, _ = collect_data(layout, "01", group_echos=False, bids_filters=query)
        ours = find_runs(root, participants=["01"], filters=read_filter_file(path))
        assert [str(run.path) for run in ours] == theirs["bold"], section


@pytest.mark.parametrize(
    ("content", "expected"),
    [({"t1w": {"run": 1}}, {}), ({"BOLD": {"run": 1}}, {"run": 1}), ({"run": 1}, {"run": 1})],
)
def test_forms_of_filter_files(tmp_path, content, expected):
    assert read_filter_file(saved(tmp_path, json.dumps(content).encode("utf-16"))) == expected


@pytest.mark.parametrize(
    "content", [{"func": {"run": 1}}, {"bold": "rest"}, {"bold": {"run": {"not": 1}}}]
)
def test_a_wrong_filter_file_shows_the_right_form(tmp_path, content):
    with pytest.raises(InputError, match=r"filter\.json: .*Write it like"):
        read_filter_file(saved(tmp_path, json.dumps(content), "filter.json"))


KEYS = st.sampled_from(["bold", "task", "run", "extension", "regex_search", "RepetitionTime", ""])
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=5,
)


@QUICK
@given(content=st.dictionaries(KEYS, JSON, max_size=3))
def test_any_filter_selects_runs_or_gives_our_error(root, tmp_path, content):
    dataset = Dataset(root, [path.relative_to(root) for path in root.rglob("*.*")])
    with suppress(TsqaError):
        filters = read_filter_file(saved(tmp_path, json.dumps(content)))
        files = select_by_filters(dataset.bold_files, filters, dataset)
        assert set() < {file.name for file in files} <= set(RUNS)


@QUICK
@given(st.lists(st.sampled_from([*"_-.+1²é ", "sub", "run", "_bold", ".nii", "_preproc"])))
def test_any_file_name_can_be_taken_apart(pieces):
    name = "sub-" + "".join(pieces)
    assert all(key and value in name for key, value in parse_entities(name).items())
    dataset = Dataset(Path(), [Path("sub-1/func", name)])
    assert all(dataset.metadata(file) == {} for file in dataset.bold_files)
