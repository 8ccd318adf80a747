"""Training the power split, on a pack whose SOC is known exactly."""

import copy
import math
from array import array
from typing import Any

import numpy as np

from agvbms._hybrid.control import Control, control_decide, control_start
from agvbms._hybrid.settings import Settings
from agvbms._kernels.base.estimate import Estimate
from agvbms._numba import compile_cached, to_record
from agvbms_host._arrays import Floats
from agvbms_host._hybrid.trace import Demand
from agvbms_host._hybrid.vehicle import Vehicle

PASSES = 40
_STRETCH_S = 60


def sweep(settings: Settings) -> Demand:
    """A made-up half hour that visits every demand at every speed, and is no real drive."""
    draw = np.random.RandomState(0).uniform
    rules = settings.rules
    power_kw = rules.high_demand_kw * draw(-0.1, 1.3, 360)
    speed_m_s = rules.high_speed_m_s * draw(0.0, 1.2, 360)
    return Demand(np.repeat(power_kw, 5), np.repeat(speed_m_s, 5))


def train(vehicle: Vehicle, demand: Demand) -> Settings:
    """The settings after some passes. SOC is drawn afresh each minute, so that all rules learn."""
    settings, control = copy.deepcopy(vehicle.settings), Control()
    control_start(control, settings, 1.0, True)
    records = to_record(control), to_record(settings), to_record(Estimate())
    draw, steps = np.random.RandomState(0).uniform, len(demand.power_kw)
    for _ in range(PASSES):
        levels = draw(
            settings.rules.low_soc, settings.rules.high_soc, math.ceil(steps / _STRETCH_S)
        )
        soc = np.repeat(levels, _STRETCH_S)
        _compiled_pass(*records, demand.power_kw, demand.speed_m_s, soc)
    for split in ("sharing", "charging"):
        for field in ("centres", "widths"):
            learned = records[0][0][split][field].round(5)
            setattr(getattr(settings, split), field, array("f", learned))
    return settings


def learned_nothing(vehicle: Vehicle, trained: Settings) -> bool:
    """Whether both splits are where they began."""
    first = vehicle.settings
    same_sharing = trained.sharing.centres == first.sharing.centres
    return same_sharing and trained.charging.centres == first.charging.centres


def _pass(
    controls: Any, settings: Any, estimates: Any, demand_kw: Floats, speed_m_s: Floats, soc: Floats
) -> None:
    estimate = estimates[0]
    for step in range(len(demand_kw)):
        estimate.soc = estimate.soc_low = estimate.soc_high = soc[step]
        control_decide(controls[0], settings[0], estimate, demand_kw[step], speed_m_s[step])


_compiled_pass = compile_cached(_pass)
