"""Reading a trace from a table."""

from pathlib import Path

from agvbms_host._errors import InputError
from agvbms_host._hybrid.trace import LONGEST_S, Trace
from agvbms_host._hybrid.trace_columns import (
    LAYOUT,
    find_columns,
    has_time,
    header_merit,
    headings_of,
)
from agvbms_host._logs.formats.containers import open_sheet
from agvbms_host._logs.reader import readable_name
from agvbms_host._logs.table.options import NO_OPTIONS, LogOptions
from agvbms_host._logs.timed_table import TimedTable

_RANGES = {
    "speed_m_s": (-70.0, 70.0, "Check the unit in the heading."),
    "power_kw": (-1e5, 1e5, "Check the unit in the heading."),
    "grade": (-0.5, 0.5, "Grade is rise over run; for percentages, name it grade_percent."),
    "payload_kg": (0.0, 1e6, "Check the column."),
    "work_kw": (-1e5, 1e5, "Check the unit."),
}


def read_trace(
    path: Path, speed_unit: str | None = None, options: LogOptions = NO_OPTIONS
) -> tuple[Trace, list[str]]:
    """The trace, and warnings for the user. Raises InputError."""
    with open_sheet(path, options, header_merit) as sheet:
        if not has_time(sheet.header) and "time" not in options.columns:
            raise InputError(f"{path}: has no column of time. {LAYOUT}")
        headings = headings_of(sheet.header, sheet.unit_row)
        columns = find_columns(path, headings, speed_unit)
        table = TimedTable(sheet, options, str(path))
    if table.rows < 2:
        raise InputError(f"{path}: has fewer than two rows. {LAYOUT}")
    time_s, numbers = table.numbers([column.index for column in columns.values()])
    fields = {name: numbers[column.index] * column.factor for name, column in columns.items()}
    for name, values in fields.items():
        lowest, highest, remedy = _RANGES[name]
        sound = (values >= lowest) & (values <= highest)
        table.require(sound, columns[name].index, f"out of range. {remedy}")
    if not 1.0 <= time_s[-1] - time_s[0] <= LONGEST_S:
        raise InputError(
            f"{path}: lasts {time_s[-1] - time_s[0]:g} s, and a trace must last from 1 s to a day. "
            "Check the unit of its time, or use a part of it."
        )

    unused = {index for index in table.columns if headings[index].strip()} - numbers.keys()
    if "power_kw" in columns:  # a demand that is given needs no model of the body
        unused |= {columns[name].index for name in ("grade", "payload_kg") if name in columns}
    names = ", ".join(repr(headings[index][:40]) for index in sorted(unused)[:10])
    notes = table.notes + [f"ignored the columns {names}"] * bool(unused)
    return Trace(readable_name(path), time_s, **fields), [f"{path}: {note}." for note in notes]
