"""Reads the `state` of VDA 5050 2.x and 3.0. Nothing is ever published to a vehicle."""

from datetime import UTC, datetime
from typing import Any

from agvbms_host._errors import InputError
from agvbms_host._fleet.server.state.report import (
    OrderProgress,
    Report,
    identifier,
    label,
    number,
    percentage,
    table,
    tables,
)

LARGEST_BYTES = 512 * 1024  # a state lists every node, edge and action of its order

# By major version: the battery object, its charge, the position, and whether that is valid.
_KEYS = {
    "2": ("batteryState", "batteryCharge", "agvPosition", "positionInitialized"),
    "3": ("powerSupply", "stateOfCharge", "mobileRobotPosition", "localized"),
}
_MOST_ERRORS = 10


def read_state(document: Any, received_s: float, *, live: bool = False) -> Report:
    """The battery, position and order in a state. A `live` one cannot have waited in a broker."""
    state = table(document, "a state")
    keys = _KEYS.get(label(state.get("version")).lstrip("vV").partition(".")[0])
    if keys is None:
        raise InputError("version must be 2.x or 3.x.")
    battery_key, charge_key, position_key, located_key = keys
    battery = table(state.get(battery_key), battery_key)
    soc = percentage(battery.get(charge_key), f"{battery_key}.{charge_key}")
    if soc is None:
        raise InputError(f"{battery_key}.{charge_key} is missing.")
    if not isinstance(battery.get("charging"), bool):
        raise InputError(f"{battery_key}.charging must be true or false.")
    header_id = state.get("headerId")
    if type(header_id) is not int or not 0 <= header_id < 2**32:
        raise InputError("headerId must be a whole number of 32 bits.")
    stamped_s = _timestamp_s(state.get("timestamp"))
    errors = tables(state.get("errors"))
    stopped = any(error.get("errorLevel") in ("FATAL", "CRITICAL") for error in errors)

    # batteryCurrent is left out, since the standard does not say which way it counts.
    report = Report(
        identifier(state.get("serialNumber"), "serialNumber"),
        "vda5050",
        # headerId starts again with the vehicle, and nothing else tells one start from another.
        boot=f"vda5050 {stamped_s:.3f}",
        sequence=header_id,
        received_s=received_s,
        time_s=received_s if live else min(stamped_s, received_s),
        soc=soc,
        voltage_v=number(battery.get("batteryVoltage"), f"{battery_key}.batteryVoltage"),
        soh=percentage(battery.get("batteryHealth"), f"{battery_key}.batteryHealth"),
        charging=battery["charging"],
        notices=tuple(label(error.get("errorType"), 60) for error in errors[:_MOST_ERRORS]),
        ready=not stopped
        and state.get("paused") is not True
        and state.get("operatingMode") in ("AUTOMATIC", "SEMIAUTOMATIC"),
        order=_order(state),
    )
    position = state.get(position_key)
    if isinstance(position, dict) and position.get(located_key) is True:
        report.x_m = number(position.get("x"), f"{position_key}.x")
        report.y_m = number(position.get("y"), f"{position_key}.y")
        report.map_id = label(position.get("mapId"))
    return report


def _timestamp_s(text: Any) -> float:
    try:
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError("timestamp must be a time such as 2017-04-15T11:40:03.12Z.") from error


def _order(state: dict[str, Any]) -> OrderProgress | None:
    order_id = label(state.get("orderId"))
    if not order_id:
        return None
    nodes = tables(state.get("nodeStates"))
    statuses = [action.get("actionStatus") for action in tables(state.get("actionStates"))]
    goal = label(nodes[-1].get("nodeId"), 80) if nodes else ""
    return OrderProgress(
        order_id,
        route=f"{label(state.get('lastNodeId'), 80)} to {goal}" if goal else "",
        finished=not nodes and all(status in ("FINISHED", "FAILED") for status in statuses),
        failed="FAILED" in statuses,
    )
