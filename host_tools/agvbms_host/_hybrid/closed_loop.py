"""The vehicle's own controller and gauge, driving the simulated pack."""

from dataclasses import dataclass, field

import numpy as np

from agvbms._hybrid.powertrain import motor_kw_at
from agvbms._hybrid.settings import Settings
from agvbms.hybrid import Parameters
from agvbms.jit import JitGauge
from agvbms_host._hybrid.compiled import JitController
from agvbms_host._hybrid.pack import TEMPERATURE_C, DriveReport, Fault, SimulatedPack, pack_profile
from agvbms_host._hybrid.run import Gauged, Run
from agvbms_host._hybrid.trace import Demand
from agvbms_host._hybrid.vehicle import Vehicle

KEY_ON_S = 40  # the gauge reads the resting pack for this long, and is told nothing else


@dataclass(frozen=True)
class Scenario:
    """What happens, besides the drive."""

    soc0: float = 0.6
    fault: Fault = field(default_factory=Fault)
    compensation: str = "on"  # "gauge" lacks the fault isolator; "off" the gauge's monitor too
    seed: int = 0


def drive(
    name: str, vehicle: Vehicle, settings: Settings, demand: Demand, scenario: Scenario
) -> Run:
    """Each second: decide on the last estimate, draw that current, and step on the readings."""
    steps = len(demand.power_kw)
    pack = SimulatedPack(vehicle, scenario.soc0, KEY_ON_S, steps, scenario.fault, scenario.seed)
    report = DriveReport(vehicle.capacity_ah, steps, scenario.seed)
    gauge = JitGauge(pack_profile(vehicle))
    controller = JitController(Parameters(vehicle.name, settings), gauge)
    for _ in range(KEY_ON_S):
        controller.step(*pack.draw(0.0), TEMPERATURE_C)

    decision, estimate = controller._state.control.decision, gauge._state.estimate
    monitor = gauge._stepped_state["default_filter"]["monitor"]
    # A hypothesis without evidence can neither raise an alarm nor widen the interval.
    faults = ("current_step", "voltage_step", "lost_string")
    evidence = [monitor[fault][key] for fault in faults for key in ("information_mean", "blocks")]
    rows = np.empty((steps, 11))
    seconds = zip(demand.power_kw.tolist(), demand.speed_m_s.tolist(), strict=True)
    for step, (demand_kw, speed_m_s) in enumerate(seconds):
        controller.decide(demand_kw, speed_m_s)
        true_a, motor_kw = decision.pack_current_a, decision.motor_kw
        if decision.shed_auxiliaries:
            true_a, motor_kw = 0.0, motor_kw_at(settings.powertrain, 0.0)
        expected_a = report.next_a(true_a) if scenario.compensation == "on" else None
        controller.step(*pack.draw(true_a), TEMPERATURE_C, expected_a)
        if scenario.compensation == "off":
            for record in evidence:
                record[0] = 0
        rows[step] = (
            *(decision.mode, decision.engine_kw, motor_kw, pack.soc),
            *(estimate.soc, estimate.soc_low, estimate.soc_high),
            *(controller.current_bias_a, controller.voltage_bias_v),
            *(decision.safe_rule, estimate.faults),
        )
    modes, engines_kw, motors_kw, true_soc, *estimated, safe_rule, fault_bits = rows.T
    soc, low, high, bias_a, bias_v = estimated
    gauged = Gauged(soc, low, high, bias_a, bias_v, safe_rule > 0.0, fault_bits.astype(np.int64))
    return Run(name, modes.astype(np.int64), engines_kw, motors_kw, true_soc, gauged)
