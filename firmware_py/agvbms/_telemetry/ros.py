"""A message as the fields of ROS 2's sensor_msgs/BatteryState. None stands for ROS's NaN."""

from agvbms._telemetry.message import is_charging
from agvbms._typing import Message, Table

_UNKNOWN = 0
_CHARGING, _DISCHARGING, _NOT_CHARGING, _FULL = 1, 2, 3, 4
_GOOD, _OVERHEAT, _OVERVOLTAGE, _UNSPECIFIED_FAILURE, _COLD = 1, 2, 4, 5, 6
# The gravest first. ROS's "dead" is a pack beyond use, which a low one is not.
_HEALTH_OF_ALERT = (
    ("high_temperature", _OVERHEAT),
    ("high_voltage", _OVERVOLTAGE),
    ("low_temperature", _COLD),
    ("low_voltage", _UNSPECIFIED_FAILURE),
)
# ROS's one code for lead-acid means a sealed pack, and a profile does not say whether it is.
_TECHNOLOGY = {"nimh": 1, "nmc": 2, "nca": 2, "lco": 2, "lto": 2, "lfp": 4, "nicd": 5}
_IDLE_C_RATE = 0.01
_FULL_SOC = 0.99


def battery_state(message: Message) -> Table:
    """Current is negative on discharge, and `percentage` runs from 0 to 1."""
    soc, current_a = message["soc"], message["current_a"]
    capacity_ah, soh = message["capacity_ah"], message["soh"]
    return {
        "header": {"stamp": {"sec": int(message["time_s"] or 0), "nanosec": 0}, "frame_id": ""},
        "voltage": message["voltage_v"],
        "temperature": message["temperature_c"],
        "current": None if current_a is None else 0.0 - current_a,
        "charge": None if soc is None or capacity_ah is None else soc * capacity_ah,
        "capacity": capacity_ah,
        "design_capacity": capacity_ah / soh if capacity_ah and soh else None,
        "percentage": soc,
        "power_supply_status": _status(message),
        "power_supply_health": _health(message),
        "power_supply_technology": _TECHNOLOGY.get(message["chemistry"], _UNKNOWN),
        "present": True,
        "cell_voltage": [],
        "cell_temperature": [],
        "location": message["vehicle_id"],
        "serial_number": "",
    }


def _status(message: Message) -> int:
    soc, current_a, capacity_ah = message["soc"], message["current_a"], message["capacity_ah"]
    if current_a is None or capacity_ah is None:
        return _UNKNOWN
    if current_a > _IDLE_C_RATE * capacity_ah:
        return _DISCHARGING
    if current_a < -_IDLE_C_RATE * capacity_ah:  # a robot that brakes has not reached its dock
        return _CHARGING if is_charging(message) else _NOT_CHARGING
    return _FULL if soc is not None and soc >= _FULL_SOC else _NOT_CHARGING


def _health(message: Message) -> int:
    for alert, health in _HEALTH_OF_ALERT:
        if alert in message["alerts"]:
            return health
    return _UNKNOWN if message["faults"] or message["soc"] is None else _GOOD
