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
from agvbms_host._analysis.replay.engine import Advance, Replayer, Rows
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


def measure(case: Case, runtime: str, advance: Advance) -> Measurement:
    """Replay a case. Raises InputError or ToolError."""
    settings = replace(case.settings, runtime=runtime, settle_s=case.limits.settle_s)
    stream = LogStream(case.log, settings.reference, options=settings.log_options)
    slicer = Slicer(_AVERAGED)
    with (
        InjectedRunner(settings, case.injection)
        if case.injection
        else open_runner(runtime, settings.profile, settings.options())
    ) as runner:
        replayer = Replayer(str(case.log), stream.name, settings, runner)
        for rows in replayer.read(stream, advance):
            elapsed_s = rows.log.time_s - replayer.summary.start_time_s
            slicer.add(elapsed_s, rows.estimates | _evidence(rows, elapsed_s >= settings.settle_s))

    length_s = replayer.summary.end_time_s - replayer.summary.start_time_s
    unused = runner.unused_key() if isinstance(runner, InjectedRunner) else None
    if key := unused or (settings.reference and length_s < settings.settle_s and "settle_s"):
        raise InputError(
            f"{case.log}: is {clock(length_s)} long, and {key} leaves nothing of it to test. "
            f"Change {key}, or give this log a check of its own."
        )
    summary, table = replayer.finish(stream.notes), slicer.table()
    snapshot = _snapshot(runtime, summary, table)
    return Measurement(snapshot, summary, {one: table[one] for one in _EVIDENCE})


def _evidence(rows: Rows, settled: np.ndarray) -> dict[str, Floats]:
    soc, low, high = (rows.estimates[name] for name in ("soc", "soc_low", "soc_high"))
    truth = np.full(len(soc), np.nan) if rows.soc_reference is None else rows.soc_reference
    judged = np.where(settled & ~np.isnan(truth), 1.0, np.nan)
    return {
        "reference": truth,
        "outside": judged * ((truth < low) | (truth > high)),
        "half_width": judged * (high - low) / 2,
        "squared_error": judged * (soc - truth) ** 2,
        "squared_error_v2": (rows.log.voltage_v - rows.estimates[VOLTAGE_COLUMN]) ** 2,
    }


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
