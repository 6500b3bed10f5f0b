import gzip
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from nipype_tsqa.errors import InputError
from nipype_tsqa.io.lag import read_epochs, read_recording

VALUES = [0.5, -1.25, 2, 3, 4, 5, 6, 7, 8]
SIDECAR = {"SamplingFrequency": 50, "StartTime": -2.5, "Columns": ["cardiac", "respiratory"]}


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    content = text.encode()
    Path(name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
    return name


def rows(template="{}\n"):
    return "".join(map(template.format, VALUES))


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (rows(), None),
        (rows("{} "), None),
        ("\ufeffco2\r\n" + rows("{}\r\n"), None),
        ("# a comment\n" + rows(), None),
        (rows("9 {}\n"), 1),
        (rows("9,{}\n"), "1"),
        ("time\tEnd tidal\n" + rows("9\t{}\n"), "end_tidal"),
        ("time;co2\n" + rows("9;{}\n").replace(".", ","), 1),
    ],
)
def test_a_probe_is_read_as_people_write_it(text, column):
    recording = read_recording(write("probe.txt", text), column)
    assert_array_equal(recording.samples, VALUES)
    assert (recording.frequency, recording.run_start) == (None, None)


@pytest.mark.parametrize(
    "sidecar",
    ["sub-1/func/sub-1_task-a_run-1_physio", "sub-1/func/sub-1_task-a_physio", "task-a_physio"],
)
@pytest.mark.parametrize("header", ["", "cardiac\trespiratory\n"])
def test_a_bids_recording_has_its_own_or_an_inherited_sidecar(sidecar, header):
    path = write("sub-1/func/sub-1_task-a_run-1_physio.tsv.gz", header + rows("9\t{}\n"))
    write(f"{sidecar}.json", json.dumps(SIDECAR))
    write("sub-1/func/sub-1_task-b_physio.json", json.dumps({"SamplingFrequency": 1}))
    recording = read_recording(path, "respiratory")
    assert_array_equal(recording.samples, VALUES)
    assert (recording.frequency, recording.run_start) == (50, 2.5)


def test_a_real_recording(shared):
    path = shared / "data/physio/sub-01_task-rest_run-01_physio.tsv.gz"
    recording = read_recording(path, "respiratory")
    assert_array_equal(recording.samples, np.loadtxt(path)[:, 1])
    assert (recording.frequency, recording.run_start) == (50, 0)


def test_missing_values_at_the_ends_are_cut_and_counted():
    recording = read_recording(write("probe.tsv", "probe\nn/a\nn/a\n" + rows() + "n/a\n"))
    assert_array_equal(recording.samples, VALUES)
    assert recording.n_leading_gaps == 2


@pytest.mark.parametrize(
    ("text", "column", "n_gaps"),
    [
        ("\n" + rows(), None, 1),
        ('""\n""\n' + rows(), None, 2),
        ("\t9\n" + rows("{}\t9\n"), 0, 1),
        (",9\n" + rows("{},9\n"), 0, 1),
        ("\t\n" + rows("{}\t9\n"), 0, 1),
        ("a;b\n;\n" + rows("{};9\n"), "a", 1),
        ("\n" + rows("{}\t9\n"), 0, 0),
        ("# a comment\n\n" + rows(), None, 0),
        ("\nprobe\n" + rows(), None, 0),
        ("\n" + rows("{}\n\n"), None, 0),
    ],
)
def test_empty_cells_at_the_start_are_counted(text, column, n_gaps):
    recording = read_recording(write("probe.txt", text), column)
    assert_array_equal(recording.samples, VALUES)
    assert recording.n_leading_gaps == n_gaps


def test_a_stray_byte_after_a_compressed_recording_is_passed_over():
    Path("probe.tsv.gz").write_bytes(gzip.compress(rows().encode()) + b"\n")
    assert_array_equal(read_recording("probe.tsv.gz").samples, VALUES)


@pytest.mark.parametrize(
    ("text", "sidecar", "column", "cause"),
    [
        (rows("9\t{}\n"), SIDECAR, None, "several columns.*'cardiac', 'respiratory'"),
        (rows("9\t{}\n"), SIDECAR, "pulse", "no single column 'pulse'"),
        (rows("9\t{}\n"), SIDECAR, 2, "no single column 2"),
        (rows(), SIDECAR, None, "Columns in its sidecar"),
        (rows(), {"SamplingFrequency": 50}, None, "no StartTime"),
        (rows(), {"SamplingFrequency": "50 Hz", "StartTime": 0}, None, "SamplingFrequency"),
        (rows(), {"SamplingFrequency": 0, "StartTime": 0}, None, "above 0"),
        ("1\n2\nn/a\n4\n", None, None, "line 3: a value is missing"),
        ("probe\nn/a\n", None, None, "no series of numbers"),
        ("1\n2\nthree\n4\n", None, None, "line 3"),
        ("", None, None, "empty"),
    ],
)
def test_an_unclear_recording_is_refused(text, sidecar, column, cause):
    if sidecar:
        write("sub-1_physio.json", json.dumps(sidecar))
    with pytest.raises(InputError, match=rf"sub-1_physio\.tsv.*{cause}"):
        read_recording(write("sub-1_physio.tsv", text), column)


@pytest.mark.parametrize(
    "text", ["0 30.5\n60 20\n", "trial_type\tduration\tonset\ngo\t30.5\t0\nstop\t20\t60\n"]
)
def test_epochs_are_bare_pairs_or_an_events_table(text):
    assert_array_equal(read_epochs(write("epochs.txt", text)), [[0, 30.5], [60, 20]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0\n1\n1\n", "does not list epochs"),
        ("start\tend\n0\t30\n", "does not list epochs"),
        ("onset\tduration\n", "lists no epoch"),
        ("onset\tduration\n0\t3\n9\tn/a\n", "line 3"),
        ("0 30\n60 -1\n", "line 2"),
    ],
)
def test_unclear_epochs_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        read_epochs(write("epochs.txt", text))
