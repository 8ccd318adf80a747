"""Checking a telemetry message from the wire, so that no reader has to doubt its values."""

import json
import re
from typing import Any, NoReturn

from agvbms._telemetry import message as layout
from agvbms._telemetry import topics

Message = dict[str, Any]

MAX_MESSAGE_BYTES = 8192

_LARGEST_COUNT = 2**53  # what every JSON reader holds exactly
_LAST_TIME_S = 253_402_300_799  # the end of the year 9999, where calendars stop
_LARGEST_NUMBER = 3.5e38
_MOST_NAMES = 64
_NAME = re.compile(r"[a-z][a-z0-9_]{0,63}")
_NOT_TEXT = re.compile(r"[\x00\ud800-\udfff]")
_FRACTIONS = ("soc", "soc_low", "soc_high")
_SIGNED = (*layout.READING_KEYS, "voltage_model_v", "soc_trend_per_s", "current_offset_a")


class MessageError(ValueError):
    """A message is not to be trusted. The text names the key."""


def parse_message(payload: bytes | str) -> Message:
    """The message in a JSON text, as `check_message` gives it."""
    return check_message(_parse(payload))


def check_message(document: Any) -> Message:
    """A copy in which every known key is present and valid. Unknown keys are kept unchecked.

    Only the version, the vehicle, `boot`, `sequence` and `uptime_s` are required.
    """
    _check_heading(document)
    message = dict(document)
    for key in ("boot", "sequence", "uptime_s"):
        if message.get(key) is None:
            raise MessageError(f"{key} is missing")
    for key in ("boot", "sequence", "overruns", "rejected_readings"):
        _check_number(message, key, 0, _LARGEST_COUNT, whole=True)
    for key in ("uptime_s", "time_s"):
        _check_number(message, key, 0, _LAST_TIME_S)
    for key in (*layout.ESTIMATE_KEYS, *layout.READING_KEYS, *layout.TOTAL_KEYS):
        lowest = -_LARGEST_NUMBER if key in _SIGNED else 0
        _check_number(message, key, lowest, 1 if key in _FRACTIONS else _LARGEST_NUMBER)
        if message[key] is not None:
            message[key] = float(message[key])
    low, high = message["soc_low"], message["soc_high"]
    if low is not None and high is not None and low > high:
        raise MessageError("soc_low is above soc_high")
    for key in layout.NAME_LIST_KEYS:
        names = message.setdefault(key, [])
        if not (
            isinstance(names, list)
            and len(names) <= _MOST_NAMES
            and all(isinstance(name, str) and _NAME.fullmatch(name) for name in names)
        ):
            _refuse(key, "a list of up to 64 lower-case names", names)
    for key in ("profile", "chemistry"):
        text = message.setdefault(key, None)
        if text is not None and not (
            isinstance(text, str) and len(text) <= 256 and not _NOT_TEXT.search(text)
        ):
            _refuse(key, "a text of up to 256 characters", text)
    return message


def parse_status(payload: bytes | str) -> str:
    """The state in a status message: online, offline or lost."""
    document = _parse(payload)
    _check_heading(document)
    state = document.get("state")
    if state not in (topics.ONLINE, topics.OFFLINE, topics.LOST):
        _refuse("state", "online, offline or lost", state)
    return str(state)


def _parse(payload: bytes | str) -> Any:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise MessageError(f"the message is longer than {MAX_MESSAGE_BYTES} bytes")
    try:
        text = payload if isinstance(payload, str) else payload.decode()
        return json.loads(text, parse_constant=_refuse_constant, object_pairs_hook=_unique_keys)
    except MessageError:
        raise
    except (ValueError, RecursionError):
        raise MessageError("the message is not JSON") from None


def _refuse_constant(name: str) -> NoReturn:
    raise MessageError(f"{name} is not JSON; unknown is null")


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    document = dict(pairs)
    if len(document) != len(pairs):
        raise MessageError("a key appears twice")
    return document


def _check_heading(document: Any) -> None:
    if not isinstance(document, dict):
        raise MessageError("the message is not a JSON object")
    version = document.get("format_version")
    if type(version) is not int or version < 1:
        _refuse("format_version", "a whole number from 1", version)
    if version > layout.FORMAT_VERSION:
        raise MessageError(
            f"format_version is newer than the {layout.FORMAT_VERSION} that this release reads; "
            "upgrade agvbms"
        )
    if problem := layout.vehicle_id_problem(document.get("vehicle_id")):
        raise MessageError(f"vehicle_id {problem}")


def _check_number(
    message: Message, key: str, lowest: float, highest: float, *, whole: bool = False
) -> None:
    value = message.setdefault(key, None)
    if value is None:
        return
    is_number = isinstance(value, int if whole else int | float) and not isinstance(value, bool)
    if not (is_number and lowest <= value <= highest):
        _refuse(key, f"a {'whole ' * whole}number from {lowest:g} to {highest:g}", value)


def _refuse(key: str, expected: str, value: Any) -> NoReturn:
    shown = type(value).__name__ if isinstance(value, dict | list) else ascii(value)[:40]
    raise MessageError(f"{key} must be {expected}, not {shown}")
