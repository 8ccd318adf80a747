"""The least fuel for the built-in bus, on a grid of SOC."""

import numpy as np


def bus_current_a(motor_kw):
    pack_kw = 3.0 + np.where(motor_kw > 0.0, motor_kw / 0.9, 0.9 * motor_kw)
    return (600.0 - np.sqrt(600.0**2 - 4000.0 * 0.4 * pack_kw)) / 0.8


def grid_fuel_mj(demand_kw, soc0, final_soc, grid, capacity_ah=80.0, bounded=False):
    """The textbook's backward recursion for the bus, which shares no code with the product."""
    penalty_kj = 8.0 * 600.0 * 3.6 * capacity_ah  # for each unit of SOC that is missing
    to_go_kj = penalty_kj * np.maximum(final_soc - grid, 0.0)
    for asked_kw in demand_kw[::-1]:
        engine_kw = np.zeros(1)
        if asked_kw > 0.0:
            engine_kw = np.linspace(max(asked_kw - 103.0, 0.0), 150.0, 61)
            if bounded and asked_kw < 150.0:
                engine_kw = np.append(engine_kw, asked_kw)
        fuel_kj = np.where(engine_kw > 0.0, 15.0 + 2.6 * engine_kw + 0.003 * engine_kw**2, 0.0)
        taken = bus_current_a(np.maximum(asked_kw - engine_kw, -103.0)) / (3600.0 * capacity_ah)
        after = grid - taken[:, None]
        total_kj = np.interp(after, grid, to_go_kj) + penalty_kj * np.maximum(grid[0] - after, 0.0)
        to_go_kj = (total_kj + fuel_kj[:, None]).min(axis=0)
    return float(np.interp(soc0, grid, to_go_kj)) / 1000.0
