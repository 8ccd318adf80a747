"""Finds a step in either sensor within seconds, so that it can be taken off the readings.

A hybrid's controller knows something that a gauge does not: the current that the drive meant to
draw. So there are two parity residuals, the current against that and the voltage against the
gauge's model, and a step in them names one of four cases:

    current residual  voltage residual
    steps             stays                     a load that nobody reported: no fault
    steps             steps by R times that     the current sensor
    stays             steps                     the voltage sensor
    steps             steps by something else   both sensors

The model's own error steps too when the load changes, so a bias of the voltage is on probation
at first, and is kept only if it holds steady. Whatever is too slow, too small or too uncertain for
the isolator is left to the gauge.
"""

from agvbms._hybrid.parity_residual import (
    ParityResidual,
    residual_absorb,
    residual_compare,
    residual_forget,
    residual_learn,
    residual_threshold,
    residual_variance,
)
from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.language import NAN, State, kernel, nested

SETTLING_S = 300.0  # to learn the residuals
TRIAL_S = 12.0
REFINING_S = 60.0
PROBATION_S = 90.0
BARRED_S = 1800.0  # after a failed one: this model has shown that it can step so
UNSTEADY = 0.25  # a step in voltage is a sensor's if it wavers by less than this share of itself
CALM_S = 60.0  # the voltage is blamed only after this long without a trial
MAX_VARIANCE = 0.2  # a load at which the usual gap is less sure than this is new, and only teaches
IDLE_RATE = 0.1  # a smaller load is mostly noise, which would pass for a slope
BLIND_S = 30.0  # without a usable reading for this long, the residuals are stale
MIN_RATE = 0.08  # the smallest step in current, as a C-rate
MIN_CELL_V = 0.05  # the smallest step that passes for the voltage sensor's
DROP_ERROR = 0.5  # such a step must also exceed this share of the drop under load
SIGMAS = 4.0  # of the usual scatter, beyond which a step is real
HEALED = 0.4  # after a gap, a bias is dropped if less than this share of it is left
TRIGGER = 0.6  # of the smallest step
LOWEST_SOC = 0.12  # below this the model's own error steps


class Probation(State):
    """A step in the voltage sensor that is taken off the readings, but is not yet believed."""

    left_s: float = 0.0
    barred_s: float = 0.0  # until the next may begin
    step_v: float = 0.0  # of the pack
    weight: float = 0.0
    wavering: float = 0.0  # the mean square of what the step leaves unexplained, for a cell


class FaultIsolator(State):
    """The biases found, and the search for the next step."""

    current_bias_a: float = 0.0  # what each sensor reads above the truth
    voltage_bias_v: float = 0.0
    probation: Probation = nested(Probation)

    capacity_ah: float = 1.0
    cells_series: float = 1.0
    step_s: float = 1.0
    current: ParityResidual = nested(ParityResidual)  # in C-rates
    voltage: ParityResidual = nested(ParityResidual)  # in volts a cell
    settled_s: float = 0.0
    calm_s: float = 0.0  # since the last trial
    blind_s: float = 0.0
    trial_s: float = 0.0  # these two count down
    refining_s: float = 0.0
    retrial: bool = False  # this trial is of the biases, after a gap
    weight: float = 0.0  # of the readings in the trial, and in the refining after it
    load: float = 0.0  # the trial's mean C-rate, without sign


@kernel
def isolator_forget(isolator: FaultIsolator) -> None:
    """Learn the residuals again, and keep the biases."""
    residual_forget(isolator.current)
    residual_forget(isolator.voltage)
    isolator.settled_s = 0.0
    isolator.trial_s = 0.0
    isolator.retrial = False


@kernel
def isolator_interrupt(isolator: FaultIsolator) -> None:
    """Note a gap in the readings. A sensor may be mended in one, so its bias is tried again."""
    isolator.refining_s = 0.0
    isolator.probation.left_s = 0.0
    isolator.probation.step_v = 0.0
    if isolator.current_bias_a == 0.0 and isolator.voltage_bias_v == 0.0:
        isolator_forget(isolator)
    else:
        isolator.retrial = True
        isolator.trial_s = TRIAL_S
        isolator.weight = 0.0


@kernel
def isolator_start(
    isolator: FaultIsolator, capacity_ah: float, cells_series: float, step_s: float
) -> None:
    """Prepare a fresh state."""
    isolator.capacity_ah = capacity_ah
    isolator.cells_series = cells_series
    isolator.step_s = step_s
    isolator_forget(isolator)


@kernel
def isolator_unbiased_v(isolator: FaultIsolator, voltage_v: float) -> float:
    """A reading, less the steps found in its sensor."""
    return voltage_v - isolator.voltage_bias_v - isolator.probation.step_v


@kernel
def isolator_corrected_v(isolator: FaultIsolator, voltage_v: float) -> float:
    """The voltage to give the gauge, whose model would soon follow a step that is on trial."""
    unbiased_v = isolator_unbiased_v(isolator, voltage_v)
    if isolator.trial_s <= 0.0 or isolator.blind_s > 0.0:  # a blind trial may never end
        return unbiased_v
    if isolator.retrial:  # after a gap, the gauge seats its model on the very first reading
        return unbiased_v if isolator.voltage_bias_v == 0.0 else NAN
    step_v = isolator.voltage.step
    large = abs(step_v) > residual_threshold(isolator.voltage, MIN_CELL_V, SIGMAS)
    if large and isolator_voltage_strays(isolator):
        return unbiased_v - step_v * isolator.cells_series
    return unbiased_v


@kernel
def isolator_voltage_strays(isolator: FaultIsolator) -> bool:
    """Whether the voltage has left a model that it was following."""
    voltage = isolator.voltage
    # When the gauge corrects itself its model steps too, but towards the readings.
    away = abs(voltage.mean[0] + voltage.step) > 0.5 * abs(voltage.step)
    return away and isolator.calm_s >= CALM_S


@kernel
def isolator_blames_current(isolator: FaultIsolator, cell_ohm: float) -> bool:
    """Whether the trial shows the current sensor stepping. `cell_ohm` is volts for each C-rate."""
    current = isolator.current
    voltage = isolator.voltage
    if abs(current.step) < residual_threshold(current, MIN_RATE, SIGMAS):
        return False
    explained_v = cell_ohm * current.step
    unexplained_v = abs(voltage.step - explained_v)
    if unexplained_v < 0.5 * abs(explained_v):
        return abs(explained_v) > residual_threshold(voltage, 0.0, SIGMAS)
    least_v = (
        residual_threshold(voltage, MIN_CELL_V, SIGMAS) + DROP_ERROR * cell_ohm * isolator.load
    )
    large = unexplained_v > least_v and abs(voltage.step) > 0.5 * least_v
    return large and isolator_voltage_strays(isolator)


@kernel
def isolator_suspects_voltage(isolator: FaultIsolator) -> bool:
    """Whether the trial, less any step of the current sensor, shows the voltage alone stepping."""
    alone = abs(isolator.current.step) < residual_threshold(isolator.current, MIN_RATE, SIGMAS)
    large = abs(isolator.voltage.step) > residual_threshold(isolator.voltage, MIN_CELL_V, SIGMAS)
    free = isolator.probation.left_s <= 0.0 and isolator.probation.barred_s <= 0.0
    return alone and large and free and isolator_voltage_strays(isolator)


@kernel
def isolator_probe(isolator: FaultIsolator, weight: float) -> None:
    """Refine the step that is on probation. At the end, believe it or drop it."""
    probation = isolator.probation
    innovation = isolator.voltage.innovation
    probation.weight += weight
    share = weight / probation.weight
    probation.step_v += share * innovation * isolator.cells_series
    probation.wavering += share * ((1.0 - share) * innovation * innovation - probation.wavering)
    probation.left_s -= isolator.step_s
    if probation.left_s > 0.0:
        return
    cell_v = abs(probation.step_v) / isolator.cells_series
    if cell_v > MIN_CELL_V and probation.wavering < (UNSTEADY * cell_v) ** 2:
        isolator.voltage_bias_v += probation.step_v
        if abs(isolator.voltage_bias_v) < 0.5 * MIN_CELL_V * isolator.cells_series:  # it has healed
            isolator.voltage_bias_v = 0.0
    else:
        isolator.voltage.mean[0] += probation.step_v / isolator.cells_series
        probation.barred_s = BARRED_S
    probation.step_v = 0.0


@kernel
def isolator_judge(isolator: FaultIsolator, cell_ohm: float) -> None:
    """End a trial. What is not a sensor's becomes a part of the usual gaps."""
    current = isolator.current
    voltage = isolator.voltage
    if isolator_blames_current(isolator, cell_ohm):
        isolator.current_bias_a += current.step * isolator.capacity_ah
        voltage.step -= cell_ohm * current.step
        isolator.refining_s = REFINING_S
        if abs(isolator.current_bias_a) < 0.5 * MIN_RATE * isolator.capacity_ah:  # it has healed
            isolator.current_bias_a = 0.0
            isolator.refining_s = 0.0
        current.step = 0.0
    if isolator_suspects_voltage(isolator):
        isolator.probation.left_s = PROBATION_S
        isolator.probation.step_v = voltage.step * isolator.cells_series
        isolator.probation.weight = 0.0
        voltage.step = 0.0
    residual_absorb(current, TRIAL_S, residual_threshold(current, MIN_RATE, SIGMAS))
    residual_absorb(voltage, TRIAL_S, residual_threshold(voltage, 0.0, SIGMAS))
    isolator.calm_s = 0.0


@kernel
def isolator_rejudge(isolator: FaultIsolator, cell_ohm: float) -> None:
    """End a retrial. Drop each bias that the readings no longer have, and learn afresh."""
    step_v = isolator.voltage.step
    bias_rate = isolator.current_bias_a / isolator.capacity_ah
    if abs(isolator.current.step + bias_rate) < HEALED * abs(bias_rate):
        isolator.current_bias_a = 0.0
        step_v += cell_ohm * bias_rate
    bias_v = isolator.voltage_bias_v / isolator.cells_series
    if abs(step_v + bias_v) < HEALED * abs(bias_v):
        isolator.voltage_bias_v = 0.0
    isolator_forget(isolator)


@kernel
def isolator_search(isolator: FaultIsolator, rate: float, weight: float) -> None:
    """Outside a trial: open one, or learn."""
    current = isolator.current
    voltage = isolator.voltage
    step_s = isolator.step_s
    trigger_rate = TRIGGER * residual_threshold(current, MIN_RATE, SIGMAS)
    trigger_v = TRIGGER * residual_threshold(voltage, MIN_CELL_V, SIGMAS)
    isolator.calm_s = min(isolator.calm_s + step_s, CALM_S)
    new_load = weight * residual_variance(current, rate) > MAX_VARIANCE
    isolator.probation.barred_s = max(isolator.probation.barred_s - step_s, 0.0)
    probing = isolator.probation.left_s > 0.0
    if probing:
        isolator_probe(isolator, weight)
    if isolator.settled_s < SETTLING_S or new_load:
        isolator.settled_s = min(isolator.settled_s + step_s, SETTLING_S)
        residual_learn(current, rate, weight, step_s, 1.0)
        if not probing:
            residual_learn(voltage, rate, weight, step_s, 1.0)
    elif abs(current.recent) > trigger_rate or (abs(voltage.recent) > trigger_v and not probing):
        isolator.trial_s = TRIAL_S
        isolator.refining_s = 0.0
        isolator.weight = 0.0
        voltage.step = voltage.innovation
    else:
        if not probing:
            residual_learn(voltage, rate, weight, step_s, trigger_v)
        if isolator.refining_s > 0.0:
            isolator.refining_s -= step_s
            isolator.weight += weight
            isolator.current_bias_a += (
                weight / isolator.weight * current.innovation * isolator.capacity_ah
            )
        else:
            residual_learn(current, rate, weight, step_s, trigger_rate)


@kernel
def isolator_watch(
    isolator: FaultIsolator,
    estimate: Estimate,
    current_a: float,
    voltage_v: float,
    expected_a: float,
) -> None:
    """Follow a step of the gauge, with the current that it was given and the voltage as read."""
    current = isolator.current
    voltage = isolator.voltage
    rate = expected_a / isolator.capacity_ah
    gap_rate = current_a / isolator.capacity_ah - rate
    unbiased_v = isolator_unbiased_v(isolator, voltage_v)
    gap_v = (unbiased_v - estimate.voltage_model_v) / isolator.cells_series
    cell_ohm = estimate.resistance_ohm * isolator.capacity_ah / isolator.cells_series
    # Each of these is false for NaN. A wild reading is for the gauge's screening.
    sane = abs(rate) < 50.0 and abs(gap_rate) < 5.0 and abs(gap_v) < 0.5 and cell_ohm > 0.0
    if not (sane and estimate.soc > LOWEST_SOC):
        isolator.blind_s = min(isolator.blind_s + isolator.step_s, BLIND_S)
        if isolator.blind_s >= BLIND_S:
            isolator_interrupt(isolator)
        return
    isolator.blind_s = 0.0
    if abs(rate) < IDLE_RATE:
        rate = 0.0
    weight = 1.0 / (1.0 + rate * rate)  # both expectations are worse under load
    residual_compare(current, gap_rate, rate, weight, isolator.step_s)
    residual_compare(voltage, gap_v, rate, weight, isolator.step_s)
    if isolator.trial_s <= 0.0:
        isolator_search(isolator, rate, weight)
        return
    isolator.weight += weight
    share = weight / isolator.weight
    current.step += share * (current.innovation - current.step)
    voltage.step += share * (voltage.innovation - voltage.step)
    isolator.load += share * (abs(rate) - isolator.load)
    isolator.trial_s -= isolator.step_s
    if isolator.trial_s > 0.0:
        return
    if isolator.retrial:
        isolator_rejudge(isolator, cell_ohm)
    else:
        isolator_judge(isolator, cell_ohm)
