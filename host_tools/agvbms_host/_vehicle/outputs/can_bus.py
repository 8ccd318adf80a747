"""Opening a CAN bus, for the sensor that listens and for the link that sends."""

import logging
from collections.abc import Iterable
from typing import Any

import can

from agvbms_host._errors import InputError
from agvbms_host._files.rules import advice

_NO_FRAME = (0x1FFFFFFF, True)  # python-can takes an empty list of filters to mean all frames


def check_interface(settings: dict[str, Any], place: str) -> None:
    """Refuse a name that python-can does not know."""
    if settings["interface"] not in can.VALID_INTERFACES:
        raise InputError(
            f"{place}: python-can has no interface {settings['interface']!r}. "
            + advice(settings["interface"], sorted(can.VALID_INTERFACES))
        )


def open_bus(
    settings: dict[str, Any], wanted: Iterable[tuple[int, bool]], **options: Any
) -> can.BusABC:
    """`wanted` has each identifier to be heard, and whether it is extended. Others may be too."""
    logging.getLogger("can").setLevel(logging.CRITICAL)  # we report each failure ourselves
    if settings["bitrate"]:
        options["bitrate"] = settings["bitrate"]
    # Elsewhere python-can filters in Python, and a frame it drops reads as an empty queue.
    if settings["interface"] == "socketcan":
        options["can_filters"] = [
            {"can_id": identifier, "can_mask": 0x1FFFFFFF, "extended": extended}
            for identifier, extended in list(wanted) or [_NO_FRAME]
        ]
    return can.Bus(settings["channel"], settings["interface"], ignore_config=True, **options)
