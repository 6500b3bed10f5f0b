import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nipype_tsqa.errors import InputError
from nipype_tsqa.io.metadata import (
    LONGEST_TR,
    NOTE_SEVERITY,
    SHORTEST_TR,
    settle_repetition_time,
    settle_slice_axis,
    settle_slice_timing,
)


def outcome(settled):
    value, notes = settled
    return value, *(note.code for note in notes)


@pytest.mark.parametrize(
    ("step", "unit", "expected"),
    [
        (2.0, "sec", (2.0,)),
        (1.0, "sec", (1.0,)),
        (60.0, "sec", (60.0,)),
        (2.0, "unknown", (2.0,)),
        (720.0, "msec", (0.72,)),
        (2e6, "usec", (2.0,)),
        (2000.0, "unknown", (2.0, "tr_unit")),
        (100.0, "sec", (0.1, "tr_unit")),
        (2.0, "msec", (2.0, "tr_unit")),
        (1.0, "unknown", (1.0, "tr_doubtful")),
        (50.0, "unknown", (None, "tr_missing")),
        (0.0, "sec", (None, "tr_missing")),
        (-2.0, "sec", (None, "tr_missing")),
        (math.nan, "sec", (None, "tr_missing")),
        (math.inf, "sec", (None, "tr_missing")),
        (2.0, "hz", (None, "tr_missing")),
    ],
)
def test_repetition_time_from_the_header(step, unit, expected):
    assert outcome(settle_repetition_time({}, step, unit)) == expected


@pytest.mark.parametrize(
    ("metadata", "step", "expected"),
    [
        ({"RepetitionTime": 2}, 2.0, (2.0,)),
        ({"RepetitionTime": 2}, 0.0, (2.0,)),
        ({"RepetitionTime": 2}, 2000.0, (2.0,)),
        ({"RepetitionTime": 2}, 1.9999, (2.0,)),
        ({"RepetitionTime": 2}, 2.01, (2.0, "tr_mismatch")),
        ({"RepetitionTime": "2,5"}, 2.5, (2.5,)),
        ({"RepetitionTime": 2500}, 2.5, (2.5, "tr_unit")),
        ({"RepetitionTime": None}, 2.0, (2.0,)),
        ({"RepetitionTime": 0}, 2.0, (2.0, "tr_invalid")),
        ({"RepetitionTime": True}, 2.0, (2.0, "tr_invalid")),
        ({"RepetitionTime": "n/a"}, 0.0, (None, "tr_invalid", "tr_missing")),
        ({"VolumeTiming": [1, 4, 7]}, 0.0, (3.0,)),
        ({"VolumeTiming": [1, 4, 7]}, 2.0, (3.0, "tr_mismatch")),
        ({"VolumeTiming": [0, 2, 9], "RepetitionTime": 2}, 2.0, (None, "irregular_timing")),
        ({"VolumeTiming": [4, 2, 0]}, 2.0, (None, "irregular_timing")),
        ({"VolumeTiming": [], "RepetitionTime": 2}, 2.0, (2.0,)),
    ],
)
def test_repetition_time_with_a_sidecar(metadata, step, expected):
    assert outcome(settle_repetition_time(metadata, step, "sec")) == expected


def test_a_mismatch_names_both_values():
    _, (note,) = settle_repetition_time({"RepetitionTime": 2.5}, 1.0, "sec")
    assert "2.5 s, and the image header 1 s" in note.message


@pytest.mark.parametrize(
    ("direction", "in_header", "expected"),
    [
        (None, None, (2,)),
        (None, 0, (0,)),
        ("n/a", 1, (1,)),
        ("i-", None, (0,)),
        ("J", 1, (1,)),
        ("i", 2, (0, "slice_axis_mismatch")),
    ],
)
def test_slice_axis(direction, in_header, expected):
    metadata = {"SliceEncodingDirection": direction}
    assert outcome(settle_slice_axis(metadata, in_header, "a.nii")) == expected


@pytest.mark.parametrize(
    ("shape", "in_header", "direction", "expected"),
    [
        ((32, 16, 32), None, None, (1, "slice_axis_inferred")),
        ((16, 32, 24), 2, None, (0, "slice_axis_mismatch")),
        ((16, 32, 16), None, None, (2,)),
        ((16, 16, 32), None, None, (2,)),
        ((32, 16, 32), 1, None, (1,)),
        ((32, 16, 32), None, "k", (2,)),
    ],
)
def test_slice_timing_that_fits_one_axis_gives_it(shape, in_header, direction, expected):
    metadata = {"SliceTiming": [k / 8 for k in range(16)], "SliceEncodingDirection": direction}
    assert outcome(settle_slice_axis(metadata, in_header, "a.nii", shape)) == expected


@pytest.mark.parametrize("repetition_time", [12.0, None])
def test_milliseconds_are_recognised_in_a_sparse_run(repetition_time):
    times, _ = settle_slice_timing({"SliceTiming": [0, 500, 1000]}, 3, repetition_time)
    assert times == (0, 0.5, 1)


def test_an_unknown_slice_direction_is_refused():
    with pytest.raises(InputError, match=r"a.nii: SliceEncodingDirection .* 'axial'"):
        settle_slice_axis({"SliceEncodingDirection": "axial"}, 2, "a.nii")


@pytest.mark.parametrize(
    ("times", "fields", "expected"),
    [
        (None, {}, (None,)),
        ([0, 1, 0.5], {}, ((0, 1, 0.5),)),
        ([0, 1, 0.5], {"SliceEncodingDirection": "k-"}, ((0.5, 1, 0),)),
        ([0, 1, 0.5], {"SliceTimingCorrected": True}, (None,)),
        ([0, 1, 0.5], {"SliceTimingCorrected": False}, ((0, 1, 0.5),)),
        ([0, 1000, 500], {}, ((0, 1, 0.5), "slice_timing_milliseconds")),
        ([0, 1], {}, (None, "slice_timing_invalid")),
        ([1, 3, 2], {}, (None, "slice_timing_invalid")),
        ([0, -1, 1], {}, (None, "slice_timing_invalid")),
        ([0, None, 1], {}, (None, "slice_timing_invalid")),
        ("interleaved", {}, (None, "slice_timing_invalid")),
    ],
)
def test_slice_timing(times, fields, expected):
    assert outcome(settle_slice_timing({"SliceTiming": times, **fields}, 3, 2.0)) == expected


JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda values: st.lists(values, max_size=4),
    max_leaves=4,
)
FIELDS = st.sampled_from(["RepetitionTime", "VolumeTiming", "SliceTiming", "SliceTimingCorrected"])


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.dictionaries(FIELDS, JSON_VALUES), st.floats(), st.sampled_from(["sec", "unknown"]))
def test_any_sidecar_settles_to_plausible_times_or_to_none(metadata, step, unit):
    seconds, notes = settle_repetition_time(metadata, step, unit)
    assert notes if seconds is None else SHORTEST_TR <= seconds <= LONGEST_TR
    times, more_notes = settle_slice_timing(metadata, 2, seconds)
    assert times is None or all(0 <= time <= LONGEST_TR for time in times)
    assert all(note.code in NOTE_SEVERITY for note in notes + more_notes)
