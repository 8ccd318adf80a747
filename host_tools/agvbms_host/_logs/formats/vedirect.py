"""Captures of the text that a Victron battery monitor sends over VE.Direct."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from agvbms._sensors.vedirect_blocks import BlockReader
from agvbms_host._errors import InputError
from agvbms_host._logs.table.instruments import VE_DIRECT
from agvbms_host._logs.table.sheet import Sheet, recorded_sheet, refuse_long

_HEADER = {b"V": "V [mV]", b"I": "I [mA]", b"T": "T [C]", b"SOC": "SOC [%]"}


def is_vedirect(start: bytes) -> bool:
    """Whether a file begins as a capture does, perhaps in the middle of a block."""
    return b"\nChecksum\t" in start[:4000] and b"\nV\t" in start[:4000]


def vedirect_sheet(pieces: Iterator[bytes], origin: str) -> Sheet:
    """One row for each block of live readings. History blocks have none."""
    rows: list[list[float]] = []
    damaged: list[int] = []
    reader = BlockReader()
    for index, block in enumerate(block for piece in pieces for block in reader.feed(piece)):
        if block.fields:
            if b"V" in block.fields:
                rows.append([block.number(label) for label in _HEADER])
        elif index and re.search(rb"\n[VI]\t", block.text):  # a capture starts anywhere
            damaged.append(len(rows) + 1)
            rows.append([np.nan] * len(_HEADER))  # its second has still passed
        refuse_long(len(rows), origin)
    if 2 * len(damaged) > len(rows):
        raise InputError(
            f"{origin}: most of its VE.Direct blocks fail their checksum. Capture the raw bytes "
            "at 19200 baud, without changing line ends."
        )
    notes = ["VE.Direct has no clock, so its blocks were taken to be 1 s apart"]
    if damaged:
        notes.append(
            f"ignored {len(damaged):,} block(s) with a wrong checksum (first at block {damaged[0]})"
        )
    if b"\nV\t" in reader.unfinished:
        notes.append("dropped the last block, which is cut short")
    values = np.array(rows).reshape(-1, len(_HEADER)).T
    values[-1] /= 10  # from thousandths
    columns = {"time [s]": np.arange(len(rows)), **dict(zip(_HEADER.values(), values, strict=True))}
    sheet = recorded_sheet("text protocol", VE_DIRECT, pl.DataFrame(columns), "block", notes)
    return replace(sheet, is_one_vehicle=False)  # --vehicle chooses nothing here, so it is refused
