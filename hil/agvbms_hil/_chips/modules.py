"""A board's `machine` and `time` modules, over emulated hardware, for MicroPython's unix port."""

import sys
import time

from agvbms_hil._chips.hardware import TICKS_MASK, Hardware

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_LONGEST_WATCHDOG_MS = 8388  # an RP2040's


def install(
    hardware: Hardware,
    date_s: int,
    feed: "Callable[[int], None]",
    reset: "Callable[[], None]",
) -> None:
    """Take the place of the two modules. `feed` is given the watchdog's timeout."""
    modules: dict[str, Any] = sys.modules
    modules["time"] = _Time(hardware, date_s)
    modules["machine"] = _Machine(hardware, modules["time"], feed, reset)


class _Time:
    def __init__(self, hardware: Hardware, date_s: int) -> None:
        self._hardware = hardware
        self.began_s = date_s
        self.sleep_ms = hardware.elapse
        self.gmtime = self.localtime = time.gmtime

    def ticks_ms(self) -> int:
        return self._hardware.ticks_ms

    def ticks_add(self, ticks: int, delta: int) -> int:
        return (ticks + delta) & TICKS_MASK

    def ticks_diff(self, later: int, earlier: int) -> int:
        difference = (later - earlier) & TICKS_MASK
        return difference if difference <= TICKS_MASK // 2 else difference - TICKS_MASK - 1

    def sleep(self, seconds: float) -> None:
        self.sleep_ms(round(1000 * seconds))

    def time(self) -> int:
        return self.began_s + self._hardware.seconds


class _Pin:
    IN, OPEN_DRAIN, PULL_UP = 0, 2, 1

    def __init__(self, number: int, *modes: int, value: int = 1) -> None:
        self.number = number

    def value(self, *level: int) -> int:
        return 1


class _Watchdog:
    def __init__(self, feed: "Callable[[int], None]", timeout_ms: int) -> None:
        if timeout_ms > _LONGEST_WATCHDOG_MS:
            raise ValueError("timeout exceeds 8388")
        self._feed, self._timeout_ms = feed, timeout_ms
        self.feed()

    def feed(self) -> None:
        self._feed(self._timeout_ms)


class _Rtc:
    def __init__(self, clock: _Time) -> None:
        self._clock = clock

    def datetime(self, fields: "tuple[int, ...]") -> None:
        year, month, day, _, hour, minute, second, _ = fields
        # Counted from March, so that the leap day comes last. The unix port's mktime is local.
        year, month = (year, month - 3) if month > 2 else (year - 1, month + 9)
        days = 365 * year + year // 4 - year // 100 + year // 400 + (153 * month + 2) // 5 + day
        date_s = ((days - 719_469) * 24 + hour) * 3600 + minute * 60 + second
        self._clock.began_s += date_s - self._clock.time()


class _Machine:
    def __init__(
        self,
        hardware: Hardware,
        clock: _Time,
        feed: "Callable[[int], None]",
        reset: "Callable[[], None]",
    ) -> None:
        self.Pin = _Pin
        self.I2C = lambda bus, scl, sda, freq: hardware.i2c()
        self.UART = lambda port, **settings: hardware.uart()
        self.ADC = lambda pin: hardware.adc(pin.number)
        self.WDT = lambda timeout: _Watchdog(feed, timeout)
        self.RTC = lambda: _Rtc(clock)
        self.reset = reset
