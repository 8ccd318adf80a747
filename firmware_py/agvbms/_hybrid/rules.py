"""The fuzzy mode selector: 27 rules over SOC, demand and speed (Kamal and Adouane, 2017)."""

from agvbms._hybrid.powertrain import clamp
from agvbms._kernels.base.language import State, Vector, kernel, vector

ELECTRIC = 1
ENGINE = 2
BOTH = 3
CHARGING = 4
REGENERATION = 5
MODE_NAMES = ("electric", "engine", "both", "charging", "regeneration")

RULES = 27  # rule 9 * soc + 3 * demand + speed, where each is 0 for low, 1 or 2 for high


class Rules(State):
    """Where the fuzzy sets peak, and each rule's mode. Demand and speed are low at 0."""

    low_soc: float = 0.0
    high_soc: float = 0.0
    high_demand_kw: float = 0.0
    high_speed_m_s: float = 0.0
    worth_kw: float = 0.0  # the extra fuel that the support of every rule outweighs
    modes: Vector = vector(RULES)


@kernel
def membership(level: float, fuzzy_set: int) -> float:
    """A triangle that peaks where `level` is 0, 1 or 2; the outer two have shoulders."""
    return max(1.0 - abs(clamp(level, 0.0, 2.0) - fuzzy_set), 0.0)


@kernel
def soc_level(rules: Rules, soc: float) -> float:
    """0 at the low peak, 1 at the medium one and 2 at the high one."""
    return 2.0 * (soc - rules.low_soc) / (rules.high_soc - rules.low_soc)


@kernel
def rules_weigh(
    rules: Rules, weights: Vector, soc: float, demand_kw: float, speed_m_s: float
) -> None:
    """Fill `weights` with how far each rule applies. They sum to 1."""
    charge = soc_level(rules, soc)
    demand = 2.0 * demand_kw / rules.high_demand_kw
    speed = 2.0 * speed_m_s / rules.high_speed_m_s
    for row in range(9):
        weight = membership(charge, row // 3) * membership(demand, row % 3)
        for column in range(3):
            weights[3 * row + column] = weight * membership(speed, column) if weight > 0.0 else 0.0


@kernel
def rules_support(rules: Rules, weights: Vector, mode: int) -> float:
    """The summed weight of the rules that name a mode."""
    support = 0.0
    for rule in range(RULES):
        if rules.modes[rule] == mode:
            support += weights[rule]
    return support


def rules_problem(rules: Rules) -> str:
    """What makes this section unusable, or ""."""
    if not 0.0 <= rules.low_soc < rules.high_soc - 0.01 <= 0.99:
        return "low_soc must be over 0.01 below high_soc, and both from 0 to 1"
    if min(rules.high_demand_kw, rules.high_speed_m_s) <= 0.0:
        return "high_demand_kw and high_speed_m_s must be above 0"
    if rules.worth_kw < 0.0:
        return "worth_kw must not be negative"
    if any(mode not in (1.0, 2.0, 3.0, 4.0) for mode in rules.modes):
        return "each of modes must be 1, 2, 3 or 4"
    return ""
