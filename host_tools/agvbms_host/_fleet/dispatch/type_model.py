"""What missions cost one type of vehicle with a new pack, learned from all vehicles of the type.

drop = g(soc) * (θ1 * time + θ2 * distance + θ3 * distance * payload + θ4 * stops + θ5 * lift)
"""

from dataclasses import dataclass, field
from math import ceil, isnan
from operator import mul
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from agvbms_host._arrays import Floats
from agvbms_host._fleet.dispatch.curve import FLAT, MIR100_DROP, SocCurve, fit_shape
from agvbms_host._fleet.dispatch.inputs import Mission

Basis = Literal["model", "route", "guess"]

PRIOR_WEIGHTS = (8e-6, 3e-5, 2e-7, 1e-4, 1e-4)  # a small mobile robot
CONFIDENCE = 0.95
# Only further missions lower a bound, so one that was stuck overnight must not price them all out.
MOST_MARGIN = 2.0

_PRIOR_SHAPES = {"mir100": MIR100_DROP.shape()}
_KEPT_MISSIONS = 400
_KEPT_ROUTES = 1000
_ROUTE_MEMORY = 30
_ENOUGH_FOR_MODEL = 10
_ENOUGH_FOR_ROUTE = 3
_ENOUGH_FOR_SHAPE = 40
_REFIT_EVERY = 25
_PRIOR_PULL = 0.02  # enough to settle weights that the missions cannot tell apart
_GUESS_MARGIN = 1.0
_EARLY_MARGIN = 0.5
_LEAST_MARGIN = 0.02
_GUESS_DROP = 0.03
_GUESS_DURATION_S = 600.0


class Cost(NamedTuple):
    """A mission's drop before the SOC curve and the vehicle's own correction."""

    drop: float
    margin: float  # the bound lies this share above
    duration_s: float
    basis: Basis


class Sample(NamedTuple):
    """A finished mission."""

    start_soc: float
    drop: float
    features: list[float] | None  # None for a mission known only by its route
    route: str


class Route(NamedTuple):
    """Running means over the missions that share a name."""

    missions: int
    drop: float
    duration_s: float


def features_of(mission: Mission) -> list[float] | None:
    """The model's inputs, or None unless the plan gives a duration."""
    if isnan(mission.duration_s):
        return None
    load_kg_m = mission.distance_m * mission.payload_kg
    values = (mission.duration_s, mission.distance_m, load_kg_m, mission.stops, mission.lift_m)
    return [float(value) if value > 0 else 0.0 for value in values]


@dataclass(slots=True)
class TypeModel:
    """The weights, the SOC curve, the routes and the margin of one vehicle type."""

    name: str
    shape: SocCurve = FLAT
    weights: tuple[float, ...] = PRIOR_WEIGHTS
    least_rates: tuple[float, ...] = ()  # of each input for each second, among the missions fitted
    most_rates: tuple[float, ...] = ()
    fitted_to: int = 0  # missions with figures behind the weights
    since_fit: int = 0
    margin: float = _EARLY_MARGIN
    samples: list[Sample] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)  # of predictions made before each mission
    routes: dict[str, Route] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.samples:
            self.shape = _PRIOR_SHAPES.get(self.name, FLAT)

    @property
    def is_fitted(self) -> bool:
        """Whether the weights rest on enough finished missions to be trusted."""
        return self.fitted_to >= _ENOUGH_FOR_MODEL

    def cost(self, mission: Mission) -> Cost:
        """By its figures; else by its route; else like the dearest route so far."""
        route = self.routes.get(mission.route)
        features = features_of(mission)
        # A bare duration says less than the same route's history does.
        if features and not (route and mission.route and not any(features[1:])):
            drop = sum(map(mul, self.weights, features))
            if self.is_fitted:
                if self._is_familiar(features):
                    return Cost(drop, self.margin, features[0], "model")
                # Inputs that always went together share their cost by chance, so a mission that
                # lacks one could look free. Its bound covers a usual mission of its length.
                drop = max(drop, features[0] * self._drop_per_s() / (1 + _GUESS_MARGIN))
            return Cost(drop, _GUESS_MARGIN, features[0], "guess")
        if route:
            duration_s = features[0] if features else route.duration_s
            if route.missions >= _ENOUGH_FOR_ROUTE and mission.route:
                return Cost(route.drop, self.margin, duration_s, "route")
            return Cost(route.drop, _GUESS_MARGIN, duration_s, "guess")
        unseen = Route(0, _GUESS_DROP, _GUESS_DURATION_S)
        dearest = max(self.routes.values(), key=lambda known: known.drop, default=unseen)
        return Cost(dearest.drop, _GUESS_MARGIN, dearest.duration_s, "guess")

    def note_error(self, error: float) -> None:
        """Move the margin to the conformal quantile of the relative errors so far."""
        self.errors = [*self.errors[1 - _KEPT_MISSIONS :], error]
        ordered = sorted(self.errors)
        rank = ceil((len(ordered) + 1) * CONFIDENCE)
        if rank > len(ordered):
            margin = max(_EARLY_MARGIN, ordered[-1])
        else:
            margin = max(_LEAST_MARGIN, ordered[rank - 1])
        self.margin = min(margin, MOST_MARGIN)

    def add(self, sample: Sample, duration_s: float, tamed_drop: float) -> None:
        """Learn from a mission. `tamed_drop` is its drop with any surprise cut short."""
        known = self.routes.pop(sample.route, Route(0, 0.0, 0.0))
        share = 1 / min(known.missions + 1, _ROUTE_MEMORY)
        drop = known.drop + share * (tamed_drop / self.shape.at(sample.start_soc) - known.drop)
        mean_s = known.duration_s + share * (duration_s - known.duration_s)
        self.routes[sample.route] = Route(known.missions + 1, max(drop, 1e-5), mean_s)
        if len(self.routes) > _KEPT_ROUTES:
            del self.routes[next(iter(self.routes))]  # the one unused for longest
        self.samples = [*self.samples[1 - _KEPT_MISSIONS :], sample]
        self.since_fit += 1
        is_news = sample.features is not None and (
            self.fitted_to < 2 * _REFIT_EVERY or not self._is_familiar(sample.features)
        )
        if is_news or self.since_fit >= _REFIT_EVERY:
            self._refit()

    def _is_familiar(self, features: list[float]) -> bool:
        """A longer mission of a known kind is safe to scale up; a new mix of inputs is not."""
        seconds = max(features[0], 1.0)
        for value, least, most in zip(features, self.least_rates, self.most_rates, strict=False):
            if not least / 2 <= value / seconds <= 2 * most:
                return False
        return True

    def _drop_per_s(self) -> float:
        planned = [(sample.drop, sample.features[0]) for sample in self.samples if sample.features]
        return sum(drop for drop, _ in planned) / max(sum(seconds for _, seconds in planned), 1.0)

    def _refit(self) -> None:
        self.since_fit = 0
        self._fit_weights()
        if len(self.samples) >= _ENOUGH_FOR_SHAPE:
            self._fit_shape()
            self._fit_weights()

    def _fit_weights(self) -> None:
        planned = [sample for sample in self.samples if sample.features]
        if not planned:
            return
        shape = self.shape.over(np.array([sample.start_soc for sample in planned]))
        inputs = np.array([sample.features for sample in planned])
        features = inputs * shape[:, None]
        drops = np.array([sample.drop for sample in planned])
        if drops.sum() <= 0 or not features.any():
            return
        weights = _least_squares(features, drops)
        if len(planned) >= _ENOUGH_FOR_MODEL:
            # A detour is no part of a mission's normal cost.
            usual = _usual(drops / np.maximum(features @ weights, 1e-6))
            if drops[usual].sum() > 0:
                weights = _least_squares(features[usual], drops[usual])
        self.weights, self.fitted_to = tuple(weights.tolist()), len(planned)
        rates = inputs / np.maximum(inputs[:, :1], 1.0)
        self.least_rates = tuple(rates.min(axis=0).tolist())
        self.most_rates = tuple(rates.max(axis=0).tolist())

    def _fit_shape(self) -> None:
        rows = [
            (sample.start_soc, sample.drop / level)
            for sample in self.samples
            if (level := self._level(sample)) > 0
        ]
        if len(rows) >= _ENOUGH_FOR_SHAPE:
            socs, ratios = np.array(rows).T
            usual = _usual(ratios / self.shape.over(socs))
            self.shape = fit_shape(socs[usual], ratios[usual], _PRIOR_SHAPES.get(self.name, FLAT))

    def _level(self, sample: Sample) -> float:
        if sample.features:
            return float(sum(map(mul, self.weights, sample.features)))
        return self.routes[sample.route].drop if sample.route in self.routes else 0.0


def _least_squares(features: Floats, drops: Floats) -> Floats:
    """Weights of at least 0, drawn gently towards the prior's proportions."""
    prior = np.array(PRIOR_WEIGHTS)
    prior *= drops.sum() / (features @ prior).sum()
    sizes = np.sqrt(np.mean(features**2, axis=0))
    sizes[sizes == 0] = 1.0  # an input never seen keeps the prior's weight
    rows = np.vstack([features / sizes, _PRIOR_PULL * np.eye(len(prior))])
    scaled = nnls(rows, np.concatenate([drops, _PRIOR_PULL * prior * sizes]))[0]
    return np.asarray(scaled / sizes)


def _usual(ratios: Floats) -> NDArray[np.bool_]:
    """Those within three robust deviations; all of them if that would leave out over a third."""
    deviations = np.abs(ratios - np.median(ratios))
    usual = deviations <= max(3 * 1.4826 * float(np.median(deviations)), 0.1)
    # Whole percentages put most ratios on one value, and the rest are no outliers.
    is_coarse = bool((ratios == 0).any()) or usual.mean() < 2 / 3
    return np.ones(len(ratios), bool) if is_coarse else usual
