"""Whether Linux's clock went on while the computer was off."""

import ctypes
from contextlib import suppress
from pathlib import Path

_HARDWARE_CLOCKS = Path("/sys/class/rtc")
_AGREEING_S = 300
_TIME_ERROR = 5  # the state of a kernel whose clock nothing has synchronised
_TIMEX_BYTES = 256  # more than struct timex has. All zeros only asks.


def is_true_time(now_s: int) -> bool:
    """Whether a time server or a hardware clock vouches for the system's time.

    A Raspberry Pi has neither at first, and goes on from the time at which it was switched off.
    A night on the charger would then look like a restart of a few seconds.
    """
    for reading in _HARDWARE_CLOCKS.glob("*/since_epoch"):
        with suppress(OSError, ValueError):
            if abs(int(reading.read_text()) - now_s) <= _AGREEING_S:
                return True
    return _is_synchronised()


def _is_synchronised() -> bool:
    adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)
    return bool(adjtimex and 0 <= adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES)) < _TIME_ERROR)
