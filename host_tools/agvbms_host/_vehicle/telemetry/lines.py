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


class LineDecoder:
    """Gives the payloads whose checksum holds, however the bytes are split between calls."""

    def __init__(self) -> None:
        self.damaged = 0  # lines that began with `$` and were no good
        self._unfinished = b""

    def feed(self, data: bytes) -> list[bytes]:
        """The payloads of the lines that `data` completes. Other text is passed over."""
        *lines, tail = (self._unfinished + data).split(b"\n")
        payloads = []
        for line in lines:
            # A damaged line ending leaves two lines in one.
            for piece in line.split(b"$")[1:]:
                found = _LINE.match(b"$" + piece[: _LONGEST_LINE_BYTES - 2])
                if found and zlib.crc32(found[1]) == int(found[2], 16):
                    payloads.append(found[1])
                else:
                    self.damaged += 1
        self._unfinished = tail[-2 * _LONGEST_LINE_BYTES :]
        return payloads


class MessageDecoder:
    """Gives the valid telemetry messages in a serial stream."""

    def __init__(self) -> None:
        self.refusal = ""  # why the last line with a good checksum was refused, if it was
        self._lines = LineDecoder()
        self._refused = 0

    @property
    def damaged(self) -> int:
        """How many lines were passed over."""
        return self._lines.damaged + self._refused

    def feed(self, data: bytes) -> list[Message]:
        """The messages that `data` completes."""
        messages = []
        for payload in self._lines.feed(data):
            try:
                messages.append(parse_message(payload))
                self.refusal = ""
            except MessageError as error:
                self._refused += 1
                self.refusal = str(error)
        return messages
