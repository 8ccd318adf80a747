"""BatteryState messages in ROS 1 and ROS 2 bags."""

import tempfile
from array import array
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from agvbms_host._errors import InputError
from agvbms_host._logs.table.instruments import ROS
from agvbms_host._logs.table.sheet import Sheet, read_from, refuse_long
from agvbms_host._logs.table.vehicles import choose_vehicle

_MESSAGE = "sensor_msgs/msg/BatteryState"
_READINGS = ("current", "voltage", "temperature")


def ros_sheet(path: Path, suffix: str, topic: str | None, origin: str) -> Sheet:
    """One topic of a bag's folder, or of a file whose content calls for `suffix`."""
    try:
        with ExitStack() as stack:
            if suffix and path.suffix != suffix:  # the library goes by names
                link = Path(stack.enter_context(tempfile.TemporaryDirectory())) / f"log{suffix}"
                link.symlink_to(path.resolve())
                path = link
            bag = AnyReader([path], default_typestore=get_typestore(Stores.ROS2_HUMBLE))
            bag.open()
            stack.callback(bag.close)
            topic, rows = _read(bag, topic, origin)
    except InputError:
        raise
    except Exception as error:  # damage surfaces as the error of whichever decoder meets it
        reason = str(error).partition("\n")[0][:100] or type(error).__name__
        raise InputError(
            f"{origin}: cannot be read as a ROS bag ({reason}). Reindex it, or copy it again."
        ) from error
    recorded_s, stamp_s, *readings = np.array(rows).reshape(-1, 2 + len(_READINGS)).T
    stamped = (stamp_s > 0).all() and 2 * len(np.unique(stamp_s)) > len(stamp_s)
    notes = [] if stamped else ["its messages lack stamps, so the times of recording were used"]
    frame = pl.DataFrame(
        {"time": stamp_s if stamped else recorded_s, **dict(zip(_READINGS, readings, strict=True))}
    )
    read = read_from(frame, np.arange(frame.height) + 1, notes)
    return Sheet(f"bag, topic {topic}", ROS, frame.columns, read, "message", is_one_vehicle=True)


def _read(bag: AnyReader, topic: str | None, origin: str) -> tuple[str, "array[float]"]:
    connections = [one for one in bag.connections if one.msgtype == _MESSAGE]
    if not connections:
        raise InputError(f"{origin}: has no topic of type {_MESSAGE}. Record one.")
    topic = choose_vehicle(sorted({one.topic for one in connections}), topic, "topics", origin)
    rows = array("d")
    messages = bag.messages([one for one in connections if one.topic == topic])
    for count, (connection, recorded_ns, raw) in enumerate(messages, 1):
        refuse_long(count, origin)
        message: Any = bag.deserialize(raw, connection.msgtype)
        stamp = message.header.stamp
        rows.extend((recorded_ns / 1e9, stamp.sec + stamp.nanosec / 1e9))
        # Before ROS Noetic the message had no temperature.
        rows.extend(getattr(message, name, np.nan) for name in _READINGS)
    return topic, rows
