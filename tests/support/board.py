"""The bench's emulated board, with any sensor, a life of its own, and a plug to pull."""

import math
import os
import time
from pathlib import Path

from agvbms_hil._chips import board

_STEADY_ROW_MS = 100


class EmulatedBoard(board.EmulatedBoard):
    hardware_module = "tests.support.chips.hardware"
    received_bytes = 0
    # At this count of `received_bytes` it is unplugged: it stays off, and `port` changes.
    cut_power_at_byte = None
    _steady, _steady_due_s = None, 0.0

    @classmethod
    def emulator_sources(cls):
        paths = Path(__file__).with_name("chips").glob("*.py")
        ours = {f"tests/support/chips/{path.name}": path.read_bytes() for path in paths}
        return super().emulator_sources() | ours

    def play(self, rows):
        with self._changed:
            self._steady = None
            super().play(rows)

    def hold(self, current_a, voltage_v, temperature_c=math.nan, speed=1.0):
        """Let it run by itself on steady readings, at `speed` times real time."""
        with self._changed:
            self._steady = (current_a, voltage_v, temperature_c), speed
            self._wake()

    def wait_until(self, condition):
        """Wait for something about the board, such as its count of `starts`."""
        with self._changed:
            return self._changed.wait_for(condition, board.PATIENCE_S)

    def _receive(self, data):
        self.received_bytes += len(data)
        if self.cut_power_at_byte is None or self.received_bytes < self.cut_power_at_byte:
            super()._receive(data)
            return
        self.cut_power_at_byte = None
        self.power_off()
        self._to_host.clear()
        unplugged = self._host, self._host_end
        self._plug_in()
        for descriptor in unplugged:
            os.close(descriptor)

    def _send_rows(self):
        if self._steady and not self._rows and time.monotonic() >= self._steady_due_s:
            readings, speed = self._steady
            span_s = _STEADY_ROW_MS / 1000 * math.ceil(speed)
            self._steady_due_s = max(self._steady_due_s, time.monotonic() - 0.1) + span_s / speed
            self._queue(span_s, *readings)
        super()._send_rows()
