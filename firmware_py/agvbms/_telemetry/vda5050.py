"""The battery's part of a VDA 5050 state, for the vehicle to merge into its own.

The standard has no partial state, so publishing on its topics would mean inventing safety fields.
"""

from agvbms._telemetry.message import is_charging
from agvbms._typing import Message, Table


def state_fragment(message: Message, version: str) -> Table:
    """The battery object and errors for `version`, which is "2.0", "2.1" or "3.0"."""
    third = version.startswith("3")
    fragment = {
        "format_version": 1,
        "vehicle_id": message["vehicle_id"],
        "time_s": message["time_s"],
        "version": version + ".0",
        "errors": _errors(message, third),
    }
    # The charge is required and may not be null, and 0 would send the vehicle to a charger.
    if message["soc"] is not None:
        fragment["powerSupply" if third else "batteryState"] = _battery(message, third)
    return fragment


def _battery(message: Message, third: bool) -> Table:
    current_a = message["current_a"]
    battery = {
        "stateOfCharge" if third else "batteryCharge": round(100.0 * message["soc"], 2),
        "charging": is_charging(message),
    }
    if message["voltage_v"] is not None:
        battery["batteryVoltage"] = round(message["voltage_v"], 3)
    if message["soh"] is not None:
        battery["batteryHealth"] = min(100, round(100.0 * message["soh"]))
    if third and current_a is not None:
        battery["batteryCurrent"] = round(current_a, 3)
    return battery


def _errors(message: Message, third: bool) -> list[dict[str, str]]:
    """Never FATAL: whether the vehicle can still run is not for a gauge to say."""
    names = [(name, "URGENT" if third else "WARNING") for name in message["alerts"]]
    names += [(name, "WARNING") for name in message["faults"]]
    if message["soc"] is None:
        names.append(("charge_unknown", "WARNING"))
    errors = []
    for name, level in names:
        words = name.split("_")
        camel_case = "battery" + "".join(word[:1].upper() + word[1:] for word in words)
        errors.append(
            {
                "errorType": "BATTERY_" + name.upper() if third else camel_case,
                "errorLevel": level,
                "errorDescription": "Battery gauge: " + " ".join(words),
            }
        )
    return errors
