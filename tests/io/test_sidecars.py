"""What the images that we write keep of their source's sidecars."""

import json
from pathlib import Path

import numpy as np
import pytest

from nipype_tsqa.interfaces import PrepareRun, VarianceScrub
from nipype_tsqa.io.sidecars import as_published, carry_metadata
from tests.helpers import save_array

RUN = np.random.default_rng(0).normal(1000, 5, (4, 5, 3, 6)).astype(np.float32)
TR = {"RepetitionTime": 2}
ONSETS = [0, 1, 2, 6, 7, 8]


def sidecar_of(image):
    return json.loads(Path(str(image).partition(".nii")[0] + ".json").read_text())


def carried(metadata, step=2.0, name="a_desc-x_bold.nii", n_volumes=6):
    path = Path(save_array(name, RUN[..., :n_volumes], step, slice_axis=2))
    path.with_suffix(".json").write_text('{"Description": "ours"}')
    carry_metadata([path], metadata, Path("/raw/a.nii"))
    return {k: v for k, v in sidecar_of(path).items() if k not in ("Description", "SkullStripped")}


@pytest.mark.parametrize(
    "metadata",
    [
        TR | {"SliceTiming": [0, 1, 0.5], "SliceEncodingDirection": "k-", "SkullStripped": True},
        TR | {"SliceTimingCorrected": True, "StartTime": 0.96, "DelayTime": 0.08},
        TR | {"SliceTiming": [0, 1, 0.5, 1.5, 0.2], "EchoTime": 0.03},
        {"VolumeTiming": ONSETS, "FrameAcquisitionDuration": 1},
        {"VolumeTiming": [0, 3, 6, 9, 12, 15], "AcquisitionDuration": 1},
    ],
)
def test_a_series_keeps_the_timing_through_any_number_of_steps(metadata):
    run = save_array("sub-1_task-a_bold.nii", RUN)
    Path("sub-1_task-a_bold.json").write_text(json.dumps(metadata | {"PatientName": "Doe"}))
    mask = save_array("mask.nii", np.ones(RUN.shape[:3]))
    prepared = PrepareRun(in_file=run, mask_file=mask, dummy_scans=0).run().outputs.bold_file
    sidecar = sidecar_of(VarianceScrub(in_file=prepared).run().outputs.out_file)
    assert sidecar.items() >= (metadata | {"TaskName": "a"}).items()
    assert ("RepetitionTime" in sidecar) != ("VolumeTiming" in sidecar)
    assert "PatientName" not in sidecar


@pytest.mark.parametrize(
    ("metadata", "expected"),
    [
        ({"RepetitionTime": 2000, "Description": "theirs", "Sources": ["x"]}, {}),
        (TR | {"SliceTiming": [0, 1]}, {}),
        (TR | {"AcquisitionDuration": 600}, {}),
        (
            {"VolumeTiming": [0, 3, 6, 9, 12, 15], "FrameAcquisitionDuration": 1.5},
            {"DelayTime": 0.5},
        ),
        (
            TR | {"SliceTiming": [0, 1000, 500]},
            {"SliceTiming": [0, 1, 0.5], "SliceEncodingDirection": "k"},
        ),
    ],
)
def test_timing_is_written_as_it_was_settled(metadata, expected):
    assert carried(metadata) == TR | expected


def test_a_series_without_its_first_volumes_loses_their_onsets():
    assert carried({"VolumeTiming": ONSETS}, step=0, n_volumes=4) == {"VolumeTiming": ONSETS[2:]}


def test_a_map_keeps_what_its_name_calls_for():
    metadata = TR | {"Resolution": {"1": "1 mm", "2": "2 mm"}, "EchoTime": 0.03}
    metadata["SpatialReference"] = "sub-1/anat/sub-1_T1w.nii"
    sidecar = carried(metadata, name="sub-1_echo-1_space-T1w_res-2_mask.nii")
    assert as_published(sidecar, "bids:source:a.nii") == {
        "EchoTime": 0.03,
        "Resolution": "2 mm",
        "SpatialReference": "bids:source:a.nii",
        "Sources": ["bids:source:a.nii"],
    }
    template = {"SpatialReference": "https://example.org/tpl-X_T1w.nii.gz"}
    assert carried(template, name="sub-1_space-X_mask.nii") == template
