"""The Unix socket on which `run` offers its telemetry, and from which `watch` takes it."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from agvbms._telemetry.link import Link
from agvbms._telemetry.message import encode
from agvbms._telemetry.serial_link import frame_line
from agvbms_host._vehicle.telemetry.sources import WAIT_S, LineSource
from agvbms_host._vehicle.telemetry.validation import Message

SOCKET_NAME = "telemetry.sock"
_MOST_READERS = 16


class SocketLink(Link):
    """A link that writes the serial port's lines to each reader, and reads nothing."""

    def __init__(self, folder: Path) -> None:
        """The caller holds the folder's lock, so a socket that is already there is a dead one."""
        self._path = folder / SOCKET_NAME
        self._readers: list[socket.socket] = []
        self._listener = socket.socket(socket.AF_UNIX)
        try:
            self._path.unlink(missing_ok=True)
            with _address(folder) as address:
                self._listener.bind(address)
            self._path.chmod(0o666)  # the folder's own permissions decide who may watch
            self._listener.listen()
            self._listener.setblocking(False)
        except OSError:
            self._listener.close()
            raise

    def send(self, message: Message) -> None:
        """A reader that has fallen behind misses lines."""
        with suppress(BlockingIOError):
            while len(self._readers) < _MOST_READERS:
                self._readers.append(self._listener.accept()[0])
        line = frame_line(encode(message)) if self._readers else b""
        for reader in list(self._readers):
            try:
                reader.send(line, socket.MSG_DONTWAIT)
            except BlockingIOError:
                pass
            except OSError:
                reader.close()
                self._readers.remove(reader)

    def close(self) -> None:
        """Hang up on the readers, and remove the socket."""
        for end in (self._listener, *self._readers):
            end.close()
        self._path.unlink(missing_ok=True)


class SocketSource(LineSource):
    """The messages of an `agvbms run` on this computer."""

    def __init__(self, folder: Path) -> None:
        super().__init__(str(folder / SOCKET_NAME))
        self._folder = folder

    def _read(self) -> bytes:
        try:
            if self._end is None:
                self._end = socket.socket(socket.AF_UNIX)
                self._end.settimeout(WAIT_S)
                with _address(self._folder) as address:
                    self._end.connect(address)
            data: bytes = self._end.recv(1 << 16)
        except TimeoutError:
            return b""
        except PermissionError as error:
            raise OSError(f"{self.name}: permission is denied") from error
        except OSError:
            data = b""
        if not data:
            raise OSError(f"`agvbms run` is not running on {self._folder}")
        return data


@contextmanager
def _address(folder: Path) -> Iterator[str]:
    """A socket's address has room for about 100 bytes; Linux offers a short way to any folder."""
    path = str(folder / SOCKET_NAME)
    if len(os.fsencode(path)) < 100:
        yield path
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{descriptor}/{SOCKET_NAME}"
    finally:
        os.close(descriptor)
