"""Tables in Parquet."""

from collections.abc import Collection, Iterator, Mapping
from typing import BinaryIO

import numpy as np
import polars as pl

from agvbms_host._errors import InputError
from agvbms_host._logs.formats.decoding import refusing_damage
from agvbms_host._logs.table.blocks import (
    ANY_TYPE,
    DATE,
    STATE,
    TIME,
    VEHICLE,
    WALL_CLOCK,
    is_dispensable,
    quoted,
)
from agvbms_host._logs.table.instruments import recognise
from agvbms_host._logs.table.sheet import Cells, Sheet, refuse_wide

MAGIC = b"PAR1"
BLOCK_ROWS = 1 << 18

_DAMAGED = "is a damaged Parquet file", "Copy or export it again"


def parquet_sheet(file: BinaryIO, origin: str) -> Sheet:
    """The table in a Parquet file, which is read a block at a time."""
    with refusing_damage(origin, *_DAMAGED):
        table = pl.scan_parquet(file)
        schema = table.collect_schema()
    header = schema.names()
    refuse_wide(len(header), origin)

    def read(positions: Mapping[str, int], _numeric: Collection[str]) -> Iterator[Cells]:
        columns = []
        for name, position in positions.items():
            kind = schema.dtypes()[position]
            usable = kind.is_numeric() or kind in (pl.String, pl.Null)
            usable |= name in (TIME, WALL_CLOCK) and kind.is_temporal()
            usable |= name in (VEHICLE, STATE, DATE) and not kind.is_nested()
            usable |= name.startswith(ANY_TYPE) and not kind.is_nested()
            blank = pl.repeat(None, pl.len(), dtype=pl.Float64)
            columns.append((pl.nth(position) if usable else blank).alias(name))
            if not usable and not is_dispensable(name):
                raise InputError(
                    f"{origin}: column {quoted(header[position])} is of type {kind.base_type()}. "
                    "Store it as plain numbers."
                )
        with refusing_damage(origin, *_DAMAGED):
            rows = table.select(pl.len()).collect().item()
            chosen = table.select(columns)
            for start in range(0, rows, BLOCK_ROWS):
                frame = chosen.slice(start, BLOCK_ROWS).collect()
                places = np.arange(frame.height) + start + 1
                yield Cells(frame.to_dict(), places, (start + frame.height) / rows)

    return Sheet("Parquet", recognise(header, ""), header, read, "row")
