"""Times, figures and users' text, as every output of a check spells them."""

import math


def one_line(text: str) -> str:
    """Text with line breaks, control characters and undecodable bytes spelt out."""
    return "".join(one if one.isprintable() else ascii(one)[1:-1] for one in text)


def clock(elapsed_s: float) -> str:
    """Hours, minutes and seconds."""
    minutes, seconds = divmod(round(max(0.0, elapsed_s)), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def points(fraction: float) -> str:
    """A difference of SOC."""
    return f"{100 * fraction:.3g} points"


def percent(fraction: float) -> str:
    """A share."""
    return f"{100 * fraction:.4g} %"


def figure(value: float) -> str:
    """Any other number."""
    return "unknown" if math.isnan(value) else f"{value:.5g}"


def counted(count: int, noun: str) -> str:
    """`1 run`, `2 runs`."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
