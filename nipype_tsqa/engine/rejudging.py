"""Judging a stored run by other limits, and bringing its files into line."""

from dataclasses import replace
from pathlib import Path

from nipype_tsqa.diagnostics import SUMMARY
from nipype_tsqa.engine.resume import withdraw_summaries
from nipype_tsqa.io import derivatives
from nipype_tsqa.io.atomic import sparing_unchanged
from nipype_tsqa.io.joined import write_run_tables
from nipype_tsqa.io.records import RunRecord, explaining_damage
from nipype_tsqa.reports.pictures import redraw
from nipype_tsqa.verdicts.base import Limits
from nipype_tsqa.verdicts.verdict import judge


def judge_again(
    record: RunRecord, output_dir: Path, limits: Limits, *, draw: bool = False
) -> RunRecord:
    """Store the findings, incidents and censoring that follow from `limits`.

    The caller holds the run's lock. With `draw`, all figures are drawn again.

    Raises
    ------
    InputError
        If the record or a file that it lists is damaged.
    """
    judged = judge(record, limits)
    # A record without limits was interrupted here, and its tables may be of either judgement.
    is_outdated = judged.has_incidents and (
        not record.limits or judged.results[SUMMARY].details != record.results[SUMMARY].details
    )
    if draw:
        redraw(judged)
    if is_outdated or (judged.findings, judged.limits) != (record.findings, record.limits):
        withdraw_summaries(output_dir, record.path)
    with sparing_unchanged():
        if is_outdated:
            replace(record, limits={}).save()
            with explaining_damage(record.path), derivatives.rewriting(judged):
                write_run_tables(judged)
            if not draw:
                redraw(judged, only=SUMMARY)
        derivatives.reinstate(judged)
    return judged
