"""A log's rows under the names and sign of the format that is written."""

from collections.abc import Iterator

import numpy as np

from agvbms_host._arrays import Floats
from agvbms_host._logs.reader import LogStream
from agvbms_host._logs.table.blocks import (
    COUNTER,
    CURRENT,
    REQUIRED,
    TEMPERATURE,
    TIME,
    VOLTAGE,
    cell_column,
)
from agvbms_host._logs.table.bms_columns import BMS_COLUMNS
from agvbms_host._logs.table.log import UNIX_TIME_FROM_S


def native_columns(stream: LogStream) -> Iterator[dict[str, Floats]]:
    """Each chunk, with the optional columns that the file has."""
    for chunk in stream:
        found = stream.understanding.columns
        optional = [name for name in (TEMPERATURE, COUNTER, *BMS_COLUMNS) if name in found]
        columns = {name: getattr(chunk, name) for name in (*REQUIRED, *optional)}
        if chunk.cells_v is not None:
            columns |= {cell_column(k): cell_v for k, cell_v in enumerate(chunk.cells_v.T, 1)}
        unknown = np.full(len(chunk.time_s), np.nan)
        yield {name: unknown if values is None else values for name, values in columns.items()}


def bdf_columns(stream: LogStream) -> Iterator[dict[str, Floats]]:
    """Each chunk in the Battery Data Format, where a positive current charges."""
    start_s = None
    for native in native_columns(stream):
        if start_s is None:
            start_s = native[TIME][0] if native[TIME][0] >= UNIX_TIME_FROM_S else 0.0
        columns = {
            "Test Time / s": (native[TIME] - start_s).round(6) if start_s else native[TIME],
            "Voltage / V": native[VOLTAGE],
            "Current / A": 0.0 - native[CURRENT],
        }
        if start_s:
            columns["Unix Time / s"] = native[TIME]
        if TEMPERATURE in native:
            columns["Temperature T1 / degC"] = native[TEMPERATURE]
        yield columns
