"""An actuation log: a table of which consumers were on."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._files.rules import advice
from agvbms_host._logs.demand.consumers import Consumers, demand_of
from agvbms_host._logs.demand.demand import Demand
from agvbms_host._logs.demand.forklift import FORKLIFT
from agvbms_host._logs.formats.containers import open_sheet
from agvbms_host._logs.reader import log_name
from agvbms_host._logs.table.blocks import CURRENT, TIME, listed, plain_name
from agvbms_host._logs.table.names import header_merit, meaning
from agvbms_host._logs.table.options import LogOptions
from agvbms_host._logs.table.sheet import refuse_headless
from agvbms_host._logs.timed_table import TimedTable

_ROW_S = 0.5
_REMARKS = ("remark", "comment", "note", "bemerkung")  # which may well say "on" or "no"
_OFF = r"^(0+([.,]0*)?(e[-+]?\d+)?|false|off|no?|falsch|faux|falso)$"
_ON = r"^(\+?1([.,]0*)?(e[-+]?0+)?|true|on|y|yes|wahr|vrai|verdadero)$"


def is_actuation_log(path: Path, options: LogOptions) -> bool:
    """Whether a file has no column of current, and a time `t_s` or a consumer of the forklift."""
    if not path.is_file() or "current" in options.columns:  # to look into a pipe would use it up
        return False
    merit_of = partial(_merit, consumers=FORKLIFT, options=options)
    try:
        with open_sheet(
            path, options, lambda row: max(merit_of(row), header_merit(row, options))
        ) as sheet:
            if merit_of(sheet.header) < 1 or any(meaning(CURRENT, name) for name in sheet.header):
                return False
            if not FORKLIFT.keys().isdisjoint(map(plain_name, sheet.header)):
                return True
            columns = TimedTable(sheet, options, str(path)).columns
    except InputError:
        return False
    return any(map(_are_switches, columns.values()))


def read_actuation_log(path: Path, consumers: Consumers, options: LogOptions) -> Demand:
    """A row holds until the next one, and the last for half a second. Raises InputError."""
    with open_sheet(path, options, partial(_merit, consumers=consumers, options=options)) as sheet:
        refuse_headless(sheet, str(path))
        table = TimedTable(sheet, options, str(path))
    if not table.rows:
        raise InputError(f"{path}: has no rows below its header.")
    positions = _consumer_columns(sheet.header, table, consumers, str(path))
    time_s, _ = table.numbers([])
    switched_on = {}
    for name, at in positions.items():
        states = _states(table.columns[at])
        table.require(~np.isnan(states), at, "neither 0 nor 1. Correct that row.")
        switched_on[name] = states == 1
    notes = table.notes
    unread = (sheet.header[at].strip() for at in table.columns if at not in positions.values())
    if ignored := list(filter(None, unread)):
        notes.append(f"columns that hold no switches are ignored: {listed(ignored)}")
    if absent := ", ".join(name for name in consumers if name not in positions):
        notes.append(f"consumers without a column are taken as off: {absent}")
    demand = demand_of(
        log_name(path), np.append(time_s, time_s[-1] + _ROW_S), switched_on, consumers
    )
    return replace(demand, notes=tuple(notes))


def require_known(names: Iterable[str], consumers: Consumers, place: str) -> None:
    """Raise InputError for a consumer that the table lacks."""
    for name in names:
        if name not in consumers:
            table = "the built-in forklift" if consumers is FORKLIFT else "the table"
            raise InputError(
                f"{place}: {table} has no consumer {name!r}. {advice(name, consumers)} "
                "--consumers FILE gives what each one draws."
            )


def _merit(row: Sequence[str], consumers: Consumers, options: LogOptions) -> float:
    names = set(map(plain_name, row))
    timed = "time" in options.columns or any(meaning(TIME, name) for name in row)
    switched = len(row) > 1 and not names.isdisjoint(["t_s", *map(plain_name, consumers)])
    return (timed + switched) / 2


def _states(cells: pl.Series) -> Floats:
    """1 for on, 0 for off and NaN for anything else."""
    words = cells.cast(pl.String).str.strip_chars(" \t\xa0'=\"").str.to_lowercase().fill_null("")
    on, off = (words.str.contains(pattern).to_numpy() for pattern in (_ON, _OFF))
    return np.where(on | off, on, np.nan)


def _are_switches(cells: pl.Series) -> bool:
    """Whether most of what a column holds is on or off, unlike remarks and measurements."""
    filled = cells.filter(cells.cast(pl.String).str.strip_chars() != "")
    others = filled.filter(np.isnan(_states(filled))).cast(pl.String)
    return 2 * len(others) < len(filled) and not others.str.contains(r"^\s*-?\d").any()


def _consumer_columns(
    header: Sequence[str], table: TimedTable, consumers: Consumers, origin: str
) -> dict[str, int]:
    """Where each consumer is, by its name in the table of consumers."""
    spellings = {plain_name(name): name for name in consumers}
    if len(spellings) < len(consumers):
        raise InputError(f"{origin}: two consumers in the table differ only in case. Rename one.")
    positions: dict[str, int] = {}
    for at, cells in table.columns.items():
        name = spellings.get(plain_name(header[at]), plain_name(header[at]))
        # The first column may number the rows, without a name.
        is_aside = not (name or at) or name.startswith(_REMARKS)
        if name in consumers or (not is_aside and _are_switches(cells)):
            if not name or name in positions:
                raise InputError(
                    f"{origin}: column {at + 1}: the header must name each consumer once."
                )
            positions[name] = at
    require_known(positions, consumers, origin)
    if not positions:
        raise InputError(
            f"{origin}: has no column of 0 and 1 for a consumer, as in t_s,laser,wheels; its "
            f"columns are {listed(header)}."
        )
    return positions
