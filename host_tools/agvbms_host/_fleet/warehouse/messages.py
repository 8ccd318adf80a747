"""What a simulated vehicle says: our telemetry, and its time as others write it."""

from datetime import UTC, datetime
from types import SimpleNamespace
from typing import Any, cast

from agvbms import Gauge
from agvbms._kernels.base.faults import fault_names
from agvbms._kernels.outputs.alerts import alert_names
from agvbms._telemetry.message import Reporter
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
