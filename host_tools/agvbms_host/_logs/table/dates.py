"""Times written as dates or as hours, minutes and seconds."""

from functools import partial
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import polars as pl

from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._logs.table.blocks import DATE, TIME, Places, quoted
from agvbms_host._logs.table.log import UNIX_TIME_FROM_S, UNIX_TIME_UNTIL_S
from agvbms_host._logs.table.options import LogOptions
from agvbms_host._logs.table.sheet import Cells

_HOUR_S = 3600.0
_DAY_S = 86400.0
_SECONDS = r"(?P<second>\d{1,2}(?:[.,]\d+)?)"
_HALF = r"\s*(?:(?P<half>[ap])(?:\.?m\b\.?|\b))?"  # not the start of PST or AEST
_CLOCK = (
    rf"^(?:(?P<days>\d+)\s*(?:d|days?),?\s*)?(?P<hour>\d+):(?P<minute>\d\d?):{_SECONDS}{_HALF}$"
)
_DATE = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ])\s*(?P<b>\d{1,2}|[a-z]{3,9})[-/., ]+(?P<c>\d{1,4})"
    rf"(?:[t_, ]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::{_SECONDS})?{_HALF}"
    r"\s*(?P<zone>[a-z]{1,4})?\s*(?:(?P<east>[-+])(?P<zone_h>\d\d?):?(?P<zone_min>\d\d)?)?)?$"
)
_COMPACT = r"^(\d{4})(\d\d)(\d\d)[t_ ](\d\d):?(\d\d):?(\d\d)"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# Only abbreviations that mean one thing the world over.
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
_SAMPLE_ROWS = 200


def written_seconds(
    table: Cells, options: LogOptions, notes: list[str], origin: str
) -> tuple[str, Floats | None]:
    """How a table's times are spelled, and their seconds unless as plain numbers."""
    cells, days = table.columns[TIME], table.columns.get(DATE)
    if cells.dtype == pl.Duration:
        return "duration", _numbers(cells.dt.total_microseconds()) / 1e6
    if cells.dtype.is_temporal():
        cells = cells.dt.to_string("iso")
    spelling = spelled_as(cells)
    if spelling == "number":
        return spelling, None
    if spelling == "clock" and days is not None:
        # A spreadsheet gives a date the time of midnight.
        day = days.cast(pl.String).str.strip_chars().str.replace(r" 00:00:00[.0]*$", "")
        if spelled_as(day + " " + cells) == "date":
            spelling, cells = "date", day + " " + cells
    if spelling == "clock":
        seconds, midnights = clock_seconds(cells)
        if midnights:
            notes.append(f"took the time of day to pass midnight {midnights} time(s)")
        return spelling, seconds
    seconds, zoneless = unix_seconds(cells, table.places, options, origin)
    if zoneless:
        notes.append("its dates have no known zone, and were taken as UTC; see --timezone")
    return spelling, seconds


def unix_offset_s(wall_clock: pl.Series, time_s: Floats, options: LogOptions) -> float:
    """From elapsed time to the Unix time in a column beside it; 0 if that is in doubt."""
    rows = np.flatnonzero(~np.isnan(time_s))
    rows = rows[:: len(rows) // _SAMPLE_ROWS + 1]
    cells = wall_clock.gather(rows)
    try:
        _, unix_s = written_seconds(Cells({TIME: cells}, rows), options, [], "")
    except InputError:
        return 0.0
    unix_s = _numbers(cells) if unix_s is None else unix_s
    dated = (unix_s >= UNIX_TIME_FROM_S) & (unix_s < UNIX_TIME_UNTIL_S)
    dated &= time_s[rows] < UNIX_TIME_FROM_S
    return float((unix_s - time_s[rows])[dated][0]) if dated.any() else 0.0


def spelled_as(cells: pl.Series) -> str:
    """Whether a column of times holds a "date", a "clock" or a "number"."""
    if cells.dtype == pl.String:
        sample = _lowered(cells.drop_nulls().head(_SAMPLE_ROWS))
        for kind, pattern in (("clock", _CLOCK), ("date", _DATE)):
            if 2 * int(sample.str.contains(pattern).sum()) > int(sample.str.contains(r"\d").sum()):
                return kind
    return "number"


def clock_seconds(cells: pl.Series) -> tuple[Floats, int]:
    """Seconds from 25:19:08.386 or a time of day, and the number of midnights passed."""
    parts = _lowered(cells).str.extract_groups(_CLOCK).struct.unnest()
    seconds = _seconds_of_day(parts) + np.nan_to_num(_numbers(parts["days"])) * _DAY_S
    known = np.flatnonzero(~np.isnan(seconds))
    if not len(known) or seconds[known].max() >= _DAY_S:
        return seconds, 0
    steps = np.diff(seconds[known], prepend=seconds[known[0]])
    midnights: Places = np.cumsum(steps < _HOUR_S - _DAY_S) - np.cumsum(steps > _DAY_S - _HOUR_S)
    seconds[known] += midnights * _DAY_S
    return seconds, abs(int(midnights[-1]))


def unix_seconds(
    cells: pl.Series, places: Places, options: LogOptions, origin: str
) -> tuple[Floats, bool]:
    """Unix time from dates, NaN for what is none, and whether UTC had to be assumed."""
    parts = _lowered(cells).str.extract_groups(_DATE).struct.unnest()
    year, month, day = _year_month_day(parts, cells, options.dates, origin)
    iso = pl.select(pl.format("{}-{}-{}", year, month, day)).to_series()
    days = _numbers(iso.str.to_date("%Y-%m-%d", strict=False).cast(pl.Int32))
    of_day = np.where(parts["hour"].is_null().to_numpy(), 0.0, _seconds_of_day(parts))
    wall_s = days * _DAY_S + np.where(of_day <= _DAY_S, of_day, np.nan)

    named_h = _numbers(parts["zone"].replace_strict(_ZONE_HOURS, default=None))
    east_h = _numbers(parts["zone_h"]) + np.nan_to_num(_numbers(parts["zone_min"])) / 60
    east_h = np.where(parts["east"].eq_missing("-").to_numpy(), -east_h, east_h)
    offset_s = _HOUR_S * np.where(np.isnan(east_h), named_h, east_h)
    local = np.flatnonzero(np.isnan(offset_s) & ~np.isnan(wall_s))
    if len(local) and options.timezone is not None:
        offset_s[local] = _offsets_s(wall_s[local], options.timezone, origin)
    elif len(local):
        if len(local) < np.count_nonzero(~np.isnan(wall_s)):
            doubt, row = "has no zone that we know, though other rows do", int(local[0])
        else:
            change = _clock_change(wall_s[local])
            doubt, row = "follows what may be a clock change", int(local[change]) if change else -1
        if row >= 0:
            raise InputError(
                f"{origin}: the time {quoted(cells[row])} in row or line {places[row]} {doubt}. "
                "Give --timezone, such as Europe/Berlin, or UTC if the clock never changes."
            )
        offset_s[local] = 0.0
    return wall_s - offset_s, bool(len(local)) and options.timezone is None


def _lowered(cells: pl.Series) -> pl.Series:
    text = cells.str.strip_chars().str.to_lowercase().str.replace_all(r"\s", " ")
    return text.str.replace(_COMPACT, "$1-$2-$3 $4:$5:$6")


def _numbers(cells: pl.Series) -> Floats:
    return cells.cast(pl.Float64, strict=False).to_numpy(writable=True)


def _seconds_of_day(parts: pl.DataFrame) -> Floats:
    hour, minute = _numbers(parts["hour"]), _numbers(parts["minute"])
    second = _numbers(parts["second"].str.replace(",", ".", literal=True).fill_null("0"))
    afternoon = parts["half"].eq_missing("p").to_numpy()
    hour = np.where(parts["half"].is_null().to_numpy(), hour, hour % 12 + 12 * afternoon)
    return np.where((minute < 60) & (second < 61), hour * _HOUR_S + minute * 60 + second, np.nan)


def _year_month_day(
    parts: pl.DataFrame, cells: pl.Series, order: str | None, origin: str
) -> tuple[pl.Series, pl.Series, pl.Series]:
    months = {name: number for number, name in enumerate(_MONTHS, 1)}
    a, b, c = (parts[name].cast(pl.Int32, strict=False) for name in "abc")
    named_a, named_b = (
        parts[name].str.head(3).replace_strict(months, default=None, return_dtype=pl.Int32)
        for name in "ab"
    )
    year_first = (a > 31).fill_null(False)
    # In 26-03-01 it is the day, not the year, that changes most.
    kinds_a, kinds_b, kinds_c = (part.drop_nulls().n_unique() for part in (a, b, c))
    if kinds_c > max(kinds_a, kinds_b) and (c <= 31).all() and named_a.is_null().all():
        year_first = a.is_not_null()
    in_doubt = (~year_first & a.is_not_null() & b.is_not_null()).fill_null(False)
    if order is None and in_doubt.any():
        day_first, month_first = (int((in_doubt & (part > 12)).sum()) for part in (a, b))
        if day_first != month_first:
            order = "dmy" if day_first > month_first else "mdy"
        elif (parts["mark"].filter(in_doubt) == ".").all() or (a == b).filter(in_doubt).all():
            order = "dmy"  # no country writes month.day.year
        else:
            raise InputError(
                f"{origin}: cannot tell day from month in dates such as "
                f"{quoted(cells.filter(in_doubt)[0])}. Give --dates dmy or --dates mdy."
            )
    month_leads = named_a.is_not_null() | (in_doubt & (order == "mdy"))
    year = a.zip_with(year_first, c)
    year = (year + 2000).zip_with((year < 100).fill_null(False), year)
    month = named_a.fill_null(a).zip_with(month_leads, named_b.fill_null(b))
    return year.alias("y"), month.alias("m"), c.zip_with(year_first, b.zip_with(month_leads, a))


def _offsets_s(wall_s: Floats, timezone: str, origin: str) -> Floats:
    whole_s = np.floor(wall_s)
    wall = pl.Series(whole_s * 1000).cast(pl.Int64).cast(pl.Datetime("ms"))
    zoned = partial(wall.dt.replace_time_zone, timezone, non_existent="null")
    try:
        ZoneInfo(timezone)
        first, second = (
            whole_s - _numbers(zoned(ambiguous=which).dt.epoch("s"))
            for which in ("earliest", "latest")
        )
    except (ZoneInfoNotFoundError, ValueError, OSError, pl.exceptions.PolarsError) as error:
        raise InputError(
            f"{origin}: there is no time zone {quoted(timezone)}. "
            "Give --timezone a name such as Europe/Berlin or UTC."
        ) from error
    # The hour that comes twice: its rows are in the second pass once the clock has stepped back.
    twice = np.flatnonzero(np.abs(first - second) > 0)
    oldest_first = np.sum(np.sign(np.diff(wall_s))) >= 0
    for rows in np.split(twice, np.flatnonzero(np.abs(np.diff(wall_s[twice])) > _DAY_S) + 1):
        in_time = rows if oldest_first else rows[::-1]
        steps = np.diff(wall_s[in_time])
        if len(steps) and steps.min() < 0:
            later = in_time[int(steps.argmin()) + 1 :]
            first[later] = second[later]
    offsets_s: Floats = first
    return offsets_s


def _clock_change(wall_s: Floats) -> int:
    """The first row that is an hour off its place, early on a Sunday in spring or autumn; or 0."""
    steps = np.diff(wall_s)
    if len(steps) < 2:
        return 0
    usual_s = float(np.median(steps))
    rows = np.flatnonzero(np.abs(np.abs(steps - usual_s) - _HOUR_S) <= min(abs(usual_s) + 5, 900))
    when = pl.Series(wall_s[rows] * 1000).cast(pl.Int64).cast(pl.Datetime("ms")).dt
    likely = (when.weekday() == 7) & (when.hour() < 4) & when.month().is_in([3, 4, 9, 10, 11])
    return int(rows[likely.to_numpy()][0]) + 1 if likely.any() else 0
