"""Holding a measurement to its limits and to its baseline. No files are touched here."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from agvbms_host._analysis.check.baseline import (
    EVENT_KINDS,
    OUTPUT_COLUMNS,
    SOC_COLUMNS,
    VOLTAGE_COLUMN,
    Snapshot,
)
from agvbms_host._analysis.check.measurement import Measurement, scores_of
from agvbms_host._analysis.check.schema import Limits
from agvbms_host._analysis.replay.summary import Summary
from agvbms_host._arrays import Floats
from agvbms_host._format import clock, counted, figure, points, precise_percent

_SAME_LOG = 1e-4  # a log saved again with fewer digits is still the same log
_ROUNDING = 1e-12
# C computes in float32, which tips the outlook's thresholds: its outputs then differ by up to 8 %.
_ACROSS_PRECISIONS = 5.0


@dataclass(frozen=True)
class Finding:
    """One limit that was missed. `text` holds nothing of the user's, so any output may show it."""

    limit: str  # the configuration's key
    text: str
    value: float = math.nan
    allowed: float = math.nan
    from_s: float = math.nan  # since the log's first row
    to_s: float = math.nan

    def sentence(self, start_time_s: float) -> str:
        """The finding with its time, both as a clock and as the log has it."""
        if math.isnan(self.from_s):
            return f"{self.text} [{self.limit}]"
        times_s = sorted({self.from_s, self.to_s})
        elapsed = " to ".join(map(clock, times_s))
        logged = " to ".join(f"{start_time_s + one:.0f}" for one in times_s)
        return f"{self.text} at {elapsed} (time_s {logged}) [{self.limit}]"


def _millivolts(volts: float) -> str:
    return f"{1e3 * volts:.4g} mV"


# For each limit: its score, that score's name and spelling, and the evidence that locates it.
_SCORED: dict[str, tuple[str, str, Callable[[float], str], str]] = {
    "max_rmse": ("rmse", "RMS error of SOC", points, "squared_error"),
    "max_error": ("worst_error", "error of SOC", points, "squared_error"),
    "min_coverage": ("coverage", "coverage of the interval", precise_percent, "outside"),
    "max_half_width": ("half_width", "mean half-width of the interval", points, "half_width"),
    "max_voltage_rmse_v": (
        "voltage_rmse_v",
        "RMS error of voltage",
        _millivolts,
        "squared_error_v2",
    ),
}


def missed_limits(measured: Measurement, limits: Limits) -> list[Finding]:
    """What fails whatever the baseline says."""
    return [
        *_missed_in_hindsight(measured.summary, limits),
        *_missed_scores(measured, limits),
        *_missed_events(measured.snapshot, limits),
    ]


def changes(before: Snapshot, after: Snapshot, limits: Limits) -> list[Finding]:
    """What differs from the baseline by more than is allowed."""
    findings = []
    for name, old in before.log.items():
        new = after.log[name]
        share = 0.0 if name == "rows" else _SAME_LOG
        if not math.isclose(old, new, rel_tol=share, abs_tol=1e-6):
            text = f"the log, or how it is read, has changed: {name} was {old:.10g}, not {new:.10g}"
            findings.append(Finding("baseline", text))
            break
    if before.log["rows"] != after.log["rows"]:  # the slices no longer match
        return findings
    if len(before.slices["soc"]) != len(after.slices["soc"]):
        return [Finding("baseline", "the baseline has lost or gained lines")]
    findings += _changed_columns(before, after, limits)
    return [*findings, *_changed_events(before, after, limits)]


def soc_change(before: Snapshot, after: Snapshot) -> float:
    """The largest change of SOC in any slice; NaN if the two cannot be compared."""
    old, new = before.slices["soc"], after.slices["soc"]
    if before.log["rows"] != after.log["rows"] or len(old) != len(new):
        return math.nan
    return float(np.fmax.reduce(np.abs(new - old)))


def _missed_in_hindsight(summary: Summary, limits: Limits) -> Iterator[Finding]:
    found = summary.hindsight
    if limits.verdicts and found.verdict not in limits.verdicts:
        text = f"the gauge is {found.verdict}, not {' or '.join(limits.verdicts)}"
        yield Finding("verdicts", f"{text}: {found.next_step}")
    if (allowed := limits.max_hindsight_rmse) is not None and not found.rmse <= allowed:
        text = f"is {points(found.rmse)}, over the limit of {points(allowed)}"
        text = f"is unknown: {found.next_step}" if math.isnan(found.rmse) else text
        yield Finding("max_hindsight_rmse", f"RMS error in hindsight {text}", found.rmse, allowed)
    if (most := limits.max_failed_tests) is not None and found.tests_failed > most:
        failed = [(one.said_time_s, one.time_s) for one in found.tests if not one.passed]
        span_s = [at_s - summary.start_time_s for span in failed[-1:] for at_s in span]
        text = f"{counted(found.tests_failed, 'test')} failed, over the limit of {most}"
        yield Finding(
            "max_failed_tests",
            text + "; the last" * bool(failed),
            found.tests_failed,
            most,
            *span_s,
        )


def _missed_scores(measured: Measurement, limits: Limits) -> Iterator[Finding]:
    scores = scores_of(measured.summary)
    for key, (score, what, spell, evidence) in _SCORED.items():
        if (allowed := getattr(limits, key)) is None:
            continue
        if score not in scores:
            yield Finding(key, f"{what} is unknown: the gauge gave no estimate", allowed=allowed)
            continue
        value, is_floor = scores[score], key.startswith("min_")
        if (allowed - value if is_floor else value - allowed) > _ROUNDING:
            side = "under" if is_floor else "over"
            text = f"{what} is {spell(value)}, {side} the limit of {spell(allowed)}; worst"
            span_s = _span_s(measured.snapshot, _worst(measured.evidence[evidence]))
            if key == "max_error" and (reference := measured.summary.reference):
                at_s = reference.worst_time_s - measured.summary.start_time_s
                span_s = at_s, at_s
            yield Finding(key, text, value, allowed, *span_s)


def _missed_events(snapshot: Snapshot, limits: Limits) -> Iterator[Finding]:
    for kind in EVENT_KINDS:
        events, expected = snapshot.events[kind], getattr(limits, f"expect_{kind}")
        for name in expected:
            if name not in events:
                yield Finding(f"expect_{kind}", f"{kind[:-1]} {name} was expected and never came")
            elif (by_s := limits.expect_by_s) is not None and (at_s := events[name][0]) > by_s:
                text = f"{kind[:-1]} {name} came {at_s - by_s:.0f} s late,"
                yield Finding("expect_by_s", text, at_s, by_s, at_s, at_s)
        for name in getattr(limits, f"forbid_{kind}"):
            if name in events and name not in (*expected, *limits.allow_faults):
                at_s, active_s = events[name]
                text = f"forbidden {kind[:-1]} {name} was active for {active_s:.0f} s, first"
                yield Finding(f"forbid_{kind}", text, active_s, 0.0, at_s, at_s)


def _changed_columns(before: Snapshot, after: Snapshot, limits: Limits) -> Iterator[Finding]:
    """One finding for each limit: its worst column, and the names of the others."""
    for key, columns, spell in (
        ("max_soc_change", SOC_COLUMNS, points),
        ("max_voltage_change", (VOLTAGE_COLUMN,), precise_percent),
        ("max_output_change", OUTPUT_COLUMNS, precise_percent),
    ):
        if (allowed := getattr(limits, key)) is None:
            continue
        if key == "max_output_change" and (before.runtime == "c") != (after.runtime == "c"):
            allowed *= _ACROSS_PRECISIONS
        sizes = {name: _sizes(name, before.slices[name], after.slices[name]) for name in columns}
        moved = [name for name in columns if sizes[name].max() > allowed + _ROUNDING]
        if not moved:
            continue
        name = "soc" if "soc" in moved else max(moved, key=lambda one: sizes[one].max())
        index = _worst(sizes[name])
        size = float(sizes[name][index])
        old, new = figure(before.slices[name][index]), figure(after.slices[name][index])
        others = ", ".join(one for one in moved if one != name)
        text = f"{name}{others and f' (with {others})'} changed"
        if size < math.inf:
            text += f" by {spell(size)}, over the limit of {spell(allowed)}"
        yield Finding(key, f"{text}: from {old} to {new}", size, allowed, *_span_s(after, index))


def _sizes(name: str, old: Floats, new: Floats) -> Floats:
    """Each slice's change; infinite where a value has come or gone."""
    size = np.abs(new - old)
    if name == "cycles_remaining":  # a whole number, which float32 may tip either way
        size[size <= 1.0] = 0.0
    if name not in SOC_COLUMNS and not np.isnan(size).all():
        # Near zero any change is a large share, so the column's usual size is the least divisor.
        scale = np.maximum(np.maximum(np.abs(old), np.abs(new)), np.nanmedian(np.abs(old)))
        size = size / np.maximum(scale, _ROUNDING)
    return np.where(np.isnan(old) != np.isnan(new), np.inf, np.nan_to_num(size))


def _changed_events(before: Snapshot, after: Snapshot, limits: Limits) -> Iterator[Finding]:
    key, allowed_s = "max_event_shift_s", limits.max_event_shift_s
    if allowed_s is None:
        return
    for kind in EVENT_KINDS:
        old, new = before.events[kind], after.events[kind]
        for name in sorted({*old, *new}):
            at_s, active_s = new.get(name) or old[name]
            what, size_s = f"{kind[:-1]} {name}", active_s
            if name not in old:
                text = f"{what} is new: active for {active_s:.0f} s, first"
            elif name not in new:
                text = f"{what} is gone: it was active for {active_s:.0f} s, first"
            elif (size_s := abs(at_s - old[name][0])) > allowed_s:
                text = (
                    f"{what} comes {size_s:.0f} s {'later' if at_s > old[name][0] else 'sooner'},"
                )
            elif (size_s := abs(active_s - old[name][1])) > allowed_s:
                text = f"{what} is active for {active_s:.0f} s, not {old[name][1]:.0f} s; first"
            else:
                continue
            yield Finding(key, text, size_s, allowed_s, at_s, at_s)


def _worst(values: Floats) -> int:
    return int(np.argmax(np.where(np.isnan(values), -np.inf, values)))


def _span_s(snapshot: Snapshot, index: int) -> tuple[float, float]:
    return float(snapshot.slices["from_s"][index]), float(snapshot.slices["to_s"][index])
