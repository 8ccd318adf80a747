"""Following a plan. It switches on; `session` makes sure of the switching off."""

from array import array
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from agvbms_hil._bench.run.monitor import Monitor
from agvbms_hil._bench.run.recorder import Recorder
from agvbms_hil._bench.safety.limits import Lasting, Limits, Tracking
from agvbms_hil._bench.safety.preflight import thermistor_user
from agvbms_hil._bench.setup.equipment import Equipment
from agvbms_hil._bench.setup.pack import Pack
from agvbms_hil._bench.setup.plan import Charge, Draw, Plan, Rest, Stage, charges, draws, ticks
from agvbms_hil._bench.setup.sample import Sample
from agvbms_hil._bench.setup.stop_reason import Stop
from agvbms_hil._instruments.kinds import Duty, Instrument, Reading
from agvbms_hil._instruments.port import InstrumentError

Result = TypeVar("Result")

_POLL_SHARE = 0.4  # of a tick: the load has settled, and is free again before the next set-point
_IDLE_CHECK_POLLS = 10
_HEAD_START_S = 0.3  # from a step's last preparation to its time 0
_OWN_CUTOFF_SHARE = 0.97  # of `min_v`, so that the runner normally acts first
_NEAR_CUTOFF_SHARE = 1.05
_OWN_TIMER_SPARE_S = 30.0
_NEAR_CHARGED_SHARE = 0.97
_CHOICE_STEP_SHARE = 0.05
_TAPERED_S = 30.0
_RETRIES = 3  # within `_RETRY_WINDOW_S`; more is a bad line, not bad luck
_RETRY_WINDOW_S = 60.0


class Runner:
    """`run` returns when the plan is done, or raises and may leave something on."""

    def __init__(
        self,
        plan: Plan,
        pack: Pack,
        equipment: Equipment,
        recorder: Recorder,
        signals: list[int],
        beat: Callable[[], None],
        set_pace: Callable[[float], float],
    ) -> None:
        """`set_pace` is told each step's time between rows, and gives the time between polls."""
        peak_a = max((draw.peak_a(pack.min_v) for draw in draws(plan)), default=pack.charge_a)
        self.noise_a = max(0.03, min(0.02 * pack.capacity_ah, 0.03 * peak_a))  # is as good as none
        self.active: Instrument | None = None
        self.planned_ah = 0.0
        self.lateness_s = array("d")  # of each set-point
        self.retries: list[tuple[float, str]] = []
        self._plan, self._pack, self._equipment, self._recorder = plan, pack, equipment, recorder
        self._set_pace = set_pace
        self._limits = Limits(pack, self.noise_a, charges(plan))
        self._tracking = Tracking(self.noise_a)
        self._polls = 0
        self._loaded_v = pack.max_v  # the lowest reading at the last poll that found the load on
        self.monitor = Monitor(equipment, self._limits, recorder, signals, beat)

    def run(self, warn: Callable[[str], None]) -> None:
        """Every stage in turn. `warn` is only called while nothing has yet been switched on."""
        self.pace(0.5)
        self.monitor.wait_for_boards()
        if user := thermistor_user(self._plan, self._pack):  # now, not after a day's discharge
            self._limits.require_temperature(user)
        elif self._equipment.shunt and not self._limits.has_temperature:
            warn("the shunt board gives no temperature, so none is watched; check its thermistor")
        for stage in self._plan:
            record = self._recorder.begin_stage(stage.name)
            self._run_stage(stage)
            record.finished = True
            self._recorder.end_stage()

    def pace(self, row_s: float) -> None:
        """Set the time between rows."""
        self._recorder.row_s = row_s
        earlier_s, poll_s = self.monitor.poll_s, self._set_pace(row_s)
        if poll_s < earlier_s and self._equipment.shunt:
            self.monitor.wait_until(self.monitor.time_s)  # for the last sample at the slower pace
        self.monitor.poll_s = poll_s

    def _run_stage(self, stage: Stage) -> None:
        try:
            for step in stage.steps:
                self._recorder.end_row()
                self.pace(step.row_s)
                self._limits.begin(step, self._recorder.drawn_ah)
                match step:
                    case Rest():
                        self._rest(step)
                    case Draw():
                        self._draw(step)
                    case Charge():
                        self._charge()
                self._stop()
        except Stop as stop:
            if not (stage.until_cutoff and stop.reason == "cut_off" and self.active):
                raise
            self._stop()
            self.monitor.record_cutoff()
        else:
            if stage.until_cutoff:
                raise Stop("charge_limit", f"{stage.name} never reached the cut-off")

    def _rest(self, step: Rest) -> None:
        monitor = self.monitor
        edges_s = [monitor.time_s, monitor.time_s + step.duration_s]
        for _, from_s, to_s in ticks(edges_s, monitor.poll_s):
            if monitor.time_s < to_s:
                self._poll(from_s, to_s, 0.0, 0.0)
        monitor.wait_until(edges_s[-1])

    def _draw(self, step: Draw) -> None:
        load, pack, monitor, demand = self._equipment.load, self._pack, self.monitor, step.demand
        assert load
        duty = Duty(
            step.peak_a(pack.min_v),
            step.steady,
            working_v=(pack.min_v + pack.max_v) / 2,
            cutoff_v=round(_OWN_CUTOFF_SHARE * pack.min_v, 2),
            longest_s=demand.duration_s + _OWN_TIMER_SPARE_S,
        )
        self._recorder.stages[-1].armed = self._twice(load, partial(load.prepare, duty))
        currents_a, powers_w = demand.current_a.tolist(), demand.power_w.tolist()
        choice_v = duty.working_v

        def wanted_a(index: int) -> float:
            volts = max(self._latest.voltage_v, pack.min_v)
            return float(min(round(currents_a[index] + powers_w[index] / volts, 3), duty.peak_a))

        def set_current(current_a: float) -> None:
            # Resistors are chosen for a voltage that moves in steps, or they would chatter, and
            # that is never below the one at which the plan was checked.
            nonlocal choice_v
            if abs(self._latest.voltage_v - choice_v) > _CHOICE_STEP_SHARE * choice_v:
                choice_v = max(self._latest.voltage_v, duty.working_v)
            self._twice(load, partial(load.set_current, current_a, choice_v))

        self._look_before_switching_on(load)
        set_a = duty.peak_a
        if not step.steady:
            set_current(set_a := wanted_a(0))
        start_s = self._switch_on(load)
        lead_s = load.port.wire_s(load.setting_bytes)
        for index, from_s, to_s in ticks((start_s + demand.edges_s).tolist(), monitor.poll_s):
            monitor.wait_until(from_s - lead_s)
            next_a = set_a if step.steady else wanted_a(index)
            self.planned_ah += next_a * (to_s - from_s) / 3600
            if next_a != set_a:
                pause_s = max(0.0, load.port.ready_s - self._equipment.clock.now_s())
                self.lateness_s.append(monitor.time_s + pause_s + lead_s - from_s)
            if monitor.time_s < to_s:  # otherwise it is past: catch up, and do not drift
                if next_a != set_a:
                    set_current(set_a := next_a)
                expected_a = load.expected_a(set_a, self._latest.voltage_v)
                self._poll(from_s, to_s, expected_a, expected_a)
        monitor.wait_until(start_s + demand.duration_s - lead_s)

    def _charge(self) -> None:
        supply, pack, monitor = self._equipment.supply, self._pack, self.monitor
        assert supply
        self._twice(supply, partial(supply.prepare, pack.charge_v, pack.charge_a))
        self._recorder.stages[-1].armed = {"limit_v": pack.charge_v, "limit_a": pack.charge_a}
        self._look_before_switching_on(supply)
        start_s = self._switch_on(supply)
        longest_s = 3600 * pack.recipe.longest_h * pack.charge_slowness
        end_a = (pack.recipe.end_rate or 0.0) * pack.capacity_ah
        tapered = Lasting(_TAPERED_S)
        for _, from_s, to_s in ticks([start_s, start_s + longest_s], monitor.poll_s):
            if monitor.time_s >= to_s:
                continue
            near_full = self._latest.voltage_v >= _NEAR_CHARGED_SHARE * pack.charge_v
            # Below its voltage limit a supply gives all of its current, less what the leads cost.
            least_a = 0.0 if near_full else pack.charge_a / 2
            self._poll(from_s, to_s, -pack.charge_a, -least_a)
            if end_a and tapered(near_full and -self._latest.current_a < end_a, monitor.time_s):
                return
        monitor.wait_until(start_s + longest_s)
        if end_a:
            raise Stop("time_limit", f"the pack is not full after {longest_s / 3600:.3g} h")

    def _look_before_switching_on(self, instrument: Instrument) -> None:
        """Everything says that it is off, and a fresh sample is within this step's limits."""
        for other in self._equipment.switched:
            if other is not instrument:
                self._require_off(other)
        reading = self._twice(instrument, instrument.read)
        if reading.on:
            raise Stop("switched_on", f"the {instrument.role} is on, though it was switched off")
        if self._equipment.shunt:
            self.monitor.wait_until(self.monitor.time_s)
            self._limits.check(self._latest, self._recorder.drawn_ah)
        else:
            self.monitor.take(reading.current_a, reading.voltage_v, self.monitor.time_s)

    def _switch_on(self, instrument: Instrument) -> float:
        """Gives the step's time 0."""
        monitor = self.monitor
        start_s = monitor.time_s + _HEAD_START_S
        monitor.wait_until(start_s - instrument.port.wire_s(instrument.setting_bytes))
        if not self._equipment.shunt:
            monitor.take(*self._latest[1:3], start_s)
        self.active, self._loaded_v = instrument, self._latest.voltage_v
        # Never sent twice: it may be off again because a protection tripped.
        instrument.send_switch(True)
        if not self._twice(instrument, instrument.is_on):
            monitor.wait_until(monitor.time_s + 0.1)  # a limit may explain it
            self._require_on(instrument, Reading(on=False))
        return start_s

    def _stop(self) -> None:
        if active := self.active:
            self._twice(active, partial(active.switch, False), limits_first=False)
            self.active = None
        self._limits.begin(None, self._recorder.drawn_ah)

    def _poll(self, from_s: float, to_s: float, least_a: float, most_a: float) -> None:
        """Once in each tick: that the instruments are as they were left, and do as they say."""
        equipment, monitor, active = self._equipment, self.monitor, self.active
        monitor.wait_until(from_s + _POLL_SHARE * (to_s - from_s))
        meter = active or (None if equipment.shunt else equipment.load)
        if meter:
            reading = self._twice(meter, meter.read)
            if equipment.shunt:
                monitor.wait_until(monitor.time_s)
                self._tracking.check_voltage(self._latest, reading.voltage_v, meter.role, to_s)
            else:
                stands_until_s = to_s if reading.on == bool(active) else 0.0
                monitor.take(reading.current_a, reading.voltage_v, stands_until_s)
            if active:
                self._require_on(active, reading)
        self._tracking.check_current(self._latest, least_a, most_a, to_s)
        self._polls += 1
        if self._polls % _IDLE_CHECK_POLLS == 0:
            for idle in equipment.switched:
                if idle is not active:
                    self._require_off(idle)

    def _require_on(self, instrument: Instrument, reading: Reading) -> None:
        if reading.on:
            self._loaded_v = min(self._latest.voltage_v, reading.voltage_v)  # NaN is never less
        elif (
            "cutoff_v" in self._recorder.stages[-1].armed
            and self._loaded_v < _NEAR_CUTOFF_SHARE * self._pack.min_v
        ):
            raise Stop("cut_off", "the load's own cut-off acted")
        else:
            raise Stop(
                "stopped_itself",
                f"the {instrument.role} went off by itself at {self._loaded_v:.4g} V; "
                "see its display for a cut-off or a protection",
            )

    def _require_off(self, instrument: Instrument) -> None:
        if self._twice(instrument, instrument.is_on):
            raise Stop("switched_on", f"the {instrument.role} is on, though it was switched off")

    def _twice(
        self, instrument: Instrument, action: Callable[[], Result], limits_first: bool = True
    ) -> Result:
        """One garbled reply need not end a test of days."""
        try:
            return action()
        except InstrumentError as error:
            now_s = self.monitor.time_s
            recent = [
                at_s for at_s, _ in self.retries[-_RETRIES:] if now_s - at_s < _RETRY_WINDOW_S
            ]
            if len(recent) == _RETRIES or not instrument.port.is_open:
                raise
            self.retries.append((now_s, str(error)))
        if limits_first:
            self.monitor.wait_until(self.monitor.time_s)
        instrument.synchronise()
        return action()

    @property
    def _latest(self) -> Sample:
        assert self.monitor.latest
        return self.monitor.latest
