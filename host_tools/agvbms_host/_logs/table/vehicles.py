"""Keeping one battery's rows from a file that holds several."""

from collections.abc import Iterable, Iterator, Sequence

import polars as pl

from agvbms_host._errors import InputError
from agvbms_host._logs.table.blocks import VEHICLE, listed, quoted
from agvbms_host._logs.table.sheet import Cells

_ENOUGH_NAMES = 100


def choose_vehicle(names: Sequence[str], chosen: str | None, what: str, origin: str) -> str:
    """The one of `names` to read. `what` is their plural, such as "sheets"."""
    if chosen is None and len(names) > 1:
        raise InputError(
            f"{origin}: holds several {what}: {listed(names)}. Choose one with --vehicle NAME."
        )
    if chosen is not None and chosen not in names:
        raise InputError(
            f"{origin}: has no {quoted(chosen)} among its {what}: {listed(names)}. "
            "Give --vehicle one of those."
        )
    return names[0] if chosen is None else chosen


def one_vehicle(
    pieces: Iterable[Cells], chosen: str | None, notes: list[str], origin: str
) -> Iterator[Cells]:
    """The rows of the chosen vehicle, or of the only one."""
    seen: dict[str, None] = {}
    others = 0
    for cells in pieces:
        if VEHICLE in cells.columns:
            names = cells.columns.pop(VEHICLE).cast(pl.String).str.strip_chars().fill_null("")
            # A header that is repeated further down names no vehicle.
            is_reading = next(iter(cells.columns.values())).cast(pl.String).str.contains(r"\d")
            named = names.filter(is_reading & (names != "")).unique(maintain_order=True)
            seen |= dict.fromkeys(named.head(max(0, _ENOUGH_NAMES - len(seen))))
            if chosen is not None:
                kept = names == chosen
                seen |= dict.fromkeys([chosen] if kept.any() else [])
                others += len(kept) - int(kept.sum())
                cells.columns = {name: cell.filter(kept) for name, cell in cells.columns.items()}
                cells.places = cells.places[kept.to_numpy()]
            elif len(seen) > 1:
                choose_vehicle(list(seen), None, "vehicles", origin)
        yield cells
    if seen or others:
        choose_vehicle(list(seen), chosen, "vehicles", origin)
    if others:
        notes.append(f"left out {others:,} rows of other vehicles")
