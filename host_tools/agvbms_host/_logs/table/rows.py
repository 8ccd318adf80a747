"""Bringing a table's rows into the native shape: oldest first, each with every sensor."""

import numpy as np
from numpy.typing import NDArray

from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._logs.table.blocks import CURRENT, TEMPERATURE, TIME, VOLTAGE, Block, is_from_bms

_BRIDGED_INTERVALS = 3.0
_MOST_VEHICLES = 12


def is_newest_first(time_s: Floats) -> bool:
    """Whether nearly every row is older than the one above it."""
    later, earlier = time_s[1:], time_s[:-1]
    return int(np.sum(later < earlier)) > max(1, 20 * int(np.sum(later > earlier)))


def is_interleaved(current: Floats, voltage: Floats) -> bool:
    """Whether current and voltage take turns, on rows of their own."""
    has_current, has_voltage = ~np.isnan(current), ~np.isnan(voltage)
    alone = has_current[has_current != has_voltage]
    turns = np.count_nonzero(alone[1:] != alone[:-1])
    return bool(turns > 2 and len(alone) > np.count_nonzero(has_current & has_voltage))


def arrange(block: Block, origin: str) -> None:
    """Change `block` in place, and note each change."""
    if is_newest_first(block.columns[TIME]):
        _keep(block, slice(None, None, -1))
        block.findings.notes.append("the newest row comes first, so the rows were reversed")
    _join_sensors(block)
    _spread_shared_times(block, origin)


def _keep(block: Block, rows: slice | NDArray[np.bool_]) -> None:
    block.columns = {name: values[rows] for name, values in block.columns.items()}
    block.places = block.places[rows]


def _join_sensors(block: Block) -> None:
    columns = block.columns
    time_s, no_current = columns[TIME], np.isnan(columns[CURRENT])
    apart = {}
    if is_interleaved(columns[CURRENT], columns[VOLTAGE]):
        apart[VOLTAGE] = no_current & ~np.isnan(columns[VOLTAGE])
    for name in (name for name in columns if name == TEMPERATURE or is_from_bms(name)):
        alone = no_current & np.isnan(columns[VOLTAGE]) & ~np.isnan(columns[name])
        # Rows that lost their other readings, in a log that has all on each row, stay as they are.
        elsewhere = ~no_current & np.isnan(columns[name])
        if VOLTAGE in apart or (alone.any() and 2 * np.sum(elsewhere) > np.sum(~no_current)):
            apart[name] = alone
    if not apart:
        return
    for name in apart:
        columns[name] = _bridged(time_s, columns[name])
    folded = np.logical_or.reduce(list(apart.values()))
    _keep(block, ~folded)
    names = " or ".join(list(apart)[:3]) + " and the like" * (len(apart) > 3)
    block.findings.notes.append(
        f"merged {np.sum(folded):,} rows that hold only {names} into the rows of "
        "current, by interpolation"
    )


def _bridged(time_s: Floats, values: Floats) -> Floats:
    """Fill between a sensor's readings, but not across a dropout."""
    known = np.isfinite(values) & np.isfinite(time_s)
    at_s, first = np.unique(time_s[known], return_index=True)
    if len(at_s) < 2:
        return values
    usual_s = np.median(np.diff(at_s))
    edges_s = np.concatenate(([-np.inf], at_s, [np.inf]))
    after = np.clip(np.searchsorted(edges_s, time_s), 1, len(edges_s) - 1)
    since_s, until_s = time_s - edges_s[after - 1], edges_s[after] - time_s
    near = (since_s + until_s <= _BRIDGED_INTERVALS * usual_s) | (
        np.minimum(since_s, until_s) <= usual_s
    )
    return np.where(near & ~known, np.interp(time_s, at_s, values[known][first]), values)


def _spread_shared_times(block: Block, origin: str) -> None:
    """A clock coarser than the sampling gives several rows one time."""
    time_s = block.columns[TIME]
    starts = np.flatnonzero(np.diff(time_s, prepend=np.nan) != 0)
    coarse = 3 * len(starts) < 2 * len(time_s) and len(starts) > 2
    if _takes_turns(block.columns[VOLTAGE]):
        doubt = "its voltage alternates from row to row, as if of several batteries"
        remedy = "--column vehicle=NAME and --vehicle NAME"
        if coarse:
            raise InputError(f"{origin}: {doubt}. Choose one with {remedy}.")
        block.findings.notes.append(f"{doubt}; if so, choose one with {remedy}")
    ticks_s = np.diff(time_s[starts])
    if not coarse or not (ticks_s > 0).any():
        return
    counts = np.diff(starts, append=len(time_s))
    tick_s = np.median(ticks_s[ticks_s > 0])
    spans_s = np.append(np.clip(np.nan_to_num(ticks_s), 0, tick_s), tick_s)
    within = np.arange(len(time_s)) - np.repeat(starts, counts)
    block.columns[TIME] = time_s + within * np.repeat(spans_s / counts, counts)
    block.findings.notes.append(
        f"{len(time_s) - len(starts):,} rows repeat a time, so rows were spread evenly over each "
        f"{tick_s:g} s tick of the clock"
    )


def _takes_turns(voltage: Floats) -> bool:
    voltage = voltage[np.isfinite(voltage)][:10_000]
    changes = [
        np.median(np.abs(voltage[rows:] - voltage[:-rows]))
        for rows in range(1, min(_MOST_VEHICLES, len(voltage) // 4) + 1)
    ]
    return len(changes) > 1 and bool(
        changes[0] > max(5 * min(changes[1:]), 1e-3 * abs(np.median(voltage)))
    )
