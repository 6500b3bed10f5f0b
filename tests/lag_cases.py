"""Simulations for the tests of lag mapping, and those on which it is compared with rapidtide."""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np

from nipype_tsqa.demo import simulate_run
from nipype_tsqa.demo.signals import Probe
from nipype_tsqa.workflows.lag import PLAN

SHAPE = (28, 28, 14)
SEARCH_RANGE = (-10.0, 10.0)
SIGMA = 1.5  # mm: half a voxel
PROBE_RATE, PROBE_LEAD = 10.0, 30.0  # Hz; seconds recorded before and after the run
WORKFLOW = dict(PLAN.defaults)
# The workflow's range, passes and smoothing, with rapidtide's method.
PLAIN = {name: WORKFLOW[name] for name in ("search_range", "passes", "smoothing_sigma")}


@dataclass(frozen=True)
class Case:
    name: str
    repetition_time: float
    n_volumes: int
    probe_strength: float  # the noise is 0.015
    seed: int
    rapidtide_error: float  # RMS seconds of version 3.2.0, from benchmarks/lag_accuracy.py
    interleaved: bool = False
    external: bool = False
    sigma: float = SIGMA

    def simulate(self):
        order = np.r_[0 : SHAPE[2] : 2, 1 : SHAPE[2] : 2]
        timing = np.argsort(order) * self.repetition_time / SHAPE[2]
        return simulate_run(
            SHAPE,
            self.n_volumes,
            repetition_time=self.repetition_time,
            probe_strength=self.probe_strength,
            autocorrelation=0.3,
            slice_timing=timing if self.interleaved else None,
            seed=self.seed,
        )

    def write(self, run, folder):
        """Write the case's files, and give the inputs of LaggedCorrelation."""
        inputs = {
            "in_file": run.save(Path(folder, "bold.nii.gz")),
            "mask_file": run.save_map(Path(folder, "mask.nii.gz"), run.brain_mask),
            "search_range": SEARCH_RANGE,
            "smoothing_sigma": self.sigma,
            "passes": 3,
        }
        if self.interleaved:
            inputs["slice_timing"] = list(run.slice_timing)
        if self.external:
            duration = self.n_volumes * self.repetition_time
            times = np.arange(-PROBE_LEAD, duration + PROBE_LEAD, 1 / PROBE_RATE)
            np.savetxt(Path(folder, "probe.txt"), run.probe(times))
            inputs["regressor_file"] = Path(folder, "probe.txt")
            inputs.update(regressor_freq=PROBE_RATE, regressor_start=PROBE_LEAD, passes=1)
        return inputs


CASES = (
    Case("TR 2 s, strong", 2.0, 300, 0.02, seed=1, rapidtide_error=0.1077),
    Case("TR 2 s, weak", 2.0, 300, 0.006, seed=2, rapidtide_error=0.3459),
    Case("TR 1.4 s, strong", 1.4, 300, 0.02, seed=3, rapidtide_error=0.1284),
    Case("TR 1.4 s, weak", 1.4, 300, 0.006, seed=4, rapidtide_error=0.3287),
    Case("TR 0.72 s, strong", 0.72, 500, 0.02, seed=5, rapidtide_error=0.1114),
    Case("TR 0.72 s, weak", 0.72, 500, 0.006, seed=6, rapidtide_error=0.4744),
    Case("interleaved slices", 2.0, 300, 0.015, seed=7, rapidtide_error=0.2431, interleaved=True),
    Case("external probe", 2.0, 300, 0.015, seed=8, rapidtide_error=0.1535, external=True),
    Case("no smoothing", 2.0, 300, 0.015, seed=9, rapidtide_error=0.2657, sigma=0.0),
)


def read_lags(path):
    """Read a lag map, with NaN for a failed fit, which rapidtide stores as 0."""
    lags = nib.load(path).get_fdata()
    return np.where(lags == 0, np.nan, lags)


def rms_error(lags, truth):
    """The RMS error of the fitted voxels, less their common offset: a mean has no lag of 0."""
    return float(np.nanstd(lags - truth))


def wave(band=(0.015, 0.13), duration=400, seed=0):
    """A random signal of unit variance that can be evaluated at any time."""
    return Probe.draw(band, duration, np.random.default_rng(seed))


def delayed(signal, lags, n_volumes=200, repetition_time=2.0):
    """Give ``signal(t - lag)`` for an array of lags, with time last."""
    times = repetition_time * np.arange(n_volumes)
    return signal.delayed(times, np.ravel(lags)).T.reshape(*np.shape(lags), n_volumes)


def noise(shape, seed=0, autocorrelation=0.0):
    """AR(1) noise of unit variance, with time last."""
    values = np.random.default_rng(seed).standard_normal(shape)
    for volume in range(1, shape[-1]):
        values[..., volume] *= (1 - autocorrelation**2) ** 0.5
        values[..., volume] += autocorrelation * values[..., volume - 1]
    return values


def save(path, data, repetition_time=2.0, kind=nib.Nifti1Image):
    """Write a run or a mask with voxels of 3 mm."""
    image = kind(np.asarray(data, dtype=np.float32), np.diag([3.0, 3.0, 3.0, 1.0]))
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = repetition_time
    image.to_filename(path)
    return str(path)


def load(path):
    return nib.load(path, mmap=False).get_fdata()


def record(signal, rate=5.0, lead=30.0, duration=400.0, path="probe.txt"):
    """Write a recording that overlaps the run at both ends, and give the inputs that name it."""
    np.savetxt(path, signal(np.arange(-lead, duration + lead, 1 / rate)))
    return {"regressor_file": path, "regressor_freq": rate, "regressor_start": lead}
