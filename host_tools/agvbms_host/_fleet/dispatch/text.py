"""Numbers as an operator reads them."""

from math import isnan


def percent(share: float) -> str:
    """A share of a pack."""
    return "unknown" if isnan(share) else f"{100 * share:.1f} %"


def span(seconds: float) -> str:
    """A length of time."""
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def count(number: int, noun: str) -> str:
    """Such as "1 mission" or "3 missions"."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def heat(temperature_c: float, limit_c: float) -> str:
    """Why a pack counts as hot."""
    if temperature_c >= limit_c:
        return f"its pack is at {temperature_c:.1f} °C"
    return f"its pack reached {limit_c:g} °C, and has not cooled enough"
