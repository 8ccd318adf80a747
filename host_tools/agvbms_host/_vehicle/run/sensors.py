"""The sensor that a configuration names, on Linux."""

from pathlib import Path
from typing import Any

from agvbms._sensors.choice import make_sensor
from agvbms._sensors.sensor import Sensor
from agvbms_host._profiles.store import resolve_profile
from agvbms_host._vehicle.outputs.choice import require_extra
from agvbms_host._vehicle.run.ports import LinuxPorts


def open_sensor(config: dict[str, Any], scratch: Path, ports: LinuxPorts | None = None) -> Sensor:
    """The calibrated sensor, not yet started. A log to be played is packed into `scratch`."""
    ports, settings = ports or LinuxPorts(), config["sensor"]
    if settings["type"] == "can":
        require_extra("can", "a CAN sensor")
        from agvbms_host._vehicle.run.can_sensor import CanSensor

        return make_sensor(config, ports, CanSensor(settings, ports))
    if settings["type"] == "log":
        from agvbms_host._vehicle.config.recording import pack_log

        rows = scratch / "rows"
        step_s = resolve_profile(config["profile"]).step_s
        rows.write_bytes(pack_log(settings["file"], step_s, every_cell=True))
        config = {**config, "sensor": {**settings, "file": str(rows)}}
    return make_sensor(config, ports)
