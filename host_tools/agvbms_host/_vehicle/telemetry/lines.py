"""Finding checksummed lines in whatever arrives on a serial port."""

import re
import zlib

from agvbms_host._vehicle.telemetry.validation import (
    MAX_MESSAGE_BYTES,
    Message,
    MessageError,
    parse_message,
)

_LINE = re.compile(rb"\$([^$\r\n]*)\*([0-9A-F]{8})")
_LONGEST_LINE_BYTES = MAX_MESSAGE_BYTES + len("$*00000000\r")


class MessageDecoder:
    """Gives the valid messages in a serial stream, however its bytes are split between calls."""

    def __init__(self) -> None:
        self.damaged = 0  # lines that began with `$` and were no good
        self.refusal = ""  # why the last line with a good checksum was refused, if it was
        self._unfinished = b""

    def feed(self, data: bytes) -> list[Message]:
        """The messages that `data` completes. Other text is passed over."""
        *lines, tail = (self._unfinished + data).split(b"\n")
        self._unfinished = tail[-2 * _LONGEST_LINE_BYTES :]
        # A damaged line ending leaves two lines in one.
        pieces = [piece for line in lines for piece in line.split(b"$")[1:]]
        messages = list(filter(None, map(self._message, pieces)))
        self.damaged += len(pieces) - len(messages)
        return messages

    def _message(self, piece: bytes) -> Message | None:
        found = _LINE.match(b"$" + piece[: _LONGEST_LINE_BYTES - 2])
        if not found or zlib.crc32(found[1]) != int(found[2], 16):
            return None
        try:
            self.refusal = ""
            return parse_message(found[1])
        except MessageError as error:
            self.refusal = str(error)
            return None
