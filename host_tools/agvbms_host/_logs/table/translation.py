"""From a table's cells to native numbers, saying whatever had to be inferred."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from agvbms_host._errors import InputError
from agvbms_host._logs.table import dates, numerals, rows
from agvbms_host._logs.table.blocks import (
    CURRENT,
    DATE,
    STATE,
    TEMPERATURE,
    TIME,
    VEHICLE,
    VOLTAGE,
    WALL_CLOCK,
    Block,
    Findings,
    Wanted,
    block_from_cells,
    cell_column,
    plain_name,
    quoted,
)
from agvbms_host._logs.table.bms import BmsColumns
from agvbms_host._logs.table.bms_columns import HIGHEST_TEMPERATURE
from agvbms_host._logs.table.instruments import CHARGE_POSITIVE, DISCHARGE_POSITIVE, NATIVE, PLAIN
from agvbms_host._logs.table.layout import ROLE_OF, find_layout, unit_option
from agvbms_host._logs.table.names import meaning
from agvbms_host._logs.table.options import LogOptions
from agvbms_host._logs.table.placeholders import Placeholders
from agvbms_host._logs.table.sheet import Cells, Sheet, joined
from agvbms_host._logs.table.sign import infer_sign, signed_by_state
from agvbms_host._logs.table.units import UNITS, likely_unit, squashed, unit_named
from agvbms_host._logs.table.vehicles import one_vehicle

_RESPELLED_SHARE = 0.02
_WORDS_TRIED = 100


@dataclass
class Understanding:
    """How a file was read."""

    format: str = ""
    container: str = ""
    columns: dict[str, dict[str, str]] = field(default_factory=dict)  # each one's name and unit
    sign: str = ""
    sign_source: str = ""


class Translator:
    """Reads one sheet. A native log streams; any other is held, and judged as a whole."""

    def __init__(self, sheet: Sheet, wanted: Wanted, options: LogOptions, origin: str) -> None:
        if sheet.format is NATIVE and "current" in options.columns:
            sheet = replace(sheet, format=PLAIN)  # only current_a is known to count discharge
        self._sheet = sheet
        self._options = options
        self._origin = origin
        self._layout = find_layout(sheet, wanted, options, origin)
        self._units = dict(self._layout.units)
        self._notes = sheet.findings.notes
        self._time_spelling = "number"
        self._flip = False
        native = sheet.format is NATIVE
        self._placeholders = Placeholders(native, native or "temperature" in options.units)
        first_cell = self._layout.positions.get(cell_column(1))
        name = "" if first_cell is None else plain_name(sheet.header[first_cell])
        self._bms = BmsColumns(guessed_cells=name != cell_column(1))
        self.understanding = Understanding(sheet.format.name, sheet.container)
        self.unix_offset_s = self.share_read = 0.0

    def blocks(self) -> Iterator[Block]:
        """The rows, in native units and sign."""
        positions = self._layout.positions
        native = self._sheet.format is NATIVE and self._options.decimal != "comma"
        numeric = [name for name in positions if name != VEHICLE] if native else []
        read = map(self._under_one_header, self._sheet.read(positions, numeric))
        pieces = one_vehicle(read, self._options.vehicle, self._notes, self._origin)
        first = next(pieces, None)
        if first is None:
            return
        pieces = itertools.chain([first], pieces)
        if native and self._is_plainly_native(first):
            yield from self._streamed(pieces)
            return
        cells = joined(pieces, self._origin)
        if len(cells.places):
            # Wild numbers are for the cleaner to count.
            with np.errstate(all="ignore"):
                block = self._whole(cells)
            yield block

    def _under_one_header(self, cells: Cells) -> Cells:
        """Files that were joined end to end may not agree on their columns' order or units."""
        for name in (CURRENT, VOLTAGE):
            column = cells.columns[name]
            if column.dtype != pl.String:
                continue
            header = self._sheet.header[self._layout.positions[name]]
            words = column.filter(column.str.contains(r"^[\s\"]*\p{L}"))
            for word in words.unique(maintain_order=True).head(_WORDS_TRIED):
                if unit_named(name, word) or squashed(word) == squashed(header):
                    continue
                if meaning(CURRENT, word) or meaning(VOLTAGE, word):
                    place = cells.places[(column == word).arg_true()[0]]
                    raise InputError(
                        f"{self._origin}: another header in {self._sheet.place_word} {place} has "
                        f"{quoted(word)} in place of {quoted(header)}. Split the file there."
                    )
        return cells

    def _is_plainly_native(self, cells: Cells) -> bool:
        for name, column in cells.columns.items():
            if column.dtype.is_temporal():
                return False
            if column.dtype == pl.String:
                digits = column.str.strip_chars().str.replace("−", "-", literal=True)
                text = column.filter(digits.cast(pl.Float64, strict=False).is_null())
                if numerals.has_other_spellings(name, text):
                    return False
                if text.str.contains(r"\d").sum() > _RESPELLED_SHARE * len(column):
                    return False
        columns = block_from_cells(cells.columns, cells.places, Findings()).columns
        return not (
            rows.is_newest_first(columns[TIME])
            or rows.is_interleaved(columns[CURRENT], columns[VOLTAGE])
        )

    def _streamed(self, pieces: Iterable[Cells]) -> Iterator[Block]:
        self._settle_sign(self._options.sign or DISCHARGE_POSITIVE)
        for cells in pieces:
            block = block_from_cells(cells.columns, cells.places, self._sheet.findings)
            self._convert_units(block)
            yield self._finished(block, cells)

    def _whole(self, cells: Cells) -> Block:
        self._time_spelling, time_s = dates.written_seconds(
            cells, self._options, self._notes, self._origin
        )
        columns, written = cells.columns, cells.columns[TIME]
        states, wall_clock, _ = (columns.pop(name, None) for name in (STATE, WALL_CLOCK, DATE))
        if time_s is not None:
            columns[TIME], self._units[TIME] = pl.Series(time_s), UNITS[TIME][0]
        for name, column in columns.items():
            columns[name], unit = numerals.tidied(name, column)
            told = ROLE_OF.get(name) in self._options.units
            if unit and not told and self._units.setdefault(name, unit) != unit:
                raise self._unit_refusal(name, f"has values in {unit.symbol}")
        if self._options.decimal is None and self._sheet.format is PLAIN:
            small = [name for name, unit in self._units.items() if unit.per >= 1e3]
            numerals.refuse_doubtful_points(columns, small, cells.places, self._origin)
        columns = numerals.with_decimal_points(
            columns, cells.places, self._options.decimal, self._origin
        )
        block = block_from_cells(columns, cells.places, self._sheet.findings)
        if time_s is not None and written.dtype == pl.String:
            unread = np.flatnonzero(np.isnan(time_s) & (written.fill_null("") != "").to_numpy())
            if len(unread):
                example = quoted(written[int(unread[0])])
                block.findings.text_cells[TIME].add_all(cells.places[unread], example)
        for name, marker in self._sheet.format.unknown.items():
            if name in block.columns:
                block.blank(name, block.columns[name] == marker, block.columns[name])
        self._convert_units(block)
        if wall_clock is not None:
            self.unix_offset_s = dates.unix_offset_s(wall_clock, block.columns[TIME], self._options)

        signed = None
        if states is not None:
            time_s, current, voltage = (block.columns[name] for name in (TIME, CURRENT, VOLTAGE))
            signed = signed_by_state(time_s, current, voltage, states)
        if signed is not None and self._options.sign is not None:
            signed = None
            self._notes.append(
                "current is never negative and another column gives its direction, "
                "which --sign overrides; leave --sign out to follow that column"
            )
        if signed is not None:
            block.columns[CURRENT] = signed
            name = quoted(self._sheet.header[self._layout.positions[STATE]])
            self.understanding.sign, self.understanding.sign_source = "unsigned", f"column {name}"
            self._notes.append(f"current has no sign, so its direction was taken from {name}")
        rows.arrange(block, self._origin)
        if signed is None:
            self._find_sign(block)
        return self._finished(block, cells)

    def _convert_units(self, block: Block) -> None:
        self._placeholders.blank(block)
        assumed = []
        voltage_v = 0.0
        for name in (TIME, VOLTAGE, CURRENT, TEMPERATURE):
            values = block.columns.get(name)
            if values is None or (name not in self._units and np.isnan(values).all()):
                continue
            if name not in self._units:
                if strange := self._layout.strange_units.get(name):
                    raise self._unit_refusal(name, f"is in {quoted(strange)}, an unknown unit")
                if not (unit := likely_unit(name, values, voltage_v)):
                    span = f"{np.nanmin(values):.10g} to {np.nanmax(values):.10g}"
                    raise self._unit_refusal(name, f"has no unit, and {span} does not tell it")
                self._units[name] = unit
                assumed.append(f"{ROLE_OF[name]} in {unit.symbol}")
            block.columns[name] = self._units[name].to_native(values)
            if name == VOLTAGE and CURRENT not in self._units and not np.isnan(values).all():
                voltage_v = float(np.nanmedian(block.columns[name]))
        if HIGHEST_TEMPERATURE in block.columns:
            unit = self._units.get(TEMPERATURE, UNITS[TEMPERATURE][0])
            unit = self._units.setdefault(HIGHEST_TEMPERATURE, unit)
            block.columns[HIGHEST_TEMPERATURE] = unit.to_native(block.columns[HIGHEST_TEMPERATURE])
        self._bms.translate(block)
        self._units |= self._bms.units
        if assumed:
            self._notes.append(
                f"no unit is stated, so took {', '.join(assumed)} from the size of the values; "
                "--unit overrides that"
            )

    def _find_sign(self, block: Block) -> None:
        time_s, current, voltage = (block.columns[name] for name in (TIME, CURRENT, VOLTAGE))
        stated = self._options.sign or self._sheet.format.sign
        evidence = infer_sign(time_s, current, voltage)
        if (current == 0).all():
            self._notes.append("current is exactly 0 in every row; check that it was measured")
        if stated:
            self._settle_sign(stated)
            if evidence and evidence.sign != stated:
                self._notes.append(
                    f"current was read as {stated}, but {evidence.reason}; "
                    f"check whether it needs --sign {evidence.sign}"
                )
        elif evidence:
            self._settle_sign(evidence.sign, evidence.reason)
            self._notes.append(
                f"took current as {evidence.sign}, since {evidence.reason}; --sign overrides that"
            )
        elif np.nan_to_num(current).any() and not any(
            2 * np.sum(np.isnan(values)) > len(values) and name in block.findings.text_cells
            for name, values in ((TIME, time_s), (VOLTAGE, voltage))
        ):  # a column of text has a better message coming
            raise InputError(
                f"{self._origin}: its voltage does not show which way the current points. "
                f"Give --sign {DISCHARGE_POSITIVE} or --sign {CHARGE_POSITIVE}."
            )
        else:
            self._settle_sign(DISCHARGE_POSITIVE, "no current flows")

    def _settle_sign(self, sign: str, reason: str = "") -> None:
        self._flip = sign == CHARGE_POSITIVE
        self.understanding.sign = sign
        self.understanding.sign_source = reason or (
            "--sign" if self._options.sign else "the format"
        )

    def _finished(self, block: Block, cells: Cells) -> Block:
        if self._flip:
            block.columns[CURRENT] = 0.0 - block.columns[CURRENT]  # never -0.0
        self.share_read = cells.share_read
        for name in block.columns:
            unit = self._units[name].symbol if name in self._units else ""
            if name == TIME and self._time_spelling != "number":
                unit = self._time_spelling
            source = self._sheet.header[self._layout.positions[name]].strip()
            self.understanding.columns[name] = {"name": source, "unit": unit}
        return block

    def _unit_refusal(self, column: str, problem: str) -> InputError:
        name = quoted(self._sheet.header[self._layout.positions[column]])
        return InputError(f"{self._origin}: column {name} {problem}. Give {unit_option(column)}.")
