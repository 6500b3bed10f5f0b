"""Bringing a run's diagnostics together: one table, one verdict, one overview."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    File,
    SimpleInterface,
    TraitedSpec,
    traits,
)

from nipype_tsqa._version import __version__
from nipype_tsqa.diagnostics import STEPS, SUMMARY
from nipype_tsqa.errors import InputError
from nipype_tsqa.io.derivatives import TIMESERIES_KEY
from nipype_tsqa.io.records import RECORD_ENDING, Finding, RunRecord, error_finding
from nipype_tsqa.io.results import Column, Result
from nipype_tsqa.io.text import read_json
from nipype_tsqa.reports.pictures import draw_overview
from nipype_tsqa.verdicts.verdict import with_findings


class _SummarizeRunInputSpec(BaseInterfaceInputSpec):
    result_files = traits.List(
        File(exists=True), minlen=1, mandatory=True, desc="each diagnostic's result_file"
    )
    kept_results = traits.List(
        traits.Instance(Result),
        usedefault=True,
        desc="stored results of steps that were not redone",
    )
    failed = traits.Dict(
        traits.Str, traits.Str, usedefault=True, desc="the cause for each step that has failed"
    )
    limits = traits.Dict(traits.Str, traits.Float, usedefault=True, desc="limits of the verdict")
    spike_regressors = traits.Bool(
        False, usedefault=True, desc="add a one-hot column for each flagged or dummy volume"
    )
    draw_figures = traits.Bool(False, usedefault=True, desc="draw the overview")
    tsqa_version = traits.Str(
        __version__, usedefault=True, desc="makes Nipype's cache notice an upgrade"
    )


class _SummarizeRunOutputSpec(TraitedSpec):
    metrics_file = File(exists=True, desc="JSON with the verdict, the findings and the metrics")
    timeseries_file = File(exists=True, desc="TSV of all columns, one row per acquired volume")
    figure_files = traits.List(File(exists=True), desc="all figures of the run")
    verdict = traits.Str(desc="pass, warn or fail; error if a step has failed")


class SummarizeRun(SimpleInterface):
    """Join the tables of a run's diagnostics, and judge the run."""

    input_spec = _SummarizeRunInputSpec
    output_spec = _SummarizeRunOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        results = [_load_whole(path) for path in self.inputs.result_files]
        first = results[0]
        if self.inputs.kept_results:
            results += self.inputs.kept_results
            results.sort(key=lambda result: list(STEPS).index(result.diagnostic))
        parameters = {result.diagnostic: result.parameters for result in results if result.columns}
        summary: Result = Result(SUMMARY, Path.cwd() / first.prefix.name, first.sources, parameters)
        columns = {name: column for result in results for name, column in _columns(result).items()}
        if self.inputs.spike_regressors:
            columns |= _spike_regressors(columns)
        if columns:
            self._results["timeseries_file"] = summary.add_timeseries(columns, TIMESERIES_KEY)

        joined = [
            replace(result, timeseries_file=summary.timeseries_file) if result.columns else result
            for result in results
        ]
        record = RunRecord(
            summary.prefix.with_name(summary.prefix.name + RECORD_ENDING),
            source=first.sources[0],
            results={result.diagnostic: result for result in (*joined, summary)},
            findings=_errors(self.inputs.failed),
        )
        record = with_findings(record, self.inputs.limits)
        if self.inputs.draw_figures:
            summary.pictures = draw_overview(record, summary.prefix)
        pictures = [picture for result in (summary, *results) for picture in result.pictures]
        self._results |= {
            "metrics_file": str(record.save()),
            "figure_files": [str(picture.path) for picture in pictures],
            "verdict": record.verdict,
        }
        return runtime


def _load_whole(path: str) -> Result:
    result: Result = Result.load(path)
    for missing in (file for file in result.paths() if not file.exists()):
        raise InputError(
            f"{missing}: is gone. Nipype deletes the files of a node that nothing is connected "
            "to: set remove_unnecessary_outputs to False in the node's or workflow's config."
        )
    return result


def _errors(failed: dict[str, str]) -> list[Finding]:
    # Steps that fail for one reason need say it only once.
    steps = {cause: step for step, cause in reversed(failed.items())}
    return [error_finding(cause, step) for cause, step in reversed(steps.items())]


def _columns(result: Result) -> dict[str, Column]:
    if result.timeseries_file is None:
        return {}
    sidecar = read_json(result.timeseries_file.with_suffix(".json"))
    return {
        name: Column(result.column(name), sidecar[name]["Description"], sidecar[name].get("Units"))
        for name in result.columns
    }


def _spike_regressors(columns: dict[str, Column]) -> dict[str, Column]:
    return {
        f"{name}{number:02d}": Column(
            np.arange(len(columns[name].values)) == volume, f"1 in volume {volume} alone."
        )
        for step in STEPS.values()
        for name in step.one_hot
        if name in columns
        for number, volume in enumerate(np.flatnonzero(columns[name].values > 0))
    }
