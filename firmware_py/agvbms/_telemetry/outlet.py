"""Writing to a port whose far end may vanish, without waiting for it."""

from agvbms._telemetry.stopwatch import Stopwatch
from agvbms._typing import Any, Callable

_STALL_MS = 250  # MicroPython gives up on a full USB buffer after 500
_FIRST_REST_MS = 5000
_LONGEST_REST_MS = 60_000
_FRAME_WAIT_MS = 3


class Outlet:
    """A port that is left alone after a write has stalled, for twice as long each time."""

    def __init__(self, stream: Any, usb_frame: Callable[[], int] | None = None) -> None:
        """`usb_frame` gives a number that changes each millisecond while a USB host is there."""
        self.stream = stream
        self._usb_frame = usb_frame
        self._frames_count = self._frames_stopped = False
        self._rest_ms = 0
        self._since_write, self._since_frame = Stopwatch(), Stopwatch()

    def write(self, data: bytes | memoryview) -> int:
        """How many bytes the port took."""
        if self._since_write.elapsed_ms() < self._rest_ms or self._host_is_gone():
            return 0
        self._since_write.restart()
        written: int = self.stream.write(data) or 0
        if self._since_write.elapsed_ms() >= _STALL_MS:
            self._rest_ms = min(max(2 * self._rest_ms, _FIRST_REST_MS), _LONGEST_REST_MS)
        elif written:
            self._rest_ms = 0
        return written

    def _host_is_gone(self) -> bool:
        """Frames are believed only once they have been seen to count."""
        if self._usb_frame and self._since_frame.elapsed_ms() >= _FRAME_WAIT_MS:
            frame, has_changed = self._usb_frame(), False
            self._since_frame.restart()
            while not has_changed and self._since_frame.elapsed_ms() < _FRAME_WAIT_MS:
                has_changed = self._usb_frame() != frame
            self._since_frame.restart()
            self._frames_count = self._frames_count or has_changed
            self._frames_stopped = not has_changed
        return self._frames_count and self._frames_stopped
