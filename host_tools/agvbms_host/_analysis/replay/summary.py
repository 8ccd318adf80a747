"""What a replay found in one log."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agvbms_host._analysis.hindsight.text import moment, verdict_fields
from agvbms_host._analysis.hindsight.verdict import UNTESTED, Hindsight
from agvbms_host._analysis.replay.reference import Score
from agvbms_host._format import counted, duration, percent
from agvbms_host._logs.estimates import FLAG_NAMES, Estimates, names_of
from agvbms_host._logs.resample import Steps


@dataclass
class Episode:
    """When a fault or alert first came, and how long it was active in all."""

    first_time_s: float
    active_s: float = 0.0


@dataclass
class Summary:
    """One log's totals. Its fields are the keys of `agvbms replay --json`."""

    name: str
    verdict: str = UNTESTED
    rows: int = 0
    start_time_s: float = math.nan
    end_time_s: float = math.nan
    start_date: str | None = None
    end_date: str | None = None
    unix_offset_s: float = 0.0  # from the log's times to Unix time, if it has dates beside them
    gaps: int = 0
    skipped_s: float = 0.0
    discharged_ah: float = 0.0
    charged_ah: float = 0.0
    first_soc: float = math.nan
    lowest_soc: float = math.nan
    voltage_rmse_v: float = math.nan
    final: dict[str, Any] = field(default_factory=dict)  # every output, after the last step
    faults: dict[str, Episode] = field(default_factory=dict)
    alerts: dict[str, Episode] = field(default_factory=dict)
    reference: Score | None = None
    hindsight: Hindsight = field(default_factory=Hindsight)
    warnings: list[str] = field(default_factory=list)


class Summariser:
    """Builds a Summary from the steps, which miss nothing that happened between slow rows."""

    def __init__(self, name: str, step_s: float) -> None:
        self.summary = Summary(name)
        self._step_s = step_s
        self._squared_error_v2 = 0.0
        self._predictions = 0

    def add(self, steps: Steps, estimates: Estimates) -> None:
        """Take in a batch of at least one step."""
        summary = self.summary
        summary.gaps += int(np.count_nonzero(steps.skip_s))
        summary.skipped_s += float(steps.skip_s.sum())
        summary.discharged_ah += float(np.fmax(steps.current_a, 0.0).sum()) * self._step_s / 3600
        summary.charged_ah -= float(np.fmin(steps.current_a, 0.0).sum()) * self._step_s / 3600

        soc = estimates["soc"]
        if math.isnan(summary.first_soc):
            summary.first_soc = float(soc[np.argmin(np.isnan(soc))])
        summary.lowest_soc = float(np.fmin.reduce(soc, initial=summary.lowest_soc))

        squared_v2 = np.square(steps.voltage_v - estimates["voltage_model_v"])
        predicted = ~np.isnan(squared_v2)
        self._squared_error_v2 += float(squared_v2.sum(where=predicted))
        self._predictions += int(np.count_nonzero(predicted))
        if self._predictions:
            summary.voltage_rmse_v = math.sqrt(self._squared_error_v2 / self._predictions)

        summary.final = {name: values[-1].item() for name, values in estimates.items()}
        for column, names in FLAG_NAMES.items():
            summary.final[column] = names_of(summary.final[column], names)
            self._add_episodes(getattr(summary, column), names, estimates[column], steps)

    def _add_episodes(
        self, episodes: dict[str, Episode], names: Sequence[str], flags: NDArray[Any], steps: Steps
    ) -> None:
        for name in names_of(int(np.bitwise_or.reduce(flags)), names):
            active = (flags & 1 << names.index(name)) != 0
            episode = episodes.setdefault(name, Episode(float(steps.time_s[np.argmax(active)])))
            episode.active_s += int(np.count_nonzero(active)) * self._step_s


def describe(summary: Summary) -> dict[str, str]:
    """A summary for people: label to text."""
    final = summary.final
    span = counted(summary.rows, "row")
    span += f" over {duration(summary.end_time_s - summary.start_time_s)}"
    if summary.gaps:
        span += f", of which {duration(summary.skipped_s)} in {counted(summary.gaps, 'gap')}"
    if summary.start_date:
        span += f", from {moment(summary.start_time_s, summary.unix_offset_s)}"
    fields = {
        **verdict_fields(summary.hindsight),
        "Log": span,
        "Charge": f"{summary.discharged_ah:,.2f} Ah out, {summary.charged_ah:,.2f} Ah in",
        "SOC": f"{percent(summary.first_soc)} at first, {percent(summary.lowest_soc)} at lowest",
        "Final SOC": f"{percent(final['soc'])} "
        f"({percent(final['soc_low'])} to {percent(final['soc_high'])})",
    }
    for label, value, text in (
        ("Voltage error", 1e3 * summary.voltage_rmse_v, "{:,.1f} mV RMS"),
        ("Capacity", final["capacity_ah"], "{:,.2f} Ah"),
        ("Resistance", 1e3 * final["resistance_ohm"], "{:,.1f} mΩ"),
        ("Cycles left", final["cycles_remaining"], "{:,.0f}"),
    ):
        if not math.isnan(value):
            fields[label] = text.format(value)
    if (score := summary.reference) and not math.isnan(score.rmse):
        fields["SOC error"] = (
            f"{100 * score.rmse:.2f} points RMS, {100 * score.worst_error:.2f} at worst, "
            f"against {score.column}"
        )
        if score.capacity_source:
            whose = {"given": "the given", "profile": "the profile's", "log": "the log's"}
            fields["SOC error"] += (
                f" over {whose[score.capacity_source]} {score.capacity_ah:.4g} Ah"
            )
        fields["Interval"] = (
            f"held the reference {percent(score.coverage)} of the time, "
            f"±{100 * score.mean_half_width:.1f} points on average"
        )
    fields["Faults"] = _episodes(summary.faults, summary.unix_offset_s)
    fields["Alerts"] = _episodes(summary.alerts, summary.unix_offset_s)
    return fields


def _episodes(episodes: Mapping[str, Episode], unix_offset_s: float) -> str:
    in_order = sorted(episodes.items(), key=lambda item: item[1].first_time_s)
    texts = [
        f"{name} for {duration(one.active_s)}, first at {moment(one.first_time_s, unix_offset_s)}"
        for name, one in in_order
    ]
    return "; ".join(texts) or "none"
