"""A route from any of the files that can describe one."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from agvbms_host._arrays import Floats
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
    log = read_duty_log(path, options)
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
