"""Reads the `state` of VDA 5050 2.x and 3.0. Nothing is ever published to a vehicle."""

from datetime import UTC, datetime
from typing import Any

from agvbms_host._errors import InputError
from agvbms_host._fleet.server.state.report import (
    CLOCK_AHEAD_S,
    Node,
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
_AUTOMATIC = ("AUTOMATIC", "SEMIAUTOMATIC")
# Version 2.x lists instant actions among the order's. These can only be instant, and these not.
_INSTANT = (
    "cancelOrder",
    "factsheetRequest",
    "logReport",
    "startPause",
    "stateRequest",
    "stopPause",
)
_LOAD_HANDLING = ("pick", "drop")


def read_state(document: Any, received_s: float, *, live: bool = False) -> Report:
    """The battery, position and order in a state. A `live` one cannot have waited in a broker."""
    state = table(document, "a state")
    major = label(state.get("version")).lstrip("vV").partition(".")[0]
    keys = _KEYS.get(major)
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
    has_failed = any(error.get("errorLevel") in ("FATAL", "CRITICAL") for error in errors)
    stops = _stops(state)

    # batteryCurrent is left out, since the standard does not say which way it counts.
    report = Report(
        identifier(state.get("serialNumber"), "serialNumber"),
        "vda5050",
        # headerId starts again with the vehicle, and nothing else tells one start from another.
        boot=f"vda5050 {stamped_s:.3f}",
        sequence=header_id,
        received_s=received_s,
        time_s=received_s if live else min(stamped_s, received_s),
        stamp_s=stamped_s,
        has_clock=stamped_s <= received_s + CLOCK_AHEAD_S,
        is_live=live,
        soc=soc,
        voltage_v=number(battery.get("batteryVoltage"), f"{battery_key}.batteryVoltage"),
        soh=percentage(battery.get("batteryHealth"), f"{battery_key}.batteryHealth"),
        charging=battery["charging"],
        notices=(*stops, *(label(error.get("errorType"), 60) for error in errors[:_MOST_ERRORS])),
        ready=not (has_failed or stops),
        order=_order(state, mixes_actions=major == "2"),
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


def _stops(state: dict[str, Any]) -> list[str]:
    """What keeps it from driving, errors aside."""
    safety, mode = state.get("safetyState"), state.get("operatingMode")
    safety = safety if isinstance(safety, dict) else {}
    found = {
        "emergency_stop": safety.get("eStop", safety.get("activeEmergencyStop"))
        not in ("NONE", None),
        "paused": state.get("paused") is True,
        f"{label(mode, 20).lower() or 'unknown'}_mode": mode not in _AUTOMATIC,
    }
    return [name for name, holds in found.items() if holds]


def _order(state: dict[str, Any], *, mixes_actions: bool) -> OrderProgress | None:
    order_id = label(state.get("orderId"))
    if not order_id:
        return None
    nodes = [_node(n.get("nodeId"), n.get("sequenceId")) for n in tables(state.get("nodeStates"))]
    at = _node(state.get("lastNodeId"), state.get("lastNodeSequenceId"))
    goal = max(reversed(nodes), key=lambda node: node[1], default=None)
    listed = tables(state.get("actionStates"))
    actions, doubtful = {}, []
    for index, action in enumerate(listed):
        name, kind = label(action.get("actionId")) or str(index), action.get("actionType")
        if kind not in _INSTANT:
            actions[name] = label(action.get("actionStatus"), 20)
            if mixes_actions and kind not in _LOAD_HANDLING:
                doubtful.append(name)
    interruption, mode = "", state.get("operatingMode")
    if any(
        action.get("actionType") == "cancelOrder" and action.get("actionStatus") != "FAILED"
        for action in listed + tables(state.get("instantActionStates"))
    ):
        interruption = "was cancelled"
    elif mode not in _AUTOMATIC:
        interruption = f"was dropped in {label(mode, 20).lower() or 'an unknown'} mode"
    update_id = state.get("orderUpdateId")
    return OrderProgress(
        order_id,
        route=f"{at[0][:80]} to {goal[0][:80]}" if goal else "",
        finished=not nodes and all(status in ("FINISHED", "FAILED") for status in actions.values()),
        update_id=update_id if type(update_id) is int else 0,
        at=at,
        goal=goal,
        actions=actions,
        doubtful=tuple(doubtful),
        interruption=interruption,
    )


def _node(node_id: Any, sequence_id: Any) -> Node:
    return label(node_id), sequence_id if type(sequence_id) is int else 0
