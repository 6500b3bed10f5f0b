"""What only a comparison of runs shows, as it stands in group_bold.tsv."""

import pytest

from nipype_tsqa.io.records import Finding
from nipype_tsqa.reports.group import write_group_report
from tests.helpers import read_tsv

USUAL = {
    "repetition_time": 2.0,
    "n_volumes": 1200,
    "grid": "104x104x72 voxels of 3.12x3.12x3 mm",
    "echo_time": 0.03,
    "phase_encoding": "anterior to posterior",
}


@pytest.fixture
def scan(store):
    """Call with a run's name and how it departs from the usual protocol."""

    def store_scan(name, **changes):
        values = USUAL | {"digest": name} | changes
        acquisition = {key: values.pop(key) for key in ("digest", "echo_time", "phase_encoding")}
        store(name, acquisition=acquisition, **values)

    return store_scan


def found(out, column="study_findings"):
    write_group_report(out)
    table = read_tsv(out / "group_bold.tsv").set_index("bids_name")
    assert set(table.verdict) <= {"pass", "error"}
    return table[column].dropna().to_dict()


def test_the_same_data_under_two_names(out, scan):
    for n, digest in enumerate(["same", "other", "same", None, None]):
        scan(f"sub-{n}_task-a", digest=digest)
    assert found(out) == {"sub-0_task-a": "duplicate_run", "sub-2_task-a": "duplicate_run"}
    assert "same data as sub-2_task-a" in found(out, "study_messages")["sub-0_task-a"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"repetition_time": 2.01}, "TR is 2.01 s, where such runs usually have 2 s"),
        ({"echo_time": 0.035}, "echo time is 35 ms"),
        ({"grid": "104x105x72 voxels of 3.12x3.12x3 mm"}, "grid is 104x105x72"),
        ({"grid": "104x104x72 voxels of 3.12x3.12x3.3 mm"}, "x3.3 mm, where"),
        ({"phase_encoding": "posterior to anterior"}, "direction is posterior to anterior"),
        ({"n_volumes": 1199}, "length is 1199 volumes"),
    ],
)
def test_a_departure_from_the_protocol(change, words, out, scan):
    for n in range(3):
        scan(f"sub-{n}_task-a", **change if n == 0 else {})
        scan(f"sub-{n}_task-a_acq-b", **change)
    assert found(out) == {"sub-0_task-a": "protocol_deviation"}
    assert words in found(out, "study_messages")["sub-0_task-a"]


def test_rounding_and_what_is_not_known_are_no_departure(out, scan):
    for n in range(3):
        scan(f"sub-{n}_task-a")
    scan("sub-3_task-a", repetition_time=1.9999, grid="104x104x72 voxels of 3.13x3.13x3 mm")
    scan("sub-4_task-a", repetition_time=None, echo_time=None, phase_encoding=None)
    assert found(out) == {}


def test_what_differs_by_design_is_no_departure(out, scan):
    for n in range(4):
        for run in 1, 2, 3:
            scan(f"sub-{n}_task-a_run-{run}", n_volumes=100 if run == 3 and n else 1200)
        scan(f"sub-{n}_task-selfpaced", n_volumes=100 + n // 2)
        scan(f"sub-{n}_task-b_space-T1w", grid=f"{50 + (n == 1)}x60x50 voxels of 3x3x3 mm")
        for echo in 1, 2:
            scan(f"sub-{n}_task-c_echo-{echo}", echo_time=0.015 * echo)
    assert found(out) == {"sub-0_task-a_run-3": "protocol_deviation"}


def test_echoes_of_unequal_length(out, scan):
    for run, echo in (1, 1), (1, 2), (2, 1), (2, 2):
        scan(f"sub-1_task-a{run}_echo-{echo}", n_volumes=60 - (run == echo == 2))
    assert found(out) == {f"sub-1_task-a2_echo-{echo}": "echo_mismatch" for echo in (1, 2)}
    assert "60 in echo 1, 59 in echo 2" in found(out, "study_messages")["sub-1_task-a2_echo-1"]


def test_a_missing_run_is_named_beside_the_others_of_its_session(out, scan, store):
    for n in range(4):
        scan(f"sub-{n}_ses-1_task-a" + ("_run-01", "_run-1", "", "")[n])
        scan(f"sub-{n}_ses-2_task-a")
    scan("sub-0_ses-2_task-b")
    scan("sub-1_ses-2_task-b")
    assert found(out) == {}
    store("sub-2_ses-2_task-b", Finding("error", "error", "The file ends early."))
    assert found(out, "study_messages") == {
        "sub-3_ses-2_task-a": "sub-3 has no results for ses-2_task-b, which most participants have."
    }


def test_a_missing_run_where_sessions_are_named_by_date(out, scan):
    for n in range(3):
        for task in "ab" if n else "a":
            scan(f"sub-{n}_ses-2020010{n}_task-{task}")
    assert found(out) == {"sub-0_ses-20200100_task-a": "missing_run"}
