from datetime import datetime

from nipype_tsqa.io.study_tables import read_acquisition_times, read_participants


def write(path, *rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join("\t".join(row.split()) + "\n" for row in rows))


def test_a_run_has_the_time_of_its_scan_or_else_of_its_session(tmp_path, caplog):
    write(
        tmp_path / "sub-1/ses-a/sub-1_ses-a_scans.tsv",
        "filename acq_time",
        "anat/sub-1_ses-a_T1w.nii.gz noon",
        "func/sub-1_ses-a_task-x_run-01_sbref.nii.gz 2020-01-02T09:00:00",
        "func/sub-1_ses-a_task-x_run-01_echo-1_bold.nii.gz 2020-01-02T10:30:00.5Z",
        "func/sub-1_ses-a_task-x_run-02_bold.nii.gz n/a",
    )
    write(tmp_path / "sub-1/sub-1_sessions.tsv", "session_id acq_time", "ses-a 2020-01-02")
    write(tmp_path / "sub-2/sub-2_scans.tsv", "filename acq_time", "sub-2_task-x_bold.nii 1/2/20")
    write(tmp_path / "sub-3/sub-3_scans.tsv", "filename operator", "sub-3_task-x_bold.nii Kim")
    names = ["sub-1_ses-a_task-x_run-1_space-T1w", "sub-1_ses-a_task-x_run-02"]
    assert read_acquisition_times(tmp_path, [*names, "sub-2_task-x", "sub-3_task-x"]) == {
        names[0]: datetime(2020, 1, 2, 10, 30, 0, 500_000),
        names[1]: datetime(2020, 1, 2),
    }
    (warning,) = caplog.messages
    assert "sub-2_scans.tsv, line 2: '1/2/20' is not a time" in warning


def test_the_columns_of_participants(tmp_path, caplog):
    assert read_participants(tmp_path) == {}
    write(tmp_path / "participants.tsv", "participant_id group", "sub-01 patient", "sub-02 n/a")
    assert read_participants(tmp_path) == {"group": {"01": "patient"}}
    write(tmp_path / "participants.tsv", "subject group", "01 patient")
    assert read_participants(tmp_path) == {}
    assert "no column 'participant_id'" in caplog.text
