import numpy as np
import pytest

from nipype_tsqa.io.derivatives import read_records
from nipype_tsqa.io.results import Column
from nipype_tsqa.reports.overview import figures


def panel(chart, title):
    (axes,) = (
        axes for axes in chart.figure.axes if title in axes.get_title("left") + axes.get_title()
    )
    return axes


def test_the_planted_faults_stand_at_their_volumes_in_every_panel(demo_output):
    chart, _ = figures(*read_records(demo_output, ["02"]))
    assert {axes.get_xlim() for axes in chart.figure.axes} == {(-0.5, 119.5)}

    # A bad volume differs from the one before it, and the next differs from it.
    volumes, dvars = panel(chart, "DVARS").lines[0].get_data()
    assert set(volumes[np.argsort(-dvars)[:2]]) == {100, 101}
    (image,) = panel(chart, "each slice").images
    assert image.origin == "lower"
    bright = np.argwhere(image.get_array()[:, :100] > 5).tolist()
    assert bright == [[8, 31], [8, 32], [17, 77], [17, 78], [17, 79]]
    bars = panel(chart, "flagged").collections[0].get_paths()
    assert [bar.vertices[:, 0].min() + 0.5 for bar in bars] == [31, 77, 78, 100]
    assert panel(chart, "Carpet").images[0].get_array().mean(axis=0).argmin() == 100


def test_start_up_volumes_are_shaded_and_do_not_flatten_the_rest(demo_output):
    (chart,) = figures(*read_records(demo_output, ["04"]))
    axes = panel(chart, "DVARS")
    (shade,) = axes.patches
    assert (shade.get_x(), shade.get_width()) == (-0.5, 3)
    assert axes.get_ylim()[1] < 3 < np.nanmax(axes.lines[0].get_ydata())


def test_displacement_peaks_where_the_head_moves(demo_output):
    chart, _ = figures(*read_records(demo_output, ["05"]))
    drawn = panel(chart, "displacement").lines[0].get_ydata()
    assert np.flatnonzero(drawn > 0.5).tolist() == [44, 45, 90, 91]


def test_without_the_motion_step_displacement_is_drawn_where_confounds_exist(demo_copy):
    (record,) = read_records(demo_copy, ["01"])
    del record.results["motion"]
    assert "displacement" not in figures(record)[0].caption
    displacement = np.r_[np.nan, np.linspace(0, 3, 119)]
    columns = {"framewise_displacement": Column(displacement, "FD.", "mm")}
    record.results["signal"].add_table("desc-motion_timeseries", columns, "Motion.")
    axes = panel(figures(record)[0], "displacement")
    assert axes.lines[0].get_ydata() == pytest.approx(displacement, nan_ok=True)
    assert (axes.get_ylabel(), axes.get_ylim()[1] > 3) == ("mm", True)


def test_data_without_slices_get_no_panel_for_them(demo_copy):
    (record,) = read_records(demo_copy, ["01"])
    assert "slices" in figures(record)[0].caption
    columns = {"slice_0": Column(np.ones(120), "The whole surface.")}
    record.results["timediff"].add_table("desc-slicediff2_timeseries", columns, "Changes.")
    assert "slices" not in figures(record)[0].caption


@pytest.mark.parametrize(
    ("kept", "n_panels"), [("signal", [2]), ("timediff", [1]), ("scrub", [1]), ("roi", [])]
)
def test_only_what_was_measured_is_drawn(kept, n_panels, demo_output):
    (record,) = read_records(demo_output, ["04"])
    record.results = {name: record.results[name] for name in ("prepare", kept)}
    assert [len(chart.figure.axes) for chart in figures(record)] == n_panels
