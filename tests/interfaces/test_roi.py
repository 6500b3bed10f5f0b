"""ExtractROITimeseries: regions and coverage, against arithmetic and nilearn."""

import json
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest
from scipy.io import loadmat

from nipype_tsqa.errors import InputError, SettingsError
from nipype_tsqa.interfaces.roi import ExtractROITimeseries
from nipype_tsqa.io.results import Result
from tests.roi_data import (
    REFERENCE,
    noise,
    read_tsv,
    save,
    write_cifti_session,
    write_session,
)

MNI = "MNI152NLin2009cAsym"
SCHAEFER = f"data/atlas/tpl-{MNI}_res-01_atlas-Schaefer2018_desc-200Parcels7Networks_dseg.nii.gz"


def run(in_files, **inputs):
    return ExtractROITimeseries(in_files=in_files, **inputs).run().outputs


def series(in_files, **inputs):
    return read_tsv(run(in_files, **inputs).timeseries_file)


def codes(outputs):
    return [note["code"] for note in Result.load(outputs.result_file).details["notes"]]


@pytest.fixture
def session():
    return write_session()


def test_label_image_with_its_table(session):
    Path("seg-slabs_dseg.tsv").write_text("index\tname\n0\tnone\n9\tc\n2\ta\n5\tb\n7\tlost\n")
    outputs = run(session.run, roi_file=session.atlas)
    assert Path(outputs.timeseries_file).name == "bold_seg-slabs_timeseries.tsv"
    found = read_tsv(outputs.timeseries_file)
    assert list(found) == ["a", "b", "lost", "c"]
    np.testing.assert_allclose(found[["a", "b", "c"]], session.means, 1e-10)
    assert found["lost"].isna().all()
    coverage = read_tsv(outputs.coverage_file)
    assert coverage["index"].tolist() == [2, 5, 7, 9]
    assert coverage["n_used"].tolist() == [32, 32, 0, 32]
    metrics = Result.load(outputs.result_file).metrics
    assert (metrics["n_rois"], metrics["n_rois_missing"]) == (3, 0)
    assert metrics["roi_coverage_mean"] == 1
    sidecar = json.loads(Path(outputs.timeseries_file).with_suffix(".json").read_text())
    assert (sidecar["Atlas"], sidecar["RepetitionTime"]) == (session.atlas.name, 2)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Index;Name\r\n2;aé\r\n5;b\r\n9;c\r\n\r\n", "cp1252"),
        ("My atlas\nindex,name,color\n2,aé,#f00\n5,b,#0f0\n9.0,c,#00f\n", "utf-16"),
        ("index label\n2 aé\n5 b\n9 c\n", "utf-8-sig"),
    ],
)
def test_label_tables_as_people_save_them(session, text, encoding):
    Path("t.txt").write_bytes(text.encode(encoding))
    found = series(session.run, roi_file=session.atlas, labels_file="t.txt")
    assert list(found) == ["aé", "b", "c"]


def test_table_that_counts_from_zero_is_refused(session):
    atlas = save("a.nii", np.searchsorted([0, 2, 5, 9], session.labels))
    Path("a.tsv").write_text("index\tname\n0\ta\n1\tb\n2\tc\n")
    with pytest.raises(InputError, match=r"a\.tsv counts from 0"):
        run(session.run, roi_file=atlas)


@pytest.mark.parametrize("value", [1, 255, 0.5])
def test_single_mask(session, value):
    mask = save("sub-01_label-PCC_mask.nii", (session.labels == 5)[..., None] * value)
    found = series(session.run, roi_file=mask)
    assert list(found) == ["PCC"]
    np.testing.assert_allclose(found["PCC"], session.means[:, 1], 1e-10)


def test_stack_of_masks_may_overlap_or_be_empty(session):
    labels = session.labels
    stack = save("stack.nii", np.stack([labels == 2, labels == 1, labels >= 2], axis=-1))
    Path("stack.tsv").write_text("index\tname\n0\tfirst\n1\tnone\n2\tall\n")
    found = series(session.run, roi_file=stack)
    assert list(found) == ["first", "none", "all"]
    expected = np.column_stack([session.means[:, 0], np.full(20, np.nan), session.means.mean(1)])
    np.testing.assert_allclose(found, expected, 1e-10)


@pytest.mark.parametrize("shape", [(6, 5, 4), (6, 5, 4, 2)])
def test_probabilities_are_refused(session, shape):
    with pytest.raises(InputError, match="Threshold probabilities"):
        run(session.run, roi_file=save("p.nii", noise(shape) / 2000))


def test_atlas_in_another_orientation_or_resolution(session):
    image = nb.load(session.atlas)
    image.as_reoriented([[2, -1], [0, 1], [1, -1]]).to_filename("turned.nii")
    fine = np.kron(session.labels, np.ones((3, 3, 3)))
    save("fine.nii", fine, nb.affines.from_matvec(np.eye(3), [-1, -1, -1]))
    for atlas in "turned.nii", "fine.nii":
        np.testing.assert_allclose(series(session.run, roi_file=atlas), session.means, 1e-10)


def test_coverage_counts_the_field_of_view_the_mask_and_the_signal(session):
    data, mask = session.data.copy(), np.ones(session.labels.shape)
    data[0] = 0  # half of the first slab
    mask[2:4, :, :3] = 0  # three quarters of the second
    longer = np.concatenate([session.labels, session.labels[4:5]])  # a third of the last
    inputs = {"roi_file": save("long.nii", longer), "mask_file": save("mask.nii", mask)}
    outputs = run(save("cut.nii", data), min_coverage=0.5, **inputs)

    np.testing.assert_allclose(read_tsv(outputs.coverage_file)["coverage"], [0.5, 0.25, 2 / 3])
    half = data[1, 1:].mean(axis=(0, 1), dtype=float)
    expected = np.column_stack([half, np.full(20, np.nan), session.means[:, 2]])
    np.testing.assert_allclose(read_tsv(outputs.timeseries_file), expected, 1e-10)
    assert Result.load(outputs.result_file).metrics["n_rois_missing"] == 1


def test_without_a_mask_zeros_count_but_a_region_of_zeros_is_missing(session):
    data = session.data.copy()
    data[0], data[2:4] = 0, 0
    found = series(save("masked.nii", data), roi_file=session.atlas).to_numpy()
    np.testing.assert_allclose(found[:, 0], data[:2, 1:].mean(axis=(0, 1, 2), dtype=float), 1e-10)
    assert np.isnan(found[:, 1]).all()


def test_nan_voxels_are_left_out_and_lone_nan_samples_filled(session):
    data = session.data.copy()
    data[0], data[2, 1, 0, 7] = np.nan, np.inf
    outputs = run(save("nan.nii", data), roi_file=session.atlas)
    data[2, 1, 0, 7] = np.median(np.delete(data[2, 1, 0], 7))
    expected = [data[part, 1:].mean(axis=(0, 1, 2), dtype=float) for part in ([1], [2, 3], [4, 5])]
    np.testing.assert_allclose(read_tsv(outputs.timeseries_file).T, expected, 1e-8)
    assert codes(outputs) == ["non_finite"]


@pytest.mark.parametrize("with_mask", [True, False])
def test_quality_regions(with_mask):
    level = np.full((22, 22, 22), 10.0)
    level[4:18, 4:18, 4:18], level[6:16, 6:16, 6:16] = 900, 1000
    gain = 1 + np.arange(5) / 100
    mask = {"mask_file": save("mask.nii", level > 10)} if with_mask else {}
    outputs = run(save("bold.nii", level[..., None] * gain), **mask)
    assert Path(outputs.timeseries_file).name == "bold_seg-qc_timeseries.tsv"
    found = read_tsv(outputs.timeseries_file).div(gain, axis=0)
    assert list(found) == ["brain", "core", "edge", "background"]
    np.testing.assert_allclose(found[["core", "background"]], [[1000, 10]] * 5, 1e-6)
    # The automatic mask rounds the corners of the box.
    expected = [[level[level > 10].mean(), 900]] * 5
    np.testing.assert_allclose(found[["brain", "edge"]], expected, 1e-6 if with_mask else 0.01)


def test_dlabel_with_a_dtseries(session):
    truth = write_cifti_session()
    outputs = run(truth.run, atlases=[session.atlas, truth.dlabel])
    found = read_tsv(outputs.timeseries_file)
    assert list(found) == ["front", "back", "deep"]
    np.testing.assert_allclose(found.T, truth.means, 1e-10)
    assert read_tsv(outputs.coverage_file)["coverage"].tolist() == [0.75, 1, 1]
    assert codes(outputs) == ["roi_atlas_skipped"]
    image = nb.load(outputs.ptseries_file)
    assert list(image.header.get_axis(1).name) == list(found)
    np.testing.assert_allclose(image.get_fdata().T, truth.means, 1e-6)
    np.testing.assert_allclose(series(outputs.ptseries_file).T, truth.means, 1e-6)


def test_label_of_a_dlabel_without_a_place_keeps_its_column():
    truth = write_cifti_session({5: "nowhere"})
    found = series(truth.run, roi_file=truth.dlabel)
    assert list(found) == ["front", "back", "nowhere", "deep"]
    assert found.isna().all().tolist() == [False, False, True, False]


def test_dtseries_without_an_atlas_gives_its_structures():
    truth = write_cifti_session()
    found = series(truth.run)
    assert list(found) == ["brain", "cortex_left", "cortex_right", "thalamus_left"]
    np.testing.assert_allclose(found["cortex_right"], truth.data[:, 5:8].mean(1, float), 1e-10)


def test_list_of_volumes_is_one_run_and_one_volume_is_enough(session):
    volumes = [save(f"vol{t}.nii", session.data[..., t]) for t in range(3)]
    np.testing.assert_allclose(series(volumes, roi_file=session.atlas), session.means[:3], 1e-10)
    np.testing.assert_allclose(series(volumes[0], roi_file=session.atlas), session.means[:1], 1e-10)


def test_names_cannot_start_a_formula_or_break_a_row(session):
    Path("t.tsv").write_text('index\tname\n2\t=cmd()\n5\t"a\tb"\n9\tvolume\n')
    outputs = run(session.run, roi_file=session.atlas, labels_file="t.tsv", eventdata="mean")
    assert list(read_tsv(outputs.timeseries_file)) == ["'=cmd()", "a b", "volume_9"]
    for path in Path().glob("bold_*.tsv"):
        rows = [line.split("\t") for line in path.read_text().splitlines()]
        assert len({len(row) for row in rows}) == 1
        assert not [cell for row in rows for cell in row if cell.startswith("=")]


def test_qunex_files_give_qunex_output():
    outputs = run(
        REFERENCE / "both.conc",
        roi_file=REFERENCE / "masked.names",
        individual_file=REFERENCE / "aseg1.nii.gz",
        events_file=REFERENCE / "events.fidl",
        frames="task:cue:s1:s2",
    )
    for kind in "long", "wide":
        expected = read_tsv(REFERENCE / f"expected/group_masked_{kind}.tsv").query("subject=='s01'")
        found = read_tsv(getattr(outputs, f"{kind}_file"))
        assert list(found) == list(expected)
        numbers = expected.select_dtypes("number")
        np.testing.assert_allclose(found[list(numbers)], numbers, rtol=0, atol=1e-4)
    tsmat = loadmat(outputs.mat_file, simplify_cells=True)["tsmat"]
    np.testing.assert_allclose(tsmat["ts"].T, expected.iloc[:, 5:], rtol=0, atol=1e-4)


def test_formats_can_be_left_out(session):
    run(session.run, roi_file=session.atlas, formats=[])
    written = sorted(path.name for path in Path().glob("bold_seg*") if path.suffix != ".json")
    assert written == ["bold_seg-slabs_coverage.tsv", "bold_seg-slabs_timeseries.tsv"]


@pytest.mark.parametrize("name", ["labels_file", "individual_file"])
def test_files_that_would_have_no_effect_are_refused(session, name):
    with pytest.raises(SettingsError, match=f"{name} needs"):
        run(session.run, atlases=[session.atlas], **{name: session.atlas})


def by_nilearn(peer, bold, atlas, strategy):
    masker = peer("nilearn.maskers").NiftiLabelsMasker(atlas, strategy=strategy, standardize=None)
    return masker.fit_transform(bold)


@pytest.mark.parametrize("roimethod", ["mean", "median"])
def test_agrees_with_nilearn(peer, roimethod):
    bold, atlas = REFERENCE / "bold1.nii.gz", REFERENCE / "labels.nii.gz"
    found = series(bold, roi_file=atlas, roimethod=roimethod, ignore="none")
    np.testing.assert_allclose(found, by_nilearn(peer, bold, atlas, roimethod), 1e-6)


@pytest.mark.parametrize("roimethod", ["mean", "median"])
def test_agrees_with_nilearn_on_another_grid(peer, shared, roimethod):
    affine = nb.affines.from_matvec(
        nb.eulerangles.euler2mat(0.05, 0, 0.1) @ np.diag([-3.1, 3.1, 3.7]), [90.2, -112.3, -80.1]
    )
    bold = save(f"sub-1_space-{MNI}_bold.nii", noise((56, 66, 44, 4)), affine)
    found = series(bold, atlases=[shared / SCHAEFER], roimethod=roimethod)
    assert (found.shape, found.columns[0]) == ((4, 200), "7Networks_LH_Vis_1")
    np.testing.assert_allclose(found, by_nilearn(peer, bold, shared / SCHAEFER, roimethod), 1e-6)
