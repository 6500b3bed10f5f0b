"""Options that other options leave without effect."""

from pathlib import Path

import numpy as np
import pytest

from nipype_tsqa.interfaces import VarianceScrub
from nipype_tsqa.io.results import Result
from nipype_tsqa.verdicts.verdict import find
from nipype_tsqa.workflows.settings import Settings
from tests.helpers import save_array

PROBE = {"regressor_file": "probe.txt"}


@pytest.mark.parametrize(
    ("step", "options", "idle"),
    [
        ("lag", {"passes": 1, "refine_method": "pca"}, ["refine_method"]),
        ("lag", {"passes": 1, "refine_min_strength": 0.5}, ["refine_min_strength"]),
        ("lag", {"passes": 1, "refine_min_strength": 0.5, "refine_offset": True}, []),
        ("lag", {"refine_max_lag": 3}, []),
        ("lag", {"ar_order": 2}, ["ar_order"]),
        ("lag", {"ar_order": 2, "save_prewhitened": True}, []),
        ("lag", {"deleted_volumes": 2, "mean_scale": True}, ["deleted_volumes"]),
        ("lag", {"deleted_volumes": 2, "mean_scale": True, **PROBE}, ["mean_scale"]),
        ("lag", {"passes": 1, "n_null": 0, "fixed_delay": 0, "window": "none"}, []),
        ("scrub", {"detect_only": True, "max_iterations": 3}, ["max_iterations"]),
        ("variance_lines", {"mask": "NONE"}, []),
        ("variance_lines", {"do_pc_3dD": 0}, ["do_pc_3dD"]),
        ("roi", {"badevents": 2}, ["badevents"]),
        ("roi", {"badevents": 2, "frames": "a:go:s0:e0"}, []),
    ],
)
def test_settings_warn_of_each_and_refuse_none(caplog, step, options, idle):
    Path("probe.txt").touch()
    settings = Settings().updated({step: options})
    settings.check()
    settings.warn_of_idle_options()
    assert [message.split()[3] for message in caplog.messages] == idle


def test_it_is_a_finding_also_where_prepare_speaks_for_the_input(caplog):
    run = save_array("a.nii", np.random.default_rng(0).normal(100, 1, (3, 3, 3, 9)))
    outputs = VarianceScrub(in_file=run, one_shot=True, max_iterations=3).run().outputs
    findings = find([Result("prepare", Path("a"), skipped="-"), Result.load(outputs.result_file)])
    (finding,) = (one for one in findings if one.code == "idle_option")
    assert finding.severity == "info"
    assert finding.message == "The scrub option max_iterations has no effect with a single round."
    assert finding.message in caplog.text


def test_the_name_of_an_axis_in_settings_leaves_it_to_the_image():
    assert Settings().updated({"prepare": {"slice_axis": "slice"}}).options == {"prepare": {}}
