"""Starting the node, or saying in one line what is missing."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from agvbms import Profile
from agvbms_host._cli import console
from agvbms_host._errors import ToolError
from agvbms_host._vehicle.ros_node.battery_topic import BatteryTopic

if TYPE_CHECKING:
    from agvbms_host._vehicle.ros_node.node import GaugeNode


def open_node(config: dict[str, Any], profile: Profile) -> "GaugeNode":
    """The node for a configuration that has [ros]. The caller closes it."""
    for name in ("rclpy.node", "sensor_msgs.msg", "diagnostic_msgs.msg"):
        try:
            importlib.import_module(name)
        except ImportError as error:
            raise ToolError(
                f"ROS 2 is missing: Python {sys.version_info[0]}.{sys.version_info[1]} cannot "
                f"import {error.name or name}. Source ROS's setup.bash (Jazzy or later), and "
                "install agvbms in a virtual environment made with --system-site-packages."
            ) from error
    from agvbms_host._vehicle.ros_node.node import GaugeNode

    sensor = config["sensor"]
    topic = BatteryTopic(sensor, profile) if sensor["type"] == "ros" else None
    node = GaugeNode(config.get("ros_arguments", ()), config["ros"]["topic"], topic)
    reading = f"Reading {node.source_name}. " if topic else ""
    console.message(f"{reading}Publishing {node.output_name}.")
    return node
