"""Plant each cause in the calm real runs, and print which was named; count false alarms."""

import argparse
import os
from collections import Counter, defaultdict
from pathlib import Path

import nipype
import numpy as np

from nipype_tsqa.demo import simulate_run
from nipype_tsqa.demo.signals import Event
from nipype_tsqa.workflows.settings import Settings
from tests.planting import CALM_RUNS, KINDS, Scan, causes_at


def quiet_volumes(scan, record, room):
    """Choose volumes, `room` seconds apart, around which nothing happens in the run as it is."""
    busy = {volume for incident in record.incidents for volume in incident.volumes}
    gap, n_volumes = max(round(room / scan.step), 10), scan.data.shape[3]
    chosen = []
    for volume in range(min(gap, n_volumes // 2 - 3) * 2 // 3, n_volumes - min(gap // 2, 12)):
        if (
            busy.isdisjoint(range(volume - 1, volume + 2))
            and volume >= max(chosen, default=-gap) + gap
        ):
            chosen.append(volume)
    return chosen


def trials(scan, untouched, kind):
    """Yield each size with what was named in its place, and the new causes named elsewhere."""
    places = quiet_volumes(scan, untouched, kind.room) if kind.volume is None else [kind.volume]
    for start in range(0, len(kind.sizes), len(places)):
        planted, spoiled = list(zip(places, kind.sizes[start:], strict=False)), scan.copy()
        for volume, size in planted:
            kind.plant(spoiled, volume, size)
        record = spoiled.check()
        warned = {
            f.cause or f.code
            for f in record.findings
            if f.severity != "info" and not f.explained_by
        }
        for volume, size in planted:
            yield size, causes_at(record, volume), warned - {kind.cause}
            warned = set()


def planted_causes(shared, names, runs, verbose):
    outcomes = defaultdict(lambda: defaultdict(list))
    alarms = defaultdict(Counter)
    for run in runs:
        scan = Scan.load(shared / "data" / CALM_RUNS[run])
        untouched = scan.check()
        for name in names:
            for size, named, other in trials(scan, untouched, KINDS[name]):
                outcomes[name][size].append(named)
                alarms[name].update(other)
                if verbose and (other or named != {KINDS[name].cause}):
                    print(f"  {run}, {name}, {size}: {sorted(named)} {other or ''}", flush=True)
    print(f"\n{'Planted':28}{'Cause':15}{'Sizes':22}Found from (one run, all)  Named")
    for name in names:
        kind, by_size = KINDS[name], outcomes[name]
        right = {size: [named == {kind.cause} for named in by_size[size]] for size in kind.sizes}
        in_one = min((size for size in right if any(right[size])), default=None)
        in_all = [size for size in right if all(all(right[at]) for at in right if at >= size)]
        tally = Counter(
            "+".join(sorted(n)) or "nothing" for found in by_size.values() for n in found
        )
        sizes = f"{kind.sizes[0]} to {kind.sizes[-1]} {kind.units}"
        smallest = f"{in_one}, {min(in_all, default=None)}"
        named = ", ".join(f"{cause} {number}" for cause, number in tally.most_common())
        others = f"; other warnings: {dict(alarms[name])}" * bool(alarms[name])
        print(f"{name:28}{kind.cause:15}{sizes:22}{smallest:27}{named}{others}")


def false_alarms(n_runs):
    """Check simulations without a fault, which differ in grid, length, TR and task."""
    verdicts, n_censored, n_volumes = Counter(), 0, 0
    for seed in range(n_runs):
        rng = np.random.default_rng(seed)
        length, step = int(rng.integers(60, 200)), float(rng.choice([0.8, 1.0, 2.0, 3.0]))
        onsets = np.arange(10, length * step - 20, 40) if seed % 2 else []
        run = simulate_run(
            [(32, 36, 16), (40, 48, 24), (48, 48, 30)][seed % 3],
            length,
            repetition_time=step,
            events=[Event(float(onset), 20.0, "task") for onset in onsets],
            seed=seed,
        )
        record = Scan.of(run).check(diagnostics=Settings().diagnostics)
        verdicts[record.verdict] += 1
        n_censored += round(record.metrics["censored_percent"] * length / 100)
        n_volumes += length
        for finding in record.findings:
            if finding.severity != "info":
                print(f"  seed {seed}: {finding.code}: {finding.message}", flush=True)
    print(f"\n{n_runs} clean simulations: {dict(verdicts)}")
    print(f"{n_censored} of their {n_volumes} volumes are censored.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=os.environ.get("TSQA_SHARED"))
    parser.add_argument("--kinds", nargs="*", choices=KINDS, default=list(KINDS), metavar="KIND")
    parser.add_argument("--runs", nargs="+", choices=CALM_RUNS, default=list(CALM_RUNS))
    parser.add_argument("--clean", type=int, default=100, help="the number of clean simulations")
    parser.add_argument("--verbose", action="store_true", help="list each miss and wrong cause")
    arguments = parser.parse_args()
    nipype.logging.getLogger("nipype.workflow").setLevel("WARNING")
    if not arguments.shared:
        print("Nothing is planted, since TSQA_SHARED does not name the real runs.")
    elif arguments.kinds:
        planted_causes(arguments.shared, arguments.kinds, arguments.runs, arguments.verbose)
    if arguments.clean:
        false_alarms(arguments.clean)


if __name__ == "__main__":
    main()
