"""Watching the pack: all of a run's waiting happens here, with the limits checked throughout."""

import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from agvbms_hil._bench.run.recorder import Recorder
from agvbms_hil._bench.safety.limits import Freshness, Limits
from agvbms_hil._bench.setup.equipment import Equipment
from agvbms_hil._bench.setup.sample import Sample
from agvbms_hil._bench.setup.stop_reason import Stop, signalled
from agvbms_hil._instruments.port import InstrumentError

_SHUNT_SILENCE_S = 2.0
_BOOT_S = 15.0  # opening its port restarts some boards
_GAUGE_SILENCE_S = 60.0
_BEAT_EVERY_S = 0.25
_AFTERWARDS_S = 1.5


class Monitor:
    """Whatever is wrong is raised as a Stop or an InstrumentError."""

    def __init__(
        self,
        equipment: Equipment,
        limits: Limits,
        recorder: Recorder,
        signals: list[int],
        beat: Callable[[], None],
    ) -> None:
        self.poll_s = 0.5  # the pace of the step, which in a simulation the shunt keeps too
        self.latest: Sample | None = None  # with both a current and a voltage
        self._equipment, self._limits, self._recorder = equipment, limits, recorder
        self._clock, self._signals, self._beat = equipment.clock, signals, beat
        self._began_s = self._beat_s = self._sampled_s = self._gauge_heard_s = self._clock.now_s()
        self._gauge_heard = False
        self._board_lead_s: float | None = None  # its clock, less the run's
        self._freshness = Freshness()
        self._unchecked: deque[Sample] = deque()

    @property
    def time_s(self) -> float:
        """Since the run began."""
        return self._clock.now_s() - self._began_s

    def wait_until(self, time_s: float) -> None:
        """Look at least once, even if that time has passed."""
        until_s = self._began_s + time_s
        descriptors = [board.port.fileno() for board in self._equipment.boards]
        while True:
            if self._signals:
                raise signalled(self._signals[0])
            arrived = self._clock.wait(min(until_s, self._clock.now_s() + self.poll_s), descriptors)
            now_s = self._clock.now_s()
            self._keep_alive(now_s)
            if arrived:
                self._listen()
            newest = self._unchecked[-1] if self._unchecked and self._equipment.shunt else None
            self._check_samples()
            if newest:
                self._freshness.check(newest.time_s, now_s - self._began_s)
            self._check_silence(now_s)
            if now_s >= until_s:
                return

    def wait_for_boards(self) -> None:
        """Until each has been heard from."""
        equipment = self._equipment
        for board in equipment.boards:
            board.skip_backlog()
        while (equipment.shunt and not self.latest) or (equipment.gauge and not self._gauge_heard):
            self.wait_until(self.time_s + 0.1)

    def take(self, current_a: float, voltage_v: float, stands_until_s: float) -> None:
        """An instrument's own reading, where there is no shunt board."""
        self.latest = sample = Sample(self.time_s, current_a, voltage_v, math.nan)
        self._unchecked.append(sample)
        self._limits.check(sample, self._recorder.drawn_with(sample))
        self._unchecked.pop()
        self._recorder.add(sample._replace(time_s=max(sample.time_s, stands_until_s)))

    def record_cutoff(self) -> None:
        """Give the sample that reached the cut-off a row of its own."""
        self._recorder.end_row()
        if self._unchecked:
            self._recorder.add(self._unchecked.popleft())
            self._recorder.end_row()

    def current_afterwards(self) -> float:
        """Record the last samples, and give the shunt's current once all is off. Nothing raises."""
        with suppress(Stop):
            self.record_cutoff()
        latest_a, until_s = math.nan, self._clock.now_s() + _AFTERWARDS_S
        with suppress(InstrumentError):
            while (shunt := self._equipment.shunt) and self._clock.now_s() < until_s:
                if self._clock.wait(until_s, [shunt.port.fileno()]):
                    before = len(self._unchecked)
                    self._listen()
                    if len(self._unchecked) > before and until_s - self._clock.now_s() < 1.0:
                        latest_a = self._unchecked[-1].current_a
        for sample in self._unchecked:
            with suppress(Stop):
                self._recorder.add(sample)
        self._unchecked.clear()
        with suppress(Stop):
            self._recorder.end_row()
        return latest_a

    def _listen(self) -> None:
        equipment, now_s = self._equipment, self._clock.now_s()
        for board in equipment.boards:
            samples, messages = board.listen()
            for _, board_s, *readings in samples if board is equipment.shunt else ():
                if self._board_lead_s is None:
                    self._board_lead_s = samples[-1].time_s - self.time_s
                self._unchecked.append(sample := Sample(board_s - self._board_lead_s, *readings))
                if not math.isnan(sample.current_a + sample.voltage_v):
                    self.latest, self._sampled_s = sample, now_s
            if messages and board is equipment.gauge and self._recorder.trial:
                self._gauge_heard, self._gauge_heard_s = True, now_s
                for message in messages:
                    self._recorder.trial.gauge.hear(message)

    def _check_samples(self) -> None:
        # One that breaks a limit stays in the queue: switching off comes before writing it down.
        while self._unchecked:
            self._limits.check(self._unchecked[0], self._recorder.drawn_with(self._unchecked[0]))
            self._recorder.add(self._unchecked.popleft())

    def _check_silence(self, now_s: float) -> None:
        shunt, gauge = self._equipment.shunt, self._equipment.gauge
        longest_s = _SHUNT_SILENCE_S + 2 * self.poll_s if self.latest else _BOOT_S
        if shunt and now_s - self._sampled_s > longest_s:
            raise Stop(
                "shunt_silent",
                f"{shunt.port.name}: no sample for {now_s - self._sampled_s:.0f} s. "
                "The board needs a working sensor, and `stream = true`",
            )
        if gauge and now_s - self._gauge_heard_s > _GAUGE_SILENCE_S:
            raise Stop(
                "gauge_silent", f"{gauge.port.name}: no telemetry for {_GAUGE_SILENCE_S:g} s"
            )

    def _keep_alive(self, now_s: float) -> None:
        since_s = now_s - self._beat_s
        if since_s > self._equipment.patience_s + self.poll_s:
            raise Stop("stalled", f"this computer stood still for {since_s:.0f} s")
        if since_s >= _BEAT_EVERY_S:
            self._beat_s = now_s
            self._beat()
