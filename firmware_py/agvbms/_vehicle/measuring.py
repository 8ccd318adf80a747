"""A sensor's mean readings over some seconds, for zeroing and calibrating it."""

import math

from agvbms._sensors.sensor import Sensor
from agvbms._typing import Any, Table
from agvbms._vehicle.clock import Clock
from agvbms._vehicle.means import Means
from agvbms._vehicle.sampler import Sampler

_SETTLING_S = 2  # for a first conversion, or a first block


def measure(
    sensor: Sensor, clock: Clock, sample_hz: int, seconds: int, watchdog: Any = None
) -> Table:
    """The mean current and voltage of each second, None where unknown, and all problems."""
    sampler, means = Sampler(sensor, clock, 1000 // sample_hz, watchdog), Means()
    found: Table = {"current_a": [], "voltage_v": [], "problems": []}
    for second in range(-_SETTLING_S, seconds):
        for _ in range(sample_hz):
            sampler.take()
            means.add(sampler, sampler.elapsed_ms)
            found["problems"] += [
                name for name in sampler.problems if name not in found["problems"]
            ]
        means.finish()
        for name in ("current_a", "voltage_v") if second >= 0 else ():
            mean = getattr(means, name)
            found[name].append(None if math.isnan(mean) else mean)
    sampler.close()
    return found
