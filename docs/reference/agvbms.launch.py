"""`ros2 launch agvbms.launch.py profile:=/path/to/pack.json`, with agvbms on PATH."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument
from launch.substitutions import FindExecutable, LaunchConfiguration
from launch_ros.actions import Node


def generate_launch_description() -> LaunchDescription:
    """The gauge reads the robot's topic, and publishes on the one that Nav2 reads."""
    gauge = Node(
        executable=FindExecutable(name="agvbms"),
        name="agvbms",
        arguments=["ros", "--profile", LaunchConfiguration("profile")],
        parameters=[{"use_sim_time": LaunchConfiguration("use_sim_time")}],
        remappings=[("battery_state", "/battery_state"), ("~/battery_state", "/battery_status")],
        respawn=True,
        output="screen",
    )
    return LaunchDescription(
        [
            DeclareLaunchArgument("profile"),
            DeclareLaunchArgument("use_sim_time", default_value="false"),
            gauge,
        ]
    )
