"""The sensor that a configuration names, on Linux."""

from io import BytesIO
from types import SimpleNamespace
from typing import Any

from agvbms._sensors.choice import make_sensor
from agvbms._sensors.sensor import Sensor
from agvbms_host._profiles.store import resolve_profile
from agvbms_host._vehicle.outputs.choice import require_extra
from agvbms_host._vehicle.run.ports import LinuxPorts


def open_sensor(config: dict[str, Any], ports: LinuxPorts) -> Sensor:
    """The calibrated sensor, not yet started. Raises InputError for a wrong DBC file or log."""
    settings = config["sensor"]
    if settings["type"] == "can":
        require_extra("can", "a CAN sensor")
        from agvbms_host._vehicle.run.can_sensor import CanSensor

        return make_sensor(config, ports, CanSensor(ports, settings))
    if settings["type"] == "log":
        from agvbms_host._vehicle.config.recording import pack_log

        step_s = resolve_profile(config["profile"]).step_s
        rows = pack_log(settings["file"], step_s, every_cell=True)
        return make_sensor(config, SimpleNamespace(file=lambda _: BytesIO(rows)))
    return make_sensor(config, ports)
