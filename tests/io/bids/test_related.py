"""Events from the raw dataset and confounds from fMRIPrep's, but from no other."""

from pathlib import Path

import numpy as np
import pytest

from nipype_tsqa.io.bids import find_runs, related
from tests.helpers import save_array

RAW, EVENTS = "sub-01_task-a_bold.nii.gz", "sub-01_task-a_events.tsv"
PREPROCESSED = "sub-01_task-a_space-T1w_desc-preproc_bold.nii.gz"


def linking(link, **fields):
    return {"dataset_description.json": {"DatasetLinks": {"raw": str(link)}, **fields}}


def source_of_events(root):
    events = find_runs(root)[0].events_file
    return events and events.resolve().parents[2]


@pytest.mark.parametrize(
    "spell",
    [
        str,
        Path.as_uri,
        lambda raw: raw.as_uri().replace("//", "//localhost", 1),
        lambda raw: "../my%20study%20%231",
    ],
)
def test_a_link_is_a_uri_or_a_path(dataset, spell):
    raw = dataset(RAW, EVENTS, root="my study #1")
    assert source_of_events(dataset(PREPROCESSED, content=linking(spell(raw)))) == raw


@pytest.mark.parametrize(
    ("raw", "derivative"),
    [
        ("bids", "bids/derivatives/fmriprep"),
        ("bids", "bids/derivatives/fmriprep-20.2.7/fmriprep"),
        ("study/rawbids", "study/derivatives/fmriprep"),
        ("fmriprep/sourcedata/raw", "fmriprep"),
    ],
)
def test_the_usual_places_come_before_a_link(dataset, raw, derivative):
    raw, other = dataset(RAW, EVENTS, root=raw), dataset(RAW, EVENTS, root="other")
    assert source_of_events(dataset(PREPROCESSED, content=linking(other), root=derivative)) == raw


def test_a_run_without_events_gets_none_through_a_link(dataset):
    link = linking(dataset(RAW, EVENTS, root="other"))
    dataset(RAW)
    assert not source_of_events(dataset(PREPROCESSED, content=link, root="bids/derivatives/x"))


@pytest.mark.parametrize("sign", ["another DOI", "lacks the raw run", "another length"])
def test_a_link_to_another_dataset_is_not_followed(dataset, caplog, sign):
    description = {"dataset_description.json": {"DatasetDOI": "doi:10.18112/openneuro.ds1.v1.0.0"}}
    name = RAW.replace("-a", "-b") if sign == "lacks the raw run" else RAW
    other = dataset(name, EVENTS, content=description, root="other")
    doi = f"10.18112/openneuro.ds{1 + (sign == 'another DOI')}.v1.0.1"
    root = dataset(PREPROCESSED, content=linking(other, SourceDatasets=[{"DOI": doi}]))
    save_array(other / "sub-01/func" / name, np.ones((2, 2, 2, 5)))
    save_array(root / "sub-01/func" / PREPROCESSED, np.ones((2, 2, 2, 5 + ("length" in sign))))
    assert source_of_events(root) is None
    assert sign in caplog.text


def test_a_containers_path_is_not_followed(dataset, monkeypatch, caplog):
    other, list_files = dataset(RAW, EVENTS, root="other"), related.list_files
    monkeypatch.setattr(related, "_linked_folder", lambda link, root: Path(link))
    monkeypatch.setattr(related, "list_files", lambda folder, labels: list_files(other, labels))
    assert source_of_events(dataset(PREPROCESSED, content=linking("/data"))) is None
    assert "a container's name" in caplog.text


@pytest.mark.parametrize("place", ["fmriprep", "fMRIPrep-20.2.7/fmriprep", "preproc/fmriprep"])
def test_confounds_are_found_in_any_of_fmripreps_layouts(dataset, place):
    table = f"derivatives/{place}/sub-01/func/sub-01_task-a_desc-confounds_timeseries.tsv"
    root = dataset(RAW, table, "derivatives/fMRIPrep-0-anat/sub-01/anat/.keep")
    assert find_runs(root)[0].confounds_file == root / table
