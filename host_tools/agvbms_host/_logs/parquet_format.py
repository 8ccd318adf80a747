"""The native format as Parquet."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
import polars as pl

from agvbms_host._errors import InputError
from agvbms_host._logs.table import Block, Wanted, block_from_cells, header_notes

MAGIC = b"PAR1"
BLOCK_ROWS = 1 << 18


def parquet_blocks(file: BinaryIO, origin: str, wanted: Wanted) -> Iterator[Block]:
    """The rows of a Parquet file, a block at a time."""
    try:
        table = pl.scan_parquet(file)
        schema = table.collect_schema()
        header = schema.names()
        positions = wanted.locate(header, origin)
        for name, position in positions.items():
            kind = schema.dtypes()[position]
            if not (kind.is_numeric() or kind in (pl.String, pl.Null)):
                raise InputError(
                    f"{origin}: column {name} is of type {kind.base_type()}. "
                    "Store it as plain numbers, in the unit that its name gives."
                )
        rows = table.select(pl.len()).collect().item()
        table = table.select(pl.nth(position).alias(name) for name, position in positions.items())
        for start in range(0, rows, BLOCK_ROWS):
            frame = table.slice(start, BLOCK_ROWS).collect()
            block = block_from_cells(frame.to_dict(), np.arange(frame.height) + start + 1)
            block.place_word = "row"
            block.share_read = (start + frame.height) / rows
            block.notes = [] if start else header_notes(header)
            yield block
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(
            f"{origin}: is a damaged Parquet file ({reason}). Copy or export it again."
        ) from error
