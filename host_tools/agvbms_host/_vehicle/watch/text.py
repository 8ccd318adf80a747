"""A message's values in words. What is unknown is shown as a dash, never as a number."""

from agvbms_host._vehicle.telemetry.validation import Message

UNKNOWN = "-"


def quantity(value: float | None, unit: str, decimals: int, scale: float = 1.0) -> str:
    """Such as "12.5 A"."""
    return UNKNOWN if value is None else f"{scale * value:z.{decimals}f} {unit}".rstrip()


def percent(share: float | None, decimals: int = 1) -> str:
    """Such as "80.0 %"."""
    return quantity(share, "%", decimals, 100.0)


def duration(seconds: float | None) -> str:
    """Its two largest units."""
    if seconds is None:
        return UNKNOWN
    minutes = int(seconds // 60)
    if minutes < 1:
        return f"{int(seconds)} s"
    if minutes < 60:
        return f"{minutes} min"
    if minutes < 48 * 60:
        return f"{minutes // 60} h {minutes % 60:02d} min"
    return f"{minutes // 1440} d {minutes // 60 % 24} h"


def interval(message: Message) -> str:
    """The bounds of the state of charge."""
    if message["soc_low"] is None or message["soc_high"] is None:
        return UNKNOWN
    return f"{100 * message['soc_low']:.1f} to {percent(message['soc_high'])}"


def printable(text: str) -> str:
    """Text from a vehicle must not move the cursor."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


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
