"""The built-in example: a small forklift, and a reconstruction of its warehouse route.

After M. M. Oliveira and others, NiCd Battery Discharging Estimation System for AGVs Working in
Intelligent Warehouses Based on EKF, EESC/USP. The paper gives the consumers, the order of the
twelve tasks and the 20 minutes. It gives no distances, so the length of each leg is ours.
"""

from collections.abc import Iterator

import numpy as np

from agvbms_host._logs.demand.consumers import Consumer, Consumers, demand_of
from agvbms_host._logs.demand.demand import Demand

ROUTE_NAME = "forklift-route"
FORKLIFT: Consumers = {
    "laser": Consumer(0.5),
    "sonar": Consumer(0.016),
    "fork": Consumer(0.414),
    "wheels": Consumer(2.16),
    "epos1": Consumer(0.15),
    "epos5": Consumer(0.3),
}

_ROW_S = 0.5
_MOTORS = ("wheels", "fork")  # all else is on throughout
_TASKS_AT_EACH_SITE = 4
_LIFT_S = 8.0
_ALIGN_S = 2.0
# The drive to each site's pick-up, and from there to its drop-off.
_SITES_S = ((45.0, 38.0), (30.0, 30.0), (35.0, 42.0))
_HOME_S = 80.0


def forklift_route(consumers: Consumers = FORKLIFT) -> Demand:
    """The 20-minute route, a stretch for every half second."""
    legs = list(_legs())
    motor = np.repeat([name for name, _ in legs], [round(s / _ROW_S) for _, s in legs])
    switched_on = {
        name: motor == name if name in _MOTORS else np.ones(len(motor), bool) for name in FORKLIFT
    }
    edges_s = np.linspace(0.0, len(motor) * _ROW_S, len(motor) + 1, dtype=np.float64)
    return demand_of(ROUTE_NAME, edges_s, switched_on, consumers)


def _legs() -> Iterator[tuple[str, float]]:
    """Which motor runs, if any, and for how long."""
    for approach_s, carry_s in _SITES_S:
        for task in range(_TASKS_AT_EACH_SITE):
            for drive_s in (carry_s if task else approach_s, carry_s):
                yield from (("wheels", drive_s), ("", _ALIGN_S), ("fork", _LIFT_S))
    yield "wheels", _HOME_S
