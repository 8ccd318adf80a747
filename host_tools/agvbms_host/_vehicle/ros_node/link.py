"""Publishing each message as a BatteryState, and on /diagnostics."""

import json
import math
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from sensor_msgs.msg import BatteryState

from agvbms._telemetry.link import Link
from agvbms._telemetry.message import NAME_LIST_KEYS, encode
from agvbms._telemetry.ros import battery_state
from agvbms._vehicle.loop import Loop
from agvbms_host._vehicle.ros_node.node import DEPTH, GaugeNode
from agvbms_host._vehicle.telemetry.validation import Message
from agvbms_host._vehicle.watch.text import interval, percent

_GRAVE = {"low_voltage", "high_voltage", "high_temperature", "discharge_switch_open"}


class RosLink(Link):
    """A link, and a hook for the steps, from which it takes the cells."""

    def __init__(self, node: GaugeNode, settings: dict[str, Any]) -> None:
        self._node, self._braking_s = node, settings["braking_s"]
        self._battery = node.rclpy.create_publisher(BatteryState, settings["topic"], DEPTH)
        self._diagnostics = node.rclpy.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._cells_v: tuple[float, ...] = ()
        self._inflow_s = self._stepped_s = 0.0

    def __call__(self, loop: Loop) -> None:
        """Note the step that has just ended."""
        now_s = loop.uptime_s + loop.uptime_ms_part / 1000
        is_inflow = loop.readings.current_a < 0.0 and not loop.gap_s
        self._inflow_s = self._inflow_s + now_s - self._stepped_s if is_inflow else 0.0
        self._cells_v, self._stepped_s = loop.readings.cells_v, now_s

    def send(self, message: Message) -> None:
        """Without a charge there is no BatteryState: its readers would take NaN for enough."""
        fields = battery_state(message)
        fields["cell_voltage"] = list(self._cells_v)
        del fields["header"]
        if (fields["current"] or 0.0) > 0.0 and self._inflow_s < self._braking_s:
            fields["current"] = 0.0
        if message["soc"] is not None:
            state = {name: math.nan if value is None else value for name, value in fields.items()}
            self._battery.publish(self._stamped(BatteryState(**state)))
        self._diagnostics.publish(self._stamped(DiagnosticArray(status=[self._status(message)])))

    def poll(self) -> None:
        """Let the node hear its topics, and answer for its parameters."""
        self._node.spin(0.0)

    def _stamped(self, message: Any) -> Any:
        seconds, milliseconds = divmod(self._node.stamp_ms(), 1000)
        message.header.stamp.sec, message.header.stamp.nanosec = seconds, 1_000_000 * milliseconds
        return message

    def _status(self, message: Message) -> Any:
        names = [name for key in NAME_LIST_KEYS for name in message[key]]
        level = DiagnosticStatus.WARN if names else DiagnosticStatus.OK
        if message["soc"] is None or _GRAVE.intersection(names):
            level = DiagnosticStatus.ERROR
        charge = f"{percent(message['soc'])} ({interval(message)})"
        return DiagnosticStatus(
            level=level,
            name=f"{self._node.rclpy.get_name()}: battery",
            hardware_id=message["vehicle_id"],
            message=", ".join(["charge unknown" if message["soc"] is None else charge, *names]),
            values=[
                KeyValue(key=key, value=", ".join(value) if isinstance(value, list) else str(value))
                for key, value in json.loads(encode(message)).items()
                if value is not None
            ],
        )
