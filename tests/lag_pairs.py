"""Two lag maps of one person, made as the workflow makes them, and how well they agree."""

from pathlib import Path
from typing import NamedTuple

import nibabel as nb
import numpy as np
from scipy import ndimage, stats

from nipype_tsqa.interfaces import HeadMotion, LaggedCorrelation, PrepareRun
from nipype_tsqa.io.images import read_sidecars
from tests.lag_cases import WORKFLOW, load

DECNEF = [f"decnef/sub-01/func/sub-01_task-unknown_run-{n}_bold.nii.gz" for n in (1, 2)]
FORREST = "forrest/sub-02/func/sub-02_task-oneback_run-1_bold.nii.gz"


class Agreement(NamedTuple):
    """`coverage` is the share of differences within 1.96 of their standard errors."""

    correlation: float
    fitted: float
    difference: float
    standard_error: float
    coverage: float


def realigned(paths, folder):
    """Bring runs to the first one's reference; give each one's inputs for lags, and the mask."""
    runs, reference, mask_file = [], {}, None
    for number, path in enumerate(paths):
        own = Path(folder, f"run-{number}")
        own.mkdir()
        prepared = PrepareRun(in_file=path).run(cwd=str(own)).outputs
        mask_file = mask_file or prepared.mask_file
        inputs = {
            "mask_file": mask_file,
            "metadata": read_sidecars(path),
            "dummy_scans": prepared.dummy_scans,
        }
        motion = HeadMotion(in_file=path, realign=True, **inputs, **reference).run(cwd=str(own))
        reference = reference or {"reference_file": motion.outputs.reference_file}
        inputs["in_file"] = motion.outputs.realigned_file
        inputs["motion_file"] = motion.outputs.timeseries_file
        inputs["xfm_file"] = motion.outputs.xfm_file
        runs.append(inputs)
    return runs, ndimage.binary_erosion(load(mask_file))


def halves(run):
    n_volumes = nb.load(run["in_file"]).shape[3]
    spans = (0, n_volumes // 2 - 1), (n_volumes // 2, n_volumes - 1)
    return [run | {"time_range": span} for span in spans]


def agreement(runs, mask, folder, options=WORKFLOW):
    """Compare the lags of two runs in the voxels of `mask` that both fit."""
    lags, errors = [], []
    for inputs in runs:
        lag = LaggedCorrelation(**inputs | options | {"n_null": 0, "regress": False})
        outputs = lag.run(cwd=str(folder)).outputs
        lags.append(load(outputs.lag_file)[mask])
        errors.append(load(outputs.standard_error_file)[mask])
    fitted = np.isfinite(lags).all(axis=0)
    (first, second), errors = np.array(lags)[:, fitted], np.array(errors)[:, fitted]
    # The mean of the brain, to which lags refer, arrives at another time in each run.
    differences = np.abs(first - second - np.median(first - second))
    return Agreement(
        stats.spearmanr(first, second).statistic,
        fitted.mean(),
        np.median(differences),
        np.median(errors),
        np.mean(differences < 1.96 * np.hypot(*errors)),
    )
