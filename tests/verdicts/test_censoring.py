"""The column ``censor``: what it marks, and applying other limits to stored results."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from nipype_tsqa.cli.app import main
from nipype_tsqa.demo import Dropout, NonSteadyState
from nipype_tsqa.errors import SettingsError
from nipype_tsqa.workflows import load_settings
from tests.helpers import only, read_metrics, read_tsv, write_bids

FLAGS = ["--diagnostics", "signal", "timediff", "--spike-regressors", "--nprocs", "1"]


@pytest.fixture
def study():
    faults = [NonSteadyState(2), Dropout(volume=20), Dropout(volume=26)]
    write_bids("bids", n_volumes=60, faults=faults)
    assert run() == 0


def run(*flags):
    return main(["bids", "out", "participant", *FLAGS, *flags])


def marked():
    table = read_tsv(only("out", "*desc-tsqa_timeseries.tsv"))
    volumes, one_hot = np.flatnonzero(table.censor).tolist(), table.filter(regex=r"^censor\d")
    assert one_hot.to_numpy().T.tolist() == np.eye(60)[volumes].tolist()
    assert read_metrics("out")["metrics"]["usable_seconds"] == 2 * (60 - len(volumes))
    return volumes


def test_other_limits_are_applied_to_the_stored_results(study, capsys):
    assert marked() == [0, 1, 20, 26]
    incidents = read_tsv(only("out", "*_incidents.tsv"))
    assert incidents[["cause", "first_volume", "last_volume", "censored"]].to_numpy().tolist() == [
        ["start_up", 0, 1, 1],
        ["dropout", 20, 20, 1],
        ["dropout", 26, 26, 1],
    ]
    assert incidents["size"][1:].tolist() == pytest.approx([-30, -30], abs=1)
    original = {path: path.read_bytes() for path in Path("out/sub-01").rglob("*_*.*")}

    shutil.move("bids", "away")
    neighbours = ["--set", "limits.censor_before=1", "--set", "limits.censor_after=2"]
    assert run("--reports-only", *neighbours) == 0
    assert marked() == [0, 1, *range(19, 23), *range(25, 29)]
    assert run("--reports-only", "--set", "limits.censor_shortest=6") == 0
    assert marked() == [0, 1, *range(20, 27)]
    assert only("out", "*desc-incidents_bold.png").exists()

    shutil.move("away", "bids")
    capsys.readouterr()
    assert run() == 0
    assert "finished earlier" in capsys.readouterr().out
    assert {path: path.read_bytes() for path in original} == original


def test_the_limit_of_displacement_is_applied_again(demo_output):
    shutil.copytree(demo_output, "out")

    def censored(*flags):
        assert main(["gone", "out", "group", "--participant-label", "05", *flags]) == 0
        table = read_tsv(only("out/sub-05", "*desc-tsqa_timeseries.tsv"))
        return table.framewise_displacement, table.censor == 1

    displacement, usual = censored()
    assert usual[displacement > 0.5].all()
    assert (displacement > 0.5).any()
    assert not censored("--set", "limits.censor_fd=100")[1].any()
    assert censored("--set", "limits.censor_fd=0.02")[1][displacement > 0.02].all()


@pytest.mark.parametrize("limit", ["censor_after=-1", "censor_before=0.5", "censor_fd=0"])
def test_senseless_limits_are_refused(limit):
    with pytest.raises(SettingsError, match=limit.partition("=")[0]):
        load_settings(assignments=[f"limits.{limit}"])
