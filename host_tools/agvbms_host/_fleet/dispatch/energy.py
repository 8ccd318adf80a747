"""Each mission's SOC drop on each vehicle, with an upper bound, learned from finished missions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from math import isfinite, isnan, nan
from typing import Any, NamedTuple, Self

import numpy as np

from agvbms_host._arrays import Floats
from agvbms_host._fleet.dispatch.inputs import Mission, Reading
from agvbms_host._fleet.dispatch.settings import MOST_YELLOW_MISSIONS
from agvbms_host._fleet.dispatch.type_model import (
    MOST_MARGIN,
    Basis,
    Sample,
    TypeModel,
    features_of,
)

_WHOLE_PERCENT = 0.01
_SOC_NOISE = 0.0005
_NOISE_WEIGHT = 5.0  # a reading's noise counts like the model's error on a drop this much larger
_VEHICLE_MEMORY = 30
_SETTLING_MISSIONS = 5  # until then, a vehicle's excess may only be its weaker pack
_SURPRISE = 0.15
_MISTYPED = 10.0  # a plan this much dearer than its mission has a slip of units
_PACK_WH = (10.0, 1e6)  # beyond these, a vehicle's figures are wrong
_CHARGING_SHARE = 0.5  # braking returns less than this share of the charge drawn


class Prediction(NamedTuple):
    """A drop in SOC. `drop_high` should hold 95 times in 100, unless the basis is a guess."""

    drop: float
    drop_high: float
    duration_s: float
    basis: Basis


@dataclass(frozen=True, slots=True)
class Outcome:
    """A finished mission beside what is normal for it."""

    vehicle_id: str
    time_s: float
    drop: float
    expected_drop: float
    ratios: tuple[float, ...]  # of its vehicle's last judged missions, newest last
    judged: bool  # False while the model or the vehicle is too new to say what is normal


class Grid(NamedTuple):
    """Predictions with a row for each mission and a column for each vehicle."""

    drop: Floats
    drop_high: Floats
    duration_s: Floats


class Correction(NamedTuple):
    """How one vehicle differs from its type."""

    missions: int = 0
    used: float = 0.0  # fading sums of its drops, and of its type's predictions for them
    modelled: float = 0.0
    noise: float = 0.0
    ratios: tuple[float, ...] = ()

    @property
    def factor(self) -> float:
        """Its drops over its type's."""
        if self.modelled <= 0:
            return 1.0
        trust = self.missions / (self.missions + 0.5)
        return max(1.0 + trust * (self.used / self.modelled - 1.0), 0.2)

    @property
    def lasting_excess(self) -> float:
        """What its last three missions have all shown."""
        least = min(self.ratios[-3:]) if len(self.ratios) >= 3 else 1.0
        return least if least > 1 + _SURPRISE else 1.0

    @property
    def last_excess(self) -> float:
        """What a blocked aisle cost the last mission, it may cost the next, and a little more."""
        if not self.ratios or self.ratios[-1] <= 1 + _SURPRISE:
            return 1.0
        return 1.05 * min(self.ratios[-1], max(1 + MOST_MARGIN, self.lasting_excess))


_UNCORRECTED = Correction()


@dataclass
class EnergyModel:
    """One model for each vehicle type, and a correction for each vehicle."""

    types: dict[str, TypeModel] = field(default_factory=dict)
    vehicles: dict[str, Correction] = field(default_factory=dict)

    def predict(
        self,
        vehicle_type: str,
        reading: Reading,
        mission: Mission,
        soc: float = nan,
        is_next: bool = True,
    ) -> Prediction:
        """The drop if the mission starts at `soc`, by default the reading's.

        One dear mission raises the bound of the next alone, so as not to empty a whole queue.
        """
        soc = reading.soc if isnan(soc) else soc
        model = self._type(vehicle_type)
        cost = model.cost(mission)
        drop, high = _drops(max, cost.drop, cost.margin, self._terms(model, reading, soc, is_next))
        return Prediction(drop, high, cost.duration_s, cost.basis)

    def predict_grid(
        self, missions: Sequence[Mission], vehicles: Sequence[tuple[str, Reading, float]]
    ) -> Grid:
        """`predict` for every pair. A vehicle is its type, its reading and its starting SOC."""
        names = list(dict.fromkeys(name for name, _, _ in vehicles))
        models = {name: self._type(name) for name in names}
        costs = np.array(
            [[models[name].cost(mission)[:3] for name in names] for mission in missions]
        ).reshape(len(missions), len(names), 3)[:, [names.index(name) for name, _, _ in vehicles]]
        terms = np.array(
            [self._terms(models[name], reading, soc) for name, reading, soc in vehicles]
        ).reshape(len(vehicles), 4)
        return Grid(*_drops(np.maximum, costs[..., 0], costs[..., 1], terms.T), costs[..., 2])

    def expect(self, vehicle_type: str, pack_wh: float) -> bool:
        """Size a type's prior to a pack, unless it has learned better. True if that changed it."""
        model = self._type(vehicle_type)
        is_smaller = model.pack_wh is None or pack_wh <= 0.9 * model.pack_wh
        if model.samples or not (is_smaller and _PACK_WH[0] < pack_wh < _PACK_WH[1]):
            return False
        model.pack_wh = pack_wh
        model.weights, self.types[vehicle_type] = model.prior, model
        return True

    def learn(
        self,
        vehicle_type: str,
        mission: Mission,
        start: Reading,
        end: Reading,
        charged: bool = False,
    ) -> Outcome | None:
        """Take in a finished mission; None if it charged, or its readings or plan are no use."""
        drop, noise = _measure(start, end)
        if charged or not (isfinite(drop) and isfinite(start.soc) and end.time_s >= start.time_s):
            return None
        model = self.types.setdefault(vehicle_type, self._type(vehicle_type))
        own = self.vehicles.get(start.vehicle_id, _UNCORRECTED)
        cost = model.cost(mission)
        health = _health(start)
        modelled = cost.drop * model.shape.at(_known(start.soc)) / health
        expected = modelled * own.factor
        is_informed = cost.basis != "guess" and expected > 0
        is_settled = own.missions >= _SETTLING_MISSIONS
        features = features_of(mission)
        is_by_figures = model.is_fitted and cost.basis != "route" and features is not None
        if is_settled and is_by_figures and expected > _MISTYPED * (drop + noise):
            return None  # so far from the rest, it would pull the whole fit to itself
        judged = is_informed and is_settled
        tamed, weight = drop, 1.0
        if judged:
            # A lasting change becomes the new normal, but slowly enough to raise an alert first.
            learners = 2 if cost.basis == "route" else 1  # the route takes it in too
            ratio = (drop - noise) / expected
            # Rounding to whole percents evens out, but an excess beyond it must not come in faster.
            reach = _SURPRISE / learners * expected + (noise if ratio <= 1 + _SURPRISE else 0.0)
            tamed = min(max(drop, expected - reach), expected + reach)
            weight = 1.0 if tamed == drop else min(own.missions / _VEHICLE_MEMORY, 1.0)
            own = own._replace(ratios=(*own.ratios[1 - MOST_YELLOW_MISSIONS :], ratio))
        if cost.has_precedent and expected > 0:
            model.note_error(
                (drop - expected) / (expected + _NOISE_WEIGHT * noise), not is_informed
            )
        if features and isnan(mission.duration_s):
            model.note_pace(features[0], end.time_s - start.time_s)
        if is_informed:
            kept = 1 - weight / _VEHICLE_MEMORY
            own = own._replace(
                missions=own.missions + 1,
                used=kept * own.used + weight * tamed,
                modelled=kept * own.modelled + weight * modelled,
            )
        self.vehicles[start.vehicle_id] = own._replace(noise=noise)
        sample = Sample(start.soc, drop * health, features, mission.route)
        model.add(sample, end.time_s - start.time_s, tamed * health)
        return Outcome(start.vehicle_id, end.time_s, drop, expected, own.ratios, judged)

    def forget(self, vehicle_id: str) -> None:
        """Drop a vehicle's correction, as when its pack is replaced."""
        self.vehicles.pop(vehicle_id, None)

    def copy(self) -> Self:
        """A model that later learning here does not change."""
        # Learning replaces the lists of samples and errors, so they can be shared.
        types = {name: replace(it, routes=dict(it.routes)) for name, it in self.types.items()}
        return type(self)(types, dict(self.vehicles))

    def _type(self, name: str) -> TypeModel:
        return self.types.get(name) or TypeModel(name)

    def _terms(
        self, model: TypeModel, reading: Reading, soc: float, is_next: bool = True
    ) -> tuple[float, float, float, float]:
        own = self.vehicles.get(reading.vehicle_id, _UNCORRECTED)
        scale = model.shape.at(_known(soc)) * own.factor / _health(reading)
        lasting = own.lasting_excess
        return scale, lasting, own.last_excess if is_next else lasting, own.noise


def _drops(larger: Callable[..., Any], cost: Any, margin: Any, terms: Any) -> tuple[Any, Any]:
    """The expected drop and its bound: for numbers with `max`, for arrays with `np.maximum`."""
    scale, lasting_excess, last_excess, noise = terms
    normal = cost * scale
    bound = normal + margin * (normal + _NOISE_WEIGHT * noise)
    return normal * lasting_excess, larger(bound, normal * last_excess)


def _known(soc: float) -> float:
    return 0.5 if isnan(soc) else soc


def _health(reading: Reading) -> float:
    return 1.0 if isnan(reading.soh) else min(max(reading.soh, 0.2), 1.5)


def _measure(start: Reading, end: Reading) -> tuple[float, float]:
    """A mission's drop and how far its readings alone may be off; NaN if it cannot be used."""
    drawn_ah = end.discharged_ah - start.discharged_ah
    returned_ah = end.charged_ah - start.charged_ah
    # Counted charge is free of the gauge's corrections. Totals that fell were lost in a restart.
    if drawn_ah > 0 and returned_ah >= 0 and start.capacity_ah > 0:
        drop = (drawn_ah - returned_ah) / start.capacity_ah
        if returned_ah > _CHARGING_SHARE * drawn_ah:
            return nan, nan
        if drop <= 1:
            return drop, 0.0
    drop = start.soc - end.soc
    if not isfinite(drop):
        return nan, nan
    is_whole = all(abs(100 * soc - round(100 * soc)) < 1e-6 for soc in (start.soc, end.soc))
    noise = _WHOLE_PERCENT if is_whole else _SOC_NOISE
    return (max(drop, 0.0), noise) if drop > -_SOC_NOISE else (nan, nan)
