"""Finds the moments in logs that fix state of charge, and the capacity between them."""

from dataclasses import dataclass

import numpy as np

from agvbms._kernels.model.tables import ROOM_C
from agvbms_host._logs.table.log import DEFAULT_MAX_GAP_S, Log
from agvbms_host._profiles.fit.signals import lag, steps_s
from agvbms_host._profiles.fit.survey import Survey, drawn_ah
from agvbms_host._profiles.grid import Indices

_SLOW_RATE = 0.26  # in working rates: a discharge this slow empties the pack
_TEST_RATE = 1.2  # ... and one this slow, if steady, nearly does
_ROOM_RANGE_C = 12.0
_STEEP_END_RATE = 0.3


@dataclass(frozen=True)
class Discharge:
    """A run from full to the lower voltage limit."""

    charge_ah: float
    slow: bool  # slow and near room temperature, so that it is the capacity
    steady: bool  # a capacity test all the same: constant current, near room temperature


def full_rows(log: Log, resistance_ohm: float, survey: Survey, capacity_ah: float) -> Indices:
    """The rows at which the pack is full: the end of each finished charge, or a rested start."""
    chemistry = survey.chemistry
    step_s = steps_s(log.time_s)
    # The lag keeps a moment of braking or of sensor noise from passing for a charger.
    mean_a = lag(log.current_a, step_s, 60.0, log.current_a[0])
    high = log.voltage_v >= survey.charged_v
    # Where the curve ends steeply, a charger that never tapers fills the pack all the same.
    rate = _STEEP_END_RATE if chemistry.flat else chemistry.charged_rate
    tapered = (np.maximum(mean_a, log.current_a) < 0) & (
        np.minimum(mean_a, log.current_a) >= -rate * capacity_ah
    )
    steady = lag(high.astype(np.float64), step_s, 30.0, 0.0) > 0.85
    rows = np.flatnonzero(high & tapered & steady)
    if len(rows):
        drawn = drawn_ah(log)
        # A charge has ended once a few points are drawn before the next such row.
        between_ah = np.maximum.reduceat(drawn, rows) - drawn[rows]
        rows = rows[np.append(between_ah[:-1] > 0.03 * capacity_ah, True)]

    rested_v = log.voltage_v[0] + resistance_ohm * max(0.0, log.current_a[0])
    charging = log.current_a[0] < -0.01 * capacity_ah
    topped_up = len(rows) > 0 and np.max(drawn_ah(log)[: rows[0] + 1]) < 0.03 * capacity_ah
    if rested_v >= survey.rested_full_v and not (charging or topped_up):
        rows = np.append(0, rows)
    return rows


def full_discharges(log: Log, full: Indices, survey: Survey) -> list[Discharge]:
    """Every unbroken discharge from a full row to the lower limit."""
    drawn = drawn_ah(log) if log.ah_discharged is None else log.ah_discharged
    step_s = steps_s(log.time_s)
    found = []
    for first, last in zip(full, [*full[1:], len(drawn)], strict=False):
        end = first + int(np.argmax(drawn[first:last]))
        rows = slice(first, end + 1)
        charge_ah = float(drawn[end] - drawn[first])
        deep = drawn[first:last] > drawn[end] - 0.02 * charge_ah
        if charge_ah <= 0 or log.voltage_v[first:last][deep].min() > 1.03 * survey.min_v:
            continue
        moved_as = np.maximum(log.current_a[rows], 0) * np.minimum(step_s[rows], DEFAULT_MAX_GAP_S)
        if not moved_as.any():
            continue
        load = log.current_a[rows] / (charge_ah * survey.chemistry.working_rate)
        rate = np.average(load, weights=moved_as)
        even = np.average(np.abs(load - rate), weights=moved_as) < 0.05 * rate
        temperature_c = np.average(log.temperature_c[rows], weights=moved_as)
        mild = abs(temperature_c - ROOM_C) <= _ROOM_RANGE_C
        slow, steady = mild and rate <= _SLOW_RATE, mild and even and rate <= _TEST_RATE
        found.append(Discharge(charge_ah, bool(slow), bool(steady)))
    return found
