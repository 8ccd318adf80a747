"""One decision: the limits, the mode, and the power of each source."""

import math

from agvbms._hybrid.powertrain import (
    best_engine_kw,
    clamp,
    cost_kw,
    cost_slope,
    fuel_kw,
    motor_kw_at,
    pack_current_a,
)
from agvbms._hybrid.rules import (
    BOTH,
    CHARGING,
    ELECTRIC,
    ENGINE,
    REGENERATION,
    RULES,
    rules_support,
    rules_weigh,
    soc_level,
)
from agvbms._hybrid.settings import Settings
from agvbms._hybrid.split import Split, split_learn, split_share
from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.language import State, Vector, kernel, nested, vector

FLOOR_MARGIN = 0.005  # of SOC: the pack gives nothing this close to the floor
TAPER_SOC = 0.01  # a current limit closes over this much, so that it cannot flicker
RESERVE_SOC = 0.05  # this close to the floor, the engine charges whatever it costs
SHED_SOC = 0.02  # this close to it, auxiliaries that only the pack can feed should stop
RELEASE_SOC = 0.03  # a forced charge goes this much past where it began
RELEASE_SHARE = 0.8  # a threshold of interval or demand lets go at this share of itself

# The price of charge is the engine's best fuel for each kW at the medium SOC. At the low SOC it is
# this share of the price at which charging pays; at the high one, of that at which driving does.
LOW_PRICE = 1.08
HIGH_PRICE = 0.94
HELD_SUPPORT = 0.5  # the present mode has this on top of the rules' support
PATIENCE_S = 2.0  # a change must have been worth the rules' full support for this long
LOSS_SCALE = 1.5  # the loss is the cost times this, over the engine's rating

LONGEST_HELD_S = 3600.0


class Decision(State):
    """What each source is to do until the next step."""

    mode: int = ELECTRIC
    engine_kw: float = 0.0
    motor_kw: float = 0.0  # negative while it charges the pack
    brake_kw: float = 0.0  # what the friction brakes must take
    unmet_kw: float = 0.0  # demand that the limits leave unserved
    pack_current_a: float = 0.0  # expected
    safe_rule: bool = False  # the gauge's interval is too wide for the fuzzy controller
    shed_auxiliaries: bool = False  # they would take the pack under its floor


class Control(State):
    """What the controller remembers."""

    decision: Decision = nested(Decision)
    sharing: Split = nested(Split)
    charging: Split = nested(Split)
    learns: bool = False
    step_s: float = 1.0
    chosen: int = ELECTRIC  # braking apart
    chosen_s: float = LONGEST_HELD_S  # since it changed
    engine_s: float = LONGEST_HELD_S  # since the engine started or stopped
    regret_kj: float = 0.0  # what holding it has cost of late
    recharging: bool = False

    # Working space, for one step.
    weights: Vector = vector(RULES)
    most_motor_kw: float = 0.0
    least_motor_kw: float = 0.0
    least_engine_kw: float = 0.0  # while it runs
    most_engine_kw: float = 0.0  # 0 if it cannot run


@kernel
def control_start(control: Control, settings: Settings, step_s: float, learns: bool) -> None:
    """Prepare a fresh state."""
    control.step_s = step_s
    control.learns = learns
    for rule in range(RULES):
        control.sharing.centres[rule] = settings.sharing.centres[rule]
        control.sharing.widths[rule] = settings.sharing.widths[rule]
        control.charging.centres[rule] = settings.charging.centres[rule]
        control.charging.widths[rule] = settings.charging.widths[rule]


@kernel
def known_or(value: float, otherwise: float) -> float:
    """A number that is not NaN."""
    return otherwise if math.isnan(value) else value


@kernel
def control_limit(
    control: Control, settings: Settings, estimate: Estimate, demand_kw: float
) -> None:
    """Find each source's range. The floor and the ceiling bind the ends of the interval."""
    train = settings.powertrain
    policy = settings.policy
    above_floor = known_or(estimate.soc_low, 0.0) - policy.floor_soc - FLOOR_MARGIN
    below_ceiling = policy.ceiling_soc - known_or(estimate.soc_high, 1.0)
    discharge_a = clamp(
        known_or(estimate.discharge_limit_a, train.max_discharge_a), 0.0, train.max_discharge_a
    )
    charge_a = clamp(known_or(estimate.charge_limit_a, train.max_charge_a), 0.0, train.max_charge_a)
    discharge_a *= clamp(above_floor / TAPER_SOC, 0.0, 1.0)
    charge_a *= clamp(below_ceiling / TAPER_SOC, 0.0, 1.0)
    control.most_motor_kw = motor_kw_at(train, discharge_a)
    control.least_motor_kw = motor_kw_at(train, -charge_a)

    most_kw = min(demand_kw - control.least_motor_kw, train.engine_max_kw)
    may_run = demand_kw > 0.0 or train.engine_runs_at_rest
    if not may_run or most_kw <= 0.0 or most_kw < train.engine_min_kw:
        most_kw = 0.0
    least_kw = max(demand_kw - control.most_motor_kw, train.engine_min_kw)
    control.most_engine_kw = most_kw
    control.least_engine_kw = min(least_kw, most_kw)


@kernel
def charge_price(settings: Settings, soc: float) -> float:
    """What the pack's energy is worth in fuel. It rises as SOC falls, which sustains charge."""
    train = settings.powertrain
    shortage = 1.0 - soc_level(settings.rules, soc)
    if shortage > 0.0:
        scale = 1.0 + shortage * (LOW_PRICE / train.motor_efficiency - 1.0)
    else:
        scale = 1.0 + shortage * (1.0 - HIGH_PRICE * train.motor_efficiency)
    best_kw = best_engine_kw(train)
    return max(scale, 0.0) * fuel_kw(train, best_kw) / best_kw


@kernel
def spare_kw(settings: Settings, demand_kw: float) -> float:
    """What the engine has left once it carries the demand."""
    return max(settings.powertrain.engine_max_kw - max(demand_kw, 0.0), 0.0)


@kernel
def mode_engine_kw(control: Control, settings: Settings, mode: int, demand_kw: float) -> float:
    """The engine's power in a mode, within its range."""
    if mode == ELECTRIC:
        return 0.0
    wanted_kw = max(demand_kw, 0.0)
    if mode == CHARGING:
        if control.decision.safe_rule:
            wanted_kw += settings.policy.rule_charge_kw
        else:
            share = split_share(control.charging, control.weights)
            wanted_kw += share * spare_kw(settings, demand_kw)
    elif mode == BOTH and not control.decision.safe_rule:
        wanted_kw *= split_share(control.sharing, control.weights)
    return clamp(wanted_kw, control.least_engine_kw, control.most_engine_kw)


@kernel
def mode_motor_kw(control: Control, demand_kw: float, engine_kw: float) -> float:
    """The motor takes the rest, as far as it may."""
    motor_kw = clamp(demand_kw - engine_kw, control.least_motor_kw, control.most_motor_kw)
    return max(motor_kw, min(demand_kw, 0.0) - engine_kw)  # it generates only what turns it


@kernel
def mode_merit(
    control: Control, settings: Settings, price: float, demand_kw: float, mode: int
) -> float:
    """What the rules' support for a mode is worth, less what the mode costs."""
    engine_kw = mode_engine_kw(control, settings, mode, demand_kw)
    motor_kw = mode_motor_kw(control, demand_kw, engine_kw)
    support = rules_support(settings.rules, control.weights, mode)
    cost = cost_kw(settings.powertrain, price, engine_kw, motor_kw)
    return support * settings.rules.worth_kw - cost


@kernel
def fuzzy_mode(
    control: Control, settings: Settings, price: float, demand_kw: float, first: int
) -> int:
    """The mode from `first` on with most merit, once its lead has added up to enough.

    A clear change of demand is so followed at once, and noise about a threshold is not.
    """
    shared = demand_kw > settings.powertrain.engine_max_kw  # a running engine then needs help
    rival = REGENERATION
    rival_merit = 0.0
    may_stay = False
    for mode in range(first, REGENERATION):
        if shared and mode != ELECTRIC and mode != BOTH:
            continue
        if mode == control.chosen:
            may_stay = True
            continue
        merit = mode_merit(control, settings, price, demand_kw, mode)
        if rival == REGENERATION or merit > rival_merit:
            rival = mode
            rival_merit = merit
    if not may_stay:
        return rival
    if rival == REGENERATION:  # there is no other
        return control.chosen
    worth_kw = settings.rules.worth_kw
    lead_kw = rival_merit - mode_merit(control, settings, price, demand_kw, control.chosen)
    lead_kw -= HELD_SUPPORT * worth_kw
    control.regret_kj = max(control.regret_kj + lead_kw * control.step_s, 0.0)
    return rival if control.regret_kj > PATIENCE_S * worth_kw else control.chosen


@kernel
def control_choose(control: Control, settings: Settings, price: float, demand_kw: float) -> int:
    """The next mode. Only a limit or braking cuts a dwell short."""
    policy = settings.policy
    running = control.chosen != ELECTRIC
    if control.most_engine_kw == 0.0:
        return ELECTRIC
    needed = demand_kw > control.most_motor_kw
    engine_held = control.engine_s < policy.engine_dwell_s
    if running and control.chosen_s < policy.mode_dwell_s:
        return control.chosen
    if engine_held and not running and not needed:
        return ELECTRIC
    if control.recharging:
        return CHARGING
    first = ENGINE if needed or engine_held else ELECTRIC
    if control.decision.safe_rule:
        threshold_kw = policy.rule_demand_kw * (RELEASE_SHARE if running else 1.0)
        return ENGINE if demand_kw > threshold_kw else first
    return fuzzy_mode(control, settings, price, demand_kw, first)


@kernel
def control_watch(control: Control, settings: Settings, estimate: Estimate) -> None:
    """Set the two latches: the safe rule, and a forced charge."""
    policy = settings.policy
    decision = control.decision
    low = known_or(estimate.soc_low, 0.0)
    widest = policy.widest_interval * (RELEASE_SHARE if decision.safe_rule else 1.0)
    decision.safe_rule = math.isnan(estimate.soc) or known_or(estimate.soc_high, 1.0) - low > widest
    level = policy.floor_soc + RESERVE_SOC
    if decision.safe_rule:
        level = max(level, policy.rule_soc)
    control.recharging = low < level + (RELEASE_SOC if control.recharging else 0.0)


@kernel
def control_shed(decision: Decision, settings: Settings, soc: float) -> None:
    """Ask for the auxiliaries to stop. That is drastic, so an unknown SOC is no ground for it."""
    level = settings.policy.floor_soc + SHED_SOC
    if decision.shed_auxiliaries:
        level += TAPER_SOC
    idle = decision.engine_kw == 0.0 and decision.motor_kw <= 0.0
    decision.shed_auxiliaries = idle and decision.pack_current_a > 0.0 and soc < level


@kernel
def control_learn(control: Control, settings: Settings, price: float, demand_kw: float) -> None:
    """Move the split that was used towards a lower cost."""
    train = settings.powertrain
    decision = control.decision
    slope = cost_slope(train, price, decision.engine_kw, decision.motor_kw)
    slope *= LOSS_SCALE / train.engine_max_kw
    # At a limit, a share that pushed on against it would only wind up.
    if slope < 0.0 and decision.engine_kw >= control.most_engine_kw:
        return
    if slope > 0.0 and decision.engine_kw <= control.least_engine_kw:
        return
    if control.chosen == BOTH:
        split_learn(control.sharing, control.weights, slope * max(demand_kw, 0.0))
    elif control.chosen == CHARGING:
        split_learn(control.charging, control.weights, slope * spare_kw(settings, demand_kw))


@kernel
def control_decide(
    control: Control, settings: Settings, estimate: Estimate, demand_kw: float, speed_m_s: float
) -> None:
    """Decide one step. A demand that is not finite counts as none; an unknown speed as medium."""
    decision = control.decision
    asked_kw = demand_kw if math.isfinite(demand_kw) else 0.0
    speed = abs(known_or(speed_m_s, 0.5 * settings.rules.high_speed_m_s))
    soc = known_or(estimate.soc, 0.0)
    price = charge_price(settings, soc)
    control_watch(control, settings, estimate)
    control_limit(control, settings, estimate, asked_kw)
    rules_weigh(settings.rules, control.weights, soc, asked_kw, speed)

    mode = control_choose(control, settings, price, asked_kw)
    if mode != control.chosen:
        control.chosen_s = 0.0
        control.regret_kj = 0.0
        if mode == ELECTRIC or control.chosen == ELECTRIC:
            control.engine_s = 0.0
    control.chosen = mode
    control.chosen_s = min(control.chosen_s + control.step_s, LONGEST_HELD_S)
    control.engine_s = min(control.engine_s + control.step_s, LONGEST_HELD_S)

    decision.mode = REGENERATION if mode == ELECTRIC and asked_kw < 0.0 else mode
    decision.engine_kw = mode_engine_kw(control, settings, mode, asked_kw)
    rest_kw = asked_kw - decision.engine_kw
    decision.motor_kw = mode_motor_kw(control, asked_kw, decision.engine_kw)
    decision.brake_kw = max(decision.motor_kw - rest_kw, 0.0)
    decision.unmet_kw = max(rest_kw - decision.motor_kw, 0.0)
    decision.pack_current_a = pack_current_a(settings.powertrain, decision.motor_kw)
    control_shed(decision, settings, estimate.soc)
    if control.learns and not decision.safe_rule:
        control_learn(control, settings, price, asked_kw)
