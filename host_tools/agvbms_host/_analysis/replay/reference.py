"""Scoring an estimate against a column that holds the truth. No estimator ever sees it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from agvbms_host._analysis.hindsight.verdict import Test
from agvbms_host._analysis.replay.settings import ReplaySettings
from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._logs.estimates import Estimates
from agvbms_host._logs.table.blocks import COUNTER, plain_name

# A true SOC may stray a little outside 0 to 1; a percentage strays far.
_SOC_RANGE = (-0.5, 1.5)
_SCORED = ("soc", "soc_low", "soc_high")
_KEPT_ROWS = 100_000  # of a counter, to score again if its capacity turns out wrong
_CAPACITY_SLACK = 1.03
_DEEP_SOC = 0.6  # a test above this says too little of the capacity


@dataclass(frozen=True)
class Score:
    """Errors as fractions of capacity. Means are over time, so slow rows weigh more than fast."""

    column: str
    rmse: float
    worst_error: float
    worst_time_s: float
    coverage: float  # the share of the time for which the interval held the reference
    mean_half_width: float
    capacity_ah: float = math.nan  # that turned a counter into SOC
    capacity_source: str | None = None  # "given", "profile" or "log"


class Scorer:
    """Compares one log's estimates with its reference, batch by batch."""

    def __init__(self, origin: str, column: str, settings: ReplaySettings) -> None:
        self.warnings: list[str] = []
        self._origin = origin
        self._column = column
        self._settings = settings
        self._is_counter = plain_name(column) == COUNTER or plain_name(column).endswith("_ah")
        self._capacity_ah = settings.reference_capacity_ah or settings.profile.capacity_ah
        self._kept = np.empty((5, 0))  # time, counter, SOC and its interval, of every so many rows
        self._stride, self._rows = 1, 0
        self._references_seen = False
        self._first_time_s, self._last_time_s = math.inf, -math.inf
        self._scored_s = 0.0
        self._sums = np.zeros(3)  # of squared error, coverage and half-width, over time
        self._worst = (-1.0, math.nan)

    def add(self, time_s: Floats, values: Floats, estimate: Estimates) -> Floats:
        """Score the next rows against these values of the reference, and give those as SOC."""
        truth = 1.0 - values / self._capacity_ah if self._is_counter else values
        wild = values[(values < _SOC_RANGE[0]) | (values > _SOC_RANGE[1])]
        if len(wild) and not self._is_counter:
            raise InputError(
                f"{self._origin}: reference column {self._column} holds {wild[0]:g}, but SOC runs "
                "from 0 to 1. Divide a percentage by 100; end a charge counter's name in _ah."
            )
        truth = truth.clip(0.0, 1.0)
        self._first_time_s = min(self._first_time_s, time_s[0])
        settled = time_s - self._first_time_s >= self._settings.settle_s
        if settled.any():
            said = (estimate[name] for name in _SCORED)
            self._score(np.compress(settled, [time_s, values, *said], axis=1), truth[settled])
        return truth

    def _score(self, rows: Floats, truth: Floats) -> None:
        if self._is_counter:
            self._keep(rows)
        time_s, _, soc, low, high = rows
        interval_s = np.diff(time_s, prepend=self._last_time_s)
        interval_s[~(interval_s <= self._settings.max_gap_s)] = self._settings.profile.step_s
        self._last_time_s = float(time_s[-1])
        self._references_seen |= not np.isnan(truth).all()

        error = np.abs(soc - truth)
        scored = ~np.isnan(error)
        if not scored.any():
            return
        measures = np.array([error**2, (low <= truth) & (truth <= high), (high - low) / 2])
        self._sums += (measures[:, scored] * interval_s[scored]).sum(axis=1)
        self._scored_s += float(interval_s[scored].sum())
        worst = np.nanargmax(error)
        if error[worst] > self._worst[0]:
            self._worst = (float(error[worst]), float(time_s[worst]))

    def score(self, tests: Sequence[Test]) -> Score:
        """The result over all rows. A counter is divided by the capacity that `tests` allow."""
        if not self._references_seen:
            raise InputError(
                f"{self._origin}: reference column {self._column} holds no number. Name another."
            )
        if not self._scored_s:
            return Score(self._column, math.nan, math.nan, math.nan, math.nan, math.nan)
        squared_error, coverage, half_width = (self._sums / self._scored_s).tolist()
        score = Score(
            self._column, math.sqrt(squared_error), *self._worst, min(1.0, coverage), half_width
        )
        if not self._is_counter:
            return score
        if self._settings.reference_capacity_ah:
            return replace(score, capacity_ah=self._capacity_ah, capacity_source="given")
        if not (shown_ah := self._other_capacity_ah(tests)):
            return replace(score, capacity_ah=self._capacity_ah, capacity_source="profile")
        self.warnings.append(
            f"the log contradicts the profile's capacity of {self._capacity_ah:.4g} Ah, so "
            f"{self._column} is scored over the {shown_ah:.3g} Ah that it shows. If you know the "
            "capacity, give it as --reference-capacity-ah, or reference_capacity_ah in a check"
        )
        longest_s = self._settings.max_gap_s + self._stride * self._scored_s / self._rows
        settings = replace(self._settings, reference_capacity_ah=shown_ah, max_gap_s=longest_s)
        again = Scorer(self._origin, self._column, settings)
        again._score(self._kept, (1.0 - self._kept[1] / shown_ah).clip(0.0, 1.0))
        return replace(again.score(()), capacity_source="log")

    def _keep(self, rows: Floats) -> None:
        self._kept = np.hstack([self._kept, rows[:, -self._rows % self._stride :: self._stride]])
        self._rows += rows.shape[1]
        while self._kept.shape[1] > _KEPT_ROWS:
            self._kept, self._stride = self._kept[:, ::2], 2 * self._stride

    def _other_capacity_ah(self, tests: Sequence[Test]) -> float | None:
        """The capacity that the counter shows at the deep tests, unless it may be the profile's."""
        time_s, counter_ah = self._kept[:2, ~np.isnan(self._kept[1])]
        if not len(time_s):
            return None
        most_ah = float(counter_ah.max())
        shown_ah = [
            np.interp(one.said_time_s, time_s, counter_ah)
            / (1.0 - np.array([one.hindsight_low, one.hindsight_soc, one.hindsight_high]))
            for one in tests
            if one.hindsight_high < _DEEP_SOC and time_s[0] <= one.said_time_s <= time_s[-1]
        ]
        low_ah, likely_ah, high_ah = np.median(shown_ah or [[0.0, 0.0, np.inf]], axis=0)
        low_ah, high_ah = max(low_ah, most_ah), max(high_ah, most_ah)
        if low_ah / _CAPACITY_SLACK <= self._capacity_ah <= high_ah * _CAPACITY_SLACK:
            return None
        return max(float(likely_ah), most_ah)
