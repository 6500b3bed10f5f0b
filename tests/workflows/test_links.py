"""What steps need and provide, with scrub made to hand its series to roi."""

from dataclasses import replace

import numpy as np
import pytest

from nipype_tsqa.demo import Dropout, simulate_run
from nipype_tsqa.errors import SettingsError
from nipype_tsqa.workflows import init_bold_qc_wf, roi, scrub
from tests.helpers import SMALL, only, read_tsv


def workflow_of(*diagnostics):
    return init_bold_qc_wf({"workflow": {"diagnostics": diagnostics}}, draw_figures=False)


@pytest.mark.parametrize(
    ("diagnostics", "n_volumes", "is_handed_on"),
    [(["scrub", "roi"], 30, True), (["scrub", "roi"], 8, False), (["roi"], 30, False)],
    ids=["provided", "skipped", "switched off"],
)
def test_a_series_is_handed_on_with_a_fallback(monkeypatch, diagnostics, n_volumes, is_handed_on):
    monkeypatch.setattr(scrub, "PLAN", replace(scrub.PLAN, provides={"clean_file": "out_file"}))
    monkeypatch.setattr(roi, "PLAN", replace(roi.PLAN, prefers={"bold_file": "clean_file"}))
    run = simulate_run(SMALL, n_volumes, faults=[Dropout(volume=5)])
    workflow = workflow_of(*diagnostics)
    workflow.base_dir = "work"
    workflow.inputs.inputnode.bold_file = str(run.save("scan.nii.gz").absolute())
    workflow.run()
    brain = read_tsv(only("work", "*seg-qc_timeseries.tsv")).iloc[:, 0]
    assert brain[5] / np.median(brain) == pytest.approx(1 if is_handed_on else 0.7, abs=0.03)


def test_an_input_that_nothing_feeds_is_an_error(monkeypatch):
    plan = replace(roi.PLAN, wiring={**roi.PLAN.wiring, "roi_file": "scrub_flags_file"})
    monkeypatch.setattr(roi, "PLAN", plan)
    workflow_of("scrub", "roi")
    with pytest.raises(SettingsError, match="roi needs scrub_flags_file"):
        workflow_of("roi")
