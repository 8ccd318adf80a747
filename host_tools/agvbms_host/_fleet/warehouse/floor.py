"""Where simulated vehicles are, for the map. The floor is 120 m by 60 m."""

import numpy as np

from agvbms_host._fleet.warehouse.work import AISLES

MAP_ID = "warehouse"

Place = tuple[float, float]

_BAYS_IN_A_ROW = 40


def parking_place(number: int) -> Place:
    """A vehicle's own bay, along the near wall."""
    row, bay = divmod(number, _BAYS_IN_A_ROW)
    return 2.0 + 7 * bay % _BAYS_IN_A_ROW * 2.9, 2.0 + 2.5 * (row % 5)


def charging_place(number: int) -> Place:
    """Along the far wall."""
    return parking_place(number)[0], 58.0


def place_on_round(number: int, aisle: int, progress: float) -> Place:
    """From its bay up one side of an aisle, down the other and back."""
    bay_x, bay_y = parking_place(number)
    aisle_x = 6.0 + aisle * 104.0 / (AISLES - 1)
    xs = np.array([bay_x, bay_x, aisle_x, aisle_x, aisle_x + 4, aisle_x + 4, bay_x, bay_x])
    ys = np.array([bay_y, 16.0, 16.0, 53.0, 53.0, 19.0, 19.0, bay_y])
    along_m = np.concatenate([[0.0], np.cumsum(np.hypot(np.diff(xs), np.diff(ys)))])
    gone_m = progress * along_m[-1]
    return float(np.interp(gone_m, along_m, xs)), float(np.interp(gone_m, along_m, ys))
