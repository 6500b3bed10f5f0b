"""Our motion estimates beside niimath's: on known motion, and on the real runs of TSQA_SHARED."""

import argparse
import os
from pathlib import Path

import numpy as np

from nipype_tsqa.algorithms.motion import estimate_motion, framewise_displacement, motion_parameters
from nipype_tsqa.algorithms.signal import brain_mask
from nipype_tsqa.demo import simulate_run
from nipype_tsqa.io.images import load_series
from tests.motion_cases import (
    NIIMATH,
    REAL_RUNS,
    Still,
    afni_displacement,
    niimath_parameters,
    random_poses,
)

SIZES = np.repeat([0.03, 0.1, 0.3, 1, 2, 5, 10], 3)
USUAL = SIZES <= 5


def known_motion(stills, niimath):
    print("Mean error over the brain in mm, ours and niimath's, by the mm and degrees added")
    print(f"{'':14}{'0.03 to 5':>16}{'10':>16}")
    for name, still in stills:
        data, truth = still.moved(random_poses(SIZES), len(SIZES) + 1)
        found = still.estimate(data).matrices, still.niimath(data, niimath)
        ours, theirs = (still.errors(matrices, truth)[1:] for matrices in found)
        cells = [errors[part].mean() for part in (USUAL, ~USUAL) for errors in (ours, theirs)]
        missed = " MISSED" * (not cells[0] <= cells[1])
        print(f"{name:14}{''.join(f'{cell:8.3f}' for cell in cells)}{missed}", flush=True)


def real_motion(paths, niimath):
    print("\nFD in mm from the third volume on, ours and niimath's")
    print(f"{'':14}{'mean':>16}{'largest':>16}{'r':>8}")
    for name, path in paths.items():
        series = load_series(path)
        size = series.geometry.voxel_size
        motion = estimate_motion(series.data, size, brain_mask(series.data, 1, (), size))
        parameters = motion_parameters(motion.matrices, series.geometry.affine, motion.reference)
        ours = framewise_displacement(parameters)[2:]
        theirs = afni_displacement(niimath_parameters(path, niimath))[1:]
        correlation = np.corrcoef(ours, theirs)[0, 1]
        cells = ours.mean(), theirs.mean(), ours.max(), theirs.max(), correlation
        missed = " MISSED" * (not (correlation > 0.9 and abs(cells[0] / cells[1] - 1) < 0.3))
        print(f"{name:14}{''.join(f'{cell:8.3f}' for cell in cells)}{missed}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--niimath", type=Path, default=NIIMATH, help="the program")
    niimath = parser.parse_args().niimath
    if shared := os.environ.get("TSQA_SHARED"):
        paths = {name: Path(shared, "data", path) for name, path in REAL_RUNS.items()}
        known_motion(((name, Still.load(path)) for name, path in paths.items()), niimath)
        real_motion(paths, niimath)
    else:
        run = simulate_run((64, 64, 33), 1, noise=0)
        known_motion([("simulated", Still(run.data[..., 0], run.affine, run.brain_mask))], niimath)
        print("Set TSQA_SHARED for real images.")


if __name__ == "__main__":
    main()
