"""What a simulated vehicle says: our telemetry, or the state of VDA 5050."""

from datetime import UTC, datetime
from types import SimpleNamespace
from typing import Any, cast

from agvbms import Gauge
from agvbms._kernels.base.faults import fault_names
from agvbms._kernels.outputs.alerts import alert_names
from agvbms._telemetry.message import Reporter
from agvbms._telemetry.vda5050 import state_fragment
from agvbms_host._fleet.warehouse.driver import Driver
from agvbms_host._fleet.warehouse.floor import MAP_ID

Message = dict[str, Any]


def timestamp(time_s: float) -> str:
    """UTC to the millisecond."""
    moment = datetime.fromtimestamp(time_s, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def telemetry(driver: Driver, reporter: Reporter, time_s: float) -> Message:
    """The firmware's own message, with the keys that a fleet manager would add."""
    body = driver.body
    outputs = dict(zip(body.estimate.dtype.names, body.estimate.item(), strict=True))
    outputs |= {"faults": fault_names(outputs["faults"]), "alerts": alert_names(outputs["alerts"])}
    current_a, voltage_v, temperature_c = body.sensed.tolist()
    message = reporter.message(
        cast(Gauge, SimpleNamespace(**outputs)),
        body.time_s,
        time_s,
        current_a=current_a,
        voltage_v=voltage_v,
        temperature_c=temperature_c,
        discharged_ah=body.discharged_ah,
        charged_ah=body.charged_ah,
    )
    x_m, y_m = driver.place()
    return message | {
        "x_m": x_m,
        "y_m": y_m,
        "map_id": MAP_ID,
        "charging": body.on_charger,
        "vehicle_type": "tugger",
    }


def vda5050_state(driver: Driver, message: Message, version: str, order_id: str) -> Message:
    """A whole state of version "2.1" or "3.0", around the battery object for `message`."""
    fragment = state_fragment(message, version)
    is_third = version.startswith("3")
    battery_key = "powerSupply" if is_third else "batteryState"
    position = {"x": message["x_m"], "y": message["y_m"], "theta": 0.0, "mapId": MAP_ID}
    nodes = [f"aisle {driver.job.aisle + 1}"] if driver.job else []
    state = {
        "headerId": message["sequence"],
        "timestamp": timestamp(message["time_s"]),
        "version": fragment["version"],
        "manufacturer": "simulated",
        "serialNumber": message["vehicle_id"],
        "orderId": order_id,
        "orderUpdateId": 0,
        "lastNodeId": "bay",
        "lastNodeSequenceId": 0,
        "nodeStates": [{"nodeId": node, "sequenceId": 2, "released": True} for node in nodes],
        "edgeStates": [],
        "driving": bool(nodes),
        "actionStates": [],
        "operatingMode": "AUTOMATIC",
        "errors": fragment["errors"],
        battery_key: fragment[battery_key] | {"charging": message["charging"]},
    }
    if is_third:
        return state | {
            "instantActionStates": [],
            "mobileRobotPosition": position | {"localized": True},
            "safetyState": {"activeEmergencyStop": "NONE", "fieldViolation": False},
        }
    return state | {
        "agvPosition": position | {"positionInitialized": True},
        "safetyState": {"eStop": "NONE", "fieldViolation": False},
    }
