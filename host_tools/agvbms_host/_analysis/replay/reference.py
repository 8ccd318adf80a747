"""Scoring an estimate against a column that holds the truth. No estimator ever sees it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._logs.table.blocks import COUNTER, plain_name

# A true SOC may stray a little outside 0 to 1; a percentage strays far.
_SOC_RANGE = (-0.5, 1.5)


@dataclass(frozen=True)
class Score:
    """Errors as fractions of capacity. Means are over time, so slow rows weigh more than fast."""

    column: str
    rmse: float
    worst_error: float
    worst_time_s: float
    coverage: float  # the share of the time for which the interval held the reference
    mean_half_width: float


class Scorer:
    """Compares one log's estimates with its reference, batch by batch."""

    def __init__(
        self, origin: str, column: str, capacity_ah: float, step_s: float, max_gap_s: float
    ) -> None:
        self._origin = origin
        self._column = column
        self._is_counter = plain_name(column) == COUNTER or plain_name(column).endswith("_ah")
        self._capacity_ah = capacity_ah
        self._step_s = step_s
        self._max_gap_s = max_gap_s
        self._references_seen = False
        self._last_time_s = -math.inf
        self._scored_s = 0.0
        self._sums = np.zeros(3)  # of squared error, coverage and half-width, over time
        self._worst = (-1.0, math.nan)

    def soc_of(self, values: Floats) -> Floats:
        """The reference column as a state of charge."""
        if self._is_counter:
            values = 1.0 - values / self._capacity_ah
        elif len(wild := values[(values < _SOC_RANGE[0]) | (values > _SOC_RANGE[1])]):
            raise InputError(
                f"{self._origin}: reference column {self._column} holds {wild[0]:g}, but SOC runs "
                "from 0 to 1. Divide a percentage by 100; end a charge counter's name in _ah."
            )
        return np.clip(values, 0.0, 1.0)

    def add(self, time_s: Floats, truth: Floats, estimate: Mapping[str, NDArray[Any]]) -> None:
        """Score the next rows."""
        interval_s = np.diff(time_s, prepend=self._last_time_s)
        interval_s[~np.isfinite(interval_s) | (interval_s > self._max_gap_s)] = self._step_s
        self._last_time_s = float(time_s[-1])
        self._references_seen |= not np.isnan(truth).all()

        error = np.abs(estimate["soc"] - truth)
        scored = ~np.isnan(error)
        if not scored.any():
            return
        low, high = estimate["soc_low"], estimate["soc_high"]
        measures = np.array([error**2, (low <= truth) & (truth <= high), (high - low) / 2])
        self._sums += (measures[:, scored] * interval_s[scored]).sum(axis=1)
        self._scored_s += float(interval_s[scored].sum())
        worst = np.nanargmax(error)
        if error[worst] > self._worst[0]:
            self._worst = (float(error[worst]), float(time_s[worst]))

    def score(self) -> Score:
        """The result over all rows so far."""
        if not self._references_seen:
            raise InputError(
                f"{self._origin}: reference column {self._column} holds no number. Name another."
            )
        if not self._scored_s:
            return Score(self._column, *[math.nan] * 5)
        squared_error, coverage, half_width = (self._sums / self._scored_s).tolist()
        return Score(
            self._column, math.sqrt(squared_error), *self._worst, min(1.0, coverage), half_width
        )
