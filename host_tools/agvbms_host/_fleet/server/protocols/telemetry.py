"""Turns our own telemetry into a report."""

from typing import Any
from zlib import crc32

from agvbms._telemetry.message import ESTIMATE_KEYS, READING_KEYS, TOTAL_KEYS, is_charging
from agvbms_host._errors import InputError
from agvbms_host._fleet.server.state.report import (
    CLOCK_AHEAD_S,
    REPORT_FIELDS,
    Report,
    identifier,
    label,
    number,
)
from agvbms_host._vehicle.telemetry.validation import MessageError, check_message, parse_message

_SIGMAS = 2.0
_COPIED = tuple(REPORT_FIELDS.intersection((*ESTIMATE_KEYS, *READING_KEYS, *TOTAL_KEYS)))


def read_telemetry(payload: Any, received_s: float) -> Report:
    """The report in a message's bytes, or in its parsed JSON."""
    try:
        message = parse_message(payload) if isinstance(payload, bytes) else check_message(payload)
    except MessageError as error:
        raise InputError(f"{error}.") from error
    if None not in (message["soc"], message["soc_low"]):
        message["soc_low"] = min(message["soc_low"], message["soc"])  # dispatch acts on it alone
    time_s = message["time_s"]
    has_clock = time_s is not None and bool(time_s <= received_s + CLOCK_AHEAD_S)
    charging = message.get("charging")
    if not isinstance(charging, bool):
        charging = is_charging(message)
    soh, sigma_ah, capacity_ah = (
        message[key] for key in ("soh", "capacity_sigma_ah", "capacity_ah")
    )
    doubt = min(_SIGMAS * sigma_ah / capacity_ah, 1.0) if sigma_ah and capacity_ah else 0.0
    figures = [message[key] for key in ("soc", "current_a", "voltage_v")]
    marks = float(message["uptime_s"]), figures if time_s is None else float(time_s)
    return Report(
        identifier(message["vehicle_id"], "vehicle_id"),
        "gauge",
        boot=str(message["boot"]),
        sequence=message["sequence"],
        received_s=received_s,
        time_s=min(round(time_s, 6), received_s) if has_clock else received_s,
        uptime_s=message["uptime_s"],
        stamp_s=time_s,
        has_clock=has_clock,
        fingerprint=crc32(repr(marks).encode()),
        soh_low=soh and soh * (1 - doubt),
        soh_high=soh and soh * (1 + doubt),
        faults=tuple(message["faults"]),
        notices=(*message["alerts"], *message["problems"]),
        charging=charging,
        ready="discharge_switch_open" not in message["problems"],
        x_m=number(message.get("x_m"), "x_m"),
        y_m=number(message.get("y_m"), "y_m"),
        map_id=label(message.get("map_id")),
        vehicle_type=label(message.get("vehicle_type")),
        profile=label(message["profile"], 256),
        **{key: message[key] for key in _COPIED},
    )
