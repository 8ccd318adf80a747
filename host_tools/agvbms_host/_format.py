"""Times, figures and users' text, as every output spells them."""

import math
import re

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Lines of text that can neither move a terminal's cursor nor retitle it."""
    return _CONTROL_CHARACTERS.sub(lambda match: one_line(match[0]), text)


def one_line(text: str) -> str:
    """Text with line breaks, control characters and undecodable bytes spelt out."""
    return "".join(one if one.isprintable() else ascii(one)[1:-1] for one in text)


def clock(elapsed_s: float) -> str:
    """Hours, minutes and seconds."""
    minutes, seconds = divmod(round(max(0.0, elapsed_s)), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def duration(seconds: float | None, unknown: str = "unknown") -> str:
    """A length of time, in the largest unit of which it holds two."""
    if seconds is None or math.isnan(seconds):
        return unknown
    for unit, unit_s, form in (("days", 86400, ",.1f"), ("h", 3600, ".1f"), ("min", 60, ".0f")):
        if seconds >= 2 * unit_s:
            return f"{seconds / unit_s:{form}} {unit}"
    return f"{seconds:.3g} s"


def points(fraction: float) -> str:
    """A difference of SOC."""
    return f"{100 * fraction:.3g} points"


def percent(fraction: float | None, decimals: int = 1, unknown: str = "unknown") -> str:
    """A fraction, such as `80.0 %`."""
    if fraction is None or math.isnan(fraction):
        return unknown
    return f"{100 * fraction:z.{decimals}f} %"


def precise_percent(fraction: float) -> str:
    """A limit, or a fraction that is held against one."""
    return f"{100 * fraction:.4g} %"


def figure(value: float) -> str:
    """Any other number."""
    return "unknown" if math.isnan(value) else f"{value:.5g}"


def counted(count: int, noun: str) -> str:
    """`1 run`, `2 runs`."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
