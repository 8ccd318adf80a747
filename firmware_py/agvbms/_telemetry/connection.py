"""A TCP connection, with or without TLS, on which no call waits for the network."""

import errno
import select
import socket
import sys

from agvbms._typing import Any

MICROPYTHON = sys.implementation.name == "micropython"

_WOULD_WAIT: tuple[type[Exception], ...] = ()  # MicroPython returns None instead
if not MICROPYTHON:
    import ssl

    _WOULD_WAIT = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


def read_file(path: str) -> bytes:
    """All of a small file."""
    with open(path, "rb") as file:
        return file.read()


def read_secret(path: str | None) -> bytes | None:
    """The password in a file, without the line ending and byte order mark that editors add."""
    if not path:
        return None
    secret = read_file(path).rstrip(b"\r\n")
    return secret[3:] if secret.startswith(b"\xef\xbb\xbf") else secret


def tls_context(ca_file: str | None, certificate_file: str | None, key_file: str | None) -> Any:
    """A context that always checks the broker's certificate and name."""
    if not MICROPYTHON:
        trusting = ssl.create_default_context(cafile=ca_file)
        if certificate_file:
            # Without a password, OpenSSL would ask the terminal for that of an encrypted key.
            trusting.load_cert_chain(certificate_file, key_file, password="")
        return trusting
    tls = __import__("tls")  # built in wherever TLS is; `ssl` is only a wrapper around it
    if not ca_file:
        raise ValueError("a board trusts no authority until it is given ca_file")
    context = tls.SSLContext(tls.PROTOCOL_TLS_CLIENT)
    context.verify_mode = tls.CERT_REQUIRED
    context.load_verify_locations(read_file(ca_file))
    if certificate_file and key_file:
        context.load_cert_chain(read_file(certificate_file), read_file(key_file))
    return context


class Connection:
    """Raises OSError when it fails; MicroPython raises ValueError for a bad certificate."""

    def __init__(self, found: Any, context: Any = None, server_name: str = "") -> None:
        """Begin to connect to `found`, an entry of `getaddrinfo`."""
        self.reached = False  # whether the other end accepted the TCP connection
        self._context = context
        self._server_name = server_name
        self._socket: Any = socket.socket(found[0], socket.SOCK_STREAM)
        self._plain = self._socket
        self._poller = select.poll()
        try:
            self._socket.setblocking(False)
            self._poller.register(self._socket, select.POLLOUT)
            self._socket.connect(found[-1])
        except OSError as error:
            if error.errno != errno.EINPROGRESS:
                self.close()
                raise

    def write(self, data: memoryview) -> int:
        """How many bytes were taken. After 0, TLS needs the same bytes to be offered again."""
        if not self._ready():
            return 0
        try:
            return (self._socket.write(data) if MICROPYTHON else self._socket.send(data)) or 0
        except _WOULD_WAIT:
            return 0

    def read(self, most: int) -> bytes:
        """What has arrived, which may be nothing."""
        if not self._ready():
            return b""
        try:
            data = self._socket.read(most) if MICROPYTHON else self._socket.recv(most)
        except _WOULD_WAIT:
            return b""
        if data == b"":
            raise OSError("the broker closed the connection")
        return data or b""

    def close(self) -> None:
        """Free the socket now: a board has only a few."""
        for layer in (self._socket, self._plain):
            try:
                layer.close()
            except OSError:
                pass

    def _ready(self) -> bool:
        if not self.reached:
            events = self._poller.poll(0)
            if not events:
                return False
            if events[0][1] & (select.POLLERR | select.POLLHUP):
                raise OSError("nothing answers there")
            self.reached = True
            if self._context:
                # The first reads and writes carry out the handshake.
                self._socket = self._context.wrap_socket(
                    self._socket, server_hostname=self._server_name, do_handshake_on_connect=False
                )
        return True
