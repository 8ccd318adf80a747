"""The battery messages in PX4's ULog and ArduPilot's DataFlash logs."""

import os
import re
from collections import defaultdict
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import polars as pl

from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError
from agvbms_host._logs.formats.decoding import decoding, nearest
from agvbms_host._logs.table.instruments import ARDUPILOT, OLD_ARDUPILOT, PX4, Format
from agvbms_host._logs.table.sheet import Sheet, recorded_sheet, refuse_long
from agvbms_host._logs.table.vehicles import choose_vehicle

Messages = dict[str, Floats]  # by field

_DAMAGED = "it is damaged in places, so rows may be missing"
_PX4_FIELDS = re.compile(r"timestamp|voltage_v|current_a|temperature|remaining|voltage_cell_v.*")
# Older firmware gives the second battery a message of its own, in place of an instance number.
_BATTERIES = {"BAT": 0, "BAT2": 1, "CURR": 0, "CUR2": 1}
_CELLS = {"BCL": 0, "BCL2": 1}
_FIELDS = re.compile(r"Time[UM]S|Volt|Curr|Temp|RemPct|V\d+")
_EMPTY_FORMAT = re.compile(rb"\xa3\x95\x80.\0[A-Z]", re.DOTALL)


def ulog_sheet(file: BinaryIO, instance: str | None, origin: str) -> Sheet:
    """One instance of the topic battery_status."""
    with decoding("a PX4 ULog", "autopilot", origin):
        from pyulog import ULog

        log = ULog(file, ["battery_status"])
        batteries = {
            str(topic.multi_id): {
                name: values.astype(np.float64)
                for name, values in topic.data.items()
                if _PX4_FIELDS.fullmatch(name)
            }
            for topic in log.data_list
        }
    instance = _choose(batteries, "voltage_v", instance, "battery_status", origin)
    return _sheet(f"ULog, battery {instance}", PX4, batteries[instance], log.file_corruption)


def dataflash_sheet(path: Path, text: bool, instance: str | None, origin: str) -> Sheet:
    """One battery of a binary log, or of the text that a ground station makes of it."""
    with decoding("an ArduPilot log", "autopilot", origin) as printed:
        batteries, cells, in_hundredths = _read_dataflash(path, text, origin)
    instance = _choose(batteries, "Volt", instance, "BAT or CURR", origin)
    battery = batteries[instance]
    for packet in (one for (_, number), one in cells.items() if number == instance):
        for name in filter(re.compile(r"V\d+").fullmatch, packet):
            # Logged as millivolts plus 1, so that "no cell" wraps round to 0.
            cell_mv = np.maximum(packet[name] - 1, 0)
            battery[name] = nearest(battery["timestamp"], packet["timestamp"], cell_mv)
    known = OLD_ARDUPILOT if in_hundredths else ARDUPILOT
    return _sheet(f"DataFlash log, battery {instance}", known, battery, bool(printed.getvalue()))


def _read_dataflash(
    path: Path, text: bool, origin: str
) -> tuple[dict[str, Messages], dict[tuple[str, str], Messages], bool]:
    from pymavlink import DFReader

    # On damage, the library's compiled indexer ends the process, and its plain one may not end.
    os.environ["PYMAVLINK_FAST_INDEX"] = "0"
    if _EMPTY_FORMAT.search(path.read_bytes()):
        raise ValueError("a message has no length")
    rows: dict[tuple[str, str], list[dict[str, Any]]] = defaultdict(list)
    in_hundredths = False
    with (DFReader.DFReader_text if text else DFReader.DFReader_binary)(str(path)) as log:
        while message := log.recv_match(type=[*_BATTERIES, *_CELLS], strict=True):
            kind, fields = message.get_type(), message.to_dict()
            number = fields.get("Inst", fields.get("Instance", (_BATTERIES | _CELLS)[kind]))
            row = {name: value for name, value in fields.items() if _FIELDS.fullmatch(name)}
            rows[kind, str(number)].append(row | {"timestamp": message._timestamp})
            refuse_long(len(rows[kind, str(number)]), origin)
            if kind == "CURR":
                in_hundredths = message.fmt.format[message.fmt.colhash["Volt"]] in "hH"
    tables = {
        key: {name: np.array([row[name] for row in found], np.float64) for name in found[0]}
        for key, found in rows.items()
    }
    batteries = {number: table for (kind, number), table in tables.items() if kind in _BATTERIES}
    return batteries, {key: one for key, one in tables.items() if key[0] in _CELLS}, in_hundredths


def _choose(
    batteries: dict[str, Messages], voltage: str, instance: str | None, message: str, origin: str
) -> str:
    """A monitor that is set up with nothing connected is no battery to choose from."""
    live = [
        name for name, fields in batteries.items() if (fields.get(voltage, np.zeros(0)) > 0).any()
    ]
    if not live:
        raise InputError(
            f"{origin}: has no {message} message with a voltage. Set up the autopilot's battery "
            "monitor, and record again."
        )
    return choose_vehicle(sorted(live), instance, "batteries", origin)


def _sheet(container: str, known: Format, messages: Messages, damaged: bool) -> Sheet:
    return recorded_sheet(container, known, pl.DataFrame(messages), "message", [_DAMAGED] * damaged)
