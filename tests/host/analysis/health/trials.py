"""Histories whose true state of health is known, cut into windows, and the score on them."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl
from tests.host.analysis.health.packs import assess_health

from agvbms_host._analysis.health.solver.soft_sensor import learn_curve
from agvbms_host._logs.reader import read_log
from agvbms_host._profiles.store import resolve_profile

SHARE = 0.4
END_OF_LIFE_AH = 1.4
# Other cells of a type, made from one: ohms added, capacity scaled, and ohms added by 30 % of fade.
SIBLINGS = (
    (0.0, 1.0, 0.0),
    *((ohm, scale, 0.0) for ohm in (0.02, -0.02) for scale in (1.1, 0.9)),
    *((0.0, 1.0, grown_ohm) for grown_ohm in (0.03, -0.03)),
)


@dataclass(frozen=True)
class Score:
    """Errors and widths are in points of state of health."""

    windows: int
    answered: float
    rmse: float
    held: float
    half_width: float


def score(windows, truth):
    """`truth` gives the true state of health at a time."""
    answered = [window for window in windows if not window.declined]
    if not answered:
        return Score(len(windows), 0.0, np.nan, np.nan, np.nan)
    true = np.array([truth(window.time_s) for window in answered])
    soh, low, high = np.array([(one.soh, one.soh_low, one.soh_high) for one in answered]).T
    return Score(
        len(windows),
        len(answered) / len(windows),
        100 * float(np.sqrt(np.mean((soh - true) ** 2))),
        float(np.mean((low <= true) & (true <= high))),
        100 * float(np.median(high - low)) / 2,
    )


def columns(log):
    return np.array([log.time_s, log.current_a, log.voltage_v, log.temperature_c])


def drawn_ah(rows):
    step_s = np.diff(rows[0], prepend=rows[0, 0])
    return np.cumsum(rows[1] * np.where(step_s > 600, 0, step_s)) / 3600


def part(rows, start, capacity_ah=None):
    """Of one discharge or charge, the SHARE of its charge that begins at the share `start`."""
    moved = np.maximum.accumulate(np.abs(drawn_ah(rows)))
    first, last = np.searchsorted(moved / (capacity_ah or moved[-1]), [start, start + SHARE])
    return rows[:, first : last + 1]


def discharge_of(rows):
    """From the first load to the deepest point."""
    drawn = drawn_ah(rows)
    return rows[:, max(np.argmax(drawn > 1e-3 * drawn.max()) - 1, 0) : np.argmax(drawn) + 1]


class NasaCell:
    """A cell's whole life, against the profile of B0005's first ten cycles."""

    def __init__(self, data, name):
        self.profile = resolve_profile("nasa-b0005")
        self.rows = columns(read_log(data / f"nasa_ageing/24c_{name}.csv.gz"))
        stated = pl.read_csv(data / f"nasa_ageing/24c_{name}_capacity.csv.gz")
        self.starts_s = stated["time_s"].to_numpy()
        self.capacities_ah = stated["capacity_ah"].to_numpy()

    def truth(self, time_s):
        """That of the nearest discharge."""
        nearest = np.argmin(np.abs(self.starts_s + 1500 - time_s))
        return self.capacities_ah[nearest] / self.profile.capacity_ah

    def parts(self, start, *, charge=False, every=1):
        """A part of each discharge or charge. With a `start` of None, each starts at random."""
        random, edges = np.random.default_rng(0), np.searchsorted(self.rows[0], self.starts_s)
        for cycle in range(0, len(edges) - 1, every):
            rows = self.rows[:, edges[cycle] : edges[cycle + 1]]
            loaded = np.flatnonzero(rows[1] < -0.02 if charge else rows[1] > 1.5)
            if len(loaded):
                broken = np.flatnonzero(np.diff(rows[0, loaded], append=np.inf) > 600)[0]
                share = random.uniform(0, 1 - SHARE) if start is None else start
                yield part(
                    rows[:, loaded[0] : loaded[broken] + 1], share, self.capacities_ah[cycle]
                )

    def score(self, histories):
        """Each history is assessed by itself."""
        assessed = (assess_health(self.profile, *rows) for rows in histories)
        return score([window for health in assessed for window in health.windows], self.truth)

    def sibling(self, rows, ohm, scale, grown_ohm):
        """The health of one of SIBLINGS, had it run these rows, and its score."""
        time_s, current_a, voltage_v, temperature_c = rows
        fade = 1 - np.interp(time_s, self.starts_s, self.capacities_ah) / self.capacities_ah[0]
        voltage_v = voltage_v - (ohm + grown_ohm * fade / 0.3) * current_a
        health = assess_health(self.profile, scale * time_s, current_a, voltage_v, temperature_c)
        return health, score(health.windows, lambda at_s: scale * self.truth(at_s / scale))

    def forecast(self, cycles):
        """From so many cycles, the range of the cycle that ends life; and the one that did."""
        seen = self.rows[:, self.rows[0] < self.starts_s[cycles]]
        threshold = END_OF_LIFE_AH / self.profile.capacity_ah
        life = assess_health(self.profile, *seen, threshold=threshold).life
        return cycles + life.cycles_low, cycles + life.cycles_high, self.last_cycle

    @property
    def last_cycle(self):
        return int(np.argmax(self.capacities_ah < END_OF_LIFE_AH)) + 1


nasa_cell = cache(NasaCell)


# For each dynamic log: its folder, and the slow discharge and charge at its temperature.
LFP_LOGS = {
    f"{heat}_dynamic": ("a123_lfp_uccs", f"{heat}_ocv_discharge", f"{heat}_ocv_charge")
    for heat in ("45c", "25c", "5c", "n15c")
} | {"25c_dst": ("a123_lfp_calce", "25c_ocv_c22", "25c_ocv_c22")}


def outside_slow_v(data, name, lowest_soc=0.1):
    """How far a dynamic log's curve strays from between the slow curves, from 10 to 90 % SOC.

    First with SOC over the charge that each log moves between full and the cut-off, then with the
    dynamic log's over the slow discharge's. No profile has a part in the curve.
    """
    folder, *slow = LFP_LOGS[name]
    rows, down, up = (columns(read_log(data / folder / f"{one}.csv.gz")) for one in (name, *slow))
    own_ah, step_s = drawn_ah(rows), np.diff(rows[0], prepend=rows[0, 0] - 1)
    learned = learn_curve(step_s, own_ah, *rows[1:])
    down, up = down[:, down[1] > 0.01], up[:, up[1] < -0.01]
    soc, slow_ah = np.linspace(lowest_soc, 0.9, 81), drawn_ah(down)[-1]
    lower_v = np.interp((1 - soc) * slow_ah, drawn_ah(down), down[2])
    upper_v = np.interp(soc * slow_ah, -drawn_ah(up), up[2])
    curves_v = (
        np.interp((1 - soc) * capacity_ah, learned.drawn_ah, learned.ocv_v)
        for capacity_ah in (own_ah.max(), slow_ah)
    )
    return [max(0.0, *(lower_v - curve_v), *(curve_v - upper_v)) for curve_v in curves_v]
