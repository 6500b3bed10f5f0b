"""Each step of a run fails alone, and is redone alone."""

import pytest
from PIL import Image

from nipype_tsqa.interfaces import VarianceScrub
from tests.engine.studies import Study, assert_same_numbers

STEPS = ("--diagnostics", "signal", "timediff", "scrub", "roi")
EVENTS = ("--set", "roi.frames=a:task:s0:e0")


@pytest.fixture
def study(tmp_path):
    return Study(tmp_path, 1)


def write_events(study, duration):
    path = study.bold("01").with_name("sub-01_task-rest_events.tsv")
    path.write_text(f"onset\tduration\ttrial_type\n4\t{duration}\ttask\n")
    return path


def rewritten(study, before):
    return " ".join(name for name, _ in study.files("01").items() - before.items())


def test_a_failing_step_costs_only_itself_and_is_tried_again_alone(study):
    write_events(study, 6)
    assert study.run(*STEPS, *EVENTS) == 0
    whole, before = study.record("01"), study.files("01")

    events = write_events(study, -6)
    assert study.run(*STEPS, *EVENTS, "--set", "limits.tsnr_fail=1e6") == 1
    record = study.record("01")
    error, low_tsnr = record["findings"][:2]
    assert (record["verdict"], error["diagnostic"], low_tsnr["code"]) == (
        "error",
        "roi",
        "low_tsnr",
    )
    assert str(events) in error["message"]
    assert record["metrics"] == {
        k: v for k, v in whole["metrics"].items() if k in record["metrics"]
    }
    assert "n_rois" in whole["metrics"].keys() - record["metrics"].keys()
    gone = before.keys() - study.files("01").keys()
    assert gone == {name for name in before if "seg-qc" in name or "desc-roi" in name} != set()
    assert "Temporal signal-to-noise ratio" in (study.out / "sub-01.html").read_text()

    assert study.run("--reports-only") == 1
    assert [f["code"] for f in study.record("01")["findings"] if f["severity"] != "info"] == [
        "error"
    ]

    write_events(study, 6)
    before = study.files("01")
    assert study.run(*STEPS, *EVENTS) == 0
    assert study.record("01")["metrics"] == whole["metrics"]
    assert "scrubbed" not in rewritten(study, before)


def test_what_depends_on_a_failing_step_goes_with_it(study, monkeypatch):
    options = (*STEPS, "--set", "roi.ignore=scrub_outlier")
    assert study.run(*options) == 0
    monkeypatch.setattr(VarianceScrub, "_analyse", lambda *_: 1 / 0)
    assert study.run(*options, "--set", "scrub.one_shot=true") == 1
    record = study.record("01")
    assert list(record["skipped"].items()) == [("roi", "It depends on scrub, which failed.")]
    assert "ZeroDivisionError" in record["findings"][0]["message"]
    assert not [name for name in study.files("01") if "scrub" in name or "seg-" in name]
    assert "scrub" not in next(study.out.rglob("*desc-tsqa_timeseries.tsv")).read_text()
    assert record["metrics"]["tsnr_median"] > 0


@pytest.mark.parametrize(
    ("change", "redone", "kept"),
    [
        ("scrub.one_shot=true", ["scrubbed"], ["stat-tsnr", "diff2mean", "seg-qc"]),
        ("workflow.spike_regressors=true", ["tsqa_timeseries"], ["stat-tsnr", "scrubbed"]),
        ("prepare.dummy_scans=2", ["stat-tsnr", "diff2mean", "scrubbed", "seg-qc"], []),
    ],
)
def test_a_changed_option_redoes_only_the_steps_that_it_affects(study, change, redone, kept):
    assert study.run(*STEPS) == 0
    before = study.files("01")
    assert study.run(*STEPS, "--set", change) == 0
    assert [part for part in redone + kept if part in rewritten(study, before)] == redone

    resumed, study.out = study.out, study.out.with_name("fresh")
    assert study.run(*STEPS, "--set", change) == 0
    assert_same_numbers(resumed, study.out)


@pytest.mark.parametrize(
    ("change", "is_kept"), [("roi.roimethod=median", True), ("scrub.one_shot=true", False)]
)
def test_the_overview_is_drawn_again_only_if_it_may_have_changed(study, change, is_kept):
    assert study.run(*STEPS) == 0
    (overview,) = study.out.rglob("*desc-overview*.png")
    Image.new("RGB", (7, 7)).save(overview)
    assert study.run(*STEPS, "--set", change) == 0
    with Image.open(overview) as image:
        assert (image.size == (7, 7)) == is_kept
