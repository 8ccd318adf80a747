"""A route from any of the files that can describe one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._logs.demand.actuation import is_actuation_log
from agvbms_host._logs.demand.demand import Demand, demand_from_log
from agvbms_host._logs.demand.forklift import ROUTE_NAME
from agvbms_host._logs.demand.legs import is_legs_file, read_legs
from agvbms_host._logs.demand.reader import read_demand, read_duty_log
from agvbms_host._logs.table.log import DEFAULT_MAX_GAP_S, Log
from agvbms_host._logs.table.options import LogOptions

COLDEST_C, HOTTEST_C = -60.0, 110.0

_GAP_NOTE = (
    f"where rows are over {DEFAULT_MAX_GAP_S:g} s apart, a discharge is taken to last throughout "
    "and a charge to add nothing"
)


@dataclass(frozen=True)
class Route:
    """A demand, with a leg's name and a temperature for each stretch if its file has them."""

    demand: Demand
    leg_names: list[str] | None = None
    temperature_c: Floats | None = None


def read_route(path: Path, consumers: Path | None, options: LogOptions) -> Route:
    """Raises InputError."""
    if is_legs_file(path, consumers):
        return Route(*read_legs(path))
    if consumers is not None or str(path) == ROUTE_NAME or is_actuation_log(path, options):
        return Route(read_demand(path, consumers, options))
    return route_of_log(read_duty_log(path, options))


def route_of_legs(legs: Sequence[Sequence[float]]) -> Route:
    """From `(seconds, current_a)` or `(seconds, current_a, power_w)`, as a vehicle gives them."""
    try:
        stretches = np.array([(*leg, 0.0)[:3] if len(leg) <= 3 else () for leg in legs], float)
        seconds, current_a, power_w = stretches.T
        if not (np.abs(stretches) < 1e9).all() or seconds.min() <= 0.0:
            raise ValueError
    except (TypeError, ValueError) as error:
        raise InputError(
            "each leg must be seconds above 0, current_a and perhaps power_w."
        ) from error
    return Route(Demand("legs", np.append(0.0, np.cumsum(seconds)), current_a, power_w))


def route_of_log(log: Log) -> Route:
    """From the current and temperature of a log."""
    demand = _drawing_through_gaps(log)
    known = (log.temperature_c > COLDEST_C) & (log.temperature_c < HOTTEST_C)
    if not known.any():
        return Route(demand)
    measured_c = np.interp(log.time_s[1:], log.time_s[known], log.temperature_c[known])
    return Route(demand, None, measured_c)


def _drawing_through_gaps(log: Log) -> Demand:
    """A row far from the last may be a long leg, so to take it for a rest would not be safe."""
    rows = len(log.time_s)
    demand = demand_from_log(replace(log, time_s=np.arange(rows, dtype=np.float64)))
    gaps = np.diff(log.time_s) > DEFAULT_MAX_GAP_S
    notes = demand.notes
    if (gaps & (demand.current_a != 0.0)).any():
        notes += (_GAP_NOTE,)
    current_a = np.where(gaps, np.maximum(demand.current_a, 0.0), demand.current_a)
    return replace(demand, edges_s=log.time_s, current_a=current_a, notes=notes)
