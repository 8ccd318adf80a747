"""Messages as vehicles send them."""

import itertools
from datetime import UTC, datetime

_sequence = itertools.count()


def telemetry(vehicle_id, time_s, soc=0.8, **more):
    interval = (
        {} if soc is None else {"soc_low": max(soc - 0.02, 0), "soc_high": min(soc + 0.02, 1)}
    )
    return {
        "format_version": 1,
        "vehicle_id": vehicle_id,
        "boot": 7,
        "sequence": next(_sequence),
        "uptime_s": 100,
        "time_s": time_s,
        "soc": soc,
        "current_a": 10.0,
        "voltage_v": 25.0,
        "temperature_c": 25.0,
        **interval,
        **more,
    }


def vda_state(serial, time_s, percent=80, version="2.1.0", order=None, at=(3.0, 4.0), **more):
    """`order` is its id and the nodes that are still ahead. With none, it is at the shelf."""
    order_id, ahead = order or ("", ())
    has_arrived = order_id and not ahead
    state = {
        "headerId": next(_sequence),
        "timestamp": datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%S.%f")[:-3]
        + "Z",
        "version": version,
        "manufacturer": "maker",
        "serialNumber": serial,
        "orderId": order_id,
        "orderUpdateId": 0,
        "lastNodeId": "shelf" if has_arrived else "dock",
        "lastNodeSequenceId": 2 if has_arrived else 0,
        "nodeStates": [{"nodeId": node, "sequenceId": 2, "released": True} for node in ahead],
        "edgeStates": [],
        "driving": bool(ahead),
        "actionStates": [],
        "operatingMode": "AUTOMATIC",
        "errors": [],
    }
    place = {"x": at[0], "y": at[1], "theta": 0.0, "mapId": "hall"}
    if version.startswith("2"):
        state["batteryState"] = {"batteryCharge": percent, "charging": False, "batteryHealth": 91}
        state["agvPosition"] = place | {"positionInitialized": True}
        state["safetyState"] = {"eStop": "NONE", "fieldViolation": False}
    else:
        state["powerSupply"] = {"stateOfCharge": percent, "charging": False, "batteryHealth": 91}
        state["mobileRobotPosition"] = place | {"localized": True}
        state["safetyState"] = {"activeEmergencyStop": "NONE", "fieldViolation": False}
        state["instantActionStates"] = []
    return state | more
