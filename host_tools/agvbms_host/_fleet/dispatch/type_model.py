"""What missions cost one type of vehicle with a new pack, learned from all vehicles of the type.

drop = g(soc) * (θ1 * time + θ2 * distance + θ3 * distance * payload + θ4 * stops + θ5 * lift)
"""

from dataclasses import dataclass, field
from math import ceil, isnan, sqrt
from operator import mul
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls
from scipy.special import stdtrit

from agvbms_host._arrays import Floats
from agvbms_host._fleet.dispatch.curve import FLAT, MIR100_DROP, SocCurve, fit_shape
from agvbms_host._fleet.dispatch.inputs import Mission

Basis = Literal["model", "route", "guess"]

# A robot of 150 kg with a pack of 1 kWh: 29 W at rest, 0.72 J to roll a kilogram one metre, and
# 360 J for each stop and each metre of lift.
PRIOR_WEIGHTS = (8e-6, 3e-5, 2e-7, 1e-4, 1e-4)
_PRIOR_PACK_WH = 1000.0
# How each share of the pack goes with its size. A vehicle's mass grows with its pack, its
# electronics more slowly, and a kilogram of payload takes the same energy on any.
_PACK_EXPONENTS = (-0.5, 0.0, -1.0, 0.0, 0.0)
_NOMINAL_S = (1.0, 15.0, 5.0)  # for each metre, stop and metre of lift, where no duration is given
CONFIDENCE = 0.95
# Only further missions lower a bound, so one that was stuck overnight must not price them all out.
MOST_MARGIN = 2.0

_PRIOR_SHAPES = {"mir100": MIR100_DROP.shape()}
_KEPT_MISSIONS = 400
_KEPT_EARLY_ERRORS = 20
_KEPT_ROUTES = 1000
_ROUTE_MEMORY = 30
_ENOUGH_FOR_MODEL = 10
_ENOUGH_FOR_ROUTE = 3
_ENOUGH_FOR_SHAPE = 40
_REFIT_EVERY = 25
_PRIOR_PULL = 0.02  # enough to settle weights that the missions cannot tell apart
_EARLY_PULL = 0.5  # of one mission, and falling as they come
_GUESS_MARGIN = 1.0
# With one degree of freedom, this scatter gives the guess's margin before any error is known.
_PRIOR_SCATTER = _GUESS_MARGIN / float(stdtrit(1, CONFIDENCE))
_LEAST_MARGIN = 0.02
_GUESS_DROP = 0.03
_GUESS_DURATION_S = 600.0


class Cost(NamedTuple):
    """A mission's drop before the SOC curve and the vehicle's own correction."""

    drop: float
    margin: float  # the bound lies this share above
    duration_s: float
    basis: Basis
    has_precedent: bool = False  # missions like it have finished, so its error tells of the margin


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
    """The model's inputs, or None unless the plan gives a duration or says how far it goes."""
    duration_s = mission.duration_s
    if isnan(duration_s):
        if not (mission.distance_m > 0 or (mission.lift_m > 0 and not mission.route)):
            return None
        duration_s = sum(map(mul, _NOMINAL_S, (mission.distance_m, mission.stops, mission.lift_m)))
    load_kg_m = mission.distance_m * mission.payload_kg
    values = (duration_s, mission.distance_m, load_kg_m, mission.stops, mission.lift_m)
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
    margin: float = _GUESS_MARGIN
    samples: list[Sample] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)  # of predictions made before each mission
    routes: dict[str, Route] = field(default_factory=dict)
    pack_wh: float | None = None  # the smallest among its vehicles before any finished a mission
    pace: float = 1.0  # how long missions without a duration took, over their nominal time
    early_errors: list[float] = field(default_factory=list)  # of guesses with a precedent
    _totals: list[float] = field(default_factory=list)  # of the samples' drops and inputs, cached

    def __post_init__(self) -> None:
        inputs = (self.weights, *(sample.features for sample in self.samples if sample.features))
        if set(map(len, inputs)) != {len(PRIOR_WEIGHTS)}:
            raise ValueError("a list of inputs has the wrong length")
        if not self.samples:
            self.shape = _PRIOR_SHAPES.get(self.name, FLAT)

    @property
    def is_fitted(self) -> bool:
        """Whether the weights rest on enough finished missions to be trusted."""
        return self.fitted_to >= _ENOUGH_FOR_MODEL

    @property
    def prior(self) -> tuple[float, ...]:
        """The weights that physics suggests for its pack."""
        size = (self.pack_wh or _PRIOR_PACK_WH) / _PRIOR_PACK_WH
        return tuple(
            w * size**power for w, power in zip(PRIOR_WEIGHTS, _PACK_EXPONENTS, strict=True)
        )

    def cost(self, mission: Mission) -> Cost:
        """By its figures; else by its route; else like the dearest route so far."""
        route = self.routes.get(mission.route)
        features = features_of(mission)
        # A bare duration says less than the same route's history does.
        if features and not (route and mission.route and not any(features[1:])):
            drop = sum(map(mul, self.weights, features))
            duration_s = features[0] * (self.pace if isnan(mission.duration_s) else 1.0)
            if not self.fitted_to:
                return Cost(drop, _GUESS_MARGIN, duration_s, "guess")
            if not self._is_familiar(features):
                # Inputs that always went together share their cost by chance, so a mission that
                # lacks one could look free. Its bound covers what the prior's shares would give.
                drop = max(drop, self._least_bound(features) / (1 + _GUESS_MARGIN))
                return Cost(drop, _GUESS_MARGIN, duration_s, "guess")
            if self.is_fitted:
                return Cost(drop, self.margin, duration_s, "model", True)
            return Cost(drop, max(self.margin, 1 / self.fitted_to), duration_s, "guess", True)
        if route:
            duration_s = features[0] if features else route.duration_s
            if features and duration_s > 2 * route.duration_s > 0:
                drop = route.drop * duration_s / route.duration_s  # not the same work after all
                return Cost(drop, _GUESS_MARGIN, duration_s, "guess")
            if not mission.route:
                return Cost(route.drop, _GUESS_MARGIN, duration_s, "guess")
            if route.missions >= _ENOUGH_FOR_ROUTE:
                return Cost(route.drop, self.margin, duration_s, "route", True)
            return Cost(route.drop, max(self.margin, 1 / route.missions), duration_s, "guess", True)
        unseen = Route(0, _GUESS_DROP, _GUESS_DURATION_S)
        dearest = max(self.routes.values(), key=lambda known: known.drop, default=unseen)
        return Cost(dearest.drop, _GUESS_MARGIN, dearest.duration_s, "guess")

    def note_error(self, error: float, is_early: bool) -> None:
        """Move the margin to the conformal quantile of the relative errors so far.

        While they are too few for one it is Student's, in which those of guesses count as well,
        and the prior as one more.
        """
        if is_early:
            self.early_errors = [*self.early_errors[1 - _KEPT_EARLY_ERRORS :], error]
        else:
            self.errors = [*self.errors[1 - _KEPT_MISSIONS :], error]
        rank = ceil((len(self.errors) + 1) * CONFIDENCE)
        if rank > len(self.errors):
            errors = self.early_errors + self.errors
            freedom = len(errors) + 1
            scatter = sqrt((_PRIOR_SCATTER**2 + sum(each**2 for each in errors)) / freedom)
            margin = max(float(stdtrit(freedom, CONFIDENCE)) * scatter, *errors)
        else:
            margin = max(_LEAST_MARGIN, sorted(self.errors)[rank - 1])
        self.margin = min(margin, MOST_MARGIN)

    def note_pace(self, nominal_s: float, taken_s: float) -> None:
        """Learn how long missions take whose plans do not say."""
        pace = min(max(taken_s / max(nominal_s, 1.0), 0.2), 5.0)
        self.pace += (pace - self.pace) / min(self.fitted_to + 1, _ROUTE_MEMORY)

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
        self._totals = []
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

    def _least_bound(self, features: list[float]) -> float:
        """A usual mission of its length, or the prior scaled to what the missions so far cost."""
        drop, *totals = self._totals or self._add_up()
        by_prior = sum(map(mul, self.prior, features)) / max(
            sum(map(mul, self.prior, totals)), 1e-9
        )
        return drop * max(features[0] / max(totals[0], 1.0), by_prior)

    def _add_up(self) -> list[float]:
        rows = [(sample.drop, *sample.features) for sample in self.samples if sample.features]
        self._totals = [sum(row[k] for row in rows) for k in range(1 + len(PRIOR_WEIGHTS))]
        return self._totals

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
        weights = _least_squares(features, drops, self.prior)
        if len(planned) >= _ENOUGH_FOR_MODEL:
            # A detour is no part of a mission's normal cost.
            usual = _usual(drops / np.maximum(features @ weights, 1e-6))
            if drops[usual].sum() > 0:
                weights = _least_squares(features[usual], drops[usual], self.prior)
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


def _least_squares(features: Floats, drops: Floats, prior_weights: tuple[float, ...]) -> Floats:
    """Weights of at least 0, drawn gently towards the prior's proportions."""
    prior, pull = np.array(prior_weights), max(_PRIOR_PULL, _EARLY_PULL / len(drops))
    prior *= drops.sum() / (features @ prior).sum()
    sizes = np.sqrt(np.mean(features**2, axis=0))
    sizes[sizes == 0] = 1.0  # an input never seen keeps the prior's weight
    rows = np.vstack([features / sizes, pull * np.eye(len(prior))])
    scaled = nnls(rows, np.concatenate([drops, pull * prior * sizes]))[0]
    return np.asarray(scaled / sizes)


def _usual(ratios: Floats) -> NDArray[np.bool_]:
    """Those within three robust deviations; all of them if that would leave out over a third."""
    deviations = np.abs(ratios - np.median(ratios))
    usual = deviations <= max(3 * 1.4826 * float(np.median(deviations)), 0.1)
    # Whole percentages put most ratios on one value, and the rest are no outliers.
    is_coarse = bool((ratios == 0).any()) or usual.mean() < 2 / 3
    return np.ones(len(ratios), bool) if is_coarse else usual
