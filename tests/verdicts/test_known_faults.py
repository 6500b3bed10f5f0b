"""The verdicts on runs whose state is known: the demo's planted faults, and a calm real run."""

import json
import re

import pytest

from nipype_tsqa.demo.dataset import FAULTS, TRUTH_FILE
from nipype_tsqa.io.derivatives import read_records


def places_found(finding, incidents):
    volumes, slices = finding.volumes, finding.slices
    match finding.code:
        case "slice_spike" if finding.cause:  # it joins several incidents, which have the places
            spikes = [one for one in incidents if one.cause == "spike"]
            places = {("spike", v, k) for one in spikes for v in one.volumes for k in one.slices}
            assert set(volumes) == {volume for _, volume, _ in places}
            assert set(slices) == {index for _, _, index in places}
            return places
        case "slice_spike":
            return {("spike", volume, index) for volume in volumes for index in slices}
        case "dropout" | "volume_outlier":
            return {("dropout", volume) for volume in volumes}
        case "non_steady_state":
            return {("non_steady_state", volume) for volume in volumes}
        case "noisy_slices":
            return {("noisy_slice", index) for index in slices}
        case "variance_lines":
            voxels = re.findall(r"voxel \((\d+), (\d+), \d+\)", finding.message)
            return {("variance_line", int(i), int(j)) for i, j in voxels}
    return {("never planted", finding.message)}


def places_planted(fault):
    if fault["kind"] == "non_steady_state":
        return {(fault["kind"], volume) for volume in range(fault["n_volumes"])}
    return {(fault["kind"], *(fault[key] for key in ("volume", "slice", "i", "j") if key in fault))}


@pytest.mark.parametrize("subject", sorted(FAULTS.keys() - {"05"}))  # it moves instead
def test_every_planted_fault_is_named_at_its_place_and_nothing_else(subject, demo_dir, demo_output):
    (record,) = read_records(demo_output, [subject])
    planted = json.loads((demo_dir / TRUTH_FILE).read_text())["runs"][record.name]["faults"]
    faults = [f for f in record.findings if f.severity != "info" or f.code == "non_steady_state"]
    found = (places_found(finding, record.incidents) for finding in faults)
    assert set().union(*found) == set().union(*map(places_planted, planted))
    is_serious = any(fault["kind"] != "non_steady_state" for fault in planted)
    assert record.verdict in (("warn", "fail") if is_serious else ("pass",))
    assert all(finding.advice for finding in faults)
    assert not record.skipped


def test_a_calm_real_run_does_not_fail(forrest_output):
    (record,) = read_records(forrest_output)
    assert record.verdict in ("pass", "warn")
    assert not record.skipped
    assert (forrest_output / "sub-02.html").stat().st_size <= 2_000_000
