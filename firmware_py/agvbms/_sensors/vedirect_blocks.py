"""The text protocol of Victron's VE.Direct: from bytes to checked blocks of fields.

A block is fields of CR LF, label, TAB, value, closed by the field `Checksum` with one raw byte
that brings the block's sum to 0. Frames of the HEX protocol may come between any two bytes.
"""

from agvbms._kernels.base.language import NAN

_END = b"\r\nChecksum\t"
_LONGEST_BLOCK = 1024  # the protocol allows 22 fields of 9 and 33 characters
_LONGEST_NUMBER = 9  # digits, which a board holds in a small int
_COLON, _CR = b":\r"
_HEX_DIGITS = b"0123456789ABCDEF"


class Block:
    """The bytes up to and with one checksum."""

    def __init__(self, text: bytes) -> None:
        self.text = text
        self.fields = _checked_fields(text)  # empty if the block is damaged

    def number(self, label: bytes) -> float:
        """A field's value; NaN if it is absent, or `---` for unavailable."""
        value = self.fields.get(label, b"")
        digits = value[1:] if value.startswith(b"-") else value
        return float(int(value)) if digits.isdigit() and len(digits) <= _LONGEST_NUMBER else NAN


class BlockReader:
    """Cuts a stream into blocks, from any starting point and in bounded memory."""

    def __init__(self) -> None:
        self.unfinished = b""

    def feed(self, data: bytes) -> list[Block]:
        """The blocks that these bytes complete, damaged ones too."""
        text = _without_hex_frames(self.unfinished + data)
        blocks = []
        start = 0
        while 0 <= (end := text.find(_END, start)) < len(text) - len(_END):
            end += len(_END) + 1
            block = Block(text[max(start, end - _LONGEST_BLOCK) : end])
            if not block.fields and text[end - 1] == _COLON and _hex_end(text, end) == len(text):
                break  # perhaps no checksum, but a HEX frame that is still arriving
            blocks.append(block)
            # A checksum that was lost leaves the next block's CR in its place.
            start = end - 1 if not block.fields and text[end - 1] == _CR else end
        self.unfinished = text[max(start, len(text) - _LONGEST_BLOCK) :]
        return blocks


def _without_hex_frames(text: bytes) -> bytes:
    """Drop each whole `:`, hex digits, LF. A checksum of `:` stays, since CR or `:` follows it."""
    kept = []
    start = 0
    colon = text.find(b":")
    while colon >= 0:
        end = _hex_end(text, colon + 1)
        if end > colon + 1 and text[end : end + 1] == b"\n":
            kept.append(text[start:colon])
            start = end + 1
        colon = text.find(b":", end)
    return b"".join(kept) + text[start:]


def _hex_end(text: bytes, end: int) -> int:
    while end < len(text) and text[end : end + 1] in _HEX_DIGITS:
        end += 1
    return end


def _checked_fields(text: bytes) -> dict[bytes, bytes]:
    """One damaged block in 256 still sums to 0, so its form is checked as well."""
    if sum(text) & 0xFF or not text.startswith(b"\r\n"):
        return {}
    fields = {}
    for line in text[2 : -len(_END) - 1].split(b"\r\n"):
        parts = line.split(b"\t")
        if len(parts) != 2 or not parts[0] or parts[0] in fields:
            return {}
        characters = parts[0] + parts[1]
        if min(characters) < 32 or max(characters) > 126:
            return {}
        fields[parts[0]] = parts[1]
    return fields
