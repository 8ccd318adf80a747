"""What the analyses share in handling rows: screening, bridging, thinning and slicing them."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from agvbms import Profile
from agvbms._kernels.outputs import plausibility as screen
from agvbms_host._arrays import Floats
from agvbms_host._logs.table.blocks import COUNTER, REQUIRED, TEMPERATURE, cell_column
from agvbms_host._logs.table.bms_columns import BMS_COLUMNS
from agvbms_host._logs.table.log import Log
from agvbms_host._profiles.store import parameters_of

_POSSIBLE_C = (screen.SCREEN_LOWEST_C, screen.SCREEN_HIGHEST_C)
_LOWEST_CELL_SHARE = 0.3  # of its limit: a failing cell falls further than a pack can

_Table = TypeVar("_Table", bound=Any)  # a dataclass whose arrays have an entry for each row


def native_columns(log: Log) -> dict[str, Floats]:
    """The columns of a native file. Of those beyond the first four, only what the log has."""
    names = (*REQUIRED, TEMPERATURE, COUNTER, *BMS_COLUMNS)
    columns = {name: getattr(log, name) for name in names if getattr(log, name) is not None}
    cells_v = () if log.cells_v is None else log.cells_v.T
    return columns | {cell_column(number): values for number, values in enumerate(cells_v, 1)}


def screened(log: Log, profile: Profile) -> Log:
    """The log with NaN for each reading that is out of range, by the gauge's own limits."""
    parameters = parameters_of(profile)
    most_a = max(screen.SCREEN_MAX_C_RATE * profile.capacity_ah, 2.0 * parameters.qb.max_current_a)
    most_v = screen.SCREEN_HIGHEST_SHARE * profile.max_v
    cell_v = np.array([_LOWEST_CELL_SHARE * profile.min_v, most_v]) / parameters.pack.cells_series
    ranges = {
        "current_a": (-most_a, most_a),
        "voltage_v": (screen.SCREEN_LOWEST_SHARE * profile.min_v, most_v),
        **dict.fromkeys(("temperature_c", "highest_temperature_c"), _POSSIBLE_C),
        **dict.fromkeys(("lowest_cell_v", "highest_cell_v", "cells_v"), cell_v),
    }
    mended: dict[str, Any] = {}
    for name, (lowest, highest) in ranges.items():
        values = getattr(log, name)
        if values is not None and (wild := (values <= lowest) | (values >= highest)).any():
            mended[name] = np.where(wild, np.nan, values)
    return replace(log, **mended)


def bridged(values: Floats, time_s: Floats, otherwise: float) -> Floats:
    """With straight lines through what is unknown, or `otherwise` throughout if all of it is."""
    if not (known := ~np.isnan(values)).any():
        return np.full(len(values), otherwise)
    return np.interp(time_s, time_s[known], values[known])


def known_means(values: Floats, starts: np.ndarray, weight: Floats | float = 1.0) -> Floats:
    """The mean of what is known in each run of rows; NaN where nothing is."""
    weights = np.broadcast_to(weight, values.shape)
    if (unknown := np.isnan(values)).any():
        values, weights = np.where(unknown, 0.0, values), np.where(unknown, 0.0, weights)
    with np.errstate(invalid="ignore"):
        return np.add.reduceat(values * weights, starts) / np.add.reduceat(weights, starts)


def take(table: _Table, rows: slice | np.ndarray) -> _Table:
    """Some rows of a table."""
    return replace(table, **{name: values[rows] for name, values in _arrays(table).items()})


def join(table: _Table, later: _Table) -> _Table:
    """The rows of one table, and then those of another."""
    pairs = ((name, [values, getattr(later, name)]) for name, values in _arrays(table).items())
    return replace(table, **{name: np.concatenate(pair) for name, pair in pairs})


def _arrays(table: Any) -> dict[str, np.ndarray]:
    return {name: value for name, value in vars(table).items() if isinstance(value, np.ndarray)}
