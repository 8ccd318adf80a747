"""Reading a board's stream of raw samples."""

import math
import re
from binascii import crc32
from typing import NamedTuple

from agvbms._vehicle.stream import COUNTER_PERIOD

_READING = rb"(-?\d{1,39}\.\d{1,9}|)"
_LINE = re.compile(rb"#(S1,(\d{1,9}),(\d{1,9}),%b,%b,%b)\*([0-9a-f]{8})" % ((_READING,) * 3))
_LONGEST_LINE = 256


class Sample(NamedTuple):
    """One sample. Its counters run on where the board's wrap or start again."""

    number: int
    time_s: float  # by the board's clock
    current_a: float
    voltage_v: float
    temperature_c: float


class StreamDecoder:
    """Finds the samples among whatever else a port carries."""

    def __init__(self) -> None:
        self.lost = 0  # samples that the board missed, or that did not arrive whole
        self.damaged = 0
        self.restarts = 0  # of the board; how long each took is unknown
        self._unfinished = b""
        self._last: tuple[int, int] | None = None
        self._number = self._time_ms = 0

    def feed(self, data: bytes) -> list[Sample]:
        """The samples that these bytes complete."""
        *lines, rest = (self._unfinished + data).split(b"\n")
        self._unfinished = rest[-_LONGEST_LINE:]
        samples = []
        for line in lines:
            found = [
                match for match in _LINE.finditer(line) if crc32(match[1]) == int(match[7], 16)
            ]
            self.damaged += line.count(b"#S1,") - len(found)
            for match in found:
                self._count(int(match[2]), int(match[3]))
                readings = (float(text) if text else math.nan for text in match.group(4, 5, 6))
                samples.append(Sample(self._number, self._time_ms / 1000, *readings))
        return samples

    def _count(self, number: int, time_ms: int) -> None:
        if self._last is None:
            self._number, self._time_ms = number, time_ms
        else:
            more = (number - self._last[0]) % COUNTER_PERIOD
            more_ms = (time_ms - self._last[1]) % COUNTER_PERIOD
            # Counters that go back, or disagree, have begun again.
            if not 0 < more <= more_ms < COUNTER_PERIOD // 2:
                self.restarts += 1
                more, more_ms = number + 1, time_ms
            self.lost += more - 1
            self._number += more
            self._time_ms += more_ms
        self._last = number, time_ms
