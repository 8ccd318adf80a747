"""What a dispatcher needs: usable charge, time to empty or full, and current limits.

The pack is empty when a peak of the recent duty, on top of its mean, pulls the model's voltage
down to min_v. The searches behind these figures take one short turn each, so no step is slow.
"""

import math

from agvbms._kernels.duty import Duty, duty_is_draining, duty_on_charger
from agvbms._kernels.estimate import Estimate
from agvbms._kernels.language import NAN, State, kernel, nested
from agvbms._kernels.model import Circuit, model_loaded_voltage
from agvbms._kernels.pack import Pack
from agvbms._kernels.parameters import Parameters

OUTLOOK_TURNS = 6
OUTLOOK_HURRIED_TURNS = 36  # taken at every step, not every block, when conditions are new
OUTLOOK_SECANT_SOC = 0.02
OUTLOOK_LONGEST_MOVE_SOC = 0.15
OUTLOOK_MAX_C_RATE = 20.0
OUTLOOK_END_C_RATE = 0.03  # where a charger is taken to stop
OUTLOOK_PEAK = 1.0
OUTLOOK_CAUTIOUS_PEAK = 1.25  # for peaks that a step's mean hides, and for model error
OUTLOOK_CAUTIOUS_MEAN = 1.1
OUTLOOK_POWER_SHARE = 0.5


class Outlook(State):
    """Where the searches stand."""

    turn: int = 0
    hurried_turns: int = OUTLOOK_HURRIED_TURNS
    temperature_c: float = 25.0  # the last that was known
    resistance_scale: float = 1.0  # as learned
    circuit: Circuit = nested(Circuit)  # the model's working space
    cutoff_soc: float = 0.0
    cautious_cutoff_soc: float = 0.0
    taper_soc: float = 1.0  # where the present charging current reaches max_v
    remaining_v: float = NAN  # the mean voltage between now and cut-off


@kernel
def outlook_voltage(
    outlook: Outlook, profile: Parameters, soc: float, mean_a: float, peak_a: float
) -> float:
    """The model's voltage at the end of a peak, for the pack as it is now."""
    return model_loaded_voltage(
        outlook.circuit,
        profile.model,
        profile.pack.capacity_ah,
        soc,
        outlook.temperature_c,
        mean_a,
        peak_a,
        outlook.resistance_scale,
    )


@kernel
def outlook_seek_soc(
    outlook: Outlook, profile: Parameters, soc: float, target_v: float, mean_a: float, peak_a: float
) -> float:
    """One secant step from `soc` towards the SOC at which this load gives `target_v`."""
    lower = min(soc, 1.0 - OUTLOOK_SECANT_SOC)
    lower_v = outlook_voltage(outlook, profile, lower, mean_a, peak_a)
    upper_v = outlook_voltage(outlook, profile, lower + OUTLOOK_SECANT_SOC, mean_a, peak_a)
    move = OUTLOOK_SECANT_SOC * (target_v - lower_v) / max(upper_v - lower_v, 1e-3 * target_v)
    move = min(OUTLOOK_LONGEST_MOVE_SOC, max(-OUTLOOK_LONGEST_MOVE_SOC, move))
    return min(1.0, max(0.0, lower + move))


@kernel
def outlook_seek_limit(pack: Pack, trial_a: float, shift_v: float, room_v: float) -> float:
    """The current that uses all of `room_v`, if `trial_a` moves the voltage by `shift_v`."""
    if room_v <= 0.0:
        return 0.0
    most_a = OUTLOOK_MAX_C_RATE * pack.capacity_ah
    return trial_a * room_v / shift_v if trial_a * room_v < most_a * shift_v else most_a


@kernel
def outlook_limits(
    outlook: Outlook, estimate: Estimate, profile: Parameters, recent_a: float
) -> None:
    """Refine both current limits, each from its last value."""
    pack = profile.pack
    least_a = 0.05 * pack.capacity_ah
    idle_v = outlook_voltage(outlook, profile, estimate.soc, recent_a, 0.0)

    trial_a = estimate.discharge_limit_a if estimate.discharge_limit_a > least_a else least_a
    trial_v = outlook_voltage(outlook, profile, estimate.soc, recent_a, trial_a)
    estimate.discharge_limit_a = outlook_seek_limit(
        pack, trial_a, idle_v - trial_v, idle_v - pack.min_v
    )
    trial_a = estimate.charge_limit_a if estimate.charge_limit_a > least_a else least_a
    trial_v = outlook_voltage(outlook, profile, estimate.soc, recent_a, -trial_a)
    estimate.charge_limit_a = outlook_seek_limit(
        pack, trial_a, trial_v - idle_v, pack.max_v - idle_v
    )


@kernel
def outlook_take_turn(
    outlook: Outlook, estimate: Estimate, profile: Parameters, duty: Duty
) -> None:
    """Advance the next search."""
    if math.isnan(estimate.soc):
        return
    pack = profile.pack
    turn = outlook.turn
    outlook.turn = turn + 1 if turn + 1 < OUTLOOK_TURNS else 0
    outlook.hurried_turns = max(0, outlook.hurried_turns - 1)
    mean_a = max(0.0, duty.mean_a)
    if turn == 0:
        outlook_limits(outlook, estimate, profile, duty.recent_a)
    elif turn == 1:
        middle = 0.5 * (estimate.soc + min(estimate.soc, outlook.cutoff_soc))
        outlook.remaining_v = outlook_voltage(outlook, profile, middle, mean_a, mean_a)
    elif turn == 2:
        outlook.cutoff_soc = outlook_seek_soc(
            outlook, profile, outlook.cutoff_soc, pack.min_v, mean_a, OUTLOOK_PEAK * duty.peak_a
        )
    elif turn == 4:
        outlook.cautious_cutoff_soc = outlook_seek_soc(
            outlook,
            profile,
            outlook.cautious_cutoff_soc,
            pack.min_v,
            OUTLOOK_CAUTIOUS_MEAN * mean_a,
            OUTLOOK_CAUTIOUS_PEAK * duty.peak_a,
        )
    elif duty.charging_s > 0.0:
        outlook.taper_soc = outlook_seek_soc(
            outlook, profile, outlook.taper_soc, pack.max_v, duty.charging_a, duty.charging_a
        )


@kernel
def outlook_time_to_full(outlook: Outlook, estimate: Estimate, charging_a: float) -> float:
    """Constant current up to max_v, then a current that decays exponentially."""
    taper_soc = max(estimate.soc, outlook.taper_soc)
    end_a = OUTLOOK_END_C_RATE * estimate.capacity_ah
    taper_a = charging_a
    if charging_a > 1.01 * end_a:
        taper_a = (charging_a - end_a) / math.log(charging_a / end_a)
    hours_per_ah = (taper_soc - estimate.soc) / charging_a + (1.0 - taper_soc) / taper_a
    return 3600.0 * estimate.capacity_ah * hours_per_ah


@kernel
def outlook_publish(outlook: Outlook, estimate: Estimate, pack: Pack, duty: Duty) -> None:
    """Work out the figures from the present SOC and wherever the searches stand."""
    estimate.time_to_empty_s = NAN
    estimate.time_to_empty_low_s = NAN
    estimate.time_to_full_s = NAN
    if not (outlook.remaining_v > 0.0 and estimate.capacity_ah > 0.0):
        return
    estimate.usable_ah = max(0.0, estimate.soc - outlook.cutoff_soc) * estimate.capacity_ah
    estimate.usable_wh = estimate.usable_ah * outlook.remaining_v
    if duty_on_charger(duty):
        estimate.time_to_full_s = outlook_time_to_full(outlook, estimate, -duty.charging_a)
    elif duty_is_draining(duty, pack):
        # A drive that holds its power draws more current as the voltage falls.
        growth = min(1.5, max(1.0, duty.mean_v / outlook.remaining_v))
        expected_a = duty.mean_a * (1.0 + OUTLOOK_POWER_SHARE * (growth - 1.0))
        estimate.time_to_empty_s = 3600.0 * estimate.usable_ah / expected_a
        cutoff_soc = max(outlook.cutoff_soc, outlook.cautious_cutoff_soc)
        cautious_ah = max(0.0, estimate.soc_low - cutoff_soc) * estimate.capacity_ah
        cautious_a = duty.mean_a * growth * OUTLOOK_CAUTIOUS_MEAN
        estimate.time_to_empty_low_s = 3600.0 * cautious_ah / cautious_a
