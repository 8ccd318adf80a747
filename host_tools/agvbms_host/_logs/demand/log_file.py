"""An actuation log: a CSV file of which consumers were on, however it was saved."""

import csv
import gzip
import itertools
import math
import re
import zlib
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from agvbms_host._errors import InputError
from agvbms_host._files.rules import advice
from agvbms_host._logs.demand.consumers import Consumers, demand_of
from agvbms_host._logs.demand.demand import Demand
from agvbms_host._logs.demand.forklift import FORKLIFT
from agvbms_host._logs.reader import log_name
from agvbms_host._logs.table.blocks import CURRENT
from agvbms_host._logs.table.names import meaning
from agvbms_host._logs.table.text import whole_lines

MAX_ROWS = 2_000_000

_TIME = "t_s"
_ROW_S = 0.5
_LINES_ABOVE_HEADER = 20
_PIECE_BYTES = 1 << 16
_UNREADABLE = (OSError, EOFError, zlib.error, csv.Error)
_STATES = {
    **dict.fromkeys(("0", "0.0", "0,0", "0.00", "0,00", "false", "off"), 0),
    **dict.fromkeys(("1", "1.0", "1,0", "1.00", "1,00", "true", "on"), 1),
}
_SECONDS = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.ASCII)

Row = tuple[int, list[str]]  # its line, and its cells in lower case


@dataclass(frozen=True)
class _Table:
    header_line: int
    names: list[str]
    rows: Iterator[Row]


def is_actuation_log(path: Path) -> bool:
    """Whether a file has a column `t_s` and none of current, and switches in its first row."""
    try:
        if not path.is_file():
            return False  # looking into a pipe would use it up
        with closing(_lines(path)) as lines:
            table = _find_table(lines, path)
            _, cells = next(table.rows, (0, []))
    except (*_UNREADABLE, InputError):
        return False
    others = set(table.names) - {_TIME, ""}
    if any(meaning(CURRENT, name) for name in others):
        return False
    states = {cell for name, cell in zip(table.names, cells, strict=False) if name in others}
    return states <= set(_STATES) or not others.isdisjoint(FORKLIFT)


def read_actuation_log(path: Path, consumers: Consumers) -> Demand:
    """A row holds until the next one, and the last for half a second. Raises InputError."""
    try:
        with closing(_lines(path)) as lines:
            table = _find_table(lines, path)
            columns = _consumer_columns(table, consumers, f"{path}: line {table.header_line}")
            times_s, states = _read_rows(table, list(columns.values()), path)
    except _UNREADABLE as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason}). Check the path.") from error
    on = np.frombuffer(states, np.bool_).reshape(len(times_s), len(columns))
    edges_s = np.array([*times_s, times_s[-1] + _ROW_S])
    demand = demand_of(log_name(path), edges_s, dict(zip(columns, on.T, strict=True)), consumers)
    if absent := ", ".join(name for name in consumers if name not in columns):
        return replace(demand, notes=(f"consumers without a column are taken as off: {absent}",))
    return demand


def require_known(names: Iterable[str], consumers: Consumers, place: str) -> None:
    """Raise InputError for a consumer that the table lacks."""
    for name in names:
        if name not in consumers:
            table = "the built-in forklift" if consumers is FORKLIFT else "the table"
            raise InputError(
                f"{place}: {table} has no consumer {name!r}. {advice(name, consumers)} "
                "--consumers FILE gives what each one draws."
            )


def _lines(path: Path) -> Generator[str, None, None]:
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        start = file.read(_PIECE_BYTES)
        for piece in whole_lines(start, lambda: file.read(_PIECE_BYTES), str(path)):
            yield from (line.rstrip("\r") for line in piece.decode().removesuffix("\n").split("\n"))


def _find_table(lines: Iterator[str], path: Path) -> _Table:
    for number, line in enumerate(itertools.islice(lines, _LINES_ABOVE_HEADER), 1):
        for separator in ",;\t|":
            names = _tidied(next(csv.reader([line], delimiter=separator, skipinitialspace=True)))
            if _TIME in names and len(names) > 1:
                reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
                rows = ((number + reader.line_num, _tidied(row)) for row in reader)
                return _Table(number, names, (row for row in rows if any(row[1])))
    raise InputError(
        f"{path}: an actuation log must begin with {_TIME} and the consumers' names, "
        f"as in {_TIME},laser,wheels."
    )


def _tidied(cells: list[str]) -> list[str]:
    return [cell.strip().lower() for cell in cells]


def _consumer_columns(table: _Table, consumers: Consumers, place: str) -> dict[str, int]:
    """By each one's name in the table."""
    spellings = {name.lower(): name for name in consumers}
    named = [name for name in table.names if name]
    if len(named) < 2 or len(set(named)) < len(named):
        raise InputError(f"{place}: must name {_TIME} and each consumer once.")
    if len(spellings) < len(consumers):
        raise InputError(f"{place}: two consumers in the table differ only in case. Rename one.")
    columns = {
        spellings.get(name, name): column
        for column, name in enumerate(table.names)
        if name not in ("", _TIME)
    }
    require_known(columns, consumers, place)
    return columns


def _read_rows(table: _Table, columns: list[int], path: Path) -> tuple[list[float], bytes]:
    time_column = table.names.index(_TIME)
    # The first column may be a row number; any other without a name could be a consumer.
    nameless = [column for column, name in enumerate(table.names) if column and not name]
    times_s: list[float] = []
    states = bytearray()
    for line, cells in table.rows:
        try:
            spelled = cells[time_column]
            states += bytes([_STATES[cells[column]] for column in columns])
            stray = cells[len(table.names) :] + [cells[at] for at in nameless if at < len(cells)]
            whole = not any(stray)
        except LookupError:
            whole = False
        if not whole:
            raise InputError(
                f"{path}: line {line}: needs a time, then 0 or 1 for {len(columns)} consumer(s)."
            )
        time_s = float(spelled.replace(",", ".")) if _SECONDS.fullmatch(spelled) else math.nan
        if not abs(time_s) < 1e11 or (times_s and time_s <= times_s[-1]):
            raise InputError(
                f"{path}: line {line}: {_TIME} must be a number of seconds that rises each row, "
                f"not {spelled[:30]!r}."
            )
        if len(times_s) == MAX_ROWS:
            raise InputError(f"{path}: has over {MAX_ROWS:,} rows. Use a part of it.")
        times_s.append(time_s)
    if not times_s:
        raise InputError(f"{path}: has no rows below its header.")
    return times_s, bytes(states)
