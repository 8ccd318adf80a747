"""Real time for the links' timeouts, across the wrap of a board's millisecond counter."""

import time

from agvbms._typing import Any


class _MonotonicTicks:
    """MicroPython's two functions, for CPython."""

    def ticks_ms(self) -> int:
        return time.monotonic_ns() // 1_000_000

    def ticks_diff(self, new: int, old: int) -> int:
        return new - old


_LONGEST_MS = 1 << 29  # half of the ticks' period
_TICKS: Any = time if hasattr(time, "ticks_ms") else _MonotonicTicks()


class Stopwatch:
    """Times anything up to six days, and stops there."""

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        """Count from now."""
        self._started_ms = _TICKS.ticks_ms()

    def elapsed_ms(self) -> int:
        """The time since the last restart."""
        elapsed_ms: int = _TICKS.ticks_diff(_TICKS.ticks_ms(), self._started_ms)
        # Ticks that are further apart come out negative, and a wait would begin all over again.
        return elapsed_ms if elapsed_ms >= 0 else _LONGEST_MS
