import nibabel as nb
import numpy as np
import pytest

from nipype_tsqa.io.acquisition import data_digest, describe_acquisition
from nipype_tsqa.io.images import load_series

DATA = np.random.default_rng(0).integers(100, 1000, (8, 8, 4, 7))


def describe(path, dtype=np.int16, zooms=(3, 3, 3), **metadata):
    nb.Nifti1Image(DATA.astype(dtype), np.diag([*zooms, 1])).to_filename(path)
    return describe_acquisition(load_series(path), metadata)


def test_the_digest_is_of_the_values_alone():
    digest = data_digest(DATA.astype(np.float32))
    assert describe("a.nii") == describe("b.nii.gz", np.float32) == {"digest": digest}


def test_any_change_of_the_values_changes_the_digest():
    one_voxel = DATA.copy()
    one_voxel[7, 0, 2, 1] += 1
    swapped = DATA[..., [1, 0, 2, 3, 4, 5, 6]]
    versions = [DATA, one_voxel, swapped, 2 * DATA, DATA[::-1], DATA[:, :, ::-1], DATA[..., :-1]]
    assert len({data_digest(data.astype(np.float32)) for data in versions}) == len(versions)


@pytest.mark.parametrize(
    ("direction", "zooms", "expected"),
    [
        ("j-", (3, 3, 3), "anterior to posterior"),
        ("j", (3, -3, 3), "anterior to posterior"),
        ("j", (3, 3, 3), "posterior to anterior"),
        ("i", (-3, 3, 3), "right to left"),
        ("AP", (3, 3, 3), None),
        (["j"], (3, 3, 3), None),
    ],
)
def test_the_phase_encoding_direction_is_that_in_the_head(direction, zooms, expected):
    described = describe("a.nii", zooms=zooms, PhaseEncodingDirection=direction)
    assert described.get("phase_encoding") == expected


def test_the_scanner_and_the_echo_time():
    sidecar = {"Manufacturer": "GE", "MagneticFieldStrength": 3, "DeviceSerialNumber": 17}
    described = describe("a.nii", EchoTime="0.03", **sidecar)
    assert (described["scanner"], described["echo_time"]) == ("GE 3 T (17)", 0.03)
    assert "echo_time" not in describe("a.nii", EchoTime=[0.01, 0.03])
