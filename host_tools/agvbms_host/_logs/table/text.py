"""A text file of any common encoding and line end, as pieces of UTF-8."""

import codecs
import re
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from agvbms_host._errors import InputError

MAX_LINE_BYTES = 100_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A quoted field of up to a few lines. None begins like a row, as after a stray quote it would.
_WRAPPED = re.compile(
    rb'(?m)(?:^|(?<=[,;\t|]))"(?:[^"\n]|"")*+'
    rb'(?:\n(?![-+]?\d[^,;\t|\n]*[,;\t|])(?:[^"\n]|"")*+){0,20}+'
    rb'"(?=[,;\t|]|\r?$)'
)
_BREAK = b"\x1e"
_VOLTAGE_IN_CHINESE = "电压".encode("gb18030")


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, by the byte-order mark or by where the zero bytes are."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2], start[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and not letters.count(0):
            return encoding
    return None


def whole_lines(start: bytes, more: Callable[[], bytes], origin: str) -> Iterator[bytes]:
    """Pieces that end in a line feed; then the last line, if it has none."""
    encoding = wide_encoding(start)
    decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
    legacy = "gb18030" if _VOLTAGE_IN_CHINESE in start[:MAX_LINE_BYTES] else "cp1252"
    raw, unfinished, carriage_returns_only = start, b"", None
    while raw:
        text = decoder.decode(raw).encode() if decoder else raw
        if carriage_returns_only is None:
            carriage_returns_only = b"\n" not in text
            text = text.removeprefix(codecs.BOM_UTF8)
        if carriage_returns_only:
            text = text.replace(b"\r", b"\n")
        end = text.rfind(b"\n") + 1
        if end:
            yield _as_utf8(unfinished + memoryview(text)[:end], legacy)
            unfinished = b""
        unfinished += text[end:]
        refuse_long_line(unfinished, origin)
        raw = more()
    if unfinished:
        yield _as_utf8(unfinished, legacy)


def unwrapped(text: bytes) -> bytes:
    """Each row on one line, with blank lines after it for the breaks in its quoted fields."""
    if b'"' not in text:
        return text
    codes = np.frombuffer(text, np.uint8)
    quotes, ends = (np.flatnonzero(codes == ord(mark)) for mark in '"\n')
    if not (np.searchsorted(quotes, ends) % 2).any():
        return text
    text = _WRAPPED.sub(lambda field: re.sub(rb"\r?\n", _BREAK, field[0]), text)
    return b"\n".join(
        line.replace(_BREAK, b" ") + b"\n" * line.count(_BREAK) for line in text.split(b"\n")
    )


def refuse_long_line(line: bytes | str, origin: str) -> None:
    """Raise InputError past the limit on a line's length."""
    if len(line) > MAX_LINE_BYTES:
        raise InputError(
            f"{origin}: has a line of over {MAX_LINE_BYTES:,} bytes. Put one row on each line."
        )


def _as_utf8(text: bytes, legacy: str) -> bytes:
    if text.isascii():
        return text
    with suppress(UnicodeDecodeError):
        text.decode()
        return text
    return text.decode(legacy, "replace").encode()
