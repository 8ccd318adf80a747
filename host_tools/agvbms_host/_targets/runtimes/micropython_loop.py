"""The far end of MicroPythonRunner. MicroPython runs this file; CPython borrows `step_row`.

Each request is a count and that many doubles. The first holds the options and the profile;
each later one holds rows of readings, and is answered with a row of outputs for each.
"""

import struct
import sys
from array import array

from agvbms._blob import blob_fields
from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.language import field_names
from agvbms._kernels.gauge import (
    GaugeState,
    gauge_read_extremes,
    gauge_skip,
    gauge_start,
    gauge_step,
)
from agvbms._kernels.profile.parameters import Parameters

OUTPUT_NAMES = sorted(field_names(Estimate))
ROW_WIDTH = 7


def step_row(
    gauge: GaugeState, profile: Parameters, row: "list[float] | tuple[float, ...]"
) -> None:
    """Take one of the rows of `Runner.run_batch`."""
    if row[0] != 0.0:
        gauge_skip(gauge, profile, row[0])
    if len(row) > 4:
        gauge_read_extremes(gauge, row[4], row[5], row[6])
    gauge_step(gauge, profile, row[1], row[2], row[3])


def _receive() -> "tuple[float, ...]":
    header = sys.stdin.buffer.read(4)
    if not header:
        sys.exit(0)
    (count,) = struct.unpack("<I", header)
    return struct.unpack(f"<{count}d", sys.stdin.buffer.read(8 * count))


def _serve() -> None:
    gauge, profile = GaugeState(), Parameters()
    numbers = iter(_receive())
    for _, state, name in blob_fields(gauge.options, profile):
        field = getattr(state, name)
        if isinstance(field, array):
            for index in range(len(field)):
                field[index] = next(numbers)
        else:
            setattr(state, name, type(field)(next(numbers)))
    gauge_start(gauge, profile)
    while True:
        readings = _receive()
        for start in range(0, len(readings), ROW_WIDTH):
            step_row(gauge, profile, readings[start : start + ROW_WIDTH])
            outputs = [getattr(gauge.estimate, name) for name in OUTPUT_NAMES]
            sys.stdout.buffer.write(array("d", outputs))


if __name__ == "__main__":
    _serve()
