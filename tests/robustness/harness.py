"""Running any diagnostic on any file, and comparing all that comes out."""

import json
import re
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest
from numpy.testing import assert_allclose

from nipype_tsqa.demo import Spike, VarianceLine, simulate_run
from nipype_tsqa.diagnostics import DIAGNOSTICS, STEPS
from nipype_tsqa.io.results import Result
from nipype_tsqa.verdicts.verdict import all_metrics, find
from tests.image_kinds import nifti, save

SPIKE, LINE = Spike(volume=17, slice=4), VarianceLine(i=8, j=11)
RUN = simulate_run((18, 20, 12), 60, voxel_size=(3, 3.5, 4), faults=[SPIKE, LINE])
DATA = np.rint(RUN.data)
NAMES = [step.name for step in DIAGNOSTICS if step.is_default]

each_diagnostic = pytest.mark.parametrize("name", NAMES)
each_step = pytest.mark.parametrize("name", STEPS)
# Its slice and square are named by their indices, so they move when an axis is reversed.
each_step_but_stability = pytest.mark.parametrize("name", [s for s in STEPS if s != "stability"])

# MRIQC defines these on whole numbers, and these by the stored axes.
ROUNDED, BY_AXIS = "^snr|^summary_", "^gsr_|fwhm_[xyz]"

# The head is too small to erode twice. The phase null draws voxels by their place in the file.
OPTIONS = {"variance_lines": {"nerode": 1}, "lag": {"n_null": 200, "null_method": "shuffle"}}
OPTIONS["stability"] = {"roi_width": 5}


@dataclass
class Outcome:
    """A result as plain values: images in RAS order, and per-volume columns, with their units."""

    result: Result
    codes: set
    arrays: dict
    units: dict

    @property
    def metrics(self):
        return self.result.metrics


def interface_of(name):
    return getattr(STEPS[name].module("interfaces"), STEPS[name].interface)


def takes(name, option):
    return option in interface_of(name).input_spec().get()


def write(data, name="run.nii", affine=RUN.affine, **sidecar):
    return save(nifti(np.asarray(data, np.float32), affine), Path(name).absolute(), **sidecar)


def analyse(name, source, **options):
    """Run an interface as the workflow would, in a new folder within the working directory."""
    options = STEPS[name].module("workflows").PLAN.defaults | OPTIONS.get(name, {}) | options
    files = [str(path) for path in source] if isinstance(source, list) else str(source)
    options["in_files" if takes(name, "in_files") else "in_file"] = files
    folder = tempfile.mkdtemp(dir=Path.cwd())
    outputs = interface_of(name)(**options).run(cwd=folder).outputs
    return outcome_of(Result.load(outputs.result_file))


@cache
def clean(name):
    return analyse(name, write(DATA, "clean.nii"))


def outcome_of(result):
    arrays, units = {}, {}
    for key, file in result.files.items():
        sidecar = json.loads(file.sidecar.read_text())
        if file.extension == ".nii.gz":
            arrays[key] = nb.as_closest_canonical(nb.load(file.path)).get_fdata()
            units[key] = sidecar.get("Units")
    if result.columns:
        sidecar = json.loads(result.timeseries_file.with_suffix(".json").read_text())
        for column in result.columns:
            arrays[column], units[column] = result.column(column), sidecar[column].get("Units")
    if result.diagnostic == "roi":
        for key in result.files:
            if re.fullmatch("seg-[^_]+_timeseries", key):
                arrays[key], units[key] = result.matrix(key), "arbitrary"
    return Outcome(result, {finding.code for finding in find([result])}, arrays, units)


def assert_same(found, expected, *, tolerance=0.0, gain=1.0, but="$^"):
    """Compare to within a share of each array's largest value, scaling what has image units.

    Metrics and arrays whose names match `but` are left out.
    """
    assert found.metrics.keys() == expected.metrics.keys()
    for key, value in expected.metrics.items():
        close = None if value is None else pytest.approx(value, rel=tolerance, abs=tolerance)
        scale = gain if all_metrics()[key].units == "arbitrary" else 1
        if not re.search(but, key):
            assert (found.metrics[key] and found.metrics[key] / scale) == close, key
    assert found.arrays.keys() == expected.arrays.keys()
    for key, values in expected.arrays.items():
        values = values * gain ** {"arbitrary": 1, "arbitrary^2": 2}.get(expected.units[key], 0)
        largest = np.nanmax(np.abs(values), initial=0)
        if not re.search(but, key):
            atol = tolerance * largest
            assert_allclose(found.arrays[key], values, rtol=0, atol=atol, err_msg=key)


def assert_explains(message, path, words):
    """A refusal is one short line with the file, the cause and, in a second sentence, a remedy."""
    message = str(message).strip()
    assert path.name in message
    assert words in message
    assert "\n" not in message
    assert len(message.replace(str(path.parent), "")) < 300
    assert ". " in message.partition(path.name)[2]


def stored_as(order, flips=(1, 1, 1), data=DATA):
    """Give the run with its axes in another order and direction, and its slices declared."""
    image = nifti(data, RUN.affine)
    image.header.set_dim_info(slice=2)
    return image.as_reoriented(np.column_stack([order, flips]))
