"""Replaying one case in one runtime, in bounded memory."""

import math
from dataclasses import dataclass, replace

import numpy as np

from agvbms_host._analysis.check.baseline import (
    COLUMNS,
    EVENT_KINDS,
    OUTPUT_COLUMNS,
    VOLTAGE_COLUMN,
    Snapshot,
    rounded,
)
from agvbms_host._analysis.check.injection import InjectedRunner
from agvbms_host._analysis.check.plan import Case
from agvbms_host._analysis.check.slices import Slicer
from agvbms_host._analysis.replay.engine import Replayer, Rows
from agvbms_host._analysis.replay.job import Advance
from agvbms_host._analysis.replay.reference import Scorer
from agvbms_host._analysis.replay.summary import Summary
from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._format import clock
from agvbms_host._logs.reader import LogStream
from agvbms_host._targets.runtimes import open_runner

# Not stored: they say where a limit was missed, and draw the reference.
_EVIDENCE = ("reference", "outside", "half_width", "squared_error", "squared_error_v2")
_AVERAGED = ("soc", "soc_low", "soc_high", VOLTAGE_COLUMN, *OUTPUT_COLUMNS, *_EVIDENCE)


@dataclass(frozen=True)
class Measurement:
    """All that is judged of one replay."""

    snapshot: Snapshot
    summary: Summary
    evidence: dict[str, Floats]  # by slice


def measure(case: Case, runtime: str, advance: Advance = lambda _share: None) -> Measurement:
    """Replay a case. Raises InputError or ToolError."""
    stream = LogStream(case.log, case.settings.reference, options=case.settings.log_options)
    settings = replace(case.settings, runtime=runtime, reference=None)  # _Tally does the scoring
    tally = _Tally(case)
    with (
        InjectedRunner(settings, case.injection)
        if case.injection
        else open_runner(runtime, settings.profile, settings.options())
    ) as runner:
        replayer = Replayer(str(case.log), stream.name, settings, runner)
        share_done = 0.0
        for chunk in stream:
            share_per_row = (stream.share_read - share_done) / len(chunk.time_s)
            share_done, first = stream.share_read, 0
            for rows in replayer.feed(chunk):
                part = slice(first, first := first + len(rows.time_s))
                if len(rows.time_s):
                    tally.add(rows, None if chunk.reference is None else chunk.reference[part])
                advance(share_per_row * len(rows.time_s))
        summary = replayer.finish(stream.notes)

    length = clock(summary.end_time_s - summary.start_time_s)
    unused = runner.unused_key() if isinstance(runner, InjectedRunner) else None
    if key := unused or tally.unused_key():
        raise InputError(
            f"{case.log}: is {length} long, and {key} leaves nothing of it to test. "
            f"Change {key}, or give this log a check of its own."
        )
    tally.score(summary)
    table = tally.slicer.table()
    snapshot = _snapshot(runtime, summary, table)
    return Measurement(snapshot, summary, {one: table[one] for one in _EVIDENCE})


class _Tally:
    """Scores and slices the rows."""

    def __init__(self, case: Case) -> None:
        self.slicer = Slicer(_AVERAGED)
        self._settle_s = case.limits.settle_s
        self._start_s = math.nan
        self._settled = False
        self._scorer = None
        if (column := case.settings.reference) is not None:
            self._scorer = Scorer(str(case.log), column, case.settings)

    def add(self, rows: Rows, reference: Floats | None) -> None:
        if math.isnan(self._start_s):
            self._start_s = float(rows.time_s[0])
        elapsed_s = rows.time_s - self._start_s
        settled = elapsed_s >= self._settle_s
        self._settled |= bool(settled.any())
        estimates = rows.estimates
        soc, low, high = estimates["soc"], estimates["soc_low"], estimates["soc_high"]
        truth = np.full(len(soc), np.nan)
        if self._scorer and reference is not None:
            truth = self._scorer.soc_of(reference)
            if settled.any():
                scored = {name: estimates[name][settled] for name in ("soc", "soc_low", "soc_high")}
                self._scorer.add(rows.time_s[settled], reference[settled], scored)
        judged = np.where(settled & ~np.isnan(truth), 1.0, np.nan)
        evidence = {
            "reference": truth,
            "outside": judged * ((truth < low) | (truth > high)),
            "half_width": judged * (high - low) / 2,
            "squared_error": judged * (soc - truth) ** 2,
            "squared_error_v2": (rows.readings["voltage_v"] - estimates[VOLTAGE_COLUMN]) ** 2,
        }
        self.slicer.add(elapsed_s, estimates | evidence)

    def unused_key(self) -> str | None:
        return "settle_s" if self._scorer and not self._settled else None

    def score(self, summary: Summary) -> None:
        if self._scorer:
            summary.reference = self._scorer.score(summary.hindsight.tests)
            summary.warnings += self._scorer.warnings


def scores_of(summary: Summary) -> dict[str, float]:
    """The figures that limits apply to; one that could not be had is left out."""
    scores = {"voltage_rmse_v": summary.voltage_rmse_v}
    if score := summary.reference:
        scores |= {
            "rmse": score.rmse,
            "worst_error": score.worst_error,
            "coverage": score.coverage,
            "half_width": score.mean_half_width,
        }
    return {name: value for name, value in scores.items() if math.isfinite(value)}


def _snapshot(runtime: str, summary: Summary, table: dict[str, Floats]) -> Snapshot:
    facts = {
        "duration_s": summary.end_time_s - summary.start_time_s,
        "discharged_ah": summary.discharged_ah,
        "charged_ah": summary.charged_ah,
    }
    return Snapshot(
        runtime,
        {"rows": summary.rows} | {name: rounded(name, value) for name, value in facts.items()},
        {name: rounded(name, value) for name, value in scores_of(summary).items()},
        {
            kind: {
                name: (round(one.first_time_s - summary.start_time_s, 3), round(one.active_s, 3))
                for name, one in getattr(summary, kind).items()
            }
            for kind in EVENT_KINDS
        },
        {name: np.array([rounded(name, value) for value in table[name]]) for name in COLUMNS},
    )
