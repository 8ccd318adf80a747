"""Turns our own telemetry into a report."""

from typing import Any

from agvbms_host._errors import InputError
from agvbms_host._fleet.server.state.report import Report, identifier, label, number
from agvbms_host._vehicle.telemetry.validation import MessageError, check_message, parse_message

# A clock further ahead than this is wrong, and would keep old readings looking fresh.
_CLOCK_AHEAD_S = 5.0
_SIGMAS = 2.0
_COPIED = (
    "soc",
    "soc_low",
    "soc_high",
    "current_a",
    "voltage_v",
    "temperature_c",
    "soh",
    "capacity_ah",
    "resistance_ohm",
    "time_to_empty_s",
    "time_to_empty_low_s",
    "discharged_ah",
    "charged_ah",
)


def read_telemetry(payload: Any, received_s: float) -> Report:
    """The report in a message's bytes, or in its parsed JSON."""
    try:
        message = parse_message(payload) if isinstance(payload, bytes) else check_message(payload)
    except MessageError as error:
        raise InputError(f"{error}.") from error
    if None not in (message["soc"], message["soc_low"]):
        message["soc_low"] = min(message["soc_low"], message["soc"])  # dispatch acts on it alone
    time_s = message["time_s"]
    has_clock = time_s is not None and time_s <= received_s + _CLOCK_AHEAD_S
    charging = message.get("charging")
    if not isinstance(charging, bool):
        charging = message["time_to_full_s"] is not None  # known on a charger only
    soh, sigma_ah, capacity_ah = (
        message[key] for key in ("soh", "capacity_sigma_ah", "capacity_ah")
    )
    doubt = _SIGMAS * sigma_ah / capacity_ah if sigma_ah and capacity_ah else 0.0
    return Report(
        identifier(message["vehicle_id"], "vehicle_id"),
        "gauge",
        boot=str(message["boot"]),
        sequence=message["sequence"],
        received_s=received_s,
        time_s=min(round(time_s, 6), received_s) if has_clock else received_s,
        uptime_s=None if has_clock else message["uptime_s"],
        soh_high=soh and soh * (1 + min(doubt, 1.0)),
        faults=tuple(message["faults"]),
        notices=(*message["alerts"], *message["problems"]),
        charging=charging,
        x_m=number(message.get("x_m"), "x_m"),
        y_m=number(message.get("y_m"), "y_m"),
        map_id=label(message.get("map_id")),
        vehicle_type=label(message.get("vehicle_type")),
        profile=label(message["profile"], 256),
        **{key: message[key] for key in _COPIED},
    )
