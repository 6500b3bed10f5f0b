"""The methods paragraph, built from the settings with which the runs were processed."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from nipype_tsqa.diagnostics import STEPS, Step
from nipype_tsqa.errors import InputError
from nipype_tsqa.io.records import RunRecord, explaining_damage
from nipype_tsqa.reports import incidents

_NIPYPE = (
    "Gorgolewski K, Burns CD, Madison C, Clark D, Halchenko YO, Waskom ML, Ghosh SS (2011). "
    "Nipype: a flexible, lightweight and extensible neuroimaging data processing framework in "
    "Python. Frontiers in Neuroinformatics 5:13. doi:10.3389/fninf.2011.00013"
)
_SERIES = {
    "realigned": " This used the realigned series.",
    "as given": " This used the series as given.",
}


@dataclass(frozen=True)
class Methods:
    """What was done to some runs.

    Attributes
    ----------
    paragraph : str
        For each step, the wording that holds for the most runs.
    exceptions : list of (list of str, str)
        The names of runs that were treated otherwise, and how.
    references : list of str
    """

    paragraph: str
    exceptions: list[tuple[list[str], str]]
    references: list[str]


def describe_methods(records: Sequence[RunRecord]) -> Methods | None:
    """Describe the steps that were applied; None if no run was processed."""
    records = [record for record in records if record.results]
    if not records:
        return None
    versions = " and ".join(sorted({record.version for record in records}))
    sentences = [
        f"The quality of the BOLD time series was assessed with nipype-tsqa {versions}, which is "
        "built on Nipype (Gorgolewski et al., 2011)."
    ]
    otherwise: dict[tuple[str, ...], list[str]] = defaultdict(list)
    references = {_NIPYPE}
    for name, step in STEPS.items():
        module = step.module("reports")
        runs_by_wording, left_out = defaultdict(list), []
        for record in records:
            if name in record.applied:
                runs_by_wording[_wording(step, record)].append(record.name)
            else:
                left_out.append(record.name)
        if not runs_by_wording:
            continue
        usual = max(runs_by_wording, key=lambda wording: len(runs_by_wording[wording]))
        sentences.append(usual)
        runs_by_wording[f"{step.title}: not done."] = left_out
        for wording, runs in runs_by_wording.items():
            if runs and wording != usual:
                otherwise[tuple(runs)].append(wording)
        references.update(module.REFERENCES)
    censoring = Counter(incidents.methods(record) for record in records if record.has_incidents)
    sentences += [wording for wording, _ in censoring.most_common(1)]
    for wording, _ in censoring.most_common()[1:]:
        names = (r.name for r in records if r.has_incidents and incidents.methods(r) == wording)
        otherwise[tuple(names)].append(wording)
    exceptions = [(list(runs), " ".join(wordings)) for runs, wordings in otherwise.items()]
    return Methods(" ".join(filter(None, sentences)), exceptions, sorted(references))


def _wording(step: Step, record: RunRecord) -> str:
    try:
        with explaining_damage(record.path):
            result = record.results[step.name]
            wording = step.module("reports").methods(result)
            return wording + _SERIES.get(result.parameters.get("series", ""), "")
    except InputError:
        return f"{step.title}: the settings are unknown, since the run's record is damaged."
