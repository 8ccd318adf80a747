"""The checks on a finished run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from agvbms_hil._bench.run.run_manifest import Record
from agvbms_host._arrays import Floats
from agvbms_host._format import clock, points, precise_percent

PASSED, FAILED, ERROR, SKIPPED = "passed", "failed", "error", "skipped"

_MAX_LOST = 0.01
_LONGEST_UNKNOWN_S = 90.0
_MIN_COVERAGE = 0.9
_COUNT_ERROR = 0.002  # of the bench's own reference, in SOC


@dataclass(frozen=True)
class Check:
    """Failed is an answer; an error is trouble with the bench."""

    name: str
    status: str
    detail: str


def bench_checks(record: Record, empty_ah: float = math.inf) -> list[Check]:
    """Of the run itself. A cut-off after `empty_ah` was drawn is no failure."""
    stop, samples = record.stop, record.document["samples"]
    assert stop
    status = {0: PASSED, 1: FAILED}.get(stop.status, ERROR)
    detail = stop.message
    if status != PASSED:
        detail = f"at {clock(record.document['ending']['time_s'])}, {detail}"
    if stop.reason == "cut_off" and record.document["drawn_ah"] >= empty_ah:
        status, detail = SKIPPED, f"{detail}, as this plan was expected to"
    complete = samples["lost"] <= _MAX_LOST * samples["taken"] and not samples["board_restarts"]
    return [
        Check("plan", status, detail),
        Check(
            "switched off",
            ERROR if record.unconfirmed_off else PASSED,
            "; ".join(record.unconfirmed_off) or "confirmed",
        ),
        Check(
            "samples",
            PASSED if complete else ERROR,
            f"{samples['taken']:,} taken, {samples['lost']:,} lost"
            + ", and the shunt board restarted" * bool(samples["board_restarts"]),
        ),
    ]


def charge_check(record: Record, tolerance: float, noise_ah: float) -> Check:
    """That what was drawn is what the log asked for."""
    drawn_ah, planned_ah = record.document["drawn_ah"], record.document["planned_ah"]
    detail = f"{drawn_ah:.4g} Ah drawn"
    if record.document["ending"]["reason"] != "finished":
        return Check("charge", SKIPPED, detail)
    close = abs(drawn_ah - planned_ah) <= tolerance * planned_ah + noise_ah
    return Check("charge", PASSED if close else FAILED, f"{detail}, {planned_ah:.4g} Ah planned")


def score_gauge(columns: Mapping[str, Floats], settle_s: float) -> dict[str, Any]:
    """Over the rows with a fresh estimate after `settle_s`, or the last such row before."""
    judged = np.flatnonzero(np.isfinite(columns["soc"]))
    if not len(judged):
        return {}
    settled = judged[columns["time_s"][judged] >= settle_s]
    rows = settled if len(settled) else judged[-1:]
    from_s = min(settle_s, columns["time_s"][rows[0]])
    reference = columns["soc_reference"][rows].clip(0.0, 1.0)
    error = columns["soc"][rows] - reference
    inside = (columns["soc_low"][rows] - _COUNT_ERROR <= reference) & (
        reference <= columns["soc_high"][rows] + _COUNT_ERROR
    )
    score = {
        "judged_from_s": columns["time_s"][rows[0]],
        "judged_to_s": columns["time_s"][rows[-1]],
        "longest_unknown_s": np.diff(columns["time_s"][rows], prepend=from_s).max(),
        "max_error": np.abs(error).max(),
        "rmse": np.sqrt(np.mean(error**2)),
        "coverage": inside.mean(),
    }
    if "soc_plant" in columns:
        plant_error = columns["soc"][rows] - columns["soc_plant"][rows].clip(0.0, 1.0)
        score["max_plant_error"] = np.abs(plant_error).max()
    return score


def gauge_checks(
    record: Record, settle_s: float, max_error: float, judge_interval: bool
) -> list[Check]:
    """Against the bench's count, and in a simulation against the truth."""
    score, stop = record.document["gauge"], record.document["ending"]
    if stop["reason"] != "finished" and stop["time_s"] < settle_s:
        return [Check("gauge error", SKIPPED, "the run ended before the gauge had settled")]
    if "max_error" not in score:
        return [Check("gauge error", FAILED, "the gauge gave no estimate")]
    if stop["time_s"] - score["judged_to_s"] > _LONGEST_UNKNOWN_S:
        return [Check("gauge error", FAILED, f"no estimate after {clock(score['judged_to_s'])}")]
    if (unknown_s := score["longest_unknown_s"]) > _LONGEST_UNKNOWN_S:
        return [Check("gauge error", FAILED, f"no estimate for {clock(unknown_s)}")]
    checks = [
        Check(
            name,
            PASSED if score[key] <= max_error else FAILED,
            f"at most {points(score[key])} from {truth}; the limit is {points(max_error)}",
        )
        for name, key, truth in (
            ("gauge error", "max_error", "the bench's count"),
            ("plant error", "max_plant_error", "the simulated pack"),
        )
        if key in score
    ]
    held = PASSED if score["coverage"] >= _MIN_COVERAGE else FAILED
    held = held if judge_interval else SKIPPED
    share = precise_percent(score["coverage"])
    return [*checks, Check("gauge interval", held, f"holds the count {share} of the time")]


def exit_status(record: Record, checks: list[Check]) -> int:
    """A bench that is not confirmed off outranks all else."""
    statuses = {check.status for check in checks}
    assert record.stop
    if record.stop.reason == "signal" and not record.unconfirmed_off:
        return record.stop.status
    return 3 if ERROR in statuses or record.failures else int(FAILED in statuses)
