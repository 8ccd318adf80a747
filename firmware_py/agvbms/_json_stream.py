"""A JSON reader for small heaps.

`json.load` makes an object of every number, which for a profile is more than a board's whole
heap. This reader packs lists of numbers into float32 arrays as it goes, and can drop a section.
"""

import json
from array import array

from agvbms._typing import IO, Any, Table

_MAX_DEPTH = 12  # a board's stack is small too
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_SPACE = b" \t\r\n"
_AFTER_WORD = b" \t\r\n,:]}"


def read_json(file: IO[bytes], dropped_key: str) -> Any:
    """Parse a file, keeping nothing under `dropped_key`. A ValueError names the line at fault."""
    return _Reader(file, dropped_key).document()


class _Reader:
    """Recursive descent with one byte of look-ahead, which is empty at the end of the file."""

    def __init__(self, file: IO[bytes], dropped_key: str) -> None:
        self._file = file
        self._dropped_key = dropped_key
        self._line = 1
        self._next = file.read(1)

    def document(self) -> Any:
        marked = self._next == _BYTE_ORDER_MARK[:1]
        if marked and self._take() + self._take() + self._take() != _BYTE_ORDER_MARK:
            raise self._expected("a value")
        value = self._value(0, True)
        if self._peek():
            raise self._expected("the end of the file")
        return value

    def _value(self, depth: int, keep: bool) -> Any:
        if depth > _MAX_DEPTH:
            raise self._expected("less nesting")
        if self._accept(b"{"):
            return self._object(depth, keep)
        if self._accept(b"["):
            return self._list(depth, keep)
        return self._text() if self._next == b'"' else self._word()

    def _object(self, depth: int, keep: bool) -> Table:
        members: Table = {}
        more = not self._accept(b"}")
        while more:
            if self._peek() != b'"':
                raise self._expected("a key in quotes")
            key = self._text()
            if not self._accept(b":"):
                raise self._expected("':'")
            wanted = keep and (depth > 0 or key != self._dropped_key)
            value = self._value(depth + 1, wanted)
            if wanted:
                members[key] = value
            more = self._more(b"}")
        return members

    def _list(self, depth: int, keep: bool) -> Any:
        items: Any = array("f")
        more = not self._accept(b"]")
        while more:
            item = self._value(depth + 1, keep)
            if keep:
                packable = type(item) in (int, float) and abs(item) < 3e38
                if not packable and isinstance(items, array):
                    items = list(items)
                items.append(item)
            more = self._more(b"]")
        return items

    def _text(self) -> Any:
        token = bytearray(self._take())
        while self._next != b'"':
            if not self._next:
                raise self._expected("a closing quote")
            if self._next == b"\\":
                token.extend(self._take())
            token.extend(self._take())
        token.extend(self._take())
        return self._decode(token)

    def _word(self) -> Any:
        token = bytearray()
        while self._next and self._next not in _AFTER_WORD:
            token.extend(self._take())
        return self._decode(token)

    def _decode(self, token: bytearray) -> Any:
        try:
            return json.loads(str(token, "utf-8"))
        except ValueError:
            pass
        raise self._expected("a value")

    def _more(self, closer: bytes) -> bool:
        if self._accept(b","):
            return True
        if self._accept(closer):
            return False
        raise self._expected("',' or '" + closer.decode() + "'")

    def _accept(self, mark: bytes) -> bool:
        found = self._peek() == mark
        if found:
            self._take()
        return found

    def _peek(self) -> bytes:
        while self._next and self._next in _SPACE:
            self._take()
        return self._next

    def _take(self) -> bytes:
        taken, self._next = self._next, self._file.read(1)
        if taken == b"\n":
            self._line += 1
        return taken

    def _expected(self, what: str) -> ValueError:
        ending = "" if self._next else ", where the file ends"
        return ValueError(f"expected {what} on line {self._line}{ending}")
