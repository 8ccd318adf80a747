"""Writing estimates as CSV or Parquet, a batch at a time."""

import gzip
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
import polars as pl
from numpy.typing import NDArray

from agvbms_host._files.atomic import write_whole
from agvbms_host._logs.estimates import FLAG_NAMES, Estimates, names_of

FORMAT_VERSION = 1

Write = Callable[[Estimates], None]

# Finer than any sensor, by the end of a column's name. A rate or resistance may be of any size.
_DECIMALS = {"_per_s": None, "_s": 1, "_v": 5, "_a": 4, "_ah": 5, "_wh": 4, "_ohm": None}
_FRACTION_DECIMALS = 6
_WHOLE_NUMBERS = ("cycles_remaining",)


@contextmanager
def open_output(path: Path, rounded: bool = True) -> Iterator[Write]:
    """Give a function that appends rows. The file appears when the block ends without an error."""
    suffix = path.suffix.lower()
    with write_whole(path) as temporary:
        if suffix == ".parquet":
            with _parquet_writer(temporary) as write:
                yield write
        elif suffix == ".gz":
            with temporary.open("wb") as file, gzip.GzipFile("", "wb", 1, file, 0) as compressed:
                yield _csv_writer(cast("IO[bytes]", compressed), rounded, through_python=True)
        else:
            with temporary.open("wb") as file:
                yield _csv_writer(file, rounded, through_python=not temporary.is_file())


def flag_texts(flags: NDArray[Any], names: Sequence[str]) -> pl.Series:
    """Each row's names, joined by +; null where there are none."""
    starts = np.flatnonzero(np.diff(flags, prepend=-1))
    values, kinds = np.unique(flags[starts], return_inverse=True)
    texts = ["+".join(names_of(value, names)) or None for value in values.tolist()]
    kind_of_row = np.repeat(kinds.astype(np.uint32), np.diff(starts, append=len(flags)))
    return pl.Series(texts, dtype=pl.String).gather(kind_of_row)


def _csv_writer(file: IO[bytes], rounded: bool, through_python: bool) -> Write:
    first = True

    def write(columns: Estimates) -> None:
        nonlocal first
        if rounded:
            columns = {name: _rounded(name, values) for name, values in columns.items()}
        frame = _frame(columns)
        # Polars writes straight to a descriptor, past gzip, and loses a closed pipe's errno.
        if through_python:
            file.write(frame.write_csv(include_header=first).encode())
        else:
            frame.write_csv(file, include_header=first)
        first = False

    return write


@contextmanager
def _parquet_writer(path: Path) -> Iterator[Write]:
    # Polars cannot append to Parquet, but it can join parts without holding them in memory.
    beside = path.parent if path.is_file() else None
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=beside) as folder:
        parts: list[Path] = []

        def write(columns: Estimates) -> None:
            parts.append(Path(folder) / f"{len(parts)}.parquet")
            _frame(columns).write_parquet(parts[-1], compression="lz4", statistics=False)

        yield write
        with path.open("wb") as file:
            pl.scan_parquet(parts, glob=False, hive_partitioning=False).sink_parquet(
                file, metadata={"format_version": str(FORMAT_VERSION)}
            )


def _frame(columns: Estimates) -> pl.DataFrame:
    series = []
    for name, values in columns.items():
        if name in FLAG_NAMES:
            column = flag_texts(values, FLAG_NAMES[name]).alias(name)
        elif name in _WHOLE_NUMBERS:
            column = pl.Series(name, values, nan_to_null=True).cast(pl.Int64, strict=False)
        else:
            column = pl.Series(name, values, nan_to_null=True)
        series.append(column)
    return pl.DataFrame(series)


def _rounded(name: str, values: NDArray[Any]) -> NDArray[Any]:
    if name == "time_s" or name in _WHOLE_NUMBERS or values.dtype.kind != "f":
        return values
    units = (decimals for unit, decimals in _DECIMALS.items() if name.endswith(unit))
    decimals = next(units, _FRACTION_DECIMALS)
    return values.astype(np.float32) if decimals is None else values.round(decimals)
