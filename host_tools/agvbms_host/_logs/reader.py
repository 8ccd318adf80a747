"""The one way in for logs: whole, in chunks, or from arrays."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._files.atomic import PathLike
from agvbms_host._logs.cleaning import Cleaner, Columns
from agvbms_host._logs.formats.containers import open_sheet
from agvbms_host._logs.table.blocks import (
    COUNTER,
    CURRENT,
    REQUIRED,
    TEMPERATURE,
    TIME,
    VOLTAGE,
    Block,
    Findings,
    Wanted,
    cell_column,
    is_cell,
    plain_name,
)
from agvbms_host._logs.table.bms import BmsColumns, find_bms_columns
from agvbms_host._logs.table.bms_columns import (
    BMS_SOC,
    HIGHEST_CELL,
    HIGHEST_TEMPERATURE,
    LOWEST_CELL,
)
from agvbms_host._logs.table.log import Log
from agvbms_host._logs.table.options import NO_OPTIONS, LogOptions
from agvbms_host._logs.table.translation import Translator, Understanding
from agvbms_host._logs.voltageless import with_stand_in_voltage

MAX_ROWS_IN_MEMORY = 50_000_000

_SCRAP_ROWS = 100
_CHUNK_ROWS = 1 << 18


class LogStream:
    """A log of any length, as chunks of rows. Iterate over it once.

    InputError may come at any chunk, or after the last: some defects show only in the whole.
    """

    def __init__(
        self,
        path: PathLike,
        reference: str | None = None,
        counter: bool = False,
        options: LogOptions = NO_OPTIONS,
        needs_voltage: bool = True,
    ) -> None:
        self._needs_voltage = needs_voltage
        self._options = options
        self.name = log_name(path)
        self.share_read = 0.0
        self.notes: tuple[str, ...] = ()  # set after the last chunk
        self.understanding = Understanding()  # set by the first chunk
        self._path = path
        self._unix_offset_s = 0.0
        self._reference = None if reference is None else plain_name(reference)
        self._wanted = _wanted(self._reference, counter)

    def __iter__(self) -> Iterator[Log]:
        # Scraps join the chunk before them, so that a short log is judged before it is used.
        waiting: Columns = {}
        for columns in self._columns():
            if not waiting or not len(waiting[TIME]):
                waiting = columns
            elif len(columns[TIME]) < _SCRAP_ROWS and len(waiting[TIME]) < _CHUNK_ROWS:
                waiting = _joined([waiting, columns])
            elif len(columns[TIME]):
                yield self._as_log(waiting)
                waiting = columns
        yield self._as_log(waiting)

    def _as_log(self, columns: Columns, notes: tuple[str, ...] = ()) -> Log:
        log = _as_log(self.name, columns, notes, self._reference)
        return replace(log, unix_offset_s=self._unix_offset_s)

    def _columns(self) -> Iterator[Columns]:
        with open_sheet(self._path, self._options) as found:
            sheet = found if self._needs_voltage else with_stand_in_voltage(found)
            cleaner = Cleaner(str(self._path), sheet.place_word, sheet.findings)
            translator = Translator(sheet, self._wanted, self._options, str(self._path))
            self.understanding = translator.understanding
            for block in translator.blocks():
                self.share_read, self._unix_offset_s = (
                    translator.share_read,
                    translator.unix_offset_s,
                )
                yield cleaner.clean(block)
        yield cleaner.finish()
        self.notes = cleaner.notes()


def read_log(path: PathLike, options: LogOptions = NO_OPTIONS, needs_voltage: bool = True) -> Log:
    """Read a whole log, of any format. Raises InputError if it is unusable."""
    stream = LogStream(path, counter=True, options=options, needs_voltage=needs_voltage)
    chunks, rows = [], 0
    for columns in stream._columns():
        chunks.append(columns)
        rows += len(columns[TIME])
        if rows > MAX_ROWS_IN_MEMORY:
            raise InputError(
                f"{path}: has over {MAX_ROWS_IN_MEMORY:,} rows, too many to hold in memory. "
                "Use a part of it; only `agvbms replay` takes any length."
            )
    return stream._as_log(_joined(chunks), stream.notes)


def log_from_columns(name: str, table: Any, reference: str | None = None) -> Log:
    """A log from a dict of arrays, a data frame or a structured array."""
    header = getattr(getattr(table, "dtype", None), "names", None) or getattr(
        table, "columns", table
    )
    if not isinstance(header, Iterable) or not all(isinstance(key, str) for key in header):
        raise InputError(f"{name}: must be a path, or a table of named columns such as a dict.")
    header = list(header)
    reference = None if reference is None else plain_name(reference)
    columns = {
        column: _as_floats(name, column, table[header[position]])
        for column, position in _wanted(reference, counter=True).locate(header, name).items()
    }
    for column, position in find_bms_columns(header, (), native=True).items():
        with suppress(InputError):
            columns[column] = _as_floats(name, column, table[header[position]])
    rows = columns[TIME].size
    if TEMPERATURE in columns and columns[TEMPERATURE].ndim == 0:
        columns[TEMPERATURE] = np.full(rows, columns[TEMPERATURE])
    for column, values in columns.items():
        if values.shape != (rows,):
            raise InputError(
                f"{name}: {column} has shape {values.shape}. "
                f"Give one value for each of the {rows} times, in one dimension."
            )
    block = Block(columns, np.arange(rows), Findings())
    cleaner = Cleaner(name, "index", block.findings)
    BmsColumns(guessed_cells=cell_column(1) not in map(plain_name, header)).translate(block)
    most, last = cleaner.clean(block), cleaner.finish()
    return _as_log(name, _joined([most, last]), cleaner.notes(), reference)


def readable_name(path: PathLike) -> str:
    """A file's name, without the bytes that the locale cannot decode and UTF-8 cannot hold."""
    return Path(path).name.encode(errors="surrogateescape").decode(errors="replace")


def log_name(path: PathLike) -> str:
    """A file's name without its extensions: `agv7.2026-03-01.csv.gz` gives `agv7.2026-03-01`."""
    name = Path(readable_name(path))
    if name.suffix.lower() == ".gz":
        name = Path(name.stem)
    return name.stem if name.suffix[1:].isalpha() else name.name


def _wanted(reference: str | None, counter: bool) -> Wanted:
    return Wanted(
        REQUIRED if reference is None else (*REQUIRED, reference),
        (TEMPERATURE, COUNTER) if counter else (TEMPERATURE,),
    )


def _joined(chunks: list[Columns]) -> Columns:
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


def _as_floats(origin: str, column: str, values: ArrayLike) -> Floats:
    try:
        array = np.asanyarray(values)
        # NumPy would turn dates into nanoseconds, and complex numbers into real ones, unasked.
        if array.dtype.kind in "fiuO":
            return np.asarray(np.ma.filled(array.astype(np.float64), np.nan))
    except (TypeError, ValueError):
        pass
    raise InputError(f"{origin}: {column} must be plain numbers, with NaN for unknown.")


def _as_log(
    name: str, columns: Columns, notes: tuple[str, ...], reference: str | None = None
) -> Log:
    unknown = np.full(0 if TEMPERATURE in columns else len(columns[TIME]), np.nan)
    counter = columns.get(COUNTER)
    cells = [values for column, values in columns.items() if is_cell(column)]
    cells_v = np.array(cells).T if cells else None
    return Log(
        name,
        columns[TIME],
        columns[CURRENT],
        columns[VOLTAGE],
        columns.get(TEMPERATURE, unknown),
        None if counter is None or np.isnan(counter).all() else counter,
        notes,
        None if reference is None else columns[reference],
        _extreme(columns.get(LOWEST_CELL), cells_v, np.minimum),
        _extreme(columns.get(HIGHEST_CELL), cells_v, np.maximum),
        columns.get(HIGHEST_TEMPERATURE),
        columns.get(BMS_SOC),
        cells_v,
    )


def _extreme(stated: Floats | None, cells_v: Floats | None, pick: np.ufunc) -> Floats | None:
    """What the BMS states, or else the extreme of a row in which every cell is known."""
    if cells_v is None:
        return stated
    found: Floats = pick.reduce(cells_v, axis=1)
    return found if stated is None else np.where(np.isnan(stated), found, stated)
