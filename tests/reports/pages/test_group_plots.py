"""The plots over time, and colouring by scanner or by a column of participants.tsv."""

import pytest

from nipype_tsqa.reports.group import write_group_report
from nipype_tsqa.reports.group.groupings import groupings
from nipype_tsqa.reports.group.study import Study

# The mean place of the pixels that have about this colour.
CENTRE = """(canvas, colour) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    let x = 0, y = 0, n = 0;
    for (let i = 0; i < data.length / 4; i += 1) {
        if (data[4 * i + 3] > 200 && colour.every((c, k) => Math.abs(data[4 * i + k] - c) < 12)) {
            [x, y, n] = [x + i % canvas.width, y + i / canvas.width, n + 1];
        }
    }
    return [x / n / canvas.width, y / n / canvas.height];
}"""
BLUE, RED = [0, 114, 178], [213, 94, 0]


@pytest.fixture
def page(out, store, visit, tmp_path):
    """Twelve participants, scanned from the last to the first. The later six are patients."""
    rows = ["participant_id\tgroup\tinitials"]
    for n in range(1, 13):
        name, is_patient = f"sub-{n}_task-rest", n <= 6
        acquisition = {"scanner": f"<b>{'AB'[n % 2]}"}
        store(name, acquisition=acquisition, fd_mean=0.1 + 0.4 * is_patient + n / 1000, rare=n)
        scans = tmp_path / f"bids/sub-{n}/sub-{n}_scans.tsv"
        scans.parent.mkdir(parents=True)
        scans.write_text(f"filename\tacq_time\nfunc/{name}_bold.nii\t2021-{13 - n:02}-01T08:00:00")
        rows.append(f"sub-{n}\t{'patient' if is_patient else 'control'}\tx{n}")
    (tmp_path / "bids/participants.tsv").write_text("\n".join(rows))
    return visit(write_group_report(out, bids_dir=tmp_path / "bids"))


def test_runs_are_plotted_in_the_order_of_their_acquisition(page):
    page.locator("#time-fd_mean canvas").press("Home")
    readout = page.inner_text("#time-fd_mean .readout")
    assert readout == "sub-12_task-rest: 0.112 mm (pass, 2021-01-01 08:00:00)"


def test_a_group_that_moves_more_stands_apart(page):
    options = page.locator("#colour-by option").all_text_contents()
    assert options == ["verdict", "scanner", "group (participants.tsv)"]
    page.select_option("#colour-by", label="scanner")
    assert page.locator("#levels span").all_text_contents() == ["<b>A", "<b>B"]
    page.select_option("#colour-by", label=options[2])
    strips, over_time = (page.locator(f"#{kind}-fd_mean canvas") for kind in ("plot", "time"))
    assert strips.evaluate(CENTRE, BLUE)[0] < 0.2 < 0.7 < strips.evaluate(CENTRE, RED)[0]
    (early, low), (late, high) = over_time.evaluate(CENTRE, BLUE), over_time.evaluate(CENTRE, RED)
    assert early < 0.5 < late
    assert high < 0.3 < 0.7 < low


def test_the_other_metrics_are_drawn_when_they_are_unfolded(page):
    canvas = page.locator("#plot-rare canvas")
    assert canvas.is_hidden()
    page.select_option("#colour-by", label="group (participants.tsv)")
    page.get_by_text("The other metrics").click()
    canvas.scroll_into_view_if_needed()
    controls_lie_right = f"([canvas, colour]) => ({CENTRE})(canvas, colour)[0] > 0.6"
    page.wait_for_function(controls_lie_right, arg=[canvas.element_handle(), BLUE])


def test_without_the_dataset_there_is_no_plot_over_time(page, out, visit):
    page = visit(write_group_report(out))
    assert page.locator("#over-time").is_hidden()
    assert page.locator("#colour-by option").all_text_contents() == ["verdict", "scanner"]


def test_numbers_are_cut_into_thirds_and_rare_categories_are_joined(store):
    study = Study.of([store(f"sub-{n}") for n in range(19)])
    ages = {str(n): "89+" if n == 17 else str(5 * n) for n in range(18)}
    sites = {str(n): f"s{n // 3 if n < 6 else n // 2 - 1}" for n in range(18)}
    age, site = groupings(study, {"age": ages, "site": sites, "species": {"1": "human"}})
    assert age["levels"] == ["0 to 25", "30 to 55", "60 to 89+"]
    assert age["runs"] == [0] * 6 + [1] * 6 + [2] * 6 + [-1]
    assert site["levels"] == ["s0", "s1", "s2", "s3", "s4", "s5", "all others"]
