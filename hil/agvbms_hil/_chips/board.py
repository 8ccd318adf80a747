"""An emulated board: real MicroPython behind a serial port, with a sensor that the caller feeds."""

import json
import math
import os
import select
import struct
import subprocess
import sys
import tempfile
import termios
import threading
import time
import tty
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from agvbms_hil._chips import boot_rom
from agvbms_host._errors import ToolError
from agvbms_host._targets.runtimes.firmware import lay_out
from agvbms_host._targets.runtimes.programs import find_program

PATIENCE_S = 120.0

_INSTALL = "Install 1.27 or later with `micromamba install -c conda-forge micropython`."
# Gives the interpreter its terminal, so that Ctrl-C interrupts it as it does a board.
_LAUNCH = (
    "import fcntl, os, sys, termios; fcntl.ioctl(0, termios.TIOCSCTTY, 0); "
    "os.execv(sys.argv[1], sys.argv[1:])"
)
_SIGNAL = struct.Struct(boot_rom.SIGNAL)
_ROWS_IN_A_BATCH = 128  # which a pipe passes in one piece
_BATCH_MS = 2000  # the telemetry of this long fits in a terminal's buffer


class EmulatedBoard:
    """A context manager. `port` is its serial port, and `folder` its file system.

    Its time moves only as the caller feeds it, with `play`. Its watchdog counts the real time in
    which it is not waiting for that, and the time that bytes would take to arrive at `baud`.
    """

    hardware_module = "agvbms_hil._chips.hardware"

    def __init__(
        self,
        folder: Path,
        wiring: dict[str, Any] | None = None,
        heap_kb: int = 1024,
        baud: int = 115_200,
    ) -> None:
        """`wiring` has the `sensor` and `thermistor` that are fitted; `install` can set it."""
        self.folder = folder
        self.wiring = wiring or {"sensor": {"type": "none"}}
        self.starts = self.watchdog_resets = 0
        self._command = [find_program("micropython", _INSTALL), "-X", f"heapsize={heap_kb}K", "-i"]
        self._baud = baud
        self._changed = threading.Condition()
        self._process: subprocess.Popen[bytes] | None = None
        self._rows: deque[tuple[int, *tuple[float, ...]]] = deque()
        self._fed_s = 0.0
        self._fed_ms = 0
        self._to_host, self._to_board = bytearray(), bytearray()
        self._last_words = b""
        self._waiting = self._stopped = self._closing = False

    def __enter__(self) -> Self:
        self.folder.mkdir(parents=True, exist_ok=True)
        self._rom = tempfile.TemporaryDirectory(prefix="agvbms-")
        lay_out(self.emulator_sources(), Path(self._rom.name))
        self._plug_in()
        self._wake_read, self._wake_write = os.pipe()
        os.set_blocking(self._wake_write, False)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self.power_on()
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        with self._changed:
            self._closing = True
            self._wake()
        self._thread.join()
        self.power_off()
        for descriptor in (self._host, self._host_end, self._wake_read, self._wake_write):
            os.close(descriptor)
        self._rom.cleanup()

    @classmethod
    def emulator_sources(cls) -> dict[str, bytes]:
        """The emulators' modules, to lay out where MicroPython will find them."""
        paths = Path(__file__).parent.glob("*.py")
        return {f"agvbms_hil/_chips/{path.name}": path.read_bytes() for path in paths}

    def install(self, configuration: Path) -> None:
        """Put the firmware on without the serial copy, fit the sensor it expects, and start."""
        from agvbms_host._vehicle.config.configuration import read_configuration
        from agvbms_host._vehicle.flash.image import boot_file, image_files
        from agvbms_host._vehicle.flash.slots import SLOTS

        config = read_configuration(configuration, "board")
        self.power_off()
        lay_out(image_files(config), self.folder / SLOTS[0])
        lay_out({"main.py": boot_file(SLOTS[0])}, self.folder)
        self.wiring = self.wiring | {key: config[key] for key in ("sensor", "thermistor")}
        self.power_on()

    def advance(
        self, seconds: float, current_a: float, voltage_v: float, temperature_c: float = math.nan
    ) -> None:
        """Return once the board has lived through this time, and its output is on the way."""
        self.play([(seconds, current_a, voltage_v, temperature_c)])

    def play(self, rows: Iterable[tuple[float, float, float, float]]) -> None:
        """`advance` through many rows."""
        with self._changed:
            for row in rows:
                self._queue(*row)
            self._wake()
            left = math.inf
            while len(self._rows) < left:
                left = len(self._rows)
                if self._changed.wait_for(self._has_settled, PATIENCE_S):
                    break
            if self._stopped or not self._has_settled():
                self._rows.clear()
                words = " ".join(self._last_words.decode(errors="replace").split())
                raise ToolError(f"the emulated board has stopped. It last said: {words}")

    def power_off(self) -> None:
        """Cut the power, without warning."""
        with self._changed:
            if self._process:
                self._process.kill()
                self._process.wait()
                self._process = None
                self._stopped = True
                for descriptor in (
                    self._terminal,
                    self._terminal_end,
                    self._signals,
                    self._rows_fd,
                ):
                    os.close(descriptor)
                self._changed.notify_all()

    def power_on(self) -> None:
        """Start from cold."""
        with self._changed:
            self.power_off()
            self._terminal, self._terminal_end = os.openpty()
            modes = termios.tcgetattr(self._terminal_end)
            modes[1] &= ~termios.OPOST
            modes[3] &= ~termios.ECHO
            termios.tcsetattr(self._terminal_end, termios.TCSANOW, modes)
            os.set_blocking(self._terminal, False)
            rows_fd, self._rows_fd = os.pipe()
            self._signals, signals_fd = os.pipe()
            os.set_blocking(self._signals, False)
            settings = {
                "hardware_module": self.hardware_module,
                "wiring": self.wiring,
                "rows_fd": rows_fd,
                "signals_fd": signals_fd,
            }
            start = f"__import__({boot_rom.__name__!r}, 0, 0, 1).power_on({json.dumps(settings)!r})"
            self._process = subprocess.Popen(
                [sys.executable, "-IS", "-c", _LAUNCH, *self._command, "-c", start],
                cwd=self.folder,
                env={"MICROPYPATH": f":.frozen:{self._rom.name}"},
                stdin=self._terminal_end,
                stdout=self._terminal_end,
                stderr=self._terminal_end,
                pass_fds=(rows_fd, signals_fd),
                start_new_session=True,
            )
            os.close(rows_fd)
            os.close(signals_fd)
            self._to_board.clear()
            self._waiting = self._stopped = False
            self._watchdog_left_s = math.inf
            self.starts += 1
            self._changed.notify_all()
            self._wake()

    def _plug_in(self) -> None:
        self._host, self._host_end = os.openpty()
        tty.setraw(self._host_end)
        os.set_blocking(self._host, False)
        self.port = os.ttyname(self._host_end)

    def _has_settled(self) -> bool:
        return self._stopped or (self._waiting and not self._rows)

    def _queue(self, seconds: float, *readings: float) -> None:
        self._fed_s += seconds
        while span_ms := min(round(1000 * self._fed_s) - self._fed_ms, _BATCH_MS // 2):
            self._fed_ms += span_ms
            self._rows.append((span_ms, *readings))

    def _wake(self) -> None:
        with suppress(BlockingIOError):
            os.write(self._wake_write, b"!")

    def _serve(self) -> None:
        """Carry bytes both ways, answer the board's signals, and be its watchdog."""
        while True:
            with self._changed:
                if self._closing:
                    return
                alive = [self._terminal, self._signals] if self._process else []
                full = [self._host] * bool(self._to_host) + alive[: bool(self._to_board)]
                starts, counted, began_s = self.starts, not self._waiting, time.monotonic()
            with suppress(OSError):  # the caller cut the power meanwhile
                ready = select.select([self._wake_read, self._host, *alive], full, [], 0.02)[0]
                if self._wake_read in ready:
                    os.read(self._wake_read, 4096)
            with self._changed:
                if counted and starts == self.starts:
                    self._watchdog_left_s -= time.monotonic() - began_s
                self._exchange()
                self._changed.notify_all()

    def _exchange(self) -> None:
        received = _read(self._host)
        if self._process:
            # Signals come first: whatever the board wrote before one is then in the terminal.
            signals = list(_SIGNAL.iter_unpack(_read(self._signals)))
            sent = _read(self._terminal)
            self._to_host += sent
            self._last_words = (self._last_words + sent)[-400:]
            for kind, value in signals:
                self._obey(kind, value)
            self._receive(received)
        _write(self._host, self._to_host)
        if self._process and self._watchdog_left_s < 0.0:
            self.watchdog_resets += 1
            self.power_on()
        elif self._process and self._process.poll() is not None:  # a soft reset ends the unix port
            self.power_on()
        elif self._process and self._waiting:
            self._send_rows()

    def _obey(self, kind: int, value: int) -> None:
        if kind == boot_rom.FEED:
            self._watchdog_left_s = value / 1000
        elif kind == boot_rom.RESET:
            self.power_on()
        else:
            self._waiting, self._stopped = kind == boot_rom.WANT_ROWS, kind == boot_rom.STOPPED

    def _receive(self, data: bytes) -> None:
        self._watchdog_left_s -= 10 * len(data) / self._baud
        self._to_board += data
        _write(self._terminal, self._to_board)

    def _send_rows(self) -> None:
        batch: list[bytes] = []
        span_ms = 0
        while self._rows and span_ms < _BATCH_MS and len(batch) < _ROWS_IN_A_BATCH:
            span_ms += self._rows[0][0]
            batch.append(struct.pack(boot_rom.ROW, *self._rows.popleft()))
        if batch:
            self._waiting = False
            with suppress(BrokenPipeError):
                os.write(self._rows_fd, b"".join(batch))


def _read(descriptor: int) -> bytes:
    data = b""
    with suppress(BlockingIOError):
        while piece := os.read(descriptor, 65535):
            data += piece
    return data


def _write(descriptor: int, waiting: bytearray) -> None:
    with suppress(BlockingIOError):
        while waiting:
            del waiting[: os.write(descriptor, waiting[:4096])]
