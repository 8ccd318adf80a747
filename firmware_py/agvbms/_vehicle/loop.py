"""The main loop, for MicroPython and CPython alike: sample, average, step, save, report."""

from agvbms import Gauge, Profile
from agvbms._sensors.sensor import READINGS, Sensor
from agvbms._telemetry.link import Link
from agvbms._telemetry.message import Reporter
from agvbms._typing import Any, Callable, Iterable, Sequence, Table
from agvbms._vehicle.clock import Clock
from agvbms._vehicle.collector import Collector
from agvbms._vehicle.means import Means
from agvbms._vehicle.sampler import Sampler
from agvbms.saved import SavedState

# One reading may stand for a stall of this long. A longer one is a gap, which counts no charge.
LONGEST_HELD_MS = 10_000


class Loop:
    """Runs one gauge. Nothing that a sensor, link, store or hook does can stop it.

    Time is kept in ints that stay small for decades, since a board's floats are float32.
    """

    def __init__(
        self,
        config: Table,
        profile: Profile,
        gauge: Gauge,
        sensor: Sensor,
        clock: Clock,
        *,
        watchdog: Any = None,
        every_cell: bool = False,
        links: Sequence[Link] = (),
        saved: SavedState | None = None,
        on_step: "Sequence[Callable[[Loop], object]]" = (),
        on_sample: Sequence[Callable[[Sampler], object]] = (),
    ) -> None:
        """A hook's `problems` are reported as a link's are. `every_cell` is for recordings."""
        self.gauge, self.clock, self.saved = gauge, clock, saved
        self.readings = Means(every_cell=every_cell)  # of the last step
        self.gap_s = 0.0  # skipped just before the last step
        self.uptime_s = self.uptime_ms_part = 0  # at the end of the last step
        self.period_ms: int = 1000 // config["sensor"]["sample_hz"]
        self._sampler = Sampler(sensor, clock, self.period_ms, watchdog)
        self._reporter, self._links = Reporter(config["vehicle_id"], profile), links
        self._on_step, self._on_sample = on_step, on_sample
        self._step_ms = round(1000 * profile.step_s)
        self._every_ms: int = 1000 * config["telemetry"]["every_s"]
        self._message_means = Means(worst_cells=True)
        self._in_step_ms = self._unreported_ms = self._gap_ms = 0
        self._problems: list[str] = []  # since the last message, so that brief ones are seen
        self._collector = Collector()
        self._collector.collect_if_due()
        self._just_stepped = self._report_is_due = False
        self._stepped_at_s: int | None = None
        self._stopping = False
        if saved:
            saved._slots.may_commit = self._sampler.has_time_to_spare

    @property
    def overruns(self) -> int:
        """How many samples were missed because the loop was busy."""
        return self._sampler.overruns

    def run(self) -> None:
        """Turn until `stop`, Ctrl-C or the end of a recording; then save, and close the links.

        An error of the gauge itself passes through unsaved: the last good save is safer.
        """
        try:
            while not (self._stopping or self._sampler.sensor.finished):
                self.turn()
        except KeyboardInterrupt:
            self._finish()
            raise
        self._finish()

    def stop(self) -> None:
        """End `run` after the present sample. Safe in a signal handler."""
        self._stopping = True

    def turn(self) -> None:
        """Wait for one sample, and do what it makes due."""
        sampler = self._sampler
        sampler.take(not self._on_sample)
        self._note(sampler.problems)
        for hook in self._on_sample:
            self._guarded("hook_failed", hook, sampler)
        # One slow job to a sample, so that together they do not make one long pause.
        if self.saved and self.saved._slots.uncommitted:
            self._guarded("store_failed", self.saved._commit)
        elif self._report_is_due:
            self._report()
        elif self._just_stepped:
            self._just_stepped = False
            self._collector.collect_if_due()
        if sampler.missed and sampler.elapsed_ms > LONGEST_HELD_MS:
            self._skip(sampler.elapsed_ms)
        else:
            self._count(sampler.elapsed_ms)
        for link in self._links:
            try:  # not through `_guarded`: to bind a method is to allocate
                link.poll()
            except Exception:  # noqa: BLE001
                self._note(("link_failed",))

    def _count(self, elapsed_ms: int) -> None:
        """Share the sample among the steps that its interval touches."""
        while elapsed_ms:
            span_ms = min(elapsed_ms, self._step_ms - self._in_step_ms)
            self.readings.add(self._sampler, span_ms)
            self._in_step_ms += span_ms
            elapsed_ms -= span_ms
            if self._in_step_ms == self._step_ms:
                self._step()

    def _skip(self, elapsed_ms: int) -> None:
        gap_ms = self._in_step_ms + elapsed_ms
        self._in_step_ms = 0
        self.readings.finish()
        self._gap_ms += gap_ms
        self._age(gap_ms)
        self.gauge.skip(gap_ms / 1000.0)
        self._note(("loop_stalled",))

    def _step(self) -> None:
        if self._report_is_due:
            self._report()
        means = self.readings
        means.finish()
        self.gap_s = self._gap_ms / 1000.0
        self._in_step_ms = self._gap_ms = 0
        self._age(self._step_ms)
        self.gauge.step(
            means.current_a,
            means.voltage_v,
            means.temperature_c,
            lowest_cell_v=means.lowest_cell_v,
            highest_cell_v=means.highest_cell_v,
            highest_temperature_c=means.highest_temperature_c,
        )
        self._just_stepped = True
        self._stepped_at_s = now_s = self.clock.time_s()
        if self.saved:
            self._guarded(
                "store_failed", self.saved.after_step, means.current_a, means.voltage_v, now_s
            )
        for hook in self._on_step:
            self._guarded("hook_failed", hook, self)
        self._message_means.add(means, self._step_ms)
        self._unreported_ms += self._step_ms
        if self._unreported_ms >= self._every_ms:
            self._unreported_ms %= self._every_ms
            self._report_is_due = True
            if self._sampler.has_time_to_spare():  # not so after erasing flash
                self._report()

    def _age(self, span_ms: int) -> None:
        whole_s, self.uptime_ms_part = divmod(self.uptime_ms_part + span_ms, 1000)
        self.uptime_s += whole_s

    def _report(self) -> None:
        self._report_is_due = False
        means, saved = self._message_means, self.saved
        means.finish()
        if saved:  # what has been reported is not to be lost
            self._guarded("store_failed", saved._commit)
        for parts in (self._links, self._on_step):
            for part in parts:
                self._note(getattr(part, "problems", ()))
        if saved:
            self._note(saved.notices)
            self._note(("store_failed",) if saved.failing else ())
        problems, self._problems = self._problems, []
        message = self._reporter.message(
            self.gauge,
            self.uptime_s,
            self._stepped_at_s,
            discharged_ah=saved.discharged_ah if saved else None,
            charged_ah=saved.charged_ah if saved else None,
            overruns=self.overruns,
            problems=problems,
            **{name: getattr(means, name) for name in READINGS},
        )
        for link in self._links:
            self._guarded("link_failed", link.send, message)

    def _finish(self) -> None:
        if self._report_is_due:
            self._report()
        if self.saved:
            self._guarded("store_failed", self.saved.save, self.clock.time_s())
        for link in self._links:
            self._guarded("link_failed", link.close)
        self._sampler.close()

    def _guarded(self, problem: str, call: Callable[..., object], *arguments: Any) -> None:
        try:
            call(*arguments)
        except Exception:  # noqa: BLE001 (whatever it was, the estimate goes on)
            self._note((problem,))

    def _note(self, problems: Iterable[str]) -> None:
        for problem in problems:
            if problem not in self._problems:
                self._problems.append(problem)
