"""What a dispatcher needs: usable charge, time to empty or full, and current limits.

The pack is empty when a peak of the recent duty, on top of its mean, pulls the model's voltage
down to min_v. The searches behind these figures take one short turn each, so no step is slow.
"""

import math

from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.language import NAN, State, kernel, nested
from agvbms._kernels.base.pack import Pack, pack_floor_v
from agvbms._kernels.model.cells import Cells, cells_room_below_v
from agvbms._kernels.model.learned import Learned, learned_loaded_v, learned_ocv
from agvbms._kernels.model.tables import Circuit, circuit_resistance_ohm
from agvbms._kernels.outputs.duty import Duty, duty_is_draining, duty_on_charger
from agvbms._kernels.profile.parameters import Parameters

OUTLOOK_TURNS = 9
OUTLOOK_HURRIED_TURNS = 27  # taken at every step, not every block, when conditions are new
OUTLOOK_POINTS = 40  # a sweep reads the model at multiples of one over this
OUTLOOK_SWEEP_POINTS = 5  # and begins this many above the last cut-off
OUTLOOK_LONGEST_MOVE_SOC = 0.15
OUTLOOK_MAX_C_RATE = 20.0
OUTLOOK_END_C_RATE = 0.03  # where a charger is taken to stop
OUTLOOK_CAUTIOUS_SAG = 0.2  # extra, for peaks that a step's mean hides and for model error
OUTLOOK_CAUTIOUS_MEAN = 1.1
OUTLOOK_POWER_SHARE = 0.85  # 0 for a load of constant current, 1 for constant power
OUTLOOK_MOST_GROWTH = 0.3
OUTLOOK_SLOWEST_DECAY_S = 3600.0
OUTLOOK_HELD_SHARE = 0.995  # of max_v: the charger is holding its voltage
OUTLOOK_SMOOTHING = 0.15  # of the time that the duty's mean covers


class Cutoff(State):
    """The SOC at which a loaded voltage reaches min_v, found by sweeping down towards it."""

    soc: float = 0.0
    found_soc: float = 0.0  # by the sweep in progress
    room_v: float = NAN  # above min_v, at that sweep's last point


class Outlook(State):
    """Where the searches stand."""

    turn: int = 0
    hurried_turns: int = OUTLOOK_HURRIED_TURNS
    temperature_c: float = 0.0  # the last that was known
    point: int = OUTLOOK_SWEEP_POINTS
    expected: Cutoff = nested(Cutoff)
    cautious: Cutoff = nested(Cutoff)
    circuit: Circuit = nested(Circuit)  # working space
    least_ohm: float = 1.0  # to a step of current, at the present SOC
    taper_soc: float = 1.0  # where the present charging current reaches max_v
    decay_s: float = OUTLOOK_SLOWEST_DECAY_S  # of the current from there on
    remaining_v: float = NAN  # the mean voltage between now and cut-off


@kernel
def outlook_voltage(
    outlook: Outlook,
    learned: Learned,
    profile: Parameters,
    soc: float,
    mean_a: float,
    peak_a: float,
) -> float:
    """The model's voltage at the end of a peak."""
    return learned_loaded_v(
        outlook.circuit,
        learned,
        profile.model,
        profile.pack.capacity_ah,
        soc,
        outlook.temperature_c,
        mean_a,
        peak_a,
    )


@kernel
def outlook_growth(duty: Duty, voltage_v: float) -> float:
    """How many times the duty's current a drive draws at a lower voltage, to hold its power.

    A current that has stayed level while the voltage fell is not holding its power.
    """
    if not (duty.mean_v > voltage_v > 0.0 and duty.peak_a > duty.mean_a > 0.0):
        return 1.0
    rise = min(duty.mean_v / voltage_v - 1.0, 3.0 * (duty.peak_a / duty.mean_a - 1.0))
    return 1.0 + min(OUTLOOK_MOST_GROWTH, OUTLOOK_POWER_SHARE * rise)


@kernel
def cutoff_visit(cutoff: Cutoff, soc: float, room_v: float) -> None:
    """Take in the next point down.

    A real curve only steepens towards empty, so each segment's line gives a lower limit on the
    cut-off. Keeping the highest ignores tables that recover below the last SOC seen under load.
    """
    if math.isnan(cutoff.room_v):
        cutoff.found_soc = soc if room_v <= 0.0 else 0.0
    elif cutoff.room_v > max(0.0, room_v):
        crossing = soc - room_v / ((cutoff.room_v - room_v) * OUTLOOK_POINTS)
        cutoff.found_soc = max(cutoff.found_soc, crossing)
    cutoff.room_v = room_v


@kernel
def cutoff_finish(cutoff: Cutoff) -> None:
    """End a sweep."""
    cutoff.soc = cutoff.found_soc
    cutoff.room_v = NAN


@kernel
def outlook_sweep(outlook: Outlook, learned: Learned, profile: Parameters, duty: Duty) -> None:
    """Read one more point of the voltage under the duty's peak, for both cut-offs."""
    soc = float(outlook.point) / OUTLOOK_POINTS
    ocv_v = learned_ocv(learned, profile.model, soc)
    growth = outlook_growth(duty, 0.5 * (ocv_v + profile.pack.min_v))
    loaded_v = outlook_voltage(
        outlook, learned, profile, soc, growth * max(0.0, duty.mean_a), growth * duty.peak_a
    )
    room_v = loaded_v - max(profile.pack.min_v, pack_floor_v(profile.pack))
    sag_v = max(0.0, ocv_v - loaded_v)
    cutoff_visit(outlook.expected, soc, room_v)
    cutoff_visit(outlook.cautious, soc, room_v - OUTLOOK_CAUTIOUS_SAG * sag_v)
    outlook.point -= 1
    if outlook.point < 0 or soc <= outlook.expected.found_soc:
        cutoff_finish(outlook.expected)
        cutoff_finish(outlook.cautious)
        highest = max(outlook.expected.soc, outlook.cautious.soc)
        outlook.point = min(OUTLOOK_POINTS, int(highest * OUTLOOK_POINTS) + OUTLOOK_SWEEP_POINTS)


@kernel
def outlook_seek_taper(
    outlook: Outlook, learned: Learned, profile: Parameters, current_a: float
) -> None:
    """One secant step towards the SOC at which a charging current gives max_v."""
    width = 1.0 / OUTLOOK_POINTS
    max_v = profile.pack.max_v
    lower = min(outlook.taper_soc, 1.0 - width)
    lower_v = outlook_voltage(outlook, learned, profile, lower, current_a, current_a)
    upper_v = outlook_voltage(outlook, learned, profile, lower + width, current_a, current_a)
    move = width * (max_v - lower_v) / max(upper_v - lower_v, 0.1 * width * max_v)
    move = min(max(move, -OUTLOOK_LONGEST_MOVE_SOC), OUTLOOK_LONGEST_MOVE_SOC)
    outlook.taper_soc = min(max(lower + move, 0.0), 1.0)


@kernel
def outlook_seek_limit(pack: Pack, trial_a: float, shift_v: float, room_v: float) -> float:
    """The current that uses all of `room_v`, if `trial_a` moves the voltage by `shift_v`."""
    if room_v <= 0.0:
        return 0.0
    most_a = OUTLOOK_MAX_C_RATE * pack.capacity_ah
    return trial_a * room_v / shift_v if trial_a * room_v < most_a * shift_v else most_a


@kernel
def outlook_limits(
    outlook: Outlook, learned: Learned, estimate: Estimate, profile: Parameters, recent_a: float
) -> None:
    """Refine both current limits, each from its last value."""
    pack = profile.pack
    least_a = 0.05 * pack.capacity_ah
    idle_v = outlook_voltage(outlook, learned, profile, estimate.soc, recent_a, 0.0)
    most_a = OUTLOOK_MAX_C_RATE * pack.capacity_ah
    outlook.least_ohm = max(circuit_resistance_ohm(outlook.circuit, profile.model, most_a), 1e-9)

    trial_a = estimate.discharge_limit_a if estimate.discharge_limit_a > least_a else least_a
    trial_v = outlook_voltage(outlook, learned, profile, estimate.soc, recent_a, trial_a)
    estimate.discharge_limit_a = outlook_seek_limit(
        pack, trial_a, idle_v - trial_v, idle_v - pack.min_v
    )
    trial_a = estimate.charge_limit_a if estimate.charge_limit_a > least_a else least_a
    trial_v = outlook_voltage(outlook, learned, profile, estimate.soc, recent_a, -trial_a)
    estimate.charge_limit_a = outlook_seek_limit(
        pack, trial_a, trial_v - idle_v, pack.max_v - idle_v
    )


@kernel
def outlook_cap_limits(
    outlook: Outlook,
    estimate: Estimate,
    profile: Parameters,
    cells: Cells,
    current_a: float,
    voltage_v: float,
) -> None:
    """Hold the model's limits to the ratings, and to the room that the cells really have now."""
    pack = profile.pack
    discharge_a = estimate.discharge_limit_a
    charge_a = estimate.charge_limit_a
    if math.isnan(discharge_a + charge_a):
        return
    if not math.isnan(current_a + voltage_v):
        below_v = cells_room_below_v(cells, pack, voltage_v)
        above_v = pack.max_v - voltage_v - max(cells.high_offset_v, 0.0)
        discharge_a = min(discharge_a, current_a + below_v / outlook.least_ohm)
        charge_a = min(charge_a, above_v / outlook.least_ohm - current_a)
    if pack.max_discharge_a > 0.0:
        discharge_a = min(discharge_a, pack.max_discharge_a)
    if pack.max_charge_a > 0.0:
        charge_a = min(charge_a, pack.max_charge_a)
    estimate.discharge_limit_a = max(discharge_a, 0.0)
    estimate.charge_limit_a = max(charge_a, 0.0)


@kernel
def outlook_take_turn(
    outlook: Outlook, learned: Learned, estimate: Estimate, profile: Parameters, duty: Duty
) -> None:
    """Advance the next search."""
    if math.isnan(estimate.soc):
        return
    turn = outlook.turn
    outlook.turn = turn + 1 if turn + 1 < OUTLOOK_TURNS else 0
    outlook.hurried_turns = max(0, outlook.hurried_turns - 1)
    if turn == 0:
        outlook_limits(outlook, learned, estimate, profile, duty.recent_a)
    elif turn == 1:
        mean_a = max(0.0, duty.mean_a)
        middle = 0.5 * (estimate.soc + min(estimate.soc, outlook.expected.soc))
        outlook.remaining_v = outlook_voltage(outlook, learned, profile, middle, mean_a, mean_a)
    elif turn % 3 == 2 and duty_on_charger(duty):
        outlook_seek_taper(outlook, learned, profile, duty.charging_a)
    elif turn % 3 == 0 or outlook.hurried_turns > 0:
        outlook_sweep(outlook, learned, profile, duty)


@kernel
def outlook_time_to_full(
    outlook: Outlook, estimate: Estimate, charging_a: float, tapering: bool
) -> float:
    """Constant current up to max_v, then a current that decays exponentially."""
    charge_as = 3600.0 * estimate.capacity_ah
    end_a = OUTLOOK_END_C_RATE * estimate.capacity_ah
    if charging_a <= 1.01 * end_a:
        return 0.0 if tapering else charge_as * (1.0 - estimate.soc) / charging_a
    taper_soc = estimate.soc if tapering else max(estimate.soc, outlook.taper_soc)
    decay_s = charge_as * (1.0 - taper_soc) / (charging_a - end_a)
    # Late in the taper, a small error of SOC over a small current would stretch it without end.
    outlook.decay_s = min(outlook.decay_s, decay_s) if tapering else decay_s
    steady_s = charge_as * (taper_soc - estimate.soc) / charging_a
    return steady_s + outlook.decay_s * math.log(charging_a / end_a)


@kernel
def outlook_times_to_empty(
    outlook: Outlook,
    estimate: Estimate,
    duty: Duty,
    counted_down_s: float,
    elapsed_s: float,
    early_soc: float,
) -> None:
    """Both figures. `counted_down_s` is the last one less the time since, or NaN."""
    expected_a = duty.mean_a * outlook_growth(duty, outlook.remaining_v)
    cutoff_soc = max(outlook.expected.soc, outlook.cautious.soc) + early_soc
    cautious_ah = max(0.0, estimate.soc_low - cutoff_soc) * estimate.capacity_ah
    # The cautious figure takes no credit for a learned offset, which may be the model's error.
    credit_a = estimate.current_offset_a if estimate.current_offset_a > 0.0 else 0.0
    cautious_s = 3600.0 * cautious_ah / (expected_a * OUTLOOK_CAUTIOUS_MEAN + credit_a)
    expected_s = 3600.0 * estimate.usable_ah / expected_a
    if not math.isnan(counted_down_s):  # smooth the time of the end, which sways with the route
        smoothing_s = min(OUTLOOK_SMOOTHING * duty.span_s, 0.5 * expected_s)
        expected_s += (counted_down_s - expected_s) * smoothing_s / (smoothing_s + elapsed_s)
    estimate.time_to_empty_s = max(cautious_s, expected_s)
    estimate.time_to_empty_low_s = cautious_s


@kernel
def outlook_withdraw(estimate: Estimate) -> None:
    """Make the times unknown."""
    estimate.time_to_empty_s = NAN
    estimate.time_to_empty_low_s = NAN
    estimate.time_to_full_s = NAN


@kernel
def outlook_publish(
    outlook: Outlook,
    estimate: Estimate,
    pack: Pack,
    duty: Duty,
    voltage_v: float,
    elapsed_s: float,
    early_soc: float,
) -> None:
    """Work out the figures from the present SOC and wherever the searches stand.

    `early_soc` is by how much this pack has been seen to cut off sooner than its model.
    """
    counted_down_s = estimate.time_to_empty_s - elapsed_s
    outlook_withdraw(estimate)
    if not (outlook.remaining_v > 0.0 and estimate.capacity_ah > 0.0 and estimate.soc >= 0.0):
        return
    estimate.usable_ah = (
        max(0.0, estimate.soc - outlook.expected.soc - early_soc) * estimate.capacity_ah
    )
    estimate.usable_wh = estimate.usable_ah * outlook.remaining_v
    if duty_on_charger(duty):
        tapering = voltage_v >= OUTLOOK_HELD_SHARE * pack.max_v
        estimate.time_to_full_s = outlook_time_to_full(
            outlook, estimate, -duty.charging_a, tapering
        )
        return
    outlook.decay_s = OUTLOOK_SLOWEST_DECAY_S
    if duty_is_draining(duty, pack):
        outlook_times_to_empty(outlook, estimate, duty, counted_down_s, elapsed_s, early_soc)
