"""Drops or blanks a few glitched rows, and refuses a log that has too many."""

import math
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._logs.clock import LOOK_AHEAD_ROWS, latest_before, leaps_ahead
from agvbms_host._logs.counter import Counter
from agvbms_host._logs.table.blocks import (
    COUNTER,
    CURRENT,
    TIME,
    VOLTAGE,
    Block,
    Findings,
    Places,
    Tally,
    is_cell,
    is_from_bms,
)

MAX_GLITCHED_SHARE = 0.05
MAX_ROWS_BEHIND_CLOCK = 100  # in a row
MAX_TIME_S = 1e11  # Unix time in seconds is below this; in milliseconds it is above
MAX_READING = 1e6

_ALWAYS_FEW = 5
_HOPELESS_AFTER = 10_000
_AS_NUMBERS = "Write plain numbers such as 3.7, and leave unknown values empty."

Columns = dict[str, Floats]


class Cleaner:
    """Turns a file's blocks into rows whose time strictly increases."""

    def __init__(self, origin: str, place_word: str, findings: Findings) -> None:
        self._origin, self._place_word, self._findings = origin, place_word, findings
        self._ragged, self._text = findings.ragged_rows, findings.text_cells
        self._rows_seen = 0
        self._rows_kept = 0
        self._latest_s = -math.inf
        self._held: tuple[Columns, Places] | None = None
        self._absurd: dict[str, Tally] = defaultdict(Tally)
        self._unknown: dict[str, Tally] = defaultdict(Tally)
        self._counters: dict[str, Counter] = defaultdict(Counter)
        self._timeless = Tally()
        self._repeated = Tally()
        self._out_of_order = Tally()
        self._behind_clock = Tally()  # since the last row that was kept

    def clean(self, block: Block) -> Columns:
        """The good rows so far, less the last few, which wait for the rows after them."""
        self._rows_seen += len(block.places)
        columns = {
            name: self._blank_absurd(name, values, block.places)
            for name, values in block.columns.items()
        }
        places = block.places
        timeless = np.isnan(columns[TIME])
        if timeless.any():
            self._timeless.add_all(places[timeless])
            columns, places = _select(columns, ~timeless), places[~timeless]
        self._refuse_more_than(max(_HOPELESS_AFTER, self._rows_seen / 2))

        if self._held:
            held_columns, held_places = self._held
            columns = {
                name: np.concatenate((held_columns[name], columns[name])) for name in columns
            }
            places = np.concatenate((held_places, places))
        settled = max(0, len(places) - LOOK_AHEAD_ROWS)
        self._held = _select(columns, slice(settled, None)), places[settled:]
        return self._in_order(columns, places, settled)

    def finish(self) -> Columns:
        """The last rows. Raises InputError if the log as a whole is unusable."""
        if not self._held or not self._rows_seen:
            raise self._refusal("has no rows. A log has at least one row of readings.")
        columns, places = self._held
        last_rows = self._in_order(columns, places, len(places))
        few = min(_ALWAYS_FEW, self._rows_seen / 3)
        self._refuse_more_than(max(few, MAX_GLITCHED_SHARE * self._rows_seen))
        if self._repeated.count > self._rows_seen / 2:
            raise self._refusal(
                f"{TIME} stands still in {self._where(self._repeated)}. "
                "Give each row a time of its own, with more decimals if need be; or, if it holds "
                "several vehicles, give --column vehicle=NAME."
            )
        for name in (CURRENT, VOLTAGE):
            if self._unknown[name].count == self._rows_kept:
                example = self._findings.placeholders[name].example
                only = f", only {example} for 'not measured'" if example else ""
                raise self._refusal(f"column {name} holds no reading{only}. The gauge needs it.")
        return last_rows

    def notes(self) -> tuple[str, ...]:
        """What was dropped or blanked, in words for the user."""
        notes = list(self._findings.notes)
        for tally, what in (
            (self._ragged, "ignored the readings of {}, with too few or too many fields"),
            (self._timeless, "dropped {}, with no valid time"),
            (self._repeated, "dropped {}, with a repeated time"),
            (self._out_of_order, "dropped {}, with a time out of order"),
        ):
            if tally.count:
                notes.append(what.format(self._where(tally)))
        placeholders: dict[str, Tally] = defaultdict(Tally)
        for name, tally in self._findings.placeholders.items():
            column = "a cell's voltage" if is_cell(name) else name
            placeholders[column].add(tally.count, tally.first_place, tally.example)
        for name, tally in sorted(placeholders.items()):
            if tally.count:
                notes.append(
                    f"{name} is unknown in {self._where(tally)}, where a value such as "
                    f"{tally.example} stands for 'not measured'"
                )
        for name, counter in self._counters.items():
            for tally, what in (
                (counter.restarts, "; it was carried on from the count before"),
                (counter.in_gaps, ", after a gap; that was taken for a charge to full"),
            ):
                if tally.count:
                    notes.append(f"the counter {name} restarts at 0 in {self._where(tally)}{what}")
            if name == COUNTER and counter.strays:
                notes.append(
                    f"the counter {name} ends {counter.astray_ah:+.3g} Ah from the integral of the "
                    "current; if it sticks or jumps, correct the column or remove it"
                )
        told_of_a_cell = False  # one example does for a hundred cells
        for name, tally in self._unknown.items():
            example = self._text[name].example or self._absurd[name].example
            # An optional column that is empty throughout is as good as absent.
            partly = placeholders[name].count < tally.count < self._rows_kept
            partly &= not is_from_bms(name)
            if tally.count and (example or partly) and not (told_of_a_cell and is_cell(name)):
                told_of_a_cell |= is_cell(name)
                cause = f", with values such as {example}" if example else ""
                notes.append(f"{name} is unknown in {self._where(tally)}{cause}")
        return tuple(notes)

    def _blank_absurd(self, name: str, values: Floats, places: Places) -> Floats:
        absurd = np.abs(values) > (MAX_TIME_S if name == TIME else MAX_READING)
        if not absurd.any():
            return values
        self._absurd[name].add_all(places[absurd], f"{values[absurd][0]:g}")
        return np.where(absurd, np.nan, values)

    def _in_order(self, columns: Columns, places: Places, settled: int) -> Columns:
        """Those of the first `settled` rows that move the clock forward."""
        time_s = columns[TIME]
        columns, places = _select(columns, slice(settled)), places[:settled]
        if not settled:
            return columns
        if time_s[0] > self._latest_s and (time_s[1:] > time_s[:-1]).all():
            self._behind_clock = Tally()
        else:
            leaps = leaps_ahead(time_s, self._latest_s)[:settled]
            believed_s = np.where(leaps, -np.inf, time_s[:settled])
            latest_s = latest_before(believed_s, self._latest_s)
            kept, behind = believed_s > latest_s, believed_s < latest_s
            self._repeated.add_all(places[~leaps & ~kept & ~behind])
            self._out_of_order.add_all(places[leaps | behind])
            kept_so_far = np.cumsum(kept.astype(np.int64))
            self._refuse_restarted_clock(places[behind], kept_so_far[behind], kept_so_far[-1])
            columns, places = _select(columns, kept), places[kept]
        if len(places):
            self._latest_s = float(columns[TIME][-1])
        self._rows_kept += len(places)
        for name, values in columns.items():
            self._unknown[name].add_all(places[np.isnan(values)])
            if name == COUNTER or name.endswith("_ah"):
                counter = self._counters[name]
                columns[name] = counter.mended(columns[TIME], columns[CURRENT], values, places)
        return columns

    def _refuse_restarted_clock(self, places: Places, kept_before: Places, kept: int) -> None:
        stretches, starts, lengths = np.unique(kept_before, return_index=True, return_counts=True)
        for stretch, start, length in zip(stretches, starts, lengths, strict=True):
            if stretch:
                self._behind_clock = Tally()
            self._behind_clock.add(int(length), places[start])
            if self._behind_clock.count > MAX_ROWS_BEHIND_CLOCK:
                raise self._refusal(
                    f"{TIME} runs backwards at {self._place_word} {self._behind_clock.first_place} "
                    "and stays behind. Sort the rows by time, split the log where its clock "
                    "restarts, or name a clock that runs on with --column time=NAME."
                )
        if kept and kept not in stretches:
            self._behind_clock = Tally()

    def _refuse_more_than(self, limit: float) -> None:
        if self._ragged.count > limit:
            raise self._refusal(
                f"the fields do not match the header's in {self._where(self._ragged)}. "
                "Give each row one field for each column. Decimal commas need quotes or another "
                "separator."
            )
        for name, tally in self._text.items():
            if tally.count > limit and not is_from_bms(name):
                raise self._refusal(
                    f"column {name} holds text such as {tally.example} in {self._where(tally)}. "
                    + (
                        "Write seconds such as 12.5, or dates such as 2026-03-01 14:05:09."
                        if name == TIME
                        else _AS_NUMBERS
                    )
                )
        for name, tally in self._absurd.items():
            if tally.count > limit and not is_from_bms(name):
                raise self._refusal(
                    f"column {name} holds impossible values such as {tally.example} in "
                    f"{self._where(tally)}. Give its true unit with --unit."
                )
        if self._timeless.count > limit:
            raise self._refusal(
                f"{TIME} is missing in {self._where(self._timeless)}. Give each row its time."
            )
        if self._out_of_order.count > limit:
            raise self._refusal(
                f"{TIME} runs backwards in {self._where(self._out_of_order)}. "
                "Sort the rows by time, or split the log where its clock restarts."
            )

    def _where(self, tally: Tally) -> str:
        if tally.count == 1:
            return f"1 row ({self._place_word} {tally.first_place})"
        return f"{tally.count:,} rows (first at {self._place_word} {tally.first_place})"

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"{self._origin}: {reason}")


def _select(columns: Columns, rows: slice | NDArray[np.bool_]) -> Columns:
    return {name: values[rows] for name, values in columns.items()}
