"""The gauge under test. It is never told the bench's count."""

import math

from agvbms import Gauge, Profile
from agvbms_hil._bench.setup.sample import Sample
from agvbms_host._vehicle.telemetry.validation import Message

_UNKNOWN = (math.nan,) * 3


class LiveGauge:
    """One on a board, known only by its messages."""

    def __init__(self) -> None:
        self.faults: set[str] = set()  # all that it has raised
        self.description = "on a board"
        self._estimate: tuple[float, ...] = _UNKNOWN

    def add(self, sample: Sample, interval_s: float) -> None:
        """A board has a sensor of its own."""

    def hear(self, message: Message) -> None:
        """Take a telemetry message."""
        values = (message.get(name) for name in ("soc", "soc_low", "soc_high"))
        self._estimate = tuple(math.nan if value is None else value for value in values)
        self.faults.update(message.get("faults") or ())
        self.description = f"on the board {message['vehicle_id']}"

    def take_estimate(self) -> tuple[float, ...]:
        """SOC and its interval, or NaN if nothing is new since the last call."""
        estimate, self._estimate = self._estimate, _UNKNOWN
        return estimate


class HostGauge(LiveGauge):
    """One in this process, fed with the means of the bench's samples over each step."""

    def __init__(self, profile: Profile, estimator: str) -> None:
        super().__init__()
        self.description = f"{estimator}, on the host"
        # Plain Python is fast enough, and never pauses to compile while the load is on.
        self._gauge = Gauge(profile, estimator)
        self._step_s = profile.step_s
        self._filled_s = 0.0
        self._sums, self._known_s = [0.0] * 3, [0.0] * 3

    def add(self, sample: Sample, interval_s: float) -> None:
        """Step as often as this sample completes a step."""
        while interval_s > 1e-9:
            part_s = min(interval_s, self._step_s - self._filled_s)
            interval_s -= part_s
            self._filled_s += part_s
            for channel, value in enumerate(sample[1:]):
                if not math.isnan(value):
                    self._sums[channel] += value * part_s
                    self._known_s[channel] += part_s
            if self._filled_s > self._step_s - 1e-9:
                self._step()

    def _step(self) -> None:
        gauge, pairs = self._gauge, zip(self._sums, self._known_s, strict=True)
        gauge.step(*(total / seconds if seconds else math.nan for total, seconds in pairs))
        self._filled_s, self._sums, self._known_s = 0.0, [0.0] * 3, [0.0] * 3
        self._estimate = gauge.soc, gauge.soc_low, gauge.soc_high
        self.faults.update(gauge.faults)
