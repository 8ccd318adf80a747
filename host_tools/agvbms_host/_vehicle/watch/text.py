"""A message's values in words. What is unknown is shown as a dash, never as a number."""

from functools import partial

from agvbms_host import _format
from agvbms_host._vehicle.telemetry.validation import Message

UNKNOWN = "-"

percent = partial(_format.percent, unknown=UNKNOWN)
duration = partial(_format.duration, unknown=UNKNOWN)


def quantity(value: float | None, unit: str, decimals: int, scale: float = 1.0) -> str:
    """Such as "12.5 A"."""
    return UNKNOWN if value is None else f"{scale * value:z.{decimals}f} {unit}".rstrip()


def flow(current_a: float | None) -> str:
    """Such as "12.50 A out"."""
    shown_a = round(current_a or 0.0, 2)
    return quantity(current_a, "A", 2) + (" out" if shown_a > 0 else " in" if shown_a < 0 else "")


def interval(message: Message) -> str:
    """The bounds of the state of charge."""
    if message["soc_low"] is None or message["soc_high"] is None:
        return UNKNOWN
    return f"{100 * message['soc_low']:.1f} to {percent(message['soc_high'])}"


def switches(message: Message) -> str:
    """Which of a BMS's switches are open."""
    states = {way: message[f"{way}_enabled"] for way in ("charge", "discharge")}
    if opened := [way for way, state in states.items() if state == 0]:
        return "both off" if len(opened) == len(states) else f"{opened[0]} off"
    return "on" if any(states.values()) else UNKNOWN


def one_line(message: Message) -> str:
    """For a pipe or a log."""
    parts = [
        f"{message['vehicle_id']} #{message['sequence']}",
        f"charge {percent(message['soc'])} ({interval(message)})",
        f"current {quantity(message['current_a'], 'A', 2)}",
        f"voltage {quantity(message['voltage_v'], 'V', 2)}",
        f"empty in {duration(message['time_to_empty_s'])}",
    ]
    return "  ".join(parts + message["alerts"] + message["faults"] + message["problems"])
