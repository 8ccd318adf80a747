"""Tables in memory whose time is a column of dates, as pandas and polars have it."""

from typing import Any

import numpy as np

from agvbms_host._logs.table.blocks import TIME, plain_name

_TIME_TYPES = {"datetime": "datetime64[us]", "timedelta": "timedelta64[us]"}
_TIME_TYPES["duration"] = _TIME_TYPES["timedelta"]


def with_seconds(table: Any, **stand_ins: float) -> Any:
    """The table, with `time_s` in seconds if it had dates or durations instead.

    Those are in `time_s` itself, or else in the first column that has them, or in a pandas
    frame's index. A date without a time zone is taken as UTC. `stand_ins` are the values
    of columns that it may lack.
    """
    header = getattr(getattr(table, "dtype", None), "names", None) or getattr(
        table, "columns", table if isinstance(table, dict) else ()
    )
    columns = {name: table[name] for name in header if isinstance(name, str)}
    if stand_ins and columns:
        rows = len(next(iter(columns.values())))
        columns = {name: np.full(rows, value) for name, value in stand_ins.items()} | columns
    own = [name for name in columns if plain_name(name) == TIME]
    candidates = [columns[name] for name in own or columns]
    for values in candidates if own else [*candidates, getattr(table, "index", None)]:
        kind = str(getattr(values, "dtype", "")).lower()
        for prefix, unit in _TIME_TYPES.items():
            if kind.startswith(prefix):
                times = np.asarray(values, unit)
                seconds = np.where(np.isnat(times), np.nan, times.astype(np.int64) / 1e6)
                others = {name: one for name, one in columns.items() if one is not values}
                return others | {TIME: seconds}
    return columns if stand_ins and columns else table
