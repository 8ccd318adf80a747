"""A recorded log played as a sensor, to try a board or a network without a pack."""

import math
import struct

from agvbms._kernels.base.language import NAN
from agvbms._sensors.sensor import Sensor, SensorError

# The host reads the log, whatever its format, and packs it: float32 could not hold its times.
# The first line goes on with the readings' names, which the cells follow as CELL. A row has the
# milliseconds since the row before as uint32, and then each reading over them as float32.
HEADER = "agvbms-rows 2 "
CELL = "cell"
_LONGEST_HEADER = 8192


class Recorded(Sensor):
    """Gives the log's mean over each sample's interval, so that charge is conserved."""

    _position = _left_ms = 0  # which outlast a restart

    def start(self) -> None:
        self._port = self._ports.file(self._settings)
        line = self._port.readline(_LONGEST_HEADER)
        if not line.startswith(HEADER.encode()):
            raise SensorError("sensor_garbled")
        self._names = line[len(HEADER) :].decode().split()
        self._layout = f"<I{len(self._names)}f"
        self._row = bytearray(struct.calcsize(self._layout))
        self._position = self._position or len(line)
        self._port.seek(self._position)

    def sample(self, elapsed_ms: int) -> None:
        sums, known_ms = [0.0] * len(self._names), [0] * len(self._names)
        while elapsed_ms and (self._left_ms or self._next_row()):
            span_ms = min(elapsed_ms, self._left_ms)
            elapsed_ms -= span_ms
            self._left_ms -= span_ms
            for channel, reading in enumerate(self._readings):
                if not math.isnan(reading):
                    sums[channel] += span_ms * reading
                    known_ms[channel] += span_ms
        means = [total / span_ms if span_ms else NAN for total, span_ms in zip(sums, known_ms)]
        first_cell = len(means) - self._names.count(CELL)
        for name, mean in zip(self._names[:first_cell], means):
            setattr(self, name, mean)
        self.cells_v = tuple(means[first_cell:])
        self.finished = not (self._left_ms or self._next_row())

    def _next_row(self) -> bool:
        while self._port.readinto(self._row) == len(self._row):
            self._position += len(self._row)
            self._left_ms, *self._readings = struct.unpack(self._layout, self._row)
            if self._left_ms:
                return True
        return False
