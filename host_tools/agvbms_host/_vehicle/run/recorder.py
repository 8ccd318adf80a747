"""Recording each step's readings, on a thread of its own: an SD card can stall for seconds."""

import math
import queue
import threading
from contextlib import suppress
from typing import NamedTuple

from agvbms._sensors.sensor import READINGS
from agvbms._vehicle.loop import Loop
from agvbms_host._vehicle.run.log_files import LogFiles

_MOST_WAITING_ROWS = 100_000
_CLOCK_SLACK_S = 10.0
_RETRY_S = 10.0
_CLOSING_S = 10.0
_IN_EVERY_FILE = ("current_a", "voltage_v", "temperature_c")
_DECIMALS = {"s": 3, "c": 2, "soc": 4, "enabled": 0}  # by a name's last word; otherwise 5


class _Row(NamedTuple):
    uptime_s: float
    clock_s: int | None
    readings: dict[str, float]  # by column, and only those that are known


class Recorder:
    """A hook for the loop's steps."""

    def __init__(self, files: LogFiles, step_s: float) -> None:
        self.problems: tuple[str, ...] = ()
        self.reason = ""
        self._files, self._step_s = files, step_s
        self._origin_s = 0.0  # what makes uptime into the present file's time
        self._dated = False
        self._columns: tuple[str, ...] = _IN_EVERY_FILE
        self._retry_at_s = 0.0
        self._rows: queue.SimpleQueue[_Row | None] = queue.SimpleQueue()
        self._writer = threading.Thread(target=self._write_all, name="recorder", daemon=True)
        self._writer.start()

    def __call__(self, loop: Loop) -> None:
        """Queue the step that has just ended."""
        if self._rows.qsize() >= _MOST_WAITING_ROWS:
            self._fail("the disk does not keep up")
            return
        uptime_s, clock_s = loop.uptime_s + loop.uptime_ms_part / 1000, loop.clock.time_s()
        if loop.gap_s:
            # Without this row, a reader would take the next current for the mean over the gap.
            self._rows.put(_Row(uptime_s - self._step_s, clock_s, {}))
        readings = {name: getattr(loop.readings, name) for name in READINGS}
        known = {name: value for name, value in readings.items() if math.isfinite(value)}
        # All cells or none, since a reader takes the extremes of those that it finds.
        if all(map(math.isfinite, cells_v := loop.readings.cells_v)):
            known |= {f"cell{number:02d}_v": value for number, value in enumerate(cells_v, 1)}
        self._rows.put(_Row(uptime_s, clock_s, known))

    def close(self) -> None:
        """Write what is waiting, unless the disk hangs."""
        self._rows.put(None)
        self._writer.join(_CLOSING_S)

    def _write_all(self) -> None:
        while row := self._rows.get():
            if row.uptime_s >= self._retry_at_s:
                try:
                    self._write(row)
                except OSError as error:
                    self._fail(str(error))
                    self._retry_at_s = row.uptime_s + _RETRY_S
        with suppress(OSError):
            self._files.close()

    def _write(self, row: _Row) -> None:
        """Within a file time follows the steps, so that setting the clock moves no charge."""
        files, time_s = self._files, self._origin_s + row.uptime_s
        clock_was_set = row.clock_s is not None and abs(row.clock_s - time_s) > max(
            _CLOCK_SLACK_S, 2 * self._step_s
        )
        is_wider = not row.readings.keys() <= set(self._columns)
        if not files.is_open or clock_was_set or is_wider or files.is_due(time_s):
            if not {"current_a", "voltage_v"} <= row.readings.keys():
                files.close()  # a log with no readings in it could not be read
                return
            if row.clock_s is not None and clock_was_set:
                self._origin_s, self._dated = row.clock_s - row.uptime_s, True
            time_s = self._origin_s + row.uptime_s
            self._columns = tuple(dict.fromkeys([*self._columns, *row.readings]))
            header = f"time_s,{','.join(self._columns)}\n".encode()
            files.begin(time_s, dated=self._dated, header=header)
        values = {"time_s": time_s, **row.readings}
        # Fixed decimals let a reader tell a last row that was cut short.
        fields = (
            f"{values[name]:.{_DECIMALS.get(name.rpartition('_')[2], 5)}f}"
            if name in values
            else ""
            for name in ("time_s", *self._columns)
        )
        files.write(f"{','.join(fields)}\n".encode())
        self.problems = ()

    def _fail(self, reason: str) -> None:
        self.reason, self.problems = reason, ("recording_failed",)
