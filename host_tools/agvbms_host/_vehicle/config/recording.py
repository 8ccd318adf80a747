"""Packing a log for the sensor that plays it."""

from pathlib import Path

import numpy as np

from agvbms._sensors.recorded import CELL, HEADER
from agvbms._sensors.sensor import READINGS
from agvbms_host._errors import InputError
from agvbms_host._logs.reader import read_log

_LONGEST_HELD_S = 600.0  # as `replay` holds a row by default
_LONGEST_ROW_MS = 2**30 - 1


def pack_log(path: str | Path, step_s: float, *, every_cell: bool = False) -> bytes:
    """The rows of a log in any format. As in `replay`, the first row is a step by itself."""
    log = read_log(Path(path))
    ends_ms = np.round(1000 * (log.time_s - log.time_s[0] + step_s))
    spans_ms = np.diff(ends_ms, prepend=0.0)
    if spans_ms.max() > _LONGEST_ROW_MS:
        raise InputError(f"{path}: has a gap of over 12 days. Play the parts one at a time.")
    names = [name for name in READINGS if getattr(log, name, None) is not None]
    columns = [getattr(log, name) for name in names]
    if every_cell and log.cells_v is not None:
        names += [CELL] * log.cells_v.shape[1]
        columns.append(log.cells_v)
    rows = np.zeros(len(spans_ms), [("span_ms", "<u4"), ("readings", "<f4", len(names))])
    rows["span_ms"] = spans_ms
    with np.errstate(over="ignore"):
        rows["readings"] = np.column_stack(columns)
    rows["readings"][spans_ms > 1000 * _LONGEST_HELD_S] = np.nan
    return f"{HEADER}{' '.join(names)}\n".encode() + rows.tobytes()
