"""JSON Lines: one object on each line."""

import itertools
import json
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import polars as pl

from agvbms_host._errors import InputError
from agvbms_host._logs.table.instruments import recognise
from agvbms_host._logs.table.sheet import Cells, Sheet, refuse_wide
from agvbms_host._logs.table.text import MAX_LINE_BYTES

Record = dict[str, Any]

_OBJECT = re.compile(rb'(?:\xef\xbb\xbf)?\s*\{\s*".*\}\s*,?\s*$')
_LINES_TRIED = 20


def is_json_lines(start: bytes) -> bool:
    """Whether most of the first lines are objects. A logger may print a banner before them."""
    lines = [line for line in start[:MAX_LINE_BYTES].splitlines()[:_LINES_TRIED] if line.strip()]
    if len(lines) == 1 and b"[" in lines[0]:  # rather a document that holds its rows in lists
        return False
    return 2 * sum(bool(_OBJECT.match(line)) for line in lines) >= max(1, len(lines))


def json_lines_sheet(texts: Iterator[bytes], origin: str) -> Sheet:
    """A column for each key in the first piece, with nested keys as `battery.cells[0]`."""
    pieces = _pieces(texts)
    first = next(pieces)
    header = list(dict.fromkeys(key for record in first[0].values() for key in record))
    refuse_wide(len(header), origin)
    if not header:
        raise InputError(
            f"{origin}: line {min(first[1], default=1)} is not valid JSON. Correct it."
        )

    def read(positions: Mapping[str, int], _numeric: Collection[str]) -> Iterator[Cells]:
        keys = {name: header[position] for name, position in positions.items()}
        broken: list[int] = []
        for records, broken_here in itertools.chain([first], pieces):
            broken += broken_here
            # Lines of other kinds, such as events, are no rows with readings missing.
            rows = {
                line: record
                for line, record in records.items()
                if sum(key in record for key in keys.values()) > 1
            }
            columns = {
                name: _series([record.get(key) for record in rows.values()])
                for name, key in keys.items()
            }
            yield Cells(columns, np.array(list(rows), np.int64))
        if broken:
            note = f"skipped {len(broken):,} line(s) that are not JSON (first at line {broken[0]})"
            sheet.findings.notes.append(note)

    sheet = Sheet("JSON Lines", recognise(header, ""), header, read)
    return sheet


def _pieces(texts: Iterator[bytes]) -> Iterator[tuple[dict[int, Record], list[int]]]:
    """The objects of each piece by their line, and the lines that hold none."""
    first_line = 1
    for text in texts:
        records, broken = {}, []
        for line, content in enumerate(text.decode().split("\n"), first_line):
            record = None
            with suppress(ValueError, RecursionError):
                if isinstance(parsed := json.loads(content.rstrip("\r ,")), dict):
                    record = dict(_flattened(parsed, ""))
            if record is not None:
                records[line] = record
            elif content.strip("\r \0[]"):
                broken.append(line)
        yield records, broken
        first_line += text.count(b"\n")


def _flattened(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flattened(item, f"{path}.{key}" if path else key)
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from _flattened(item, f"{path}[{index}]")
    else:
        yield path, value


def _series(values: list[Any]) -> pl.Series:
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {int, float}:
        with suppress(OverflowError, TypeError):
            return pl.Series(values, dtype=pl.Float64 if float in kinds else pl.Int64)
    texts = (None if value is None else str(value) for value in values)
    return pl.Series(
        [text and text.encode(errors="replace").decode() for text in texts], dtype=pl.String
    )
