"""Splits a hybrid vehicle's demand between its engine and its pack, by a gauge's estimate."""

from agvbms._gauge import Gauge, _reading
from agvbms._hybrid.control import control_decide, control_start
from agvbms._hybrid.fault_isolation import (
    isolator_corrected_v,
    isolator_interrupt,
    isolator_start,
    isolator_watch,
)
from agvbms._hybrid.parameters import Parameters, ParametersError, load_parameters
from agvbms._hybrid.rules import MODE_NAMES
from agvbms._hybrid.state import Hybrid

__all__ = ["Controller", "Parameters", "ParametersError", "load_parameters"]


class Controller:
    """Call `decide` before each of the gauge's steps, and `step` in place of the gauge's own."""

    def __init__(self, parameters: Parameters, gauge: Gauge, learn: bool = False) -> None:
        """With `learn`, the power split goes on adapting as the vehicle drives."""
        if not isinstance(parameters, Parameters):
            raise TypeError("parameters must be Parameters: call load_parameters(path) first")
        if not isinstance(gauge, Gauge):
            raise TypeError("gauge must be a Gauge")
        pack = gauge._parameters.pack
        self._gauge = gauge
        self._settings = parameters._settings
        self._state = Hybrid()
        control_start(self._state.control, self._settings, pack.step_s, bool(learn))
        isolator_start(
            self._state.isolator, pack.capacity_ah, float(pack.cells_series), pack.step_s
        )

    def decide(self, demand_kw: "float | None", speed_m_s: "float | None" = None) -> None:
        """Set the outputs for the coming step. Demand is negative while braking."""
        self._decide(_reading(demand_kw, "demand_kw"), _reading(speed_m_s, "speed_m_s"))

    def step(
        self,
        current_a: "float | None",
        voltage_v: "float | None",
        temperature_c: "float | None" = None,
        expected_a: "float | None" = None,
    ) -> None:
        """Step the gauge on the readings, less `current_bias_a` and `voltage_bias_v`.

        `expected_a` is the pack's mean current as the drive sees it, without the gauge's sensor.
        Without it no bias is found here, and the gauge's slower monitor is all there is.
        """
        corrected_a = _reading(current_a, "current_a") - self.current_bias_a
        read_v = _reading(voltage_v, "voltage_v")
        corrected_v = isolator_corrected_v(self._state.isolator, read_v)
        drawn_a = _reading(expected_a, "expected_a")
        self._gauge.step(corrected_a, corrected_v, temperature_c)
        self._watch(corrected_a, read_v, drawn_a)

    def skip(self, seconds: "float | None") -> None:
        """Call this in place of the gauge's `skip`."""
        self._gauge.skip(seconds)
        isolator_interrupt(self._state.isolator)

    def _decide(self, demand_kw: float, speed_m_s: float) -> None:
        estimate = self._gauge._state.estimate
        control_decide(self._state.control, self._settings, estimate, demand_kw, speed_m_s)

    def _watch(self, current_a: float, voltage_v: float, expected_a: float) -> None:
        estimate = self._gauge._state.estimate
        isolator_watch(self._state.isolator, estimate, current_a, voltage_v, expected_a)

    @property
    def mode(self) -> str:
        """One of electric, engine, both, charging and regeneration."""
        return MODE_NAMES[self._state.control.decision.mode - 1]

    @property
    def engine_kw(self) -> float:
        """The engine's power; 0 stops it."""
        return self._state.control.decision.engine_kw

    @property
    def motor_kw(self) -> float:
        """The motor's power, which is negative while it charges the pack."""
        return self._state.control.decision.motor_kw

    @property
    def brake_kw(self) -> float:
        """The braking that the pack cannot take."""
        return self._state.control.decision.brake_kw

    @property
    def unmet_kw(self) -> float:
        """The demand that the limits leave unserved."""
        return self._state.control.decision.unmet_kw

    @property
    def pack_current_a(self) -> float:
        """The current that the decision should draw."""
        return self._state.control.decision.pack_current_a

    @property
    def safe_rule(self) -> bool:
        """Whether the gauge's interval is so wide that the safe rule decides."""
        return self._state.control.decision.safe_rule

    @property
    def shed_auxiliaries(self) -> bool:
        """Whether the auxiliaries should stop: the pack is at its floor, and the engine is off."""
        return self._state.control.decision.shed_auxiliaries

    @property
    def current_bias_a(self) -> float:
        """The step found in the current sensor: what it reads above the truth."""
        return self._state.isolator.current_bias_a

    @property
    def voltage_bias_v(self) -> float:
        """The step found in the voltage sensor, likewise, for the whole pack."""
        return self._state.isolator.voltage_bias_v
