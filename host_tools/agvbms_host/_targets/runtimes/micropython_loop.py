"""The far end of MicroPythonRunner. MicroPython runs this file; CPython borrows `slots`.

Each request is a count and that many doubles. The first holds the options and the profile;
each later one holds rows of readings, and is answered with a row of outputs for each.
"""

import struct
import sys
from array import array

from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.language import State, field_names
from agvbms._kernels.gauge import (
    GaugeState,
    gauge_read_extremes,
    gauge_skip,
    gauge_start,
    gauge_step,
)
from agvbms._kernels.profile.parameters import Parameters

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

OUTPUT_NAMES = sorted(field_names(Estimate))


def slots(*states: State) -> "Iterator[tuple[State, str]]":
    """Each scalar or vector within the states, in the same order under any interpreter."""
    for state in states:
        for name in sorted(field_names(type(state))):
            if isinstance(getattr(state, name), State):
                yield from slots(getattr(state, name))
            else:
                yield state, name


def _receive() -> "tuple[float, ...]":
    header = sys.stdin.buffer.read(4)
    if not header:
        sys.exit(0)
    (count,) = struct.unpack("<I", header)
    return struct.unpack(f"<{count}d", sys.stdin.buffer.read(8 * count))


def _serve() -> None:
    gauge, profile = GaugeState(), Parameters()
    numbers = iter(_receive())
    for state, name in slots(gauge.options, profile):
        field = getattr(state, name)
        if isinstance(field, array):
            for index in range(len(field)):
                field[index] = next(numbers)
        else:
            setattr(state, name, type(field)(next(numbers)))
    gauge_start(gauge, profile)
    while True:
        readings = _receive()
        for row in range(0, len(readings), 7):
            if readings[row] != 0.0:
                gauge_skip(gauge, profile, readings[row])
            gauge_read_extremes(gauge, readings[row + 4], readings[row + 5], readings[row + 6])
            gauge_step(gauge, profile, readings[row + 1], readings[row + 2], readings[row + 3])
            outputs = [getattr(gauge.estimate, name) for name in OUTPUT_NAMES]
            sys.stdout.buffer.write(array("d", outputs))


if __name__ == "__main__":
    _serve()
