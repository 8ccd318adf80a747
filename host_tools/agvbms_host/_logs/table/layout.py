"""Which of a table's columns holds what."""

from dataclasses import dataclass, field

from agvbms_host._errors import InputError
from agvbms_host._logs.table.blocks import (
    DATE,
    REQUIRED,
    STATE,
    TEMPERATURE,
    TIME,
    VEHICLE,
    WALL_CLOCK,
    Wanted,
    listed,
    plain_name,
    quoted,
)
from agvbms_host._logs.table.bms import find_bms_columns
from agvbms_host._logs.table.bms_columns import BMS_COLUMNS, HIGHEST_TEMPERATURE
from agvbms_host._logs.table.instruments import NATIVE, PLAIN
from agvbms_host._logs.table.names import (
    DATE_NAME,
    LOOSE_RANK,
    VEHICLE_NAME,
    WALL_CLOCK_NAME,
    is_rival,
    meaning,
    trailing_unit,
)
from agvbms_host._logs.table.options import ROLES, LogOptions
from agvbms_host._logs.table.sheet import Sheet, refuse_headless
from agvbms_host._logs.table.units import UNITS, Unit, squashed, unit_named

ROLE_OF = {column: role for role, column in ROLES.items()}
_STATE_NAMES = ("state", "md", "status", "steptype", "mode", "工步类型")


@dataclass
class Layout:
    """Where each column is, and its unit if the file or the user states it."""

    positions: dict[str, int] = field(default_factory=dict)
    units: dict[str, Unit] = field(default_factory=dict)
    strange_units: dict[str, str] = field(default_factory=dict)


def find_layout(sheet: Sheet, wanted: Wanted, options: LogOptions, origin: str) -> Layout:
    """Raises InputError if a column is missing, or if two could be the one."""
    layout = Layout()
    for column in ROLE_OF:
        find_column(sheet, column, layout, options, origin)
    others = Wanted(
        tuple(name for name in wanted.required if name not in layout.positions),
        tuple(name for name in wanted.optional if name not in ROLE_OF),
    )
    layout.positions |= others.locate(sheet.header, origin)
    _find_bms_columns(sheet, layout, options, origin)

    words, read = [squashed(name) for name in sheet.header], set(layout.positions.values())
    if "vehicle" in options.columns:
        vehicle = _named(sheet, options.columns["vehicle"], origin, optional=True)
    else:
        vehicle = next((k for k, name in enumerate(words) if VEHICLE_NAME.fullmatch(name)), None)
    helpers = {VEHICLE: vehicle}
    if sheet.format is not NATIVE:
        dates = [k for k, word in enumerate(words) if DATE_NAME.fullmatch(word)]
        helpers[DATE] = min(dates, key=lambda k: words[k] == "day", default=None)  # or a weekday
        helpers[STATE] = next((words.index(name) for name in _STATE_NAMES if name in words), None)
        clocks = (k for k, word in enumerate(words) if WALL_CLOCK_NAME.fullmatch(word))
        helpers[WALL_CLOCK] = next((k for k in clocks if k != layout.positions[TIME]), None)
    for name, at in helpers.items():
        if at is not None and at not in read:
            layout.positions[name] = at
    if options.vehicle is not None and VEHICLE not in layout.positions and not sheet.is_one_vehicle:
        raise InputError(
            f"{origin}: has no column that names a vehicle; its columns are "
            f"{listed(sheet.header)}. Give --column vehicle=NAME, or leave out --vehicle."
        )
    return layout


def find_column(
    sheet: Sheet, column: str, layout: Layout, options: LogOptions, origin: str
) -> None:
    """Add one of time, current, voltage and temperature to `layout`, with its unit."""
    if (role := ROLE_OF[column]) in options.columns:
        position = _named(sheet, options.columns[role], origin, column not in REQUIRED)
    else:
        position = _best(sheet, column, layout, origin)
    if position is not None:
        layout.positions[column] = position
        _find_unit(sheet, column, layout, options, origin)


def _find_bms_columns(sheet: Sheet, layout: Layout, options: LogOptions, origin: str) -> None:
    taken = [at for name, at in layout.positions.items() if name in ROLE_OF]
    found = find_bms_columns(sheet.header, taken, sheet.format is NATIVE)
    for column in BMS_COLUMNS:
        if column in options.columns:
            found.pop(column, None)
            if (position := _named(sheet, options.columns[column], origin, True)) is not None:
                found[column] = position
    layout.positions |= found
    if HIGHEST_TEMPERATURE in found:
        at = found[HIGHEST_TEMPERATURE]
        below = sheet.unit_row[at] if at < len(sheet.unit_row) else ""
        if unit := trailing_unit(TEMPERATURE, sheet.header[at]) or unit_named(TEMPERATURE, below):
            layout.units[HIGHEST_TEMPERATURE] = unit
    if TEMPERATURE not in layout.positions and "temperature" not in options.columns:
        unread = (name for at, name in enumerate(sheet.header) if at not in found.values())
        if alike := next((name for name in unread if "temp" in name.lower()), None):
            sheet.findings.notes.append(
                f"column {quoted(alike)} is not read; give --column temperature=NAME to read it"
            )


def _named(sheet: Sheet, name: str, origin: str, optional: bool) -> int | None:
    if optional and not name:
        return None
    if sheet.header.count(name) == 1:
        return sheet.header.index(name)
    if plain_name(name) not in map(plain_name, sheet.header):
        raise InputError(
            f"{origin}: has no column {quoted(name)}; its columns are {listed(sheet.header)}. "
            "Give --column one of those."
        )
    return Wanted((plain_name(name),), ()).locate(sheet.header, origin)[plain_name(name)]


def _best(sheet: Sheet, column: str, layout: Layout, origin: str) -> int | None:
    role = ROLE_OF[column]
    ranks = {
        position: found.rank
        for position, name in enumerate(sheet.header)
        if position not in layout.positions.values() and (found := meaning(column, name))
    }
    if not ranks:
        if column in REQUIRED:
            refuse_headless(sheet, origin)
            stacked = not {"value", "_value"}.isdisjoint(map(plain_name, sheet.header))
            pivot = " If its rows take turns, give each quantity a column of its own." * stacked
            raise InputError(
                f"{origin}: has no column {column}, nor another name for {role}; its columns are "
                f"{listed(sheet.header)}. Give --column {role}=NAME.{pivot}"
            )
        return None
    lowest = min(ranks.values())
    best = [position for position, rank in ranks.items() if rank == lowest]
    names = [sheet.header[position] for position in best]
    if len(best) > 1 and lowest == 0:
        raise InputError(f"{origin}: has more than one column {column}. Keep only one.")
    if sheet.format is PLAIN and len(best) == 1 and column not in (TIME, TEMPERATURE):
        names += [
            one for one in sheet.header if one != names[0] and is_rival(column, names[0], one)
        ]
    if len(names) > 1 and column != TEMPERATURE:
        raise InputError(
            f"{origin}: has more than one column for {role}: {listed(names)}. "
            f"Choose with --column {role}=NAME."
        )
    if len(best) > 1 or (lowest == LOOSE_RANK and column != TIME):
        among = f", the first of {len(best)} such columns" * (len(best) > 1)
        sheet.findings.notes.append(
            f"took {role} from {quoted(names[0])}{among}; --column {role}=NAME takes another"
        )
    return best[0]


def _find_unit(sheet: Sheet, column: str, layout: Layout, options: LogOptions, origin: str) -> None:
    role, position = ROLE_OF[column], layout.positions[column]
    if role in options.units:
        if not (unit := unit_named(column, options.units[role])):
            raise InputError(
                f"{origin}: {quoted(options.units[role])} is not a unit of {role}. "
                f"Give {unit_option(column)}."
            )
        layout.units[column] = unit
        return
    name = sheet.header[position]
    found = meaning(column, name)
    in_name = found.unit if found else trailing_unit(column, name)
    below = sheet.unit_row[position] if position < len(sheet.unit_row) else ""
    in_row = unit_named(column, below)
    if in_name and in_row and in_name != in_row:
        raise InputError(
            f"{origin}: column {quoted(name)} has the unit {quoted(below)} under it. "
            f"Settle which holds with {unit_option(column)}."
        )
    strange = (found.strange_unit if found else "") or (below if squashed(below) else "")
    if unit := in_name or in_row:
        layout.units[column] = unit
    elif strange and not (column == TIME and ":" in strange):
        layout.strange_units[column] = strange
    elif column in sheet.format.units:
        layout.units[column] = sheet.format.units[column]


def unit_option(column: str) -> str:
    """The option that settles a column's unit, for a message."""
    symbols = ", ".join(unit.symbol for unit in UNITS[column])
    return f"--unit {ROLE_OF[column]}=UNIT ({symbols})"
