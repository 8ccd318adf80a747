"""A series pack of the bench's simulated cells, which a BMS stops on its first cell."""

from functools import cache

import numpy as np

from agvbms import Profile
from agvbms_host._logs.table.log import Log
from agvbms_host._profiles.chemistry import CHEMISTRIES
from agvbms_host._profiles.scaling import scale_document
from agvbms_host._profiles.store import read_document
from agvbms_host._simulation.battery import Battery, PackDesign
from agvbms_host._simulation.cells import CELLS

RATED_AH = 100.0
_OTHER_MAKES = {"lfp": "a123-lfp", "nmc": "lg-18650hg2", "nca": "panasonic-18650pf"}


def document(chemistry, cells, capacity_ah=RATED_AH):
    return scale_document(read_document(_OTHER_MAKES[chemistry]), cells, capacity_ah)


@cache
def profile(chemistry, cells, capacity_ah=RATED_AH):
    return Profile(document(chemistry, cells, capacity_ah))


class SeriesPack:
    """`capacity`, `offset` and `resistance` map a cell's number to how it differs."""

    def __init__(
        self, chemistry, cells, *, capacity=None, offset=None, resistance=None, fade=0.0, seed=0
    ):
        self.random = random = np.random.default_rng(seed)
        self.chemistry, self.row_s, self.rows, self.time_s = CHEMISTRIES[chemistry], 20.0, [], 0.0
        self.leak_a, self.cells = np.zeros(cells), []
        offsets = [(offset or {}).get(k + 1, 0.0) + random.normal(0, 0.002) for k in range(cells)]
        for k in range(cells):
            share = (capacity or {}).get(k + 1, 1.0) * (1 - fade) * random.normal(1, 0.003)
            ohm = CELLS[chemistry].ohm_ah / RATED_AH * (resistance or {}).get(k + 1, 1.0)
            ohm *= random.normal(1, 0.03) * (1 + 2 * fade)
            design = PackDesign(chemistry, 1, share * RATED_AH, ohm)
            self.cells.append(Battery(design, 1.0 + offsets[k] - max(offsets)))
        self._bias_v = random.normal(0, 0.001, cells)

    @property
    def held_ah(self):
        return min(cell.soc * cell.capacity_ah for cell in self.cells)

    @property
    def capacity_ah(self):
        return self.held_ah + min((1 - cell.soc) * cell.capacity_ah for cell in self.cells)

    @property
    def balanced_ah(self):
        return min(cell.capacity_ah for cell in self.cells)

    @property
    def soc(self):
        return self.held_ah / self.capacity_ah

    def draw(self, current_a):
        cells_v = [
            cell.advance(current_a + leak_a, self.row_s)
            for cell, leak_a in zip(self.cells, self.leak_a, strict=True)
        ]
        self.time_s += self.row_s
        self.rows.append([self.time_s, current_a, self.cells[0].temperature_c, self.soc, *cells_v])
        return cells_v

    def rest(self, seconds):
        for _ in range(round(seconds / self.row_s)):
            self.draw(0.0)
        return self

    def switch_off(self, seconds):
        for cell, leak_a in zip(self.cells, self.leak_a, strict=True):
            cell.advance(leak_a, seconds)
        self.time_s += seconds
        return self

    def work(self, until_soc=-1.0):
        """Missions, until that SOC or the first cell's limit."""
        while True:
            current_a = RATED_AH * self.random.choice([0.02, 0.3, 0.5, 0.9])
            for _ in range(self.random.integers(2, 9)):
                if min(self.draw(current_a)) <= self.chemistry.min_v or self.soc <= until_soc:
                    return self

    def charge(self, until_soc=2.0):
        """At 0.5 C, lowered each time that the first cell would pass its limit."""
        current_a, limit_v = -0.5 * RATED_AH, self.chemistry.max_v
        while self.soc < until_soc and current_a < -0.02 * RATED_AH:
            if max(cell.voltage_v(current_a, self.row_s) for cell in self.cells) > limit_v:
                current_a *= 0.8
            else:
                self.draw(current_a)
        return self

    def cycle(self, count=1):
        for _ in range(count):
            self.work().rest(600).charge().rest(600)
        return self

    def log(self, *, extremes=False):
        """As a BMS reads it, with the true SOC as its reference."""
        rows = np.array(self.rows)
        noise = np.random.default_rng(1).normal(0, 0.001, rows[:, 4:].shape)
        cells_v = np.round(rows[:, 4:] + self._bias_v + noise, 3)
        return Log(
            "pack",
            rows[:, 0],
            rows[:, 1],
            rows[:, 4:].sum(axis=1),
            rows[:, 2],
            reference=rows[:, 3],
            lowest_cell_v=cells_v.min(axis=1),
            highest_cell_v=cells_v.max(axis=1),
            cells_v=None if extremes else cells_v,
        )
