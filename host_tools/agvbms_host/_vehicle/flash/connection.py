"""A board's REPL, through mpremote. No wait is endless, and every failure is one message."""

import ast
import contextlib
import io
import struct
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import serial
from mpremote.transport import TransportError
from mpremote.transport_serial import SerialTransport

from agvbms_host._errors import ToolError

BAUD = 115_200
_AGENT = Path(__file__).with_name("agent.py.txt")
_READ_TIMEOUT_S = 5.0
_ANSWER_TIMEOUT_S = 20.0
_INTERRUPTIONS = 5  # an ESP32 restarts when its port is opened, and is deaf for a moment
_PROMPT_TIMEOUT_S = 1.5
_LINK_FAILURES = (TransportError, OSError, struct.error)


class BoardError(ToolError):
    """Code on the board raised an exception."""

    def __init__(self, port: str, reason: str) -> None:
        super().__init__(f"{port}: the board reports {reason.rstrip('.')}.")
        self.reason = reason


class Board:
    """A board that has been stopped, with the functions of agent.py.txt defined on it."""

    def __init__(self, port: str, transport: Any) -> None:
        self.port = port
        self._transport = transport
        self.is_lost = False

    def run(self, code: str, timeout_s: float = _ANSWER_TIMEOUT_S) -> bytes:
        """Run statements, and give what they printed."""
        with self._talking():
            output, error = self._transport.exec_raw("feed()\n" + code, timeout=timeout_s)
        if error:
            raise BoardError(self.port, error.decode(errors="replace").strip().splitlines()[-1])
        return bytes(output)

    def ask(self, expression: str, timeout_s: float = _ANSWER_TIMEOUT_S) -> Any:
        """The value of an expression."""
        answer = self.run(f"print(repr({expression}))", timeout_s)
        try:
            return ast.literal_eval(answer.decode().strip())
        except (ValueError, SyntaxError) as error:
            raise ToolError(
                f"{self.port}: the board's answer is garbled. Try another cable."
            ) from error

    def _stop(self) -> None:
        """Without a soft reset, which would hide the orderly stop and ends the unix port."""
        line = self._transport.serial
        with self._talking():
            line.timeout, line.write_timeout = _PROMPT_TIMEOUT_S, _READ_TIMEOUT_S
            # Ctrl-C stops the gauge, which saves its state. Ctrl-B leaves a raw REPL.
            for key in (b"\x03", b"\x02") * _INTERRUPTIONS:
                line.reset_input_buffer()
                line.write(key)
                if line.read_until(b">>> ").endswith(b">>> "):
                    break
            else:
                self.is_lost = True
                raise ToolError(
                    f"{self.port}: no MicroPython answers there. Check the port, and install "
                    "MicroPython as docs/guide/board.md describes."
                )
            line.timeout = _READ_TIMEOUT_S
            self._transport.enter_raw_repl(soft_reset=False)
            self._transport.exec(_AGENT.read_text(encoding="utf-8"))

    def _restart(self) -> None:
        with contextlib.suppress(ToolError), self._talking():
            self._transport.serial.write(b"\x02")  # out of the raw REPL, which would not print
            self._transport.serial.read_until(b">>> ")
            self._transport.serial.write(b"restart()\r")
            self._transport.serial.read_until(b"restart()")

    @contextlib.contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            with contextlib.redirect_stdout(io.StringIO()):  # mpremote prints what puzzled it
                yield
        except _LINK_FAILURES as error:
            self.is_lost = True
            raise ToolError(
                f"{self.port}: the board stopped answering. It will still start as it did, unless "
                "an update had just finished. Check the cable, and run this again."
            ) from error


@contextlib.contextmanager
def stopped_board(port: str) -> Iterator[Board]:
    """Stop whatever a board runs, and restart it afterwards, however the block ends."""
    try:
        transport = SerialTransport(port, baudrate=BAUD)
    except (TransportError, ValueError) as error:
        raise ToolError(
            f"{port}: cannot be opened. Check that the board is plugged in, that you may use the "
            "port, and that no other program has it. `mpremote connect list` names the ports."
        ) from error
    board = Board(port, transport)
    try:
        board._stop()
        yield board
    finally:
        if not board.is_lost:
            board._restart()
        with contextlib.suppress(OSError):
            transport.serial.close()


def listen(port: str, seconds: float) -> Iterator[bytes]:
    """What a board sends for a while. A USB port vanishes during a restart, so it is reopened."""
    deadline_s = time.monotonic() + seconds
    while time.monotonic() < deadline_s:
        try:
            with serial.serial_for_url(port, BAUD, timeout=0.2) as line:
                while time.monotonic() < deadline_s:
                    yield line.read(line.in_waiting or 1)
        except OSError:
            time.sleep(0.2)
