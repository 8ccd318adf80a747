"""BatteryState messages in ROS 1 and ROS 2 bags."""

import re
import tempfile
from array import array
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from rosbags.highlevel import AnyReader
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_typestore

from agvbms_host._errors import InputError
from agvbms_host._logs.formats.decoding import brief
from agvbms_host._logs.formats.ros_salvage import journal_of, salvaged
from agvbms_host._logs.table.blocks import cell_column
from agvbms_host._logs.table.bms_columns import HIGHEST_TEMPERATURE
from agvbms_host._logs.table.instruments import ROS
from agvbms_host._logs.table.sheet import MAX_COLUMNS, Sheet, recorded_sheet, refuse_long
from agvbms_host._logs.table.vehicles import choose_vehicle

_MESSAGE = "sensor_msgs/msg/BatteryState"
_READINGS = ("current", "voltage", "temperature", "percentage")
_REMEDIES = {
    ".bag": "Repair it with `rosbag reindex`",
    ".mcap": "Repair it with `mcap recover`",
    ".db3": "Export another database as CSV. Repair a bag with `.recover` in `sqlite3`",
}
_HOTTEST_C = 150.0  # more, such as 255, stands for a probe that is absent
_CUT = "the recording was not closed, as after a power cut, and was read as far as it goes"

Received = tuple[str, int, Any]  # a topic, the nanoseconds of recording, and the message


class _Topic:
    """One battery's messages."""

    def __init__(self) -> None:
        self.rows = array("d")
        self.cells: list[Any] = []

    def add(self, recorded_ns: int, message: Any) -> None:
        stamp = message.header.stamp
        self.rows.extend((recorded_ns / 1e9, stamp.sec + stamp.nanosec / 1e9))
        # Before ROS Noetic the message had no temperatures.
        self.rows.extend(getattr(message, name, np.nan) for name in _READINGS)
        probes_c = getattr(message, "cell_temperature", np.zeros(0)).tolist()
        self.rows.append(max((one for one in probes_c if one < _HOTTEST_C), default=np.nan))
        self.cells.append(message.cell_voltage[:MAX_COLUMNS].tolist())


def ros_sheet(path: Path, suffix: str, topic: str | None, origin: str) -> Sheet:
    """One topic of a bag's folder, or of a file whose content calls for `suffix`."""
    topics, notes = _read(path, suffix, origin)
    if not topics:
        raise InputError(f"{origin}: has no message of type {_MESSAGE}. Record such a topic.")
    topic = choose_vehicle(sorted(topics), topic, "topics", origin)
    names = (*_READINGS, HIGHEST_TEMPERATURE)
    recorded_s, stamp_s, *readings = np.array(topics[topic].rows).reshape(-1, 2 + len(names)).T
    stamped = (stamp_s > 0).all() and 2 * len(np.unique(stamp_s)) > len(stamp_s)
    notes += [] if stamped else ["its messages lack stamps, so the times of recording were used"]
    columns = {
        "time": stamp_s if stamped else recorded_s,
        **dict(zip(names, readings, strict=True)),
    }
    for name in ("percentage", HIGHEST_TEMPERATURE):
        if np.isnan(columns[name]).all():
            del columns[name]
    cells = pl.Series(topics[topic].cells, dtype=pl.List(pl.Float64)).list
    frame = pl.DataFrame(columns).with_columns(
        cells.get(k, null_on_oob=True).alias(cell_column(k + 1))
        for k in range(max(map(len, topics[topic].cells)))
    )
    return recorded_sheet(f"bag, topic {topic}", ROS, frame, "message", notes)


def storage_files(folder: Path) -> list[Path]:
    """The files of a ROS 2 recording, in the order of their numbers."""
    files = [file for file in folder.iterdir() if file.suffix in (".mcap", ".db3")]
    if len({re.sub(r"_\d+$", "", file.stem) for file in files}) > 1:
        return []  # several recordings
    return sorted(files, key=lambda file: (len(file.name), file.name))


def _read(path: Path, suffix: str, origin: str) -> tuple[dict[str, _Topic], list[str]]:
    files = storage_files(path) if path.is_dir() else [path]
    try:
        if any(map(journal_of, files)):
            raise ValueError("its journal was not applied")
        return _by_topic(_whole(path, suffix), origin), []
    except InputError:
        raise
    except Exception as error:  # damage surfaces as the error of whichever decoder meets it
        if suffix != ".bag" and (topics := _by_topic(_cut(files), origin)):
            return topics, [_CUT]
        remedy = _REMEDIES.get(suffix or (files[0].suffix if files else ""), "Record it again")
        raise InputError(
            f"{origin}: cannot be read as a ROS bag ({brief(error)}). {remedy}, or copy it again."
        ) from error


def _by_topic(messages: Iterator[Received], origin: str) -> dict[str, _Topic]:
    topics: dict[str, _Topic] = defaultdict(_Topic)
    for topic, recorded_ns, message in messages:
        topics[topic].add(recorded_ns, message)
        refuse_long(len(topics[topic].cells), origin)
    return topics


def _whole(path: Path, suffix: str) -> Iterator[Received]:
    with ExitStack() as stack:
        if suffix and path.suffix != suffix:  # the library goes by names
            link = Path(stack.enter_context(tempfile.TemporaryDirectory())) / f"log{suffix}"
            link.symlink_to(path.resolve())
            path = link
        store = get_typestore(Stores.ROS2_HUMBLE)
        bag = stack.enter_context(AnyReader([path], default_typestore=store))
        if connections := [one for one in bag.connections if one.msgtype == _MESSAGE]:
            for connection, recorded_ns, raw in bag.messages(connections):
                yield connection.topic, recorded_ns, bag.deserialize(raw, _MESSAGE)


def _cut(files: list[Path]) -> Iterator[Received]:
    store = get_typestore(Stores.ROS2_HUMBLE)  # the message is the same in every release of ROS 2
    for file in files:
        for topic, recorded_ns, raw in salvaged(file, _MESSAGE):
            with suppress(SerdeError, AssertionError, TypeError, ValueError, IndexError):
                yield topic, int(recorded_ns), store.deserialize_cdr(raw, _MESSAGE)
