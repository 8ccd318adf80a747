"""Turning the main loop as messages bring time, and not as the computer's clock does."""

from collections.abc import Callable

from agvbms._vehicle.clock import TICKS_PERIOD_MS, Clock
from agvbms._vehicle.loop import Loop
from agvbms_host._vehicle.ros_node.battery_topic import BatteryTopic


class TopicClock(Clock):
    """Its ticks pass at once, since the loop asks only for time that has already come."""

    def __init__(self, *, is_simulated: bool) -> None:
        self._ticks_ms, self._is_simulated = 0, is_simulated

    def time_s(self) -> int | None:
        return None if self._is_simulated else super().time_s()

    def ticks_ms(self) -> int:
        return self._ticks_ms

    def sleep_ms(self, duration_ms: int) -> None:
        self._ticks_ms = (self._ticks_ms + duration_ms) % TICKS_PERIOD_MS


class PacedLoop:
    """Has `run` and `stop`, as the loop does. The loop must have a `TopicClock`."""

    def __init__(self, loop: Loop, topic: BatteryTopic, wait: Callable[[], None]) -> None:
        """`wait` waits a little for messages, and keeps the links and the watchdog going."""
        self._loop, self._topic, self._wait = loop, topic, wait
        self._stopping = False

    def run(self) -> None:
        """Until `stop`; then save, and close the links."""
        while not self._stopping:
            self.turn()
        self._loop.stop()
        self._loop.run()

    def stop(self) -> None:
        """Safe in a signal handler."""
        self._stopping = True

    def turn(self) -> None:
        """Take a sample, or wait a little for one. A paused simulation may keep us waiting."""
        if self._topic.is_ready(self._loop.period_ms):
            self._loop.clock.sleep_ms(self._topic.gap_ms(self._loop.period_ms))
            self._loop.turn()
        else:
            self._wait()
