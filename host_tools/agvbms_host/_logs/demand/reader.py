"""Reading a demand from an actuation log, a list of legs, a log of current, or the example."""

import os
from pathlib import Path

import numpy as np

from agvbms_host._errors import InputError
from agvbms_host._logs.demand.actuation import is_actuation_log, read_actuation_log, require_known
from agvbms_host._logs.demand.consumers import read_consumers
from agvbms_host._logs.demand.demand import Demand, demand_from_log
from agvbms_host._logs.demand.forklift import FORKLIFT, ROUTE_NAME, forklift_route
from agvbms_host._logs.demand.legs import is_legs_file, read_legs
from agvbms_host._logs.reader import read_log
from agvbms_host._logs.table.log import Log
from agvbms_host._logs.table.options import NO_OPTIONS, LogOptions

_MOST_RETURNED = 2.0  # times the charge drawn


def read_demand(
    source: str | Path, consumers: Path | None = None, options: LogOptions = NO_OPTIONS
) -> Demand:
    """The demand of any log that a user names. Without a table, consumers are the forklift's."""
    table = FORKLIFT if consumers is None else read_consumers(consumers)
    if os.fspath(source) == ROUTE_NAME and not Path(source).exists():
        require_known(FORKLIFT, table, ROUTE_NAME)
        return forklift_route(table)
    if is_legs_file(Path(source), consumers):
        return read_legs(Path(source))[0]
    if consumers is not None or is_actuation_log(Path(source), options):
        return read_actuation_log(Path(source), table, options)
    return demand_from_log(read_duty_log(source, options))


def read_duty_log(source: str | Path, options: LogOptions) -> Log:
    """A log of a vehicle at work. With its sign reversed, any route would seem to go."""
    log = read_log(source, options, needs_voltage=False)
    moved_ah = np.nan_to_num(log.current_a[1:]) * np.diff(log.time_s) / 3600
    drawn_ah, returned_ah = moved_ah.clip(min=0.0).sum(), -moved_ah.clip(max=0.0).sum()
    if returned_ah > _MOST_RETURNED * drawn_ah and not options.sign:
        raise InputError(
            f"{source}: puts {returned_ah:.3g} Ah into the pack and draws {drawn_ah:.3g} Ah. If "
            "its current is negative on discharge, give --sign charge-positive; if it is positive, "
            "--sign discharge-positive."
        )
    return log
