"""What an emulated board runs at power-on, under MicroPython: it fits the hardware, then main.py.

It talks to `board.EmulatedBoard` through two pipes.
"""

import json
import os
import select
import struct
import sys

from agvbms_hil._chips import modules

TYPE_CHECKING = False
if TYPE_CHECKING:
    from agvbms_hil._chips.hardware import Row

ROW = "<Iddd"
SIGNAL = "<BH"  # a kind, and its value
WANT_ROWS, FEED, RESET, STOPPED = 1, 2, 3, 4

_UNSET_DATE_S = 1_609_459_200  # an RP2040 wakes on the first of January 2021


class _Pipes:
    def __init__(self, rows_fd: int, signals_fd: int) -> None:
        self._rows, self._signals = open(rows_fd, "rb"), open(signals_fd, "wb")  # noqa: SIM115
        self._arrivals = select.poll()
        self._arrivals.register(self._rows, select.POLLIN)

    def signal(self, kind: int, value: int = 0) -> None:
        self._signals.write(struct.pack(SIGNAL, kind, value))

    def next_row(self) -> "Row":
        if not self._arrivals.poll(0):
            self.signal(WANT_ROWS)
        return struct.unpack(ROW, self._read(struct.calcsize(ROW)))

    def reset(self) -> None:
        self.signal(RESET)
        while True:
            self._read(1)

    def _read(self, length: int) -> bytes:
        data = self._rows.read(length)
        if len(data) < length:
            sys.exit()  # the host has gone
        return data


def power_on(settings_json: str) -> None:
    """Run main.py, if there is one. The REPL comes afterwards."""
    settings = json.loads(settings_json)
    pipes = _Pipes(settings["rows_fd"], settings["signals_fd"])
    module = __import__(settings["hardware_module"], None, None, ["Hardware"])
    hardware = module.Hardware(settings["wiring"], pipes.next_row)
    modules.install(hardware, _UNSET_DATE_S, lambda ms: pipes.signal(FEED, ms), pipes.reset)
    try:
        if "main.py" in os.listdir():  # noqa: PTH208
            with open("main.py") as file:  # noqa: PTH123
                source = file.read()
            exec(source, {"__name__": "__main__"})
    except (Exception, KeyboardInterrupt) as error:  # noqa: BLE001
        sys.print_exception(error)  # type: ignore[attr-defined]
    pipes.signal(STOPPED)
