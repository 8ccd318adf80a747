"""The baselines, which read the true SOC and change mode at will: a plain rule, and the paper's."""

from typing import Any

import numpy as np

from agvbms._hybrid.control import LOSS_SCALE, known_or
from agvbms._hybrid.powertrain import clamp, cost_slope, motor_kw_at, pack_current_a
from agvbms._hybrid.rules import (
    BOTH,
    CHARGING,
    ELECTRIC,
    ENGINE,
    REGENERATION,
    RULES,
    rules_support,
    rules_weigh,
)
from agvbms._hybrid.split import split_learn, split_share
from agvbms._kernels.base.language import kernel
from agvbms._numba import compile_cached, to_record
from agvbms_host._arrays import Floats
from agvbms_host._hybrid.run import Run
from agvbms_host._hybrid.trace import Demand
from agvbms_host._hybrid.vehicle import Vehicle

PASSES = 10


def baseline_runs(vehicle: Vehicle, demand: Demand, soc0: float) -> list[Run]:
    """The rule, and the paper's controller before and after it has trained on this very demand."""
    settings = to_record(vehicle.settings)

    def drive(name: str, fuzzy: bool, learns: bool) -> Run:
        rows = np.zeros((4, len(demand.power_kw)))
        _compiled_drive(
            *(settings, demand.power_kw, demand.speed_m_s, soc0, vehicle.soc_per_a),
            *(fuzzy, learns, np.zeros(RULES), rows),
        )
        return Run(name, rows[0].astype(np.int64), *rows[1:])

    runs = [drive("rule", False, False), drive("paper", True, False)]
    for _ in range(PASSES):
        drive("", True, True)
    return [*runs, drive("paper-trained", True, False)]


@kernel
def _winner(rules: Any, weights: Any) -> int:
    best = ELECTRIC
    for mode in range(ENGINE, REGENERATION):
        if rules_support(rules, weights, mode) > rules_support(rules, weights, best):
            best = mode
    return best


def _drive(
    all_settings: Any,
    demand_kw: Floats,
    speed_m_s: Floats,
    soc: float,
    soc_per_a: float,
    fuzzy: bool,
    learns: bool,
    weights: Any,
    rows: Floats,
) -> None:
    settings = all_settings[0]
    train, policy, rules = settings.powertrain, settings.policy, settings.rules
    for step in range(len(demand_kw)):
        asked_kw = demand_kw[step]
        if asked_kw <= 0.0:
            mode = REGENERATION if asked_kw < 0.0 else ELECTRIC
        elif fuzzy:
            speed = known_or(speed_m_s[step], 0.5 * rules.high_speed_m_s)
            rules_weigh(rules, weights, soc, asked_kw, speed)
            mode = _winner(rules, weights)
        elif soc < policy.rule_soc:
            mode = CHARGING
        else:
            mode = ENGINE if asked_kw > policy.rule_demand_kw else ELECTRIC

        engine_kw = 0.0
        if mode == ENGINE:
            engine_kw = asked_kw
        elif mode == BOTH:
            engine_kw = asked_kw * split_share(settings.sharing, weights)
        elif mode == CHARGING:
            engine_kw = asked_kw + policy.rule_charge_kw
        discharge_a = clamp((soc - policy.floor_soc) / soc_per_a, 0.0, train.max_discharge_a)
        charge_a = clamp((policy.ceiling_soc - soc) / soc_per_a, 0.0, train.max_charge_a)
        most_motor_kw = motor_kw_at(train, discharge_a)
        least_motor_kw = motor_kw_at(train, -charge_a)
        if asked_kw > 0.0:
            engine_kw = max(min(engine_kw, asked_kw - least_motor_kw), asked_kw - most_motor_kw)
        if engine_kw > 0.0:
            engine_kw = clamp(engine_kw, train.engine_min_kw, train.engine_max_kw)
        motor_kw = clamp(asked_kw - engine_kw, least_motor_kw, most_motor_kw)
        if learns and mode == BOTH:
            slope = cost_slope(train, train.fuel_per_kw, engine_kw, motor_kw)
            split_learn(
                settings.sharing, weights, asked_kw * slope * LOSS_SCALE / train.engine_max_kw
            )
        soc -= pack_current_a(train, motor_kw) * soc_per_a
        rows[0, step], rows[1, step], rows[2, step], rows[3, step] = mode, engine_kw, motor_kw, soc


_compiled_drive = compile_cached(_drive)
