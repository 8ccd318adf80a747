"""Asks the aged model what the pack would do in a test that nobody ran."""

from collections.abc import Iterator

import numpy as np

from agvbms._kernels.model.tables import PEAK_S, saturate
from agvbms_host._analysis.health.ingest.features import POINT, Evidence, Points
from agvbms_host._analysis.health.model import state_vector as at
from agvbms_host._analysis.health.model.aged_model import Explained, explain_each
from agvbms_host._analysis.health.model.baseline import Baseline
from agvbms_host._arrays import Floats


def resistance_ohm(baseline: Baseline, states: Floats, seconds: float = PEAK_S) -> Floats:
    """The drop for each ampere so long after a step to the working current, at half charge.

    `states` has a row for each answer.
    """
    model = baseline.model
    points = np.zeros(1, POINT)
    lags = 1.0 - np.exp(-seconds / np.array(model.time_constants_s))
    points["loads_a"] = model.working_a * np.append([1.0, 0.0], lags)
    points["loads_a"][:, 1] = saturate(model.working_a, model.transfer_knee_a)
    drops_v = [found.drop_v[0] for found in _probe(baseline, states, points, 0.5)]
    resistances_ohm: Floats = np.array(drops_v) / model.working_a
    return resistances_ohm


def open_voltage_v(baseline: Baseline, state: Floats, soc: Floats) -> Floats:
    """The voltage of a rested pack, in the middle of its hysteresis loop."""
    points = np.zeros(len(soc), POINT)
    points["drawn"] = (1.0 - soc) * np.exp(-state[at.FADE])
    (found,) = _probe(baseline, state[None], points, 1.0)
    open_v: Floats = found.drop_v - found.residual_v
    return open_v


def _probe(
    baseline: Baseline, states: Floats, points: Points, first_soc: float
) -> Iterator[Explained]:
    points["temperature_c"] = baseline.model.usual_temperature_c
    states = states.copy()
    states[:, at.FIRST_SOC], states[:, at.EFFICIENCY] = first_soc, 0.0
    none = points[:0]
    window = Evidence(0.0, 0.0, True, 0.0, points, none, none, none, False, 0.0, 0.0)
    return explain_each(baseline, [window] * len(states), states)
