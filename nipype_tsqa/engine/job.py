"""What a SLURM job runs: ``python -m nipype_tsqa.engine.job TASK_FILE OUTCOME_FILE``."""

import pickle
import sys
from pathlib import Path

from nipype_tsqa.engine.signals import Interrupted, stop_on_signals
from nipype_tsqa.engine.workers import run_node
from nipype_tsqa.io.atomic import write_text


def main(task_file: str, outcome_file: str) -> int:
    """Run a pickled node, and write its traceback, or on success nothing, to `outcome_file`."""
    try:
        with stop_on_signals():
            error = run_node(*pickle.loads(Path(task_file).read_bytes()))
    except Interrupted as interruption:
        # With no outcome the job's state is the cause, which says who sent the signal and why.
        print(f"Stopped by {interruption}.", file=sys.stderr)
        return 128 + interruption.signum
    write_text(outcome_file, error or "")
    return 1 if error else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
