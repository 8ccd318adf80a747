"""A log's span, gaps, ranges and throughput, gathered chunk by chunk."""

import math
from dataclasses import dataclass, field

import numpy as np

from agvbms_host._logs.table.bms_columns import BMS_COLUMNS
from agvbms_host._logs.table.log import Log

_READINGS = ("current_a", "voltage_v", "temperature_c")
_GAPS_LISTED = 5


@dataclass
class Range:
    """One reading's extremes, and the rows that lack it."""

    low: float = math.nan
    high: float = math.nan
    unknown_rows: int = 0


@dataclass(frozen=True)
class Gap:
    """Time without rows."""

    after_time_s: float
    length_s: float


@dataclass
class Survey:
    """As in a replay, no charge is counted across a gap."""

    max_gap_s: float
    rows: int = 0
    first_time_s: float = math.nan
    last_time_s: float = math.nan
    usual_interval_s: float = math.nan  # the median, in the first chunk
    gap_count: int = 0
    gap_total_s: float = 0.0
    longest_gaps: list[Gap] = field(default_factory=list)
    ranges: dict[str, Range] = field(default_factory=lambda: {name: Range() for name in _READINGS})
    discharged_ah: float = 0.0
    charged_ah: float = 0.0
    discharged_wh: float = 0.0
    charged_wh: float = 0.0
    cells: int = 0  # that have a column of their own

    def add(self, log: Log) -> None:
        """Take in the next rows."""
        if not self.rows:
            self.first_time_s = self.last_time_s = float(log.time_s[0])
            if len(log.time_s) > 1:
                self.usual_interval_s = float(np.median(np.diff(log.time_s)))
        intervals_s = np.diff(log.time_s, prepend=self.last_time_s)
        self.rows += len(log.time_s)
        self.last_time_s = float(log.time_s[-1])

        gaps = np.flatnonzero(intervals_s > self.max_gap_s)
        self.gap_count += len(gaps)
        self.gap_total_s += float(intervals_s[gaps].sum())
        for row in gaps[np.argsort(-intervals_s[gaps], kind="stable")[:_GAPS_LISTED]]:
            length_s = float(intervals_s[row])
            self.longest_gaps.append(Gap(float(log.time_s[row]) - length_s, length_s))
        self.longest_gaps = sorted(self.longest_gaps, key=lambda gap: -gap.length_s)[:_GAPS_LISTED]

        self.cells = 0 if log.cells_v is None else log.cells_v.shape[1]
        for name in BMS_COLUMNS:
            if getattr(log, name) is not None:
                self.ranges.setdefault(name, Range())
        for name, span in self.ranges.items():
            values = getattr(log, name)
            span.low = float(np.fmin.reduce(values, initial=span.low))
            span.high = float(np.fmax.reduce(values, initial=span.high))
            span.unknown_rows += int(np.isnan(values).sum())

        intervals_s[gaps] = 0.0
        charge_ah = np.nan_to_num(log.current_a) * intervals_s / 3600.0
        energy_wh = charge_ah * np.nan_to_num(log.voltage_v)
        self.discharged_ah += float(charge_ah[charge_ah > 0].sum())
        self.charged_ah -= float(charge_ah[charge_ah < 0].sum())
        self.discharged_wh += float(energy_wh[charge_ah > 0].sum())
        self.charged_wh -= float(energy_wh[charge_ah < 0].sum())
