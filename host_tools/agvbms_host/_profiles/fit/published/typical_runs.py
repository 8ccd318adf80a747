"""The published estimators' sections for a pack that has no logs, from runs of its own model."""

from typing import Any

import numpy as np

from agvbms._kernels.model.learned import correction_soc
from agvbms._kernels.model.tables import ROOM_C
from agvbms_host._arrays import Floats
from agvbms_host._profiles.fit.published.circuit import FAST_S, SLOW_S, lag
from agvbms_host._profiles.fit.published.design import Section, published_sections
from agvbms_host._profiles.fit.published.placed_run import Run

_ROW_S = 5.0
_PRIOR_SIGMAS = 2.0


def typical_published_sections(document: dict[str, Any]) -> dict[str, Section]:
    """Fit both to packs at the edges of the prior, so that the observer's bounds take it in."""
    runs = [
        _discharge(document, temperature_c, side)
        for temperature_c in (ROOM_C, 0.0)
        for side in (-1, 1)
    ]
    sections, _ = published_sections(runs, document)
    sections["qb"]["charge_error"] += _PRIOR_SIGMAS * document["prior"]["capacity_sigma"]
    return sections


def _discharge(document: dict[str, Any], temperature_c: float, side: int) -> Run:
    model, prior = document["model"], document["prior"]
    capacity_as = 3600 * document["pack"]["capacity_ah"]
    pulses = np.repeat([0.1, 1.0, 0.4, 1.7, -0.3, 0.7], [8, 6, 10, 2, 2, 8]) * model["working_a"]
    current_a = np.resize(pulses, int(capacity_as / (pulses.mean() * _ROW_S)))
    steps_s = np.full(len(current_a), _ROW_S)
    soc = 1 - np.cumsum(current_a) * _ROW_S / capacity_as

    def table(name: str) -> Floats:
        by_soc = [
            np.interp(temperature_c, model["table_temperature_c"], column)
            for column in np.transpose(model[name])
        ]
        values: Floats = np.interp(soc, model["table_soc"], by_soc)
        return values

    drop_v = (table("ohmic_ohm") + table("transfer_ohm") + table("branch1_ohm")) * current_a
    drop_v += table("branch2_ohm") * lag(steps_s, current_a, FAST_S)
    drop_v += table("branch3_ohm") * lag(steps_s, current_a, SLOW_S)
    knots = [correction_soc(knot) for knot in range(len(prior["ocv_sigma_v"]))]
    rested_v = np.interp(soc, model["ocv_soc"], model["ocv_v"])
    rested_v += side * _PRIOR_SIGMAS * np.interp(soc, knots, prior["ocv_sigma_v"])
    voltage_v = rested_v - drop_v * (1 + prior["resistance_sigma"]) ** -side
    return Run(
        "typical", np.cumsum(steps_s), current_a, voltage_v, np.full(len(soc), temperature_c), soc
    )
