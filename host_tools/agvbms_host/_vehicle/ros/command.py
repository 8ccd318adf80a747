"""`agvbms ros`."""

import os
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from agvbms_host._errors import InputError

command = Typer(add_completion=False)


@command.command(context_settings={"ignore_unknown_options": True})
def ros(
    words: Annotated[
        list[str] | None,
        Argument(
            metavar="[FILE] [--ros-args ...]",
            help="The vehicle's configuration, and then any arguments for ROS.",
        ),
    ] = None,
    profile: Annotated[
        str | None,
        Option(
            "--profile",
            metavar="PROFILE",
            help="In place of a file: read the robot's own BatteryState with this profile.",
        ),
    ] = None,
    topic: Annotated[
        str | None,
        Option(metavar="NAME", help="With --profile: that topic, if it is not battery_state."),
    ] = None,
    vehicle_id: Annotated[
        str | None, Option(metavar="ID", help="Use this in place of the file's, or of `robot`.")
    ] = None,
) -> None:
    """Be a ROS 2 node that publishes the battery's state, until stopped."""
    from agvbms_host._vehicle.config.configuration import parse_configuration, read_configuration
    from agvbms_host._vehicle.run import service

    words = words or []
    ours = words[: words.index("--ros-args")] if "--ros-args" in words else words
    for word in ours:
        if word.startswith("-"):
            raise InputError(f"there is no option {word}. ROS's own go after --ros-args.")
    if len(ours) + bool(profile) > 1 or (topic and not profile):
        raise InputError("give either one configuration, or --profile and perhaps --topic.")
    file = Path(ours[0] if ours else "the command line" if profile else "vehicle.toml")
    document: dict[str, Any]
    if profile:
        # A launch file starts its nodes in any folder.
        home, name = Path(os.environ.get("ROS_HOME") or "~/.ros"), vehicle_id or "robot"
        document = {
            "vehicle_id": name,
            "profile": profile,
            "state_folder": str(home / "agvbms" / f"{name}.state"),
            "sensor": {"type": "ros", **({"topic": topic} if topic else {})},
        }
    else:
        document = parse_configuration(file)
    config = read_configuration(file, "linux", vehicle_id, {"ros": {}, **document})
    config["ros_arguments"] = words[len(ours) :]
    service.check_links(config, file)
    service.serve(config, "See it on /diagnostics.")
