"""ExtractROITimeseries: events and bad frames, the BIDS way."""

from pathlib import Path

import nibabel as nb
import numpy as np
import pytest

from nipype_tsqa.errors import InputError, NotApplicableError, SettingsError
from nipype_tsqa.interfaces.roi import ExtractROITimeseries
from nipype_tsqa.io.results import Result
from tests.roi_data import read_tsv, save, write_session

EVENTS = "onset\tduration\ttrial_type\n4.5\t4\tgo\n20\t0\tstop\n30\tn/a\tgo\n38\t6\tgo\n"


@pytest.fixture
def session():
    Path("events.tsv").write_text(EVENTS)
    return write_session()


def run(session, **inputs):
    inputs = {"in_files": session.run, "roi_file": session.atlas} | inputs
    return ExtractROITimeseries(**inputs).run().outputs


def write_flags(name, **bad_volumes):
    columns = [[name, *(int(t in bad) for t in range(20))] for name, bad in bad_volumes.items()]
    rows = zip(*columns, strict=True)
    Path(name).write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))
    return name


def missing_volumes(outputs):
    return np.flatnonzero(read_tsv(outputs.timeseries_file).isna().all(axis=1)).tolist()


def test_events_give_samples_beside_the_whole_series(session):
    outputs = run(session, events_file="events.tsv", frames="a:stop,go:s0:e0")
    samples = read_tsv(outputs.samples_file)
    assert samples.iloc[:, :5].to_numpy().tolist() == [
        ["a", 1, "stop", 10, 10],
        ["a", 0, "go", 2, 2],
        ["a", 0, "go", 2, 3],
        ["a", 2, "go", 15, 15],
    ]
    np.testing.assert_allclose(samples.iloc[:, 6:], session.means[[10, 2, 3, 15]], 1e-10)
    assert read_tsv(outputs.wide_file)["frame"].tolist() == [11, 3, 4, 16]
    np.testing.assert_allclose(read_tsv(outputs.timeseries_file), session.means, 1e-10)
    metrics = Result.load(outputs.result_file).metrics
    assert (metrics["n_roi_events"], metrics["n_roi_events_dropped"]) == (3, 1)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Onset;Duration;Trial Type\r\n4,5;4,0;gé\r\n;;\r\n", "cp1252"),
        ("Run 1\n\ntrial_type,onset,duration\ngé,4.5,4\nn/a,8,NaN\n", "utf-16"),
    ],
)
def test_events_as_people_save_them(session, text, encoding):
    Path("e.csv").write_bytes(text.encode(encoding))
    outputs = run(session, events_file="e.csv", frames="a:gé:s0:e0")
    assert read_tsv(outputs.samples_file)["volume"].tolist() == [2, 3]


def test_each_run_has_its_own_events_and_flags(session):
    second = write_session("second.nii", seed=1)
    Path("late.tsv").write_text("onset\tduration\ttrial_type\n-2\t2\tgo\n0\t4\tgo\n")
    outputs = run(
        session,
        in_files=[session.run, second.run],
        events_file=["events.tsv", "late.tsv"],
        confounds_file=[write_flags("a.tsv", bad=[2]), write_flags("b.tsv", bad=[1])],
        frames="a:go:s0:e0",
        ignore="bad",
    )
    samples = read_tsv(outputs.samples_file)
    assert samples["volume"].tolist() == [3, 15, 20]
    np.testing.assert_allclose(samples.iloc[2, 6:].astype(float), second.means[0], 1e-10)
    assert missing_volumes(outputs) == [2, 21]


def test_volumes_keep_their_rows(session):
    confounds = write_flags("c.tsv", motion_outlier00=[5], motion_outlier01=[9], other=[7])
    outputs = run(
        session,
        frames=2,
        confounds_file=confounds,
        scrub_file=write_flags("s.tsv", scrub_outlier=[12]),
        ignore=["motion_outlier*", "scrub_outlier", "non_steady_state_outlier*"],
    )
    expected = session.means.copy()
    expected[[0, 1, 5, 9, 12]] = np.nan
    np.testing.assert_allclose(read_tsv(outputs.timeseries_file), expected, 1e-10)
    assert len(read_tsv(outputs.wide_file)) == 15


@pytest.mark.parametrize(("badevents", "kept"), [("use", [0, 2]), ("ignore", [2]), (3, [2])])
def test_bad_events(session, badevents, kept):
    outputs = run(
        session,
        events_file="events.tsv",
        frames="a:go:s0:s2",
        confounds_file=write_flags("c.tsv", bad=[3]),
        ignore="bad",
        badevents=badevents,
        eventdata="mean",
    )
    samples = read_tsv(outputs.samples_file)
    assert samples["event"].tolist() == kept
    frames = [{0: [2, 4], 2: [15, 16, 17]}[event] for event in kept]
    assert samples["n_volumes"].tolist() == list(map(len, frames))
    np.testing.assert_allclose(samples.iloc[:, 6:], [session.means[t].mean(0) for t in frames])


def test_dummy_scans_stay_in_the_series_but_enter_nothing_else(session):
    outputs = run(session, dummy_scans=3, events_file="events.tsv", frames="a:go:s0:e0")
    assert missing_volumes(outputs) == []
    assert read_tsv(outputs.samples_file)["volume"].tolist() == [3, 15]
    summary = read_tsv(run(session, dummy_scans=3, eventdata="mean").samples_file)
    np.testing.assert_allclose(summary.iloc[:, 6:], [session.means[3:].mean(0)])
    assert missing_volumes(run(session, dummy_scans=3, roimethod="pca")) == [0, 1, 2]


def test_excluded_volumes_are_treated_like_dummy_scans(session):
    data = session.data.copy()
    data[0], data[0, ..., 15] = 0, 50  # a part without signal, which a volume of noise fills
    inputs = {"in_files": save("noisy.nii", data), "excluded_volumes": [15]}
    outputs = run(session, **inputs, events_file="events.tsv", frames="a:go:s0:e0")
    assert missing_volumes(outputs) == []
    assert read_tsv(outputs.samples_file)["volume"].tolist() == [2, 3]
    assert read_tsv(outputs.coverage_file)["coverage"].tolist() == [0.5, 1, 1]
    summary = read_tsv(run(session, **inputs, eventdata="mean").samples_file)
    np.testing.assert_allclose(summary.iloc[:, 7:], [np.delete(session.means, 15, 0).mean(0)[1:]])
    assert missing_volumes(run(session, **inputs, roimethod="pca")) == [15]


@pytest.mark.parametrize(
    ("inputs", "error", "message"),
    [
        ({"ignore": "dvars", "confounds_file": "measure.tsv"}, InputError, "other than 0 and 1"),
        ({"ignore": "bad", "confounds_file": "short.tsv"}, InputError, "has 2 rows, but bold.nii"),
        ({"ignore": "dvar", "confounds_file": "measure.tsv"}, InputError, "Did you mean 'dvars'"),
        ({"ignore": "scrub_outlier"}, InputError, "neither a scrub file"),
        ({"frames": "a:go:s0:e0"}, NotApplicableError, "the run has none"),
        ({"frames": "a:go:s0:e0", "events_file": "short.tsv"}, InputError, "onset"),
        ({"frames": [1, 0]}, SettingsError, "2 entries"),
        ({"badevents": "usee"}, SettingsError, "badevents is 'usee'"),
    ],
)
def test_mistakes_are_named(session, inputs, error, message):
    Path("measure.tsv").write_text("dvars\n" + "21.5\n" * 20)
    Path("short.tsv").write_text("bad\n0\n1\n")
    with pytest.raises(error, match=message):
        run(session, **inputs)


def test_a_workflow_skips_only_what_it_cannot_do(session):
    timeless = save("timeless.nii", session.data, repetition_time=0)
    for inputs, reason in [
        ({}, "the run has none"),
        ({"in_files": timeless, "events_file": "events.tsv"}, "no single known TR"),
    ]:
        outputs = run(session, frames="a:go:s0:e0", allow_skip=True, **inputs)
        np.testing.assert_allclose(read_tsv(outputs.timeseries_file), session.means, 1e-10)
        assert reason in Result.load(outputs.result_file).details["notes"][0]["message"]
    assert "scrub_outlier" in run(session, ignore="scrub_outlier", allow_skip=True).skipped


def test_fmripreps_outlier_columns(shared):
    confounds = shared / "data/confounds/test-v21_desc-confounds_timeseries.tsv"
    table = read_tsv(confounds)
    expected = np.flatnonzero(table.filter(like="_outlier").any(axis=1)).tolist()
    session = write_session(n_volumes=len(table))
    assert expected
    assert missing_volumes(run(session, confounds_file=confounds, ignore="*_outlier*")) == expected


def test_forrests_events_are_shorter_than_a_volume(forrest_file):
    events_file = str(forrest_file).replace("bold.nii.gz", "events.tsv")
    events, image = read_tsv(events_file), nb.load(forrest_file)
    assert events["duration"].max() < 2
    box = np.zeros(image.shape[:3])
    box[30:50, 10:20, 10:20] = 1
    extract = ExtractROITimeseries(
        in_files=forrest_file,
        roi_file=save("box.nii", box, image.affine),
        events_file=events_file,
        frames="faces:face:s0:e0|places:house,scene:s2:s3",
        eventdata="mean",
    )
    samples = read_tsv(extract.run().outputs.samples_file)

    truth = np.asarray(image.dataobj)[30:50, 10:20, 10:20].mean(axis=(0, 1, 2))
    onsets = (events["onset"] // 2).astype(int)
    faces, houses, scenes = (onsets[events.trial_type == n] for n in ("face", "house", "scene"))
    places = np.concatenate([houses, scenes])
    expected = [*truth[faces], *(truth[places + 2] + truth[places + 3]) / 2]
    assert len(expected) == 96
    np.testing.assert_allclose(samples["box"], expected, 1e-6)
