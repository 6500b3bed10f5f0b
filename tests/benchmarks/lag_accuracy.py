"""Compare the lags that we and rapidtide find with the truth of seeded simulations.

    python -m tests.benchmarks.lag_accuracy --rapidtide .peers/bin/rapidtide

``make .peers/.rapidtide`` installs the peer. It takes about two minutes a case.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.measuring import measure
from tests.lag_cases import CASES, WORKFLOW, read_lags, rms_error


def run_rapidtide(
    program,
    in_file,
    folder,
    *,
    mask_file=None,
    search_range=(-10, 10),
    smoothing_sigma=None,
    passes=None,
    regressor_file=None,
    regressor_freq=None,
    regressor_start=None,
):
    """Run rapidtide with its defaults but for these inputs of LaggedCorrelation.

    Returns its lag maps: from the peak of the correlation, and after its correction by regression.
    """
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    options = {
        "--corrmask": mask_file,
        "--spatialfilt": smoothing_sigma,
        "--passes": passes,
        "--regressor": regressor_file,
        "--regressorfreq": regressor_freq,
        "--regressorstart": regressor_start,
    }
    command = [program, in_file, folder / "peer", "--searchrange", *search_range]
    command += ["--nprocs", 1, "--noprogressbar"]
    for flag, value in options.items():
        command += [] if value is None else [flag, value]
    measure(*command)
    return folder / "peer_desc-maxtime_map.nii.gz", folder / "peer_desc-maxtimerefined_map.nii.gz"


def compare(case, folder, program=None):
    """Give the RMS error in seconds and the share of the brain that is fitted, by lag map."""
    from nipype_tsqa.interfaces import LaggedCorrelation

    run = case.simulate()
    inputs = case.write(run, folder)
    maps = {}
    for name, options in ("ours", {}), ("ours, as in the workflow", WORKFLOW):
        ours = LaggedCorrelation(**options | inputs).run(cwd=str(folder))
        maps[name] = read_lags(ours.outputs.lag_file)
    if program:
        # Its --slicetimes leaves the delays between slices in the map, so we take them out.
        slice_times = np.array(inputs.pop("slice_timing", 0.0))
        lag_file, refined_file = run_rapidtide(program, folder=Path(folder, "rapidtide"), **inputs)
        maps["rapidtide"] = read_lags(lag_file) + slice_times
        refined = read_lags(refined_file) + slice_times
        maps["rapidtide, refined"] = np.where(np.isfinite(maps["rapidtide"]), refined, np.nan)
    return {
        name: (rms_error(lags, run.lag), np.isfinite(lags[run.brain_mask]).mean())
        for name, lags in maps.items()
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rapidtide", help="the rapidtide program; without it, only we run")
    program = parser.parse_args().rapidtide
    for case in CASES:
        with tempfile.TemporaryDirectory() as folder:
            errors = compare(case, folder, program)
        cells = [
            f"{name}: {rms:.3f} s ({share:.1%} fitted)" for name, (rms, share) in errors.items()
        ]
        print(f"{case.name:20}", *cells, sep="   ", flush=True)


if __name__ == "__main__":
    main()
