"""How well lag maps repeat: between two runs of one person, and the halves of another's run."""

import os
import tempfile
from pathlib import Path

from tests.lag_cases import PLAIN, WORKFLOW
from tests.lag_pairs import DECNEF, FORREST, agreement, halves, realigned

SETTINGS = {
    "The workflow's": WORKFLOW,
    "Without the spatial prior": WORKFLOW | {"spatial_prior": False},
    "Without noise weights": WORKFLOW | {"noise_weighting": False},
    "Always 3 passes": WORKFLOW | {"refine_min_sharpening": 0.0},
    "rapidtide's method": PLAIN,
}


def main():
    if not (shared := os.environ.get("TSQA_SHARED")):
        print("No real lag maps are compared, since TSQA_SHARED does not name the real runs.")
        return
    for name, files in ("decnef, runs 1 and 2", DECNEF), ("forrest, halves", [FORREST]):
        print(f"{name:28}Spearman  fitted  median difference  median error  within 1.96 errors")
        with tempfile.TemporaryDirectory() as folder:
            runs, mask = realigned([Path(shared, "data", file) for file in files], folder)
            pair = runs if len(runs) == 2 else halves(*runs)
            for label, options in SETTINGS.items():
                row = "  {:26}{:8.2f}{:8.1%}{:17.2f} s{:12.2f} s{:20.1%}"
                print(row.format(label, *agreement(pair, mask, folder, options)), flush=True)


if __name__ == "__main__":
    main()
