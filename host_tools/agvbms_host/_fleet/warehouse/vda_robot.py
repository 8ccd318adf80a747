"""A simulated vehicle that gives the state of VDA 5050, with the standard's own mishaps."""

from datetime import UTC, datetime
from typing import Literal

from agvbms._telemetry.vda5050 import state_fragment
from agvbms_host._fleet.warehouse.driver import Driver, Message
from agvbms_host._fleet.warehouse.floor import MAP_ID
from agvbms_host._fleet.warehouse.work import Job

Mishap = Literal["cancel", "manual", "emergency_stop", "failed_request"]

_HALT_S = 240  # until a person lets it go again
_ACTIONS = ((1, "pick"), (2, "drop"))  # by node


class VdaRobot:
    """Each order leads from its bay to an aisle and back, so it ends at the node where it began."""

    def __init__(self, driver: Driver, version: str) -> None:
        """`version` is "2.1" or "3.0"."""
        self.driver, self._version = driver, version
        self.delivered: set[str] = set()  # the truth, for tests
        self._order_id = ""
        self._nodes, self._passed = ["bay"], 0
        self._instant: list[Message] = []
        self._manual_until_s = 0

    @property
    def is_free(self) -> bool:
        """Whether it would accept an order."""
        driver = self.driver
        return not (driver.job or driver.is_stopped or driver.body.time_s < self._manual_until_s)

    def accept(self, order_id: str, job: Job) -> None:
        """Set out."""
        self._order_id, self._instant = order_id, []
        self._nodes, self._passed = ["bay", f"aisle {job.aisle + 1}", "bay"], 0
        self.driver.start(job)

    def advance(self, until_s: int) -> None:
        """Work on the order."""
        driver = self.driver
        driver.body.advance(until_s)
        if driver.job and not driver.body.is_stranded:
            self._passed = 2 if driver.has_arrived else int(driver.progress >= 0.5)
        if driver.has_arrived:
            driver.stop()
            if self._passed == 2:
                self.delivered.add(self._order_id)

    def suffer(self, mishap: Mishap) -> None:
        """Whatever ends an order, the vehicle keeps its id and drops its nodes."""
        if mishap == "emergency_stop":
            self.driver.press_stop(_HALT_S)
        elif mishap == "failed_request":
            self._instant.append(_action("factsheetRequest", "FAILED"))
        else:
            self.driver.stop()
            if mishap == "cancel":
                self._instant.append(_action("cancelOrder", "FINISHED"))
            else:
                self._manual_until_s = self.driver.body.time_s + _HALT_S

    def state(self, message: Message) -> Message:
        """The whole of it, around the battery object for its gauge's `message`."""
        driver, fragment = self.driver, state_fragment(message, self._version)
        is_third = self._version.startswith("3")
        battery_key = "powerSupply" if is_third else "batteryState"
        position = {"x": message["x_m"], "y": message["y_m"], "theta": 0.0, "mapId": MAP_ID}
        ahead = range(self._passed + 1, len(self._nodes)) if driver.job else range(0)
        actions = [
            _action(kind, "FINISHED" if node <= self._passed else "WAITING" if ahead else "FAILED")
            for node, kind in _ACTIONS
            if self._order_id
        ]
        stop = "MANUAL" if driver.is_stopped else "NONE"
        state = {
            "headerId": message["sequence"],
            "timestamp": timestamp(message["time_s"]),
            "version": fragment["version"],
            "manufacturer": "simulated",
            "serialNumber": message["vehicle_id"],
            "orderId": self._order_id,
            "orderUpdateId": 0,
            "lastNodeId": self._nodes[self._passed],
            "lastNodeSequenceId": 2 * self._passed,
            "nodeStates": [
                {"nodeId": self._nodes[k], "sequenceId": 2 * k, "released": True} for k in ahead
            ],
            "edgeStates": [
                {"edgeId": f"to {self._nodes[k]}", "sequenceId": 2 * k - 1, "released": True}
                for k in ahead
            ],
            "driving": bool(ahead) and not driver.is_stopped,
            "operatingMode": "MANUAL" if driver.body.time_s < self._manual_until_s else "AUTOMATIC",
            "errors": fragment["errors"],
            battery_key: fragment[battery_key] | {"charging": message["charging"]},
        }
        if is_third:
            return state | {
                "actionStates": actions,
                "instantActionStates": list(self._instant),
                "mobileRobotPosition": position | {"localized": True},
                "safetyState": {"activeEmergencyStop": stop, "fieldViolation": False},
            }
        return state | {
            "actionStates": actions + self._instant,
            "agvPosition": position | {"positionInitialized": True},
            "safetyState": {"eStop": stop, "fieldViolation": False},
        }


def timestamp(time_s: float) -> str:
    """UTC to the millisecond."""
    moment = datetime.fromtimestamp(time_s, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _action(kind: str, status: str) -> Message:
    return {"actionId": f"{kind}-1", "actionType": kind, "actionStatus": status}
