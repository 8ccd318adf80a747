"""Acts on what the suspects have found, and names the faults."""

import math

from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.faults import (
    CURRENT_BIAS,
    SENSOR_UNKNOWN,
    UNMEASURED_CHARGE,
    VOLTAGE_BIAS,
    WRONG_PACK,
)
from agvbms._kernels.base.language import kernel
from agvbms._kernels.base.pack import Sensors
from agvbms._kernels.default.kalman import (
    BIAS,
    GAIN,
    OFFSET,
    RESISTANCE,
    SOC,
    belief_reset,
    belief_variance,
)
from agvbms._kernels.default.monitor import (
    LEAST_BLOCKS,
    Suspect,
    suspect_admit,
    suspect_clear,
    suspect_support,
)
from agvbms._kernels.default.state import Default
from agvbms._kernels.default.tuning import ALARM, NAMING_MARGIN, SUSPICION
from agvbms._kernels.model.tables import Model, model_ocv

ALARM_LASTS_S = 1800.0
MOST_DISPUTED = 0.2  # of SOC: about what 0.15 V a cell is worth
DISPUTE_LASTS_S = 28800.0
CURRENT_FAULTS = CURRENT_BIAS | UNMEASURED_CHARGE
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
    share = min(max(suspect_support(suspect) / SUSPICION - 1.0, 0.0), 1.5)
    return share * suspect.error[SOC] * suspect.pull / suspect.precision


@kernel
def faults_answer_alarm(state: Default) -> None:
    """Once a fault is sure, let the filter estimate it, each kind by its chance."""
    watch = state.watch
    current = watch.current_step
    step = watch.voltage_step
    by_current = suspect_support(current)
    by_step = suspect_support(step)
    leader_blocks = current.blocks if by_current > by_step else step.blocks
    if max(by_current, by_step) < ALARM or leader_blocks < LEAST_BLOCKS:
        return
    lead = (by_current - by_step) / NAMING_MARGIN
    chance = 0.5 + 0.5 * lead / math.sqrt(1.0 + lead * lead)  # that it is the current
    if chance > 0.5:
        watch.disputed -= chance * current.error[SOC] * current.pull / current.precision
    suspect_admit(current, state.belief, chance)
    suspect_admit(step, state.belief, 1.0 - chance)
    watch.alarm_s = ALARM_LASTS_S
    suspect_clear(current)
    suspect_clear(step)


@kernel
def faults_name(
    state: Default, estimate: Estimate, sensors: Sensors, model: Model, seconds: float
) -> None:
    """A sensor is named while its estimated error is surely beyond its declared tolerance."""
    belief = state.belief
    watch = state.watch
    faults = estimate.faults
    watch.alarm_s = max(watch.alarm_s - seconds, 0.0)

    if faults & UNMEASURED_CHARGE != 0 and state.quiet_s == 0.0:
        belief_reset(belief, OFFSET, 0.0, sensors.current_offset_a**2)  # it has left the charger
        estimate.current_offset_a = 0.0
    offset = abs(estimate.current_offset_a) / sensors.current_offset_a  # as last reported
    sure = abs(estimate.current_offset_a) > 2.0 * estimate.current_offset_sigma_a
    biased = offset > 1.5 if faults & CURRENT_FAULTS != 0 else offset > 2.0 and sure
    faults &= ~CURRENT_FAULTS
    if biased:
        # A sensor that reads nothing while the pack fills is not wrong, but bypassed.
        bypassed = state.quiet_s >= PARKED_S and belief.mean[OFFSET] > 0.0
        faults |= UNMEASURED_CHARGE if bypassed else CURRENT_BIAS
    bias = abs(belief.mean[BIAS]) / (sensors.voltage_error_v + 0.5 * model.standing_error_v)
    sure = belief.mean[BIAS] ** 2 > 6.0 * belief_variance(belief, BIAS)
    faults = with_fault(faults, VOLTAGE_BIAS, bias > 8.0 and sure, bias < 5.0)
    unknown = watch.alarm_s > 0.0 and not biased and faults & VOLTAGE_BIAS == 0
    faults = with_fault(faults, SENSOR_UNKNOWN, unknown, True)

    # A drifting voltage looks just like a biased current. While the current is blamed, the
    # interval also reaches to where the count alone would be; afterwards that doubt fades.
    if offset > 1.3:
        credited = belief.mean[OFFSET] * state.sums.steps * state.soc_per_a + belief.mean[SOC]
        watch.disputed = min(max(watch.disputed - credited, -MOST_DISPUTED), MOST_DISPUTED)
    elif faults & VOLTAGE_BIAS != 0:
        # Likewise a voltage that stepped may be another pack's.
        swapped = belief.mean[BIAS] / (model_ocv(model, 0.9) - model_ocv(model, 0.1))
        watch.disputed = min(max(swapped, -MOST_DISPUTED), MOST_DISPUTED)
    elif watch.disputed != 0.0:
        faded = seconds * MOST_DISPUTED / DISPUTE_LASTS_S
        watch.disputed -= min(max(watch.disputed, -faded), faded)

    resistance = belief.mean[RESISTANCE]
    gain = belief.mean[GAIN]
    foreign = not (0.35 < resistance < 4.0 and 0.7 < gain < 2.2 and state.overdrawn < 0.15)
    familiar = 0.5 < resistance < 3.0 and 0.8 < gain < 2.0 and state.overdrawn == 0.0
    estimate.faults = with_fault(faults, WRONG_PACK, foreign, familiar)
