"""A board's console: its USB port, or the UART behind its USB chip."""

import select
import sys

from agvbms._telemetry.outlet import Outlet
from agvbms._typing import Any

_MOST_DISCARDED_BYTES = 1024  # twice a Pico's buffer
_USB_FRAME_REGISTER = 0x5011_0048  # SOF_RD, of an RP2040 and an RP2350 alike


class Console:
    """`output` takes bytes as they are."""

    def __init__(self) -> None:
        self.output = Outlet(getattr(sys.stdout, "buffer", sys.stdout), _usb_frame_counter())
        text: Any = sys.stdin
        self._input = getattr(text, "buffer", text)
        self._arrivals = select.poll()
        self._arrivals.register(self._input, select.POLLIN)

    def discard_input(self, _loop: object = None) -> None:
        """Call about once a second.

        A terminal's echo or a modem prober fills the input buffer. A board on USB then takes no
        more, not even the Ctrl-C with which an update begins.
        """
        for _ in range(_MOST_DISCARDED_BYTES):
            if not (self._arrivals.poll(0) and self._input.read(1)):
                return


def _usb_frame_counter() -> Any:
    """An RP2 never sees its cable go, and would wait on every write. Only the frames stop."""
    if sys.platform != "rp2":
        return None
    import uctypes

    register = uctypes.struct(_USB_FRAME_REGISTER, {"frame": uctypes.UINT32})
    return lambda: register.frame
