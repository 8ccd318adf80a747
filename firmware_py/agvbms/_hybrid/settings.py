"""Everything that the controller reads from its file. Each nested state is a section."""

from agvbms._hybrid.powertrain import Powertrain, powertrain_problem
from agvbms._hybrid.rules import Rules, rules_problem
from agvbms._hybrid.split import Split, split_problem
from agvbms._kernels.base.language import State, nested


class Policy(State):
    """The operator's limits, and the safe rule."""

    floor_soc: float = 0.0
    ceiling_soc: float = 0.0
    mode_dwell_s: float = 0.0  # the least time in a mode
    engine_dwell_s: float = 0.0  # the least time for which the engine runs, or rests
    widest_interval: float = 0.0  # of SOC; beyond it the safe rule takes over
    rule_soc: float = 0.0  # the rule charges below this ...
    rule_charge_kw: float = 0.0  # ... at this power
    rule_demand_kw: float = 0.0  # and otherwise runs the engine above this demand


class Settings(State):
    """One vehicle's numbers. Kernels never change them."""

    powertrain: Powertrain = nested(Powertrain)
    policy: Policy = nested(Policy)
    rules: Rules = nested(Rules)
    sharing: Split = nested(Split)  # in mode "both": the engine's share of the demand
    charging: Split = nested(Split)  # in mode "charging": the share of its spare power that is used


def policy_problem(policy: Policy) -> str:
    """What makes this section unusable, or ""."""
    if not 0.0 <= policy.floor_soc < policy.rule_soc < policy.ceiling_soc <= 1.0:
        return "floor_soc, rule_soc and ceiling_soc must rise in that order, from 0 to 1"
    if not 0.0 <= policy.mode_dwell_s <= policy.engine_dwell_s <= 3600.0:
        return "mode_dwell_s and engine_dwell_s must rise in that order, from 0 to 3600"
    if min(policy.widest_interval, policy.rule_charge_kw, policy.rule_demand_kw) <= 0.0:
        return "widest_interval, rule_charge_kw and rule_demand_kw must be above 0"
    return ""


def settings_problem(settings: Settings) -> str:
    """What makes the settings unusable, and in which section; or ""."""
    for section, problem in (
        ("powertrain", powertrain_problem(settings.powertrain)),
        ("policy", policy_problem(settings.policy)),
        ("rules", rules_problem(settings.rules)),
        ("sharing", split_problem(settings.sharing)),
        ("charging", split_problem(settings.charging)),
    ):
        if problem:
            return "in section " + section + ", " + problem
    return ""
