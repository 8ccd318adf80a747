"""From a checked configuration to a loop, on a board or on Linux."""

from agvbms._telemetry.message import Reporter
from agvbms._vehicle.loop import Loop
from agvbms._vehicle.sampler import Sampler

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from agvbms import Gauge, Profile
    from agvbms._sensors.sensor import Sensor
    from agvbms._vehicle.clock import Clock


def make_loop(
    config: "dict[str, Any]",
    profile: "Profile",
    gauge: "Gauge",
    sensor: "Sensor",
    clock: "Clock",
    *,
    watchdog: "Any" = None,
    **parts: "Any",
) -> Loop:
    """`parts` are the loop's `links`, `saved`, `on_step`, `on_sample` and `every_cell`."""
    return Loop(
        gauge,
        Sampler(sensor, clock, 1000 // config["sensor"]["sample_hz"], watchdog),
        clock,
        Reporter(config["vehicle_id"], profile),
        step_s=profile.step_s,
        every_s=config["telemetry"]["every_s"],
        **parts,
    )
