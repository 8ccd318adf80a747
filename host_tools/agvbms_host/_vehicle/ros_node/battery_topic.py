"""The robot's own BatteryState as a sensor, whose time is that of the messages.

Each message stands for the time since the one before, as a log's row does. So the estimate is the
same whether they come live, from a simulator or from a bag at any speed.
"""

from collections import deque
from dataclasses import dataclass
from typing import Any

from agvbms import Profile
from agvbms._sensors.sensor import UNKNOWN, Readings, Sensor
from agvbms._vehicle.means import Means
from agvbms_host._vehicle.ros_node.fields import FieldReader
from agvbms_host._vehicle.ros_node.polarity import Polarity

_LONGEST_HELD_MS = 600_000  # as `replay` holds a row by default; more is a gap
_LONGEST_GAP_MS = 86_400_000  # a stamp that leaps further comes from a clock that was set
_SIGN_WAIT_MS = 60_000  # measured drive cycles and pulse tests gave theirs away in 13 to 51 s


@dataclass
class _Row:
    left_ms: int
    readings: Readings
    end_stamp_ms: int  # 0 if there is none


class BatteryTopic(Sensor):
    """Queues what `receive` is given, for `sample` to share out."""

    def __init__(self, settings: dict[str, Any], profile: Profile) -> None:
        self.name: str = settings["topic"]
        self.polarity = Polarity(settings["current_positive"], profile.capacity_ah)
        self.stamp_ms = 0  # at the end of the last sample; 0 if there is none
        self.has_heard = False
        self.queued_ms = 0
        self._timeout_ms = round(1000 * settings["timeout_s"])
        self._step_ms = round(1000 * profile.step_s)
        self._location: str | None = settings["location"]
        self._was_told_location = self._location is not None
        self._fields, self._means = FieldReader(), Means(every_cell=True)
        self._rows: deque[_Row] = deque()
        self._last_stamp_ms = 0
        self._credited_ms = 0  # queued since that stamp, by our own clock
        self._uncredited_ms = self._silent_ms = 0
        self._waits_for_sign = True
        self._hears_others = False

    def pass_time(self, span_ms: int, *, was_set: bool = False) -> None:
        """Tell it of the node's clock, and whether the system's was set meanwhile."""
        self._uncredited_ms += span_ms
        self._silent_ms += span_ms
        if was_set:
            self._last_stamp_ms = 0

    def receive(self, state: Any) -> None:
        """Take one message."""
        if self._location is None:
            self._location = state.location
        if state.location != self._location:
            self._hears_others = not self._was_told_location
            return
        readings = self._fields.read(state)
        self.polarity.observe(-readings.current_a, readings.voltage_v, state.power_supply_status)
        stamp_ms = 1000 * state.header.stamp.sec + round(state.header.stamp.nanosec / 1e6)
        advance_ms = stamp_ms - self._last_stamp_ms
        if not self.has_heard:
            span_ms = self._step_ms
        elif self._last_stamp_ms and 0 < advance_ms <= _LONGEST_GAP_MS:
            span_ms = max(0, advance_ms - self._credited_ms)
        else:  # the stamp is missing, stands still, or has leapt
            span_ms = self._uncredited_ms
        if span_ms > _LONGEST_HELD_MS + self._step_ms:
            self._queue(span_ms - self._step_ms, UNKNOWN)
            span_ms = self._step_ms
        self._queue(span_ms, readings, stamp_ms if advance_ms else 0)
        if advance_ms:
            self._last_stamp_ms, self._credited_ms = stamp_ms, 0
        self.has_heard, self._silent_ms = True, 0

    def is_ready(self, period_ms: int) -> bool:
        """Whether a sample can be taken. Call it once all that has arrived has been received."""
        is_silent = self._silent_ms > self._timeout_ms
        if is_silent:
            self._queue(self._uncredited_ms, UNKNOWN)
        # The first current is held back, since the wrong sign would spoil the first estimate.
        if self._waits_for_sign and self.polarity.matters:
            if not (self.polarity.sign or is_silent or self.queued_ms > _SIGN_WAIT_MS):
                return False
            self._waits_for_sign = False
        return self.queued_ms >= period_ms

    def gap_ms(self, period_ms: int) -> int:
        """The length of a gap that begins within the next sample, or 0."""
        for row in self._rows:
            if row.readings is UNKNOWN and row.left_ms > _LONGEST_HELD_MS:
                return row.left_ms
            period_ms -= row.left_ms
            if period_ms <= 0:
                break
        return 0

    def sample(self, elapsed_ms: int) -> None:
        was_silent = False
        while elapsed_ms and self._rows:
            row = self._rows[0]
            span_ms = min(elapsed_ms, row.left_ms)
            self._means.add(row.readings, span_ms)
            elapsed_ms -= span_ms
            row.left_ms -= span_ms
            self.queued_ms -= span_ms
            self.stamp_ms = row.end_stamp_ms and max(0, row.end_stamp_ms - row.left_ms)
            was_silent |= row.readings is UNKNOWN
            if not row.left_ms:
                self._rows.popleft()
        self._means.finish()
        self.copy_readings(self._means)
        self.current_a *= self.polarity.sign or 1
        troubles = {
            "sensor_silent": was_silent,
            "ros_no_current": self._fields.lacks_current,
            "ros_several_packs": self._hears_others,
        }
        self.problems = tuple(name for name, is_present in troubles.items() if is_present)

    def _queue(self, span_ms: int, readings: Readings, end_stamp_ms: int = 0) -> None:
        if span_ms:
            self._rows.append(_Row(span_ms, readings, end_stamp_ms))
        self.queued_ms += span_ms
        self._credited_ms += span_ms
        self._uncredited_ms = 0
