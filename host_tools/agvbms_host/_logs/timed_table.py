"""A table over time that is no battery's log, in any of the dialects that a log may have.

It is written or exported with care, so a bad row is refused where a log's would be dropped.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._logs.table import dates, numerals
from agvbms_host._logs.table.blocks import ANY_TYPE, DATE, TIME, Findings, block_from_cells, quoted
from agvbms_host._logs.table.layout import Layout, find_column, unit_option
from agvbms_host._logs.table.names import DATE_NAME
from agvbms_host._logs.table.options import LogOptions
from agvbms_host._logs.table.sheet import Sheet, joined
from agvbms_host._logs.table.units import UNITS, likely_unit, squashed

MAX_ROWS = 2_000_000


class TimedTable:
    """All of a sheet's rows. Every method raises InputError, and so does making one."""

    def __init__(self, sheet: Sheet, options: LogOptions, origin: str) -> None:
        self._sheet, self._options, self._origin = sheet, options, origin
        self._layout = Layout()
        find_column(sheet, TIME, self._layout, options, origin)
        positions = self._layout.positions
        for at, name in enumerate(sheet.header):
            if at != positions[TIME]:
                is_day = DATE_NAME.fullmatch(squashed(name)) and DATE not in positions
                positions[DATE if is_day else f"{ANY_TYPE}{at}"] = at
        self._cells = joined(sheet.read(positions, ()), origin, MAX_ROWS)
        self.notes = sheet.findings.notes
        self.rows = len(self._cells.places)
        if sheet.findings.ragged_rows.count:
            problem = f"does not have the header's {len(sheet.header)} fields. Correct that row."
            raise self._refusal(sheet.findings.ragged_rows.first_place, problem)
        # The other columns, by their position in the header.
        self.columns = {
            at: self._cells.columns.get(name, pl.Series(dtype=pl.String))
            for name, at in positions.items()
            if name.startswith(ANY_TYPE)
        }

    def numbers(self, wanted: list[int]) -> tuple[Floats, dict[int, Floats]]:
        """The seconds, which rise, and these columns, which have a number in every row."""
        cells, options, origin = self._cells, self._options, self._origin
        written, time_at = cells.columns[TIME], self._layout.positions[TIME]
        _, seconds = dates.written_seconds(cells, options, self.notes, origin)
        texts = {TIME: written if seconds is None else pl.Series(seconds)}
        texts[TIME], unit = numerals.tidied(TIME, texts[TIME])
        texts |= {str(at): numerals.tidied("", self.columns[at])[0] for at in wanted}
        if options.decimal is None and "semicolons" in self._sheet.container:
            numerals.refuse_doubtful_points(texts, texts, cells.places, origin)
        texts = numerals.with_decimal_points(texts, cells.places, options.decimal, origin)
        time_s, *others = block_from_cells(texts, cells.places, Findings()).columns.values()
        for at, values in zip([time_at, *wanted], [time_s, *others], strict=True):
            self.require(np.isfinite(values), at, "not a number. Correct that row.")
        if seconds is None:
            unit = self._layout.units.get(TIME) or unit
            if not unit and TIME in self._layout.strange_units:
                raise InputError(
                    f"{origin}: its time is in an unknown unit. Give {unit_option(TIME)}."
                )
            if not (unit := unit or likely_unit(TIME, time_s, 0.0)):
                self.notes.append("its time names no unit, and was taken to be in seconds")
            time_s = (unit or UNITS[TIME][0]).to_native(time_s)
        self.require(np.abs(time_s) < 1e11, time_at, "too large. Name its unit in the header.")
        rising = np.diff(time_s, prepend=-np.inf) > 0
        self.require(rising, time_at, "not after the row above. Sort the rows, and remove repeats.")
        return time_s, dict(zip(wanted, others, strict=True))

    def require(self, sound: NDArray[np.bool_], position: int, problem: str) -> None:
        """Refuse the first row that is not sound, quoting its cell in one column."""
        if not sound.all():
            row = int(sound.argmin())
            cell = self.columns.get(position, self._cells.columns[TIME])[row]
            name, written = self._sheet.header[position].strip()[:40], "" if cell is None else cell
            raise self._refusal(
                self._cells.places[row], f"{name} is {quoted(str(written))}, which is {problem}"
            )

    def _refusal(self, place: int, problem: str) -> InputError:
        return InputError(f"{self._origin}: {self._sheet.place_word} {place}: {problem}")
