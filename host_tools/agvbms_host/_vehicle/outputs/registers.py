"""The Modbus register map, laid out from the tables of readings and outputs.

Every value is a signed integer in two registers, the high word first. Each block has room to grow,
and one request reads them all.
"""

from collections.abc import Callable
from operator import itemgetter
from typing import NamedTuple

from agvbms._kernels.base.faults import FAULT_NAMES
from agvbms._kernels.outputs.alerts import ALERT_NAMES
from agvbms._telemetry.message import OUTPUTS, READING_KEYS, as_integer, is_charging
from agvbms_host._vehicle.telemetry.validation import Message

MAP_VERSION = 1
REGISTER_COUNT = 124  # a request may ask for 125
_READINGS_AT, _OUTPUTS_AT = 20, 50


class Entry(NamedTuple):
    """One value of the map."""

    name: str
    decimals: int
    value: Callable[[Message], float | None]


def _bits(key: str, names: tuple[str, ...]) -> Entry:
    return Entry(key, 0, lambda message: sum(1 << names.index(name) for name in message[key]))


_HEADING = (
    Entry("map_version", 0, lambda _message: MAP_VERSION),
    Entry("heartbeat", 0, lambda message: (message["sequence"] + 1) % 2**31),
    _bits("alerts", ALERT_NAMES),
    _bits("faults", FAULT_NAMES),
    Entry("problem_count", 0, lambda message: len(message["problems"])),
    Entry("charging", 0, is_charging),
)
_READINGS = [Entry(key, 3 * ("enabled" not in key), itemgetter(key)) for key in READING_KEYS]
_OUTPUTS = [Entry(key, decimals, itemgetter(key)) for key, decimals, _ in OUTPUTS]

REGISTER_MAP = {
    first + 2 * index: entry
    for first, block in ((0, _HEADING), (_READINGS_AT, _READINGS), (_OUTPUTS_AT, _OUTPUTS))
    for index, entry in enumerate(block)
}


def registers(message: Message | None) -> list[int]:
    """All of them. What is unused is unknown, and so is all but the version before any message."""
    words: list[int] = []
    for address in range(0, REGISTER_COUNT, 2):
        value, decimals = None if address else float(MAP_VERSION), 0
        if message and (entry := REGISTER_MAP.get(address)):
            value, decimals = entry.value(message), entry.decimals
        words += divmod(as_integer(value, decimals, 32), 0x10000)
    return words
