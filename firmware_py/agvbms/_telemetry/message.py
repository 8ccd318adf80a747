"""The telemetry message: one flat JSON object. Keys may be added; none changes or leaves."""

import json
import math
import os

from agvbms import Gauge, Profile
from agvbms._sensors.sensor import READINGS
from agvbms._typing import Any, Iterable, Message

FORMAT_VERSION = 1

# The gauge's outputs: each one's name, its decimals as an integer, and its bits on CAN (16, 24 or
# none). JSON, Modbus, CAN and the DBC file follow from this table, so add at the end only.
OUTPUTS = (
    ("soc", 4, 16),
    ("soc_low", 4, 16),
    ("soc_high", 4, 16),
    ("voltage_model_v", 3, 24),
    ("time_to_empty_s", 0, 24),
    ("time_to_empty_low_s", 0, 24),
    ("time_to_full_s", 0, 24),
    ("usable_ah", 3, 24),
    ("usable_wh", 1, 24),
    ("discharge_limit_a", 1, 16),
    ("charge_limit_a", 1, 0),  # no frame of ours can be taken for an order to a charger
    ("soc_trend_per_s", 8, 24),
    ("cycles_remaining", 0, 16),
    ("capacity_ah", 3, 24),
    ("capacity_sigma_ah", 3, 24),
    ("capacity_age_s", 0, 0),
    ("soh", 4, 16),
    ("resistance_ohm", 6, 24),
    ("resistance_sigma_ohm", 6, 0),
    ("current_offset_a", 3, 0),
    ("current_offset_sigma_a", 3, 0),
)
ESTIMATE_KEYS = tuple(output[0] for output in OUTPUTS)
READING_KEYS = READINGS
TOTAL_KEYS = ("discharged_ah", "charged_ah")
COUNT_KEYS = ("sequence", "uptime_s", "time_s", "overruns", "rejected_readings")
NAME_LIST_KEYS = ("faults", "alerts", "problems")
FIXED_KEYS = ("format_version", "vehicle_id", "boot", "profile", "chemistry")
KEYS = FIXED_KEYS + COUNT_KEYS + ESTIMATE_KEYS + READING_KEYS + TOTAL_KEYS + NAME_LIST_KEYS

LONGEST_NAME = 64
_ID_CHARACTERS = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.:-"
_FLOAT32_MAX = 3e38


def vehicle_id_problem(vehicle_id: Any) -> str:
    """What makes this unfit to name a vehicle in a topic, or ""."""
    if (
        isinstance(vehicle_id, str)
        and 0 < len(vehicle_id) <= LONGEST_NAME
        and all(character in _ID_CHARACTERS for character in vehicle_id)
    ):
        return ""
    return "must be 1 to 64 letters, digits and the signs _ . : -"


class Reporter:
    """Makes the numbered messages of one start of one vehicle."""

    def __init__(self, vehicle_id: str, profile: Profile, boot: int | None = None) -> None:
        problem = vehicle_id_problem(vehicle_id)
        if problem:
            raise ValueError("vehicle_id " + problem)
        self._vehicle_id = vehicle_id
        self._profile = profile.name[:LONGEST_NAME]
        self._chemistry = profile.chemistry[:LONGEST_NAME]
        # Random, since a saved count would repeat whenever the store failed. A board allocates
        # above 30 bits.
        self._boot = int.from_bytes(os.urandom(4), "big") >> 2 if boot is None else boot
        self._sequence = 0

    def message(
        self,
        gauge: Gauge,
        uptime_s: float,
        time_s: float | None = None,
        *,
        overruns: int = 0,
        problems: Iterable[str] = (),
        **readings: float | None,
    ) -> Message:
        """The next message. `readings` include the totals, and NaN becomes None."""
        message: Message = {
            "format_version": FORMAT_VERSION,
            "vehicle_id": self._vehicle_id,
            "boot": self._boot,
            "profile": self._profile,
            "chemistry": self._chemistry,
            "sequence": self._sequence,
            # Whole seconds: a board's floats cannot hold Unix time to better than two minutes.
            "uptime_s": int(uptime_s),
            "time_s": None if time_s is None else int(time_s),
            "overruns": overruns,
            "rejected_readings": int(gauge.rejected_readings),
            "faults": list(gauge.faults),
            "alerts": list(gauge.alerts),
            "problems": list(problems),
        }
        for key in ESTIMATE_KEYS:
            message[key] = _known(getattr(gauge, key))
        for key in READING_KEYS + TOTAL_KEYS:
            message[key] = _known(readings.get(key))
        # Whatever the cells could take, nothing passes an open switch.
        for way in ("charge", "discharge"):
            if message[way + "_enabled"] == 0.0:
                message[way + "_limit_a"] = 0.0
        if message["discharge_enabled"] == 0.0:  # the other opens at the end of many a charge
            message["problems"].append("discharge_switch_open")
        self._sequence += 1
        return message


def encode(message: Message) -> bytes:
    """The JSON of a message's known keys, in one order on every runtime."""
    members = []
    for key in KEYS:
        value = message.get(key)
        if not isinstance(value, float):
            text = json.dumps(value)
        elif not math.isfinite(value):
            text = "null"
        elif key in TOTAL_KEYS:
            text = f"{value:.4f}"  # readers subtract these, however large they have grown
        else:
            text = f"{value:.6g}"
        members.append(f'"{key}":{text}')
    return ("{" + ",".join(members) + "}").encode()


def is_charging(message: Message) -> bool:
    """The gauge has a time to full only once charge has flowed in for longer than braking lasts."""
    current_a = message["current_a"]
    return message["time_to_full_s"] is not None and (current_a is None or current_a < 0.0)


def as_integer(value: float | None, decimals: int, bits: int) -> int:
    """The bits of a signed integer that is held within its range. The lowest means unknown."""
    most = (1 << bits - 1) - 1
    counts = -most - 1 if value is None else max(-most, min(most, round(value * 10**decimals)))
    return int(counts) & (1 << bits) - 1


def _known(value: float | None) -> float | None:
    return float(value) if value is not None and abs(value) < _FLOAT32_MAX else None
