"""What the report keeps of one log while it is replayed."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agvbms._kernels.base.faults import FAULT_NAMES
from agvbms._kernels.outputs.alerts import ALERT_NAMES
from agvbms_host._arrays import Floats
from agvbms_host._reports.envelope import Envelope
from agvbms_host._reports.replay.episodes import Episodes

# A day at 1 Hz keeps every row, a week has slices of 8 s and a month of 32 s.
_PAGE_SLICES = 90_000
_FEWEST_SLICES = 500

# Each channel is a column, or one column less another.
CHANNELS: dict[str, tuple[str, str | None]] = {
    "soc": ("soc", None),
    "soc_low": ("soc_low", None),
    "soc_high": ("soc_high", None),
    "soc_reference": ("soc_reference", None),
    "soc_bms": ("bms_soc", None),
    "soc_error": ("soc_reference", "soc"),
    "soc_error_low": ("soc_low", "soc"),
    "soc_error_high": ("soc_high", "soc"),
    "voltage_v": ("voltage_v", None),
    "voltage_model_v": ("voltage_model_v", None),
    "voltage_error_v": ("voltage_v", "voltage_model_v"),
    "current_a": ("current_a", None),
    "temperature_c": ("temperature_c", None),
    "capacity_ah": ("capacity_ah", None),
}

# Slower than this is a shunt's offset, and briefer is regenerative braking.
_SLOWEST_CHARGE_H = 50.0
_SHORTEST_CHARGE_S = 60.0

Columns = Mapping[str, NDArray[Any]]


class Trace:
    """One log's curves, events and summary, in bounded memory. It can be pickled."""

    def __init__(self, name: str, max_gap_s: float, logs_in_page: int = 1) -> None:
        self.name = name
        self.max_gap_s = max_gap_s
        self.rows = 0
        self.summary: dict[str, str] = {}
        self.verdict = ""
        self.tests: list[tuple[str, ...]] = []  # a table's headings, then its rows
        self.envelope = Envelope(len(CHANNELS), max(_FEWEST_SLICES, _PAGE_SLICES // logs_in_page))
        # Keyed by kind and name, in the order in which the page lists them.
        self.events = {
            **{("fault", name): Episodes() for name in FAULT_NAMES},
            **{("alert", name): Episodes() for name in ALERT_NAMES},
            ("miss", "reference outside interval"): Episodes(),
            ("miss", "test failed"): Episodes(),
            ("charging", "charging"): Episodes(_SHORTEST_CHARGE_S),
            ("gap", "gap in the log"): Episodes(),
        }

    def add(self, columns: Columns) -> None:
        """Take at least one row. Any column but `time_s` may be absent."""
        time_s = np.asarray(columns["time_s"], np.float64)
        unknown = np.full(len(time_s), np.nan)
        with np.errstate(invalid="ignore", over="ignore"):
            channels = {
                name: columns.get(column, unknown) - (columns.get(less, unknown) if less else 0.0)
                for name, (column, less) in CHANNELS.items()
            }
        self._add_events(time_s, channels, columns)
        self.envelope.add(time_s, np.array(list(channels.values())))
        self.rows += len(time_s)

    def add_failed_test(self, from_s: float, to_s: float) -> None:
        """Mark where hindsight contradicts the gauge. Give these in order of time."""
        self.events["miss", "test failed"].add(np.array([from_s]), np.array([to_s]))

    def finish(self, summary: Mapping[str, str]) -> None:
        """End the log, and give the labelled figures that head its part of the page."""
        self.summary = dict(summary)
        for episodes in self.events.values():
            episodes.close()
        self.events = {key: episodes for key, episodes in self.events.items() if episodes.count}

    def _add_events(self, time_s: Floats, channels: Columns, columns: Columns) -> None:
        before_s = np.append(self.envelope.last_s[-1] if self.rows else time_s[0], time_s[:-1])
        gap = time_s - before_s > self.max_gap_s
        self.events["gap", "gap in the log"].add_whole(before_s[gap], time_s[gap])

        reference = channels["soc_reference"].clip(0.0, 1.0)  # as the interval is
        charging_a = -np.nan_to_num(channels["capacity_ah"]) / _SLOWEST_CHARGE_H
        active = {
            ("charging", "charging"): channels["current_a"] < charging_a,
            ("miss", "reference outside interval"): (reference < channels["soc_low"])
            | (reference > channels["soc_high"]),
        }
        for kind, names in (("fault", FAULT_NAMES), ("alert", ALERT_NAMES)):
            bits = np.asarray(columns.get(f"{kind}s", 0), np.int64)
            seen = int(np.bitwise_or.reduce(bits, axis=None))
            for bit, name in enumerate(names):
                if seen >> bit & 1:
                    active[kind, name] = bits & (1 << bit) != 0

        # A row describes the interval that ends at it, unless that interval is a gap.
        start_s = np.where(gap, time_s, before_s)
        for key, rows in active.items():
            self.events[key].add(start_s[rows], time_s[rows])
