"""Time, in the same terms under MicroPython and CPython."""

import time

from agvbms._typing import Any

_time: Any = time  # which has other functions on a board
TICKS_PERIOD_MS = 1 << 30  # a board's ticks wrap here, after 12.4 days
_TICKS_MASK = 0x3FFF_FFFF  # the largest small int: arithmetic with the period would allocate
# A clock that reads before 2024 was never set: boards wake in 2000 or 2021, and Linux in 1970.
_EARLIEST_S = 1_704_067_200
_EPOCH_S = 946_684_800 if time.gmtime(0)[0] == 2000 else 0


class Clock:
    """Ticks that wrap as a board's do, wherever they run, and the date if there is one."""

    def ticks_ms(self) -> int:
        """A count of milliseconds that means something only to `ticks_diff`."""
        if hasattr(time, "ticks_ms"):
            return int(_time.ticks_ms() & _TICKS_MASK)
        if hasattr(time, "CLOCK_BOOTTIME"):  # which goes on through a suspend
            return time.clock_gettime_ns(time.CLOCK_BOOTTIME) // 1_000_000 % TICKS_PERIOD_MS
        return time.monotonic_ns() // 1_000_000 % TICKS_PERIOD_MS

    def ticks_diff(self, later: int, earlier: int) -> int:
        """Right across the wrap, for ticks less than 6.2 days apart."""
        difference = (later - earlier) & _TICKS_MASK
        return difference - _TICKS_MASK - 1 if difference > _TICKS_MASK >> 1 else difference

    def ticks_add(self, ticks: int, delta_ms: int) -> int:
        """The ticks `delta_ms` later."""
        return (ticks + delta_ms) & _TICKS_MASK

    def sleep_ms(self, duration_ms: int) -> None:
        """Wait."""
        if hasattr(time, "sleep_ms"):
            _time.sleep_ms(duration_ms)
        else:
            time.sleep(duration_ms / 1000.0)

    def time_s(self) -> int | None:
        """Unix time in whole seconds, since float32 could not hold it; None if it was never set."""
        now_s = int(time.time()) + _EPOCH_S
        return now_s if now_s >= _EARLIEST_S else None
