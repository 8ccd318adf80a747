"""Finding a host on a board, whose own `getaddrinfo` can wait for longer than its watchdog."""

import errno
import os
import socket

from agvbms._telemetry.stopwatch import Stopwatch
from agvbms._typing import Any

_ANSWER_TIMEOUT_MS = 4000
_LONGEST_DATAGRAM = 512
_RECURSE_ON_ONE_QUESTION = b"\x01\x00\x00\x01\x00\x00\x00\x00\x00\x00"
_INTERNET_ADDRESS = b"\x00\x01\x00\x01"  # type A, class IN


def is_numeric(host: str) -> bool:
    """Whether this is an IPv4 address, which needs no lookup."""
    parts = host.split(".")
    return len(parts) == 4 and all(part.isdigit() and int(part) < 256 for part in parts)


class Question:
    """One datagram, and the wait for its answer."""

    def __init__(self, address: Any, request: bytes) -> None:
        self._waited = Stopwatch()
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.setblocking(False)
            self._socket.connect(address)  # so that only this peer's answers arrive
            self._socket.send(request)
        except OSError:
            self.close()
            raise

    def poll(self) -> bytes:
        """The answer, or nothing yet. Raises OSError once it is overdue."""
        try:
            answer = self._socket.recv(_LONGEST_DATAGRAM)
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.ETIMEDOUT):
                raise
            answer = b""
        if not answer and self._waited.elapsed_ms() > _ANSWER_TIMEOUT_MS:
            raise OSError("no answer")
        return answer

    def close(self) -> None:
        """Free the socket."""
        self._socket.close()


class Lookup:
    """Asks a name server for a host's IPv4 address (RFC 1035)."""

    def __init__(self, host: str, port: int, name_server: tuple[str, int] | None) -> None:
        self._host, self._port = host, port
        self._question: Question | None = None
        if is_numeric(host):
            return
        if name_server is None:
            raise OSError("without [wifi], a board needs the broker's IPv4 address")
        labels = [label.encode() for label in host.rstrip(".").split(".")]
        name = b"".join(bytes((len(label),)) + label for label in labels) + b"\0"
        self._request = os.urandom(2) + _RECURSE_ON_ONE_QUESTION + name + _INTERNET_ADDRESS
        self._question = Question(_entries(*name_server)[0][-1], self._request)

    def poll(self) -> list[Any]:
        """The host's entries, as from `getaddrinfo`, or none yet. Raises OSError on failure."""
        if self._question is not None:
            answer = self._question.poll()
            if not answer:
                return []
            self.close()
            self._host = address_in(answer, self._request)
        return _entries(self._host, self._port)

    def close(self) -> None:
        """Stop waiting."""
        if self._question is not None:
            self._question.close()
            self._question = None


class NumericNetwork:
    """A network that someone else brought up, and whose name server is unknown."""

    def poll(self) -> str:
        """There is nothing to keep up."""
        return ""

    def look_up(self, host: str, port: int) -> Lookup:
        """Accept an IPv4 address."""
        return Lookup(host, port, None)


def address_in(answer: bytes, request: bytes) -> str:
    """The first IPv4 address in a name server's answer to `request`."""
    place = len(request)
    is_ours = answer[:2] == request[:2] and answer[12:place].lower() == request[12:].lower()
    if is_ours and answer[2] & 0x80 and not answer[3] & 0x0F:
        while place < len(answer):
            if 0 < answer[place] < 0xC0:  # a label of the record's name
                place += 1 + answer[place]
                continue
            place += 2 if answer[place] else 1  # a name ends in a pointer or a zero
            record = answer[place : place + 14]
            if len(record) < 14:
                break
            if record[:4] == _INTERNET_ADDRESS and record[8:10] == b"\x00\x04":
                return ".".join(str(byte) for byte in record[10:])
            place += 10 + (record[8] << 8 | record[9])
    raise OSError("its name was not found")


def _entries(address: str, port: int) -> list[Any]:
    return socket.getaddrinfo(address, port, socket.AF_INET, socket.SOCK_STREAM)
