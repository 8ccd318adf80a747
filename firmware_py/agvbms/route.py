"""Asks a running gauge whether the pack can finish a route."""

from agvbms._gauge import Gauge
from agvbms._kernels.base.language import NAN
from agvbms._route.trip import Departure, Trip, departure_from_gauge, trip_depart, trip_leg
from agvbms._route.verdict import LARGEST_LEG, Verdict

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Sequence

__all__ = ["Verdict", "check_route"]


def check_route(
    gauge: Gauge, legs: "Iterable[Sequence[float]]", reserve: "float | None" = None
) -> Verdict:
    """Check legs of `(seconds, current_a)` or `(seconds, current_a, power_w)`, from `soc_low`.

    `reserve` is the SOC to leave unspent; by default the gauge's own. The gauge is not changed.
    """
    if reserve is not None and not 0.0 <= reserve <= 1.0:
        raise ValueError(f"reserve must be from 0 to 1, not {reserve}")
    stretches = [_stretch(leg, number) for number, leg in enumerate(legs)]
    if not stretches:
        raise ValueError("legs is empty")
    departure, profile = Departure(), gauge._parameters
    reserve = NAN if reserve is None else float(reserve)
    departure_from_gauge(departure, gauge._open_state(), profile, reserve)

    def drive(soc: float) -> Trip:
        trip = Trip()
        trip_depart(trip, departure, profile, soc)
        for seconds, current_a, power_w in stretches:
            trip_leg(trip, profile, seconds, current_a, power_w)
        return trip

    return Verdict(drive, departure.soc, profile.pack.min_v)


def _stretch(leg: "Sequence[float]", number: int) -> "tuple[float, float, float]":
    if len(leg) not in (2, 3) or not all(abs(value) < LARGEST_LEG for value in leg) or leg[0] <= 0:
        raise ValueError(
            f"leg {number} must be seconds above 0, current_a and perhaps power_w, not {leg}"
        )
    return float(leg[0]), float(leg[1]), float(leg[2]) if len(leg) == 3 else 0.0
