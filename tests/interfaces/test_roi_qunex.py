"""fc_extract_roi_timeseries, against QuNex's own output and against arithmetic."""

import json
import shutil
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest
from scipy.io import loadmat

from nipype_tsqa.errors import InputError, SettingsError
from nipype_tsqa.interfaces.roi import fc_extract_roi_timeseries as extract
from tests.roi_data import REFERENCE, write_cifti_session

CASES = json.loads((REFERENCE / "cases.json").read_text())
ONE_RUN = "listname:a|session id:s|file:bold1.nii.gz"

pytestmark = pytest.mark.filterwarnings("ignore:Session .*:UserWarning")


@pytest.fixture(autouse=True)
def study(tmp_path):
    shutil.copytree(REFERENCE, tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)


def load(name):
    return nb.load(name).get_fdata()


def save_like_run(name, data, affine=None):
    nb.Nifti1Image(data, nb.load("bold1.nii.gz").affine if affine is None else affine).to_filename(
        name
    )


def series(tsset):
    return tsset[0]["subject"][0]["ts"]


def assert_same_table(path, expected_path, n_labels):
    found, expected = (
        [line.split("\t") for line in Path(one).read_text().split("\n")]
        for one in (path, expected_path)
    )
    assert found[0] == expected[0]
    assert [row[:n_labels] for row in found] == [row[:n_labels] for row in expected]
    values = [[float(v) for row in rows[1:] for v in row[n_labels:]] for rows in (found, expected)]
    np.testing.assert_allclose(*values, rtol=0, atol=CASES["atol"])


def test_the_reference_has_22_cases():
    assert len(CASES["cases"]) == 22


@pytest.mark.parametrize("case", CASES["cases"], ids=lambda case: case["name"])
def test_matches_qunex(case):
    options = f"{case['options']}|savegroup:long,wide"
    extract(case["inputs"]["flist"], case["inputs"]["roiinfo"], case["frames"], "out", options)
    long_file = f"out/{case['group_file_name']}"
    assert_same_table(long_file, case["expected"], 7)
    if "expected_wide" in case:
        assert_same_table(long_file.replace("_long", "_wide"), case["expected_wide"], 5)


def test_files_are_found_beside_the_file_that_names_them(tmp_path, monkeypatch):
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    extract(
        tmp_path / "two.list", tmp_path / "masked.names", "task:cue:s1:s2", ".", "savegroup:long"
    )
    assert_same_table("two_ts_long.tsv", tmp_path / "expected/group_masked_long.tsv", 7)


def test_scrub_file_under_its_documented_name():
    Path("movement/bold1.scrub").rename("movement/bold1_scrub.txt")
    extract(
        "listname:run1|session id:s01|file:bold1.nii.gz", "group.names", options="savegroup:long"
    )
    assert_same_table("run1_ts_long.tsv", "expected/all_frames_long.tsv", 7)


def test_mat_files_hold_the_documented_fields():
    frames = "early:cue:s1:s2|late:probe:s0:s1"
    tsset = extract("two.list", "masked.names", frames, "out", "savegroup:mat|saveind:mat")
    rows = np.loadtxt("expected/group_masked_long.tsv", dtype=str, skiprows=1)
    expected = rows[rows[:, 2] == "s02", 5:].astype(float).reshape(4, -1, 3)

    early, late = loadmat("out/two_s02_ts.mat", simplify_cells=True)["tsmat"]
    assert (early["title"], late["title"]) == ("early", "late")
    assert list(early["roi"]) == list(early["roinames"]) == ["alpha", "beta", "gamma", "thalamus"]
    assert list(early["roicodes"]) == [1, 2, 3, 4]
    group = loadmat("out/two_ts.mat", simplify_cells=True)["tsset"]
    assert [one["id"] for one in group[0]["subject"]] == ["s01", "s02"]
    for found in early, group[0]["subject"][1], tsset[0]["subject"][1]:
        assert found["N"] == expected.shape[1]
        np.testing.assert_array_equal(found["tevents"], expected[0, :, 0])
        np.testing.assert_array_equal(found["tframes"], expected[0, :, 1])
        np.testing.assert_allclose(found["ts"], expected[..., 2], rtol=0, atol=1e-4)


def test_one_mat_serves_a_single_session_and_its_group():
    extract("one.list", "group.names", options="savegroup:mat|saveind:mat")
    assert {"tsmat", "tsset"} <= loadmat("one_ts.mat").keys()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("saveind:long", ["out/l_a_ts_long.tsv", "out/l_b_ts_long.tsv"]),
        ("saveind:wide|sessions:b|tsname:007", ["out/l_007_b_ts_wide.tsv"]),
        ("saveind:mat|sessions:b|savesessionid:yes", ["out/l_b_ts.mat"]),
        ("saveind:mat|itargetf:sfolder", ["b/l_ts.mat", "l_ts.mat"]),
        ("saveind:mat|itargetf:sfolder|sessions:b", ["b/l_ts.mat"]),
        ("saveind=mat|itargetf=sfolder|savesessionid=true", ["b/l_b_ts.mat", "l_a_ts.mat"]),
        ("saveind:long,none|savegroup:wide|sessions:b a", ["out/l_ts_wide.tsv"]),
        ("", []),
    ],
)
def test_output_names(options, expected):
    Path("b").mkdir()
    shutil.copyfile("bold2.nii.gz", "b/bold2.nii.gz")
    flist = "listname:l|session id:a|file:bold1.nii.gz|session id:b|file:b/bold2.nii.gz"
    extract(flist, "group.names", 0, "out", options)
    assert sorted(map(str, Path().rglob("l_*"))) == expected


def test_sessions_that_share_a_folder_do_not_overwrite_each_other():
    extract("two.list", "group.names", options="saveind:mat|itargetf:sfolder")
    assert sorted(map(str, Path().glob("*.mat"))) == ["two_s01_ts.mat", "two_s02_ts.mat"]


def test_label_image_is_counted_and_named_by_position():
    tsset = extract(ONE_RUN, "labels.nii.gz", options="ignore:none")
    labels, data = load("labels.nii.gz"), load("bold1.nii.gz")
    values = np.unique(labels)[1:]
    assert tsset[0]["roinames"] == [f"ROI_{n + 1}" for n in range(values.size)]
    assert list(tsset[0]["roicodes"]) == list(range(1, values.size + 1))
    np.testing.assert_allclose(series(tsset), [data[labels == v].mean(0) for v in values], 1e-6)


def test_sphere_list():
    image = nb.load("bold1.nii.gz")
    x, y, z = nb.affines.apply_affine(image.affine, (3, 3, 2))
    radius = min(image.header.get_zooms()[:3]) / 2
    Path("seeds.roi").write_text(f"# ROI specification\nseed {x} {y} {z} {radius} 1\n")
    found = series(extract(ONE_RUN, "seeds.roi", options="ignore:none"))
    np.testing.assert_allclose(found[0], image.get_fdata()[3, 3, 2], 1e-6)


def test_empty_regions_are_nan_and_reported():
    Path("r.names").write_text("labels.nii.gz\nreal|1|\nabsent|99|\nown||10\n")
    with pytest.warns(UserWarning, match="Session s") as caught:
        found = series(extract(ONE_RUN, "r.names", options="savegroup:wide"))
    assert np.isnan(found).all(axis=1).tolist() == [False, True, True]
    assert Path("a_ts_wide.tsv").read_text().endswith("\tNaN\tNaN")
    said = " ".join(str(warning.message) for warning in caught)
    for words in "NaN, in absent, own", "codes of r.names: 99", "no individual image":
        assert words in said


def test_events_that_are_dropped_or_absent_are_reported():
    with pytest.warns(UserWarning, match="Session s01") as caught:
        tsset = extract(
            "one.list", "group.names", "events.fidl|a:cue:s-1:s0|b:cuee:s0:s0", ".",
            "ignore:none|savegroup:long,wide,mat|eventdata:mean",
        )  # fmt: skip
    said = " ".join(str(warning.message) for warning in caught)
    assert "a: 1 of 6 events were dropped" in said
    assert "no event is called cuee. There are: cue, probe" in said
    assert [one["subject"][0]["N"] for one in tsset] == [5, 0]


def test_zeros_count_and_nan_spreads_as_in_qunex():
    data, inside = load("bold1.nii.gz"), load("labels.nii.gz") == 1
    first, second = map(tuple, np.argwhere(inside)[:2])
    data[first] = 0
    data[second][5] = np.nan
    save_like_run("odd.nii", data)
    flist = "listname:a|session id:s|file:odd.nii"
    np.testing.assert_allclose(series(extract(flist, "group.names"))[0], data[inside].mean(0), 1e-6)
    largest = series(extract(flist, "group.names", options="roimethod:max"))[0]
    np.testing.assert_allclose(largest, np.nanmax(data[inside], axis=0), 1e-6)


def test_labels_in_another_orientation_give_the_same_series():
    expected = series(extract(ONE_RUN, "group.names"))
    nb.load("labels.nii.gz").as_reoriented([[1, -1], [0, 1], [2, -1]]).to_filename("turned.nii")
    Path("r.names").write_text(
        Path("group.names").read_text().replace("labels.nii.gz", "turned.nii")
    )
    np.testing.assert_array_equal(series(extract(ONE_RUN, "r.names")), expected)


def test_runs_on_different_grids_are_refused():
    save_like_run("moved.nii", load("bold2.nii.gz"), np.diag([5, 5, 5, 1]))
    with pytest.raises(InputError, match=r"moved\.nii is not on the grid of"):
        extract(f"{ONE_RUN}|file:moved.nii", "group.names")


@pytest.mark.parametrize(
    ("flist", "frames", "options", "error", "message"),
    [
        (f"{ONE_RUN}|file:gone.nii", 0, "", InputError, "no file 'gone.nii'"),
        (f"{ONE_RUN}|session id:t", 0, "", InputError, "session t has no runs"),
        (ONE_RUN, "a:cue:s0:e0", "", InputError, "session s has no events"),
        (ONE_RUN, [1, 0, 1], "", SettingsError, "3 entries, but the data have 60"),
        (ONE_RUN, 0, "roimetod:pca", SettingsError, "Did you mean 'roimethod'"),
        (ONE_RUN, 0, "ignore:dvarz", InputError, "Did you mean 'dvars'"),
        (ONE_RUN, 0, "sessions:t", SettingsError, "no session t. It has s"),
        (ONE_RUN, 0, "saveind:ptseries", SettingsError, "needs CIFTI runs"),
        (ONE_RUN, 0, "tsname:../up", SettingsError, "cannot be part of a file name"),
        (f"{ONE_RUN}|session id:s|conc:both.conc", 0, "saveind:mat", InputError, "id of its own"),
    ],
)
def test_mistakes_are_named(flist, frames, options, error, message):
    with pytest.raises(error, match=message):
        extract(flist, "group.names", frames, "out", options)
    assert not Path("out").exists()


def test_names_do_not_corrupt_rows():
    Path("r.names").write_text("labels.nii.gz\n50%s\\n\tleft|1|\n")
    extract(ONE_RUN, "r.names", options="savegroup:long")
    assert Path("a_ts_long.tsv").read_text().split("\n")[1].split("\t")[3:5] == [
        "50%s\\n left",
        "1",
    ]


def test_it_prints_only_on_request(capsys):
    extract("two.list", "group.names")
    assert capsys.readouterr().out == ""
    extract("two.list", "group.names", options="verbose:true|sessions:s01")
    assert "1 sessions to process, 1 skipped" in capsys.readouterr().out
    extract("two.list", "group.names", options="debug:true")
    assert f"alpha: {(load('labels.nii.gz') == 1).sum()} voxels" in capsys.readouterr().out


def test_ptseries_has_the_right_parcels_and_all_extractions():
    truth = write_cifti_session()
    Path("e.fidl").write_text("0.8 go\n2.4 0 1.6\n")
    flist = f"listname:c|session id:s|file:{truth.run}"
    extract(flist, truth.dlabel, "e.fidl|a:go:s0:e0|b:go:e1:e1", ".", "saveind:ptseries")

    image = nb.load("c_ts.ptseries.nii")
    time, parcels = image.header.get_axis(0), image.header.get_axis(1)
    assert (time.step, time.size, image.get_data_dtype()) == (0.8, 3, np.float32)
    assert image.nifti_header.get_intent()[0] == "ConnParcelSries"
    assert list(parcels.name) == ["front", "back", "deep"]
    assert {k: list(v) for k, v in parcels["back"][1].items()} == {
        "CIFTI_STRUCTURE_CORTEX_LEFT": [4, 6],
        "CIFTI_STRUCTURE_CORTEX_RIGHT": [0, 1],
    }
    assert parcels["deep"][0].tolist() == [[0, 0, 0], [0, 0, 1]]
    np.testing.assert_allclose(image.get_fdata(), truth.means[:, 3:6].T, 1e-6)


def test_overlapping_regions_keep_their_series_and_the_later_gets_the_place():
    truth = write_cifti_session()
    Path("r.names").write_text(f"{truth.dlabel}\nfront|1|\nboth|1,9|\n")
    extract(f"listname:c|session id:s|file:{truth.run}", "r.names", options="saveind:ptseries")
    image = nb.load("c_ts.ptseries.nii")
    parcels = image.header.get_axis(1)
    assert parcels["front"][1] == {}
    assert list(parcels["both"][1]["CIFTI_STRUCTURE_CORTEX_LEFT"]) == [0, 1, 2]
    np.testing.assert_allclose(image.get_fdata()[:, 0], truth.means[0], 1e-6)


def test_parcels_of_a_parcellated_run():
    truth = write_cifti_session()
    extract(f"listname:c|session id:s|file:{truth.run}", truth.dlabel, options="saveind:ptseries")
    flist = "listname:p|session id:s|file:c_ts.ptseries.nii"
    np.testing.assert_allclose(series(extract(flist, "parcels:all")), truth.means, 1e-6)

    tsset = extract(flist, "parcels:deep,front", 2, options="saveind:ptseries")
    assert list(tsset[0]["roicodes"]) == [3, 1]
    image = nb.load("p_ts.ptseries.nii")
    assert list(image.header.get_axis(1).name) == ["deep", "front"]
    np.testing.assert_allclose(image.get_fdata().T, truth.means[[2, 0], 2:], 1e-6)
    with pytest.raises(SettingsError, match="Did you mean 'front'"):
        extract(flist, "parcels:frnt")
