"""Captures of the text that a Victron battery monitor sends over VE.Direct."""

import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from agvbms_host._errors import InputError
from agvbms_host._logs.formats import VE_DIRECT
from agvbms_host._logs.sheet import Sheet, read_from, refuse_long
from agvbms_host._logs.text import refuse_long_line

_HEADER = {b"V": "V [mV]", b"I": "I [mA]", b"T": "T [C]"}
# The checksum is one raw byte of any value, so it is matched before a HEX frame can be.
_END_OR_HEX = re.compile(rb"(Checksum\t.)|:[0-9A-F]+\n", re.DOTALL)


def is_vedirect(start: bytes) -> bool:
    """Whether a file begins as a capture does, perhaps in the middle of a block."""
    return b"\nChecksum\t" in start[:4000] and b"\nV\t" in start[:4000]


def vedirect_sheet(pieces: Iterator[bytes], origin: str) -> Sheet:
    """One row for each block of live readings. History blocks have none."""
    rows: list[list[float]] = []
    damaged: list[int] = []
    unfinished = b""
    for index, block in enumerate(_blocks(pieces, origin)):
        fields = dict(line.partition(b"\t")[::2] for line in block.split(b"\r\n"))
        if b"Checksum\t" not in block:
            unfinished = block
        elif sum(block) % 256 == 0:
            if b"V" in fields:
                rows.append([_number(fields.get(label, b"")) for label in _HEADER])
        elif index and re.search(rb"\n[VI]\t", block):  # a capture starts anywhere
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
    if b"\nV\t" in unfinished:
        notes.append("dropped the last block, which is cut short")
    places = np.arange(len(rows)) + 1
    values = np.array(rows).reshape(-1, len(_HEADER)).T
    frame = pl.DataFrame(
        {"time [s]": places - 1.0, **dict(zip(_HEADER.values(), values, strict=True))}
    )
    return Sheet(
        "text protocol", VE_DIRECT, frame.columns, read_from(frame, places, notes), "block"
    )


def _blocks(pieces: Iterator[bytes], origin: str) -> Iterator[bytes]:
    """Each block with its checksum and without HEX frames; then whatever is left."""
    block = rest = b""
    for piece in pieces:
        text, start = rest + piece, 0
        for match in _END_OR_HEX.finditer(text):
            block += text[start : match.start()]
            start = match.end()
            if match[1]:
                yield block + match[1]
                block = b""
            refuse_long_line(block, origin)
        rest = text[start:]
        refuse_long_line(rest, origin)
    yield (block + rest).removesuffix(b"Checksum\t")


def _number(text: bytes) -> float:
    return float(text) if re.fullmatch(rb"-?\d+", text) else np.nan
