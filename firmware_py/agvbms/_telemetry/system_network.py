"""The network of a computer with an operating system. For CPython only."""

import socket
import threading
from typing import Any


class SystemNetwork:
    """Leaves joining to the system, and keeps its slow name lookups off the caller's thread."""

    def poll(self) -> str:
        """There is nothing to keep up."""
        return ""

    def look_up(self, host: str, port: int) -> "_Lookup":
        """Begin to find a host's addresses."""
        return _Lookup(host, port)


class _Lookup:
    def __init__(self, host: str, port: int) -> None:
        self._found: list[Any] = []
        self._failure = ""
        threading.Thread(target=self._ask, args=(host, port), daemon=True).start()

    def poll(self) -> list[Any]:
        if self._failure:
            raise OSError(self._failure)
        return self._found

    def close(self) -> None:
        """The thread ends when the resolver gives up."""

    def _ask(self, host: str, port: int) -> None:
        try:
            self._found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError) as error:
            self._failure = f"its name was not found ({error})"
