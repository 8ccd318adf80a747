"""The simulated pack's profile: `python -m agvbms_host._fleet.warehouse.calibration` fits it again.

It is fitted as a user's would be, to a few logs of one new pack.
"""

import numpy as np

from agvbms_host._arrays import Floats
from agvbms_host._fleet.warehouse import battery, work
from agvbms_host._fleet.warehouse.vehicle import PROFILE_PATH
from agvbms_host._logs.table.log import Log
from agvbms_host._profiles.fit.fitting import fit_profile
from agvbms_host._profiles.fit.settings import FitSettings
from agvbms_host._profiles.store import Document, write_document


def fit_simulated_pack() -> Document:
    """From a slow test, and missions from full to cut-off at two temperatures."""
    random = np.random.default_rng(0)
    logs = [_log("slow", 25.0, np.full(100_000, 50.0))]
    for ambient_c in (12.0, 30.0):
        jobs = [work.draw_job(random, "", 0.0) for _ in range(30)]
        power_w = np.concatenate([work.power_of(job, 1.2, False) for job in jobs])
        logs.append(_log(f"missions at {ambient_c:g} C", ambient_c, power_w))
    settings = FitSettings(
        chemistry="nmc",
        capacity_ah=battery.RATED_AH,
        min_v=battery.MIN_V,
        max_v=battery.MAX_V,
        cells_series=battery.CELLS_SERIES,
        current_offset_a=0.4,
    )
    return fit_profile(logs, settings) | {"name": "simulated-warehouse"}


def _log(name: str, ambient_c: float, power_w: Floats) -> Log:
    pack = battery.Battery(1.0, ambient_c=ambient_c)
    spells = (np.zeros(600), power_w, np.zeros(1800), np.full(9000, battery.ON_CHARGER))
    current_a, voltage_v, temperature_c = np.hstack([pack.draw(spell) for spell in spells])
    time_s = np.arange(len(current_a), dtype=float)
    return Log(name, time_s, current_a, voltage_v, temperature_c, np.cumsum(current_a) / 3600)


if __name__ == "__main__":
    write_document(PROFILE_PATH, fit_simulated_pack())
