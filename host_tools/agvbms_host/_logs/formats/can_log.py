"""Recordings of a CAN bus, decoded with a DBC file."""

import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._logs.formats.decoding import decoding, nearest
from agvbms_host._logs.table.blocks import CURRENT, TIME, Tally
from agvbms_host._logs.table.instruments import PLAIN
from agvbms_host._logs.table.options import LogOptions
from agvbms_host._logs.table.sheet import Cells, Sheet, refuse_long
from agvbms_host._logs.table.vehicles import choose_vehicle

if TYPE_CHECKING:
    from cantools.database.can import Message

Frames = list[tuple[float, bytes]]  # when each came, and its data

# A time, a bus, an identifier and the data: as `candump -L` logs a frame, or `-ta` shows it.
_FRAME = re.compile(
    r"\((\d+\.\d+)\) +(\S+) +([0-9A-F]{3,8})"
    r"(?:#(?:#[0-9A-F])?((?:[0-9A-F]{2})*)(?: [RT])?$| +\[ ?\d+\]((?: +[0-9A-F]{2})*))",
    re.IGNORECASE,
)
_ANY_FRAME = re.compile(rb"(?m)^ *(\([^)]+\) +)?\w+ +[0-9A-Fa-f]{3,8}(#|  +\[ ?\d+\])")


def is_candump(start: bytes) -> bool:
    """Whether a text begins with frames, as `candump` logs or shows them."""
    return len(_ANY_FRAME.findall(start[:1000])) > start[:1000].count(b"\n") // 2


def candump_sheet(texts: Iterator[bytes], options: LogOptions, origin: str) -> Sheet:
    """A column for each signal that was heard, and a row for each frame that brings the current."""
    if options.dbc is None:
        raise InputError(f"{origin}: is a candump log. Give --dbc FILE, from the pack's maker.")
    unread = Tally()
    buses: dict[str, dict[Message, Frames]] = defaultdict(lambda: defaultdict(list))
    with decoding("a candump log", "can", origin):
        from agvbms_host._logs.formats.dbc import load_dbc

        database = load_dbc(Path(options.dbc))
        messages = {(one.frame_id, one.is_extended_frame): one for one in database.messages}
        for time_s, bus, identifier, data in _frames(texts, unread):
            if message := messages.get((int(identifier, 16), len(identifier) > 3)):
                buses[bus][message].append((time_s, data))
                refuse_long(len(buses[bus][message]), origin)
    if not buses:
        raise InputError(
            f"{origin}: has no frame with a time that {options.dbc} describes. Check that the DBC "
            "file is this pack's, and record with `candump -L`."
        )
    bus = choose_vehicle(sorted(buses), options.vehicle, "buses", origin)
    signals = [(message, signal) for message in buses[bus] for signal in message.signals]
    uses = Counter(signal.name for _, signal in signals)
    names = [f"{message.name}." * (uses[one.name] > 1) + one.name for message, one in signals]

    def read(positions: Mapping[str, int], _numeric: Collection[str]) -> Iterator[Cells]:
        chosen = {name: signals[at - 1] for name, at in positions.items() if at}
        decoded = {
            one: _decoded(buses[bus][one], one) for one in {one for one, _ in chosen.values()}
        }
        heard = {name: decoded[message][signal.name] for name, (message, signal) in chosen.items()}
        time_s, current = heard.get(CURRENT) or next(iter(heard.values()))
        columns = {name: nearest(time_s, *values) for name, values in heard.items()}
        columns |= {CURRENT: current} if CURRENT in heard else {}
        columns |= {name: time_s for name, at in positions.items() if not at}
        yield Cells(pl.DataFrame(columns).to_dict(), np.arange(len(time_s)) + 1, 1.0)

    units = ["s", *(signal.unit or "" for _, signal in signals)]
    sheet = Sheet(f"candump log of {bus}", PLAIN, [TIME, *names], read, "frame", units, True)
    if unread.count:
        where = f"first at line {unread.first_place}"
        sheet.findings.notes.append(f"skipped {unread.count:,} line(s) that are no frame ({where})")
    return sheet


def _frames(texts: Iterator[bytes], unread: Tally) -> Iterator[tuple[float, str, str, bytes]]:
    lines = (line.decode().strip() for text in texts for line in text.splitlines())
    for number, line in enumerate(lines, 1):
        if frame := _FRAME.match(line):
            yield float(frame[1]), frame[2], frame[3], bytes.fromhex(frame[4] or frame[5] or "")
        elif line and "#R" not in line:  # a remote frame asks, and holds no data
            unread.add(1, number)


def _decoded(frames: Frames, message: "Message") -> dict[str, tuple[Floats, Floats]]:
    """When each signal came, and its values."""
    from cantools.database import DecodeError

    from agvbms_host._logs.formats.dbc import signal_value

    found = {signal.name: (array("d"), array("d")) for signal in message.signals}
    for time_s, data in frames:
        with suppress(DecodeError):  # too short, or a page that is not listed
            raw = message.decode_simple(data, decode_choices=False, scaling=False)
            for signal in message.signals:
                if isinstance(value := raw.get(signal.name), int | float):
                    found[signal.name][0].append(time_s)
                    found[signal.name][1].append(signal_value(signal, value))
    return {name: (np.array(times), np.array(values)) for name, (times, values) in found.items()}
