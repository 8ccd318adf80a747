"""Acts on what the suspects have found, and names the faults."""

import math

from agvbms._kernels.default_belief import (
    BIAS,
    GAIN,
    OFFSET,
    RESISTANCE,
    SOC,
    belief_variance,
)
from agvbms._kernels.default_origin import origin_forget
from agvbms._kernels.default_state import QUIET_LOAD, Default
from agvbms._kernels.default_tuning import (
    ALARM,
    NAMING_MARGIN,
    SUSPICION,
    SUSPICION_SPAN,
)
from agvbms._kernels.default_watch import Suspect, suspect_admit, suspect_clear
from agvbms._kernels.estimate import Estimate
from agvbms._kernels.faults import (
    CURRENT_BIAS,
    SENSOR_UNKNOWN,
    UNMEASURED_CHARGE,
    VOLTAGE_BIAS,
    WRONG_PACK,
)
from agvbms._kernels.language import NAN, kernel
from agvbms._kernels.model import Model
from agvbms._kernels.pack import Sensors

ALARM_LASTS_S = 1800.0
PARKED_S = 120.0
LEAST_GAIN = 0.6
MOST_GAIN = 2.5
LEAST_RESISTANCE = 0.25
MOST_RESISTANCE = 6.0


@kernel
def with_fault(faults: int, fault: int, raised: bool, cleared: bool) -> int:
    """Set a fault's bit if `raised`, clear it if `cleared`, and otherwise keep it."""
    if raised:
        return faults | fault
    return faults & ~fault if cleared else faults


@kernel
def suspected_shift(suspect: Suspect) -> float:
    """How far off SOC may be through a fault that is likely, but not yet sure."""
    if suspect.log_odds <= SUSPICION:
        return 0.0
    share = min((suspect.log_odds - SUSPICION) / SUSPICION_SPAN, 1.5)
    return share * suspect.error[SOC] * suspect.pull / suspect.precision


@kernel
def faults_answer_alarm(state: Default) -> None:
    """Once a fault is sure, let the filter estimate it, each kind by its chance."""
    watch = state.watch
    current = watch.current_step
    step = watch.voltage_step
    ramp = watch.voltage_ramp
    best = max(current.log_odds, step.log_odds)
    if best < ALARM:
        return
    best = max(best, ramp.log_odds)
    by_current = math.exp((current.log_odds - best) / NAMING_MARGIN)
    by_step = math.exp((step.log_odds - best) / NAMING_MARGIN)
    by_ramp = math.exp((ramp.log_odds - best) / NAMING_MARGIN)
    total = by_current + by_step + by_ramp
    if state.quiet_s >= PARKED_S and current.pull > 0.0 and by_step < 0.5 * total:
        # The voltage of a parked pack keeps climbing: it is being charged past the sensor.
        state.bypassed = True
        origin_forget(state, NAN, 0.0, 0.0)
        return
    suspect_admit(current, state.belief, by_current / total)
    suspect_admit(step, state.belief, by_step / total)
    suspect_admit(ramp, state.belief, by_ramp / total)
    watch.alarm_s = ALARM_LASTS_S
    suspect_clear(current)
    suspect_clear(step)
    suspect_clear(ramp)


@kernel
def faults_name(
    state: Default, estimate: Estimate, sensors: Sensors, model: Model, seconds: float
) -> None:
    """A sensor is named while its estimated error is surely beyond its declared tolerance."""
    belief = state.belief
    watch = state.watch
    faults = estimate.faults
    watch.alarm_s = max(watch.alarm_s - seconds, 0.0)

    offset = abs(belief.mean[OFFSET]) / sensors.current_offset_a
    sure = belief.mean[OFFSET] ** 2 > 6.0 * belief_variance(belief, OFFSET)
    faults = with_fault(faults, CURRENT_BIAS, offset > 3.0 and sure, offset < 2.0)
    bias = abs(belief.mean[BIAS]) / sensors.voltage_error_v
    sure = belief.mean[BIAS] ** 2 > 6.0 * belief_variance(belief, BIAS)
    faults = with_fault(faults, VOLTAGE_BIAS, bias > 6.0 and sure, bias < 4.0)
    unknown = watch.alarm_s > 0.0 and faults & (CURRENT_BIAS | VOLTAGE_BIAS) == 0
    faults = with_fault(faults, SENSOR_UNKNOWN, unknown, True)

    if state.bypassed and state.sums.square > (QUIET_LOAD * model.working_a) ** 2:
        state.bypassed = False  # back at work, with a charge that only the voltage can tell
        origin_forget(state, NAN, 0.0, 0.0)
    faults = with_fault(faults, UNMEASURED_CHARGE, state.bypassed, True)

    resistance = belief.mean[RESISTANCE]
    gain = belief.mean[GAIN]
    foreign = not (0.35 < resistance < 4.0 and 0.7 < gain < 2.2 and state.overdrawn < 0.15)
    familiar = 0.5 < resistance < 3.0 and 0.8 < gain < 2.0 and state.overdrawn == 0.0
    estimate.faults = with_fault(faults, WRONG_PACK, foreign, familiar)
