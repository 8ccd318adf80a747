"""What is kept of a window once its rows are gone: at most 170 mean readings, and its landmarks."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from agvbms import Profile
from agvbms_host._analysis.health.ingest.decimation import CALM_LOAD, Ticks, has_flat_curve
from agvbms_host._analysis.rows import bridged
from agvbms_host._arrays import Floats
from agvbms_host._profiles.fit.signals import lag, play
from agvbms_host._profiles.store import parameters_of

# A reading. Charge is in capacities of the profile, counted from the window's start.
POINT = np.dtype(
    [
        ("drawn", float),
        ("charged", float),  # the part that went in, whose efficiency is uncertain
        ("logged_h", float),
        ("along", float),  # charge moved either way, with an allowance for time at rest
        ("temperature_c", float),
        ("voltage_v", float),
        ("loads_a", float, 6),  # as in Ticks
        ("memory", float, 2),  # the share of the two slow lags that dates from before the log
        ("hysteresis", float, 2),  # had the log begun on the lower branch, and on the upper
    ]
)
Points = NDArray[np.void]

_FINEST_BLOCK = 0.008
_MOST_BLOCKS = 80
_REST_PER_H = 0.02
_PAST_S = 600.0
_ZERO_S = 60.0
_NEAR_LIMIT = 1.12


@dataclass(frozen=True)
class Evidence:
    """One window, as the tracker sees it."""

    start_s: float
    end_s: float
    chained: bool
    past_a: float  # the load taken to have run before the log began
    points: Points
    full: Points  # where a charge had ended
    cut_off: Points  # where a discharge reached the lower voltage limit
    end: Points
    zeroed: bool  # the current sensor read next to nothing for a while, so its offset is small
    swing: float  # from the highest charge to the lowest
    discharged: float  # without what braking took back


class Condenser:
    """Reduces one pack's windows in turn."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._model = parameters_of(profile).model
        self._zero_a = parameters_of(profile).sensors.current_offset_a / 15.0
        self._origin_s = self._past_a = 0.0
        self._hysteresis = (-1.0, 1.0)

    def condense(self, ticks: Ticks, *, chained: bool) -> Evidence:
        """The next window's evidence."""
        model = self._model
        if not chained:
            self._origin_s, self._past_a = ticks.time_s[0], self._load_before(ticks)
            self._hysteresis = (-1.0, 1.0)
        rows = self._as_points(ticks)
        usable = self.modelled(ticks)
        block = block_numbers(rows["along"])
        # Each block gives its lighter and its heavier load apart, which shows the resistance.
        current_a = ticks.loads_a[:, 0]
        usual_a = np.bincount(block, current_a) / np.maximum(np.bincount(block), 1)
        group = 2 * block + (current_a > usual_a[block] + CALM_LOAD * model.working_a)
        # The same instant stands for the window whether or not it has a long rest at one end.
        moved = np.cumsum(np.abs(ticks.drawn_ah))
        first, last = np.searchsorted(moved, np.array([0.002, 0.998]) * moved[-1])
        block_ends = np.flatnonzero(np.diff(block, append=-1))
        return Evidence(
            start_s=float(ticks.time_s[max(first - 1, 0)]),
            end_s=float(ticks.time_s[last]),
            chained=chained,
            past_a=self._past_a,
            points=_means(rows[usable], group[usable], ticks.logged_s[usable]),
            full=rows[self._full_ticks(ticks, rows["drawn"])],
            cut_off=self._cut_off(rows),
            end=rows[-1:].copy(),
            zeroed=bool(ticks.logged_s[np.abs(current_a) < self._zero_a].sum() >= _ZERO_S),
            swing=float(np.ptp(np.append(rows["drawn"], 0.0))),
            discharged=float(np.diff(rows["drawn"][block_ends], prepend=0.0).clip(0.0).sum()),
        )

    def modelled(self, ticks: Ticks) -> NDArray[np.bool_]:
        """All but what is below the lower limit, and the gassing end of a lead or nickel charge."""
        model = self._model
        high = (ticks.loads_a[:, 4] < 0.0) & (ticks.voltage_v > 1.03 * model.rested_full_v)
        return (ticks.voltage_v >= self._profile.min_v) & ~(high & (model.charge_efficiency < 1.0))

    def _load_before(self, ticks: Ticks) -> float:
        """None if the log begins at rest, and otherwise the same as just after."""
        if abs(ticks.loads_a[0, 0]) <= CALM_LOAD * self._model.working_a:
            return 0.0
        early = ticks.time_s <= ticks.time_s[0] + _PAST_S
        return float(3600.0 * ticks.drawn_ah[early].sum() / ticks.logged_s[early].sum())

    def _as_points(self, ticks: Ticks) -> Points:
        model = self._model
        change = ticks.drawn_ah / self._profile.capacity_ah
        change = np.where(change < 0.0, model.charge_efficiency * change, change)
        rows = np.zeros(len(change), POINT)
        rows["drawn"] = np.cumsum(change)
        rows["charged"] = np.cumsum(-change.clip(max=0.0))
        rows["logged_h"] = np.cumsum(ticks.logged_s) / 3600.0
        rows["along"] = along(ticks, self._profile.capacity_ah)
        rows["temperature_c"] = bridged(
            ticks.temperature_c, ticks.time_s, model.usual_temperature_c
        )
        rows["voltage_v"], rows["loads_a"] = ticks.voltage_v, ticks.loads_a
        age_s = ticks.time_s - self._origin_s
        rows["memory"] = np.exp(-age_s[:, None] / np.array(model.time_constants_s[2:]))
        for side, start in enumerate(self._hysteresis):
            rows["hysteresis"][:, side] = play(-model.hysteresis_rate * change, start)
        self._hysteresis = tuple(rows["hysteresis"][-1])
        return rows

    def _full_ticks(self, ticks: Ticks, drawn: Floats) -> NDArray[np.intp]:
        """The last tick of each charge whose current tapered at the charger's voltage."""
        model, current_a = self._model, ticks.loads_a[:, 0]
        high = ticks.voltage_v >= model.charged_v
        # The lags keep a moment of braking, or a charger that is unplugged, from passing.
        steady = lag(high.astype(np.float64), ticks.logged_s, 30.0, 0.0) > 0.85
        slow_a = ticks.loads_a[:, 4]
        tapered = (np.maximum(slow_a, current_a) < 0.0) & (
            np.minimum(slow_a, current_a) >= -1.25 * model.charged_a
        )
        charged = high & steady & tapered
        # A pack rests this high only when it is full.
        full_v = model.rested_full_v if has_flat_curve(self._profile) else model.charged_v
        calm = np.abs(ticks.loads_a[0]).max() <= CALM_LOAD * model.working_a
        charged[0] |= calm and ticks.voltage_v[0] >= full_v
        found = np.flatnonzero(charged)
        if not len(found):
            return found
        drawn_between = np.maximum.reduceat(drawn, found) - drawn[found]
        ends: NDArray[np.intp] = found[np.append(drawn_between[:-1] > 0.03, True)]
        return ends[-4:]

    def _cut_off(self, rows: Points) -> Points:
        """The moment at which the deepest discharge crossed the lower limit, or came nearest."""
        min_v, voltage_v = self._profile.min_v, rows["voltage_v"]
        deep = (rows["drawn"] > rows["drawn"].max() - 0.05) & (rows["loads_a"][:, 0] > 0.0)
        crossed = np.flatnonzero(deep[1:] & (voltage_v[1:] <= min_v) & (voltage_v[:-1] > min_v))
        if not len(crossed):
            near: Points = rows[deep & (voltage_v > min_v) & (voltage_v < _NEAR_LIMIT * min_v)]
            return near[np.argsort(near["voltage_v"])[:1]]
        pair = rows[crossed[0] : crossed[0] + 2]
        weights = np.abs(pair["voltage_v"][::-1] - min_v)
        return _means(pair, np.zeros(2, np.intp), weights)


def along(ticks: Ticks, capacity_ah: float) -> Floats:
    """How far each tick is along its window: model error fades with charge moved, and with time."""
    return np.cumsum(np.abs(ticks.drawn_ah) / capacity_ah + _REST_PER_H * ticks.logged_s / 3600.0)


def block_numbers(position: Floats) -> NDArray[np.intp]:
    """Ticks that are this close along a window are averaged together."""
    return (position / max(_FINEST_BLOCK, position[-1] / _MOST_BLOCKS)).astype(np.intp)


def _means(rows: Points, group: NDArray[np.intp], weight: Floats) -> Points:
    """The weighted mean of each group, in order along the window."""
    if not len(rows):
        return rows.copy()
    total = np.bincount(group, weight)
    columns = rows.view(float).reshape(len(rows), -1).T
    sums = np.column_stack([np.bincount(group, weight * column) for column in columns])
    means: Points = (sums[total > 0.0] / total[total > 0.0, None]).view(POINT).ravel()
    return means[np.argsort(means["along"], kind="stable")]
