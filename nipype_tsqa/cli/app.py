"""The ``tsqa-wf`` command."""

import os
import sys
from argparse import Namespace
from collections.abc import Sequence

from nipype_tsqa.cli.arguments import build_parser, join_sbatch_args
from nipype_tsqa.cli.common import outlasting_readers, run_command


@outlasting_readers()
def main(argv: Sequence[str] | None = None) -> int:
    """Run ``tsqa-wf`` and return its exit status."""
    parser = build_parser()
    arguments = parser.parse_args(join_sbatch_args(list(sys.argv[1:] if argv is None else argv)))
    return run_command(parser.prog, lambda: _run(arguments))


def _run(arguments: Namespace) -> int:
    if "numpy" not in sys.modules:
        # Each node raises its own thread count; idle pools in every worker would only spin.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from nipype_tsqa.cli import levels

    run_level = levels.run_group if arguments.analysis_level == "group" else levels.run_participants
    return run_level(arguments)


if __name__ == "__main__":
    sys.exit(main())
