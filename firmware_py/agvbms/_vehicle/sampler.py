"""Sampling a sensor on absolute deadlines, and bringing it back when it fails."""

import math

from agvbms._sensors.sensor import UNKNOWN, Readings, Sensor, SensorError
from agvbms._typing import Any
from agvbms._vehicle.clock import TICKS_PERIOD_MS, Clock

RETRY_MS = 1000
_FEED_EVERY_MS = 500


class Sampler(Readings):
    """The latest sample. Its readings are NaN while the sensor is failing."""

    def __init__(self, sensor: Sensor, clock: Clock, period_ms: int, watchdog: Any = None) -> None:
        self.sensor = sensor
        self.problems: tuple[str, ...] = ()
        self.elapsed_ms = 0  # the interval that the sample stands for
        self.missed = 0  # deadlines that passed unserved in that interval
        self.overruns = 0  # all such deadlines
        self._clock, self._period_ms, self._watchdog = clock, period_ms, watchdog
        self._deadline: int | None = None  # of the last sample
        self._running = False
        self._retry_in_ms = 0
        self._unfed_ms = _FEED_EVERY_MS

    def take(self, counts_will_do: bool = False) -> None:
        """Wait for the next deadline, and sample.

        Each deadline is a whole number of periods after the first, so that work adds no drift.
        If `counts_will_do`, current and voltage may be in `counts` alone, which makes no garbage.
        """
        clock, period_ms = self._clock, self._period_ms
        if self._deadline is None:
            self._start()
            self._deadline = clock.ticks_ms()
        since_ms = clock.ticks_diff(clock.ticks_ms(), self._deadline)
        while 0 <= since_ms < period_ms:
            clock.sleep_ms(period_ms - since_ms)
            since_ms = clock.ticks_diff(clock.ticks_ms(), self._deadline)
        if since_ms < 0:  # asleep for more than half of the ticks' period
            since_ms += TICKS_PERIOD_MS
        self.missed = since_ms // period_ms - 1
        self.overruns += self.missed
        self.elapsed_ms = (self.missed + 1) * period_ms
        self._deadline = clock.ticks_add(self._deadline, self.elapsed_ms)

        self._unfed_ms += self.elapsed_ms
        if self._watchdog and self._unfed_ms >= _FEED_EVERY_MS:
            self._unfed_ms = 0
            self._watchdog.feed()
        if self._running:
            self._sample(counts_will_do)
        else:
            self._retry_in_ms -= self.elapsed_ms
        if not self._running and self._retry_in_ms <= 0:
            self._start()

    def has_time_to_spare(self) -> bool:
        """Whether half of the time to the next deadline is still left."""
        since_ms = self._clock.ticks_diff(self._clock.ticks_ms(), self._deadline or 0)
        return 2 * since_ms <= self._period_ms

    def close(self) -> None:
        """Let go of the sensor."""
        self._running = False
        try:
            self.sensor.close()
        except Exception:  # noqa: BLE001 (it has failed already, or is no longer needed)
            pass

    def _start(self) -> None:
        self._retry_in_ms = RETRY_MS
        try:
            self.sensor.start()
            self._running = True
        except Exception as error:  # noqa: BLE001 (no driver may stop the estimate)
            self._fail(error)

    def _sample(self, counts_will_do: bool) -> None:
        sensor = self.sensor
        self._retry_in_ms = max(0, self._retry_in_ms - self.elapsed_ms)
        try:
            if counts_will_do:
                sensor.count(self.elapsed_ms)
            else:
                sensor.sample(self.elapsed_ms)
        except Exception as error:  # noqa: BLE001
            self._fail(error)
            return
        self.copy_readings(sensor)
        # A restarted sensor's problem stands until it gives a reading again.
        if sensor.problems or self._has_reading():
            self.problems = sensor.problems

    def _has_reading(self) -> bool:
        if self.counts:
            return self.counts.current is not None
        return not (math.isnan(self.current_a) and math.isnan(self.voltage_v))

    def _fail(self, error: Exception) -> None:
        self.copy_readings(UNKNOWN)
        if isinstance(error, SensorError):
            self.problems = (error.args[0],)
        else:
            self.problems = ("sensor_missing" if isinstance(error, OSError) else "sensor_failed",)
        self.close()
