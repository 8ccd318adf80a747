"""Finds a step in either sensor within seconds, so that it can be taken off the readings.

A hybrid's controller knows something that a gauge does not: the current that the drive meant to
draw. So there are two balances, the current against that and the voltage against the gauge's
model, and a step in them names one of four cases:

    current balance   voltage balance
    steps             stays                     a load that nobody reported: no fault
    steps             steps by R times that     the current sensor
    stays             steps                     the voltage sensor
    steps             steps by something else   both sensors

The model's own error steps too when the load changes, so a bias of the voltage is on probation
at first, and is kept only if it holds steady. Whatever is too slow, too small or too doubtful for
the guard is left to the gauge.
"""

from agvbms._hybrid.parity_residual import (
    Balance,
    balance_absorb,
    balance_compare,
    balance_doubt,
    balance_forget,
    balance_learn,
    balance_threshold,
)
from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.language import State, kernel, nested

SETTLING_S = 300.0  # to learn the balances
TRIAL_S = 12.0
REFINING_S = 60.0
PROBATION_S = 90.0
BARRED_S = 1800.0  # after a failed one: this model has shown that it can step so
UNSTEADY = 0.25  # a step in voltage is a sensor's if it wavers by less than this share of itself
CALM_S = 60.0  # the voltage is blamed only after this long without a trial
MOST_DOUBT = 0.2  # a load at which the usual gap is less sure than this is new, and only teaches
IDLE_RATE = 0.1  # a smaller load is mostly noise, which would pass for a slope
BLIND_S = 30.0  # without a usable reading for this long, the balances are stale
LEAST_RATE = 0.08  # the smallest step in current, as a C-rate
LEAST_CELL_V = 0.05  # the smallest step that passes for the voltage sensor's
DROP_ERROR = 0.5  # such a step must also exceed this share of the drop under load
SURE = 4.0  # deviations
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


class Guard(State):
    """The biases found, and the search for the next step."""

    current_bias_a: float = 0.0  # what each sensor reads above the truth
    voltage_bias_v: float = 0.0
    probation: Probation = nested(Probation)

    capacity_ah: float = 1.0
    cells_series: float = 1.0
    step_s: float = 1.0
    current: Balance = nested(Balance)  # in C-rates
    voltage: Balance = nested(Balance)  # in volts a cell
    settled_s: float = 0.0
    calm_s: float = 0.0  # since the last trial
    blind_s: float = 0.0
    trial_s: float = 0.0  # these two count down
    refining_s: float = 0.0
    retrial: bool = False  # this trial is of the biases, after a gap
    weight: float = 0.0  # of the readings in the trial, and in the refining after it
    load: float = 0.0  # the trial's mean C-rate, without sign


@kernel
def guard_forget(guard: Guard) -> None:
    """Learn the balances again, and keep the biases."""
    balance_forget(guard.current)
    balance_forget(guard.voltage)
    guard.settled_s = 0.0
    guard.trial_s = 0.0
    guard.retrial = False


@kernel
def guard_interrupt(guard: Guard) -> None:
    """Note a gap in the readings. A sensor may be mended in one, so its bias is tried again."""
    guard.refining_s = 0.0
    guard.probation.left_s = 0.0
    guard.probation.step_v = 0.0
    if guard.current_bias_a == 0.0 and guard.voltage_bias_v == 0.0:
        guard_forget(guard)
    else:
        guard.retrial = True
        guard.trial_s = TRIAL_S
        guard.weight = 0.0


@kernel
def guard_start(guard: Guard, capacity_ah: float, cells_series: float, step_s: float) -> None:
    """Prepare a fresh state."""
    guard.capacity_ah = capacity_ah
    guard.cells_series = cells_series
    guard.step_s = step_s
    guard_forget(guard)


@kernel
def guard_corrected_v(guard: Guard, voltage_v: float) -> float:
    """The voltage to give the gauge."""
    return voltage_v - guard.voltage_bias_v - guard.probation.step_v


@kernel
def guard_voltage_strays(guard: Guard) -> bool:
    """Whether the voltage has left a model that it was following."""
    voltage = guard.voltage
    # When the gauge corrects itself its model steps too, but towards the readings.
    away = abs(voltage.mean[0] + voltage.step) > 0.5 * abs(voltage.step)
    return away and guard.calm_s >= CALM_S


@kernel
def guard_blames_current(guard: Guard, cell_ohm: float) -> bool:
    """Whether the trial shows the current sensor stepping. `cell_ohm` is volts for each C-rate."""
    current = guard.current
    voltage = guard.voltage
    if abs(current.step) < balance_threshold(current, LEAST_RATE, SURE):
        return False
    explained_v = cell_ohm * current.step
    unexplained_v = abs(voltage.step - explained_v)
    if unexplained_v < 0.5 * abs(explained_v):
        return abs(explained_v) > balance_threshold(voltage, 0.0, SURE)
    least_v = balance_threshold(voltage, LEAST_CELL_V, SURE) + DROP_ERROR * cell_ohm * guard.load
    large = unexplained_v > least_v and abs(voltage.step) > 0.5 * least_v
    return large and guard_voltage_strays(guard)


@kernel
def guard_suspects_voltage(guard: Guard) -> bool:
    """Whether the trial, less any step of the current sensor, shows the voltage alone stepping."""
    alone = abs(guard.current.step) < balance_threshold(guard.current, LEAST_RATE, SURE)
    large = abs(guard.voltage.step) > balance_threshold(guard.voltage, LEAST_CELL_V, SURE)
    free = guard.probation.left_s <= 0.0 and guard.probation.barred_s <= 0.0
    return alone and large and free and guard_voltage_strays(guard)


@kernel
def guard_probe(guard: Guard, weight: float) -> None:
    """Refine the step that is on probation. At the end, believe it or drop it."""
    probation = guard.probation
    surprise = guard.voltage.surprise
    probation.weight += weight
    share = weight / probation.weight
    probation.step_v += share * surprise * guard.cells_series
    probation.wavering += share * ((1.0 - share) * surprise * surprise - probation.wavering)
    probation.left_s -= guard.step_s
    if probation.left_s > 0.0:
        return
    cell_v = abs(probation.step_v) / guard.cells_series
    if cell_v > LEAST_CELL_V and probation.wavering < (UNSTEADY * cell_v) ** 2:
        guard.voltage_bias_v += probation.step_v
        if abs(guard.voltage_bias_v) < 0.5 * LEAST_CELL_V * guard.cells_series:  # it has healed
            guard.voltage_bias_v = 0.0
    else:
        guard.voltage.mean[0] += probation.step_v / guard.cells_series
        probation.barred_s = BARRED_S
    probation.step_v = 0.0


@kernel
def guard_judge(guard: Guard, cell_ohm: float) -> None:
    """End a trial. What is not a sensor's becomes a part of the usual gaps."""
    current = guard.current
    voltage = guard.voltage
    if guard_blames_current(guard, cell_ohm):
        guard.current_bias_a += current.step * guard.capacity_ah
        voltage.step -= cell_ohm * current.step
        guard.refining_s = REFINING_S
        if abs(guard.current_bias_a) < 0.5 * LEAST_RATE * guard.capacity_ah:  # it has healed
            guard.current_bias_a = 0.0
            guard.refining_s = 0.0
        current.step = 0.0
    if guard_suspects_voltage(guard):
        guard.probation.left_s = PROBATION_S
        guard.probation.step_v = voltage.step * guard.cells_series
        guard.probation.weight = 0.0
        voltage.step = 0.0
    balance_absorb(current, TRIAL_S, balance_threshold(current, LEAST_RATE, SURE))
    balance_absorb(voltage, TRIAL_S, balance_threshold(voltage, 0.0, SURE))
    guard.calm_s = 0.0


@kernel
def guard_rejudge(guard: Guard, cell_ohm: float) -> None:
    """End a retrial. Drop each bias that the readings no longer have, and learn afresh."""
    step_v = guard.voltage.step
    bias_rate = guard.current_bias_a / guard.capacity_ah
    if abs(guard.current.step + bias_rate) < HEALED * abs(bias_rate):
        guard.current_bias_a = 0.0
        step_v += cell_ohm * bias_rate
    bias_v = guard.voltage_bias_v / guard.cells_series
    if abs(step_v + bias_v) < HEALED * abs(bias_v):
        guard.voltage_bias_v = 0.0
    guard_forget(guard)


@kernel
def guard_search(guard: Guard, rate: float, weight: float) -> None:
    """Outside a trial: open one, or learn."""
    current = guard.current
    voltage = guard.voltage
    step_s = guard.step_s
    trigger_rate = TRIGGER * balance_threshold(current, LEAST_RATE, SURE)
    trigger_v = TRIGGER * balance_threshold(voltage, LEAST_CELL_V, SURE)
    guard.calm_s = min(guard.calm_s + step_s, CALM_S)
    new_load = weight * balance_doubt(current, rate) > MOST_DOUBT
    guard.probation.barred_s = max(guard.probation.barred_s - step_s, 0.0)
    probing = guard.probation.left_s > 0.0
    if probing:
        guard_probe(guard, weight)
    if guard.settled_s < SETTLING_S or new_load:
        guard.settled_s = min(guard.settled_s + step_s, SETTLING_S)
        balance_learn(current, rate, weight, step_s, 1.0)
        if not probing:
            balance_learn(voltage, rate, weight, step_s, 1.0)
    elif abs(current.recent) > trigger_rate or (abs(voltage.recent) > trigger_v and not probing):
        guard.trial_s = TRIAL_S
        guard.refining_s = 0.0
        guard.weight = 0.0
    else:
        if not probing:
            balance_learn(voltage, rate, weight, step_s, trigger_v)
        if guard.refining_s > 0.0:
            guard.refining_s -= step_s
            guard.weight += weight
            guard.current_bias_a += weight / guard.weight * current.surprise * guard.capacity_ah
        else:
            balance_learn(current, rate, weight, step_s, trigger_rate)


@kernel
def guard_watch(
    guard: Guard, estimate: Estimate, current_a: float, voltage_v: float, expected_a: float
) -> None:
    """Follow a step of the gauge, which was given these readings, already corrected."""
    current = guard.current
    voltage = guard.voltage
    rate = expected_a / guard.capacity_ah
    gap_rate = current_a / guard.capacity_ah - rate
    gap_v = (voltage_v - estimate.voltage_model_v) / guard.cells_series
    cell_ohm = estimate.resistance_ohm * guard.capacity_ah / guard.cells_series
    # Each of these is false for NaN. A wild reading is for the gauge's screening.
    sane = abs(rate) < 50.0 and abs(gap_rate) < 5.0 and abs(gap_v) < 0.5 and cell_ohm > 0.0
    if not (sane and estimate.soc > LOWEST_SOC):
        guard.blind_s = min(guard.blind_s + guard.step_s, BLIND_S)
        if guard.blind_s >= BLIND_S:
            guard_interrupt(guard)
        return
    guard.blind_s = 0.0
    if abs(rate) < IDLE_RATE:
        rate = 0.0
    weight = 1.0 / (1.0 + rate * rate)  # both expectations are worse under load
    balance_compare(current, gap_rate, rate, weight, guard.step_s)
    balance_compare(voltage, gap_v, rate, weight, guard.step_s)
    if guard.trial_s <= 0.0:
        guard_search(guard, rate, weight)
        return
    guard.weight += weight
    share = weight / guard.weight
    current.step += share * (current.surprise - current.step)
    voltage.step += share * (voltage.surprise - voltage.step)
    guard.load += share * (abs(rate) - guard.load)
    guard.trial_s -= guard.step_s
    if guard.trial_s > 0.0:
        return
    if guard.retrial:
        guard_rejudge(guard, cell_ohm)
    else:
        guard_judge(guard, cell_ohm)
