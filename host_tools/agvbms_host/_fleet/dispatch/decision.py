"""What dispatch answers. Every `reason` is a sentence for the operator, with its numbers."""

from dataclasses import dataclass
from math import nan
from typing import Literal

Quality = Literal["optimal", "feasible", "greedy"]  # the last two: the search was cut short
Hindrance = Literal["unavailable", "stopped", "silent", "hot", "soc_unknown"]
HINDRANCES = {
    "unsuited": "not suited to it",
    "unavailable": "not in service",
    "stopped": "stopped",
    "silent": "not heard from",
    "hot": "too hot",
    "soc_unknown": "of unknown charge",
}


@dataclass(frozen=True, slots=True)
class PassedOver:
    """Why a mission did not go to another vehicle."""

    vehicle_id: str
    reason: str


@dataclass(frozen=True, slots=True)
class Assignment:
    """A mission's place in the plan. Act only on those that are `due`; the rest may change."""

    mission_id: str
    vehicle_id: str
    due: bool
    start_s: float
    end_s: float
    late_s: float
    soc_after: float  # expected
    soc_after_low: float  # from the low end of the gauge's interval, with every drop at its bound
    reason: str
    from_vehicle_id: str | None = None  # set for a hand-over, which is always due
    passed_over: tuple[PassedOver, ...] = ()  # the nearest first


@dataclass(frozen=True, slots=True)
class Withdrawal:
    """A mission to take out of a vehicle's queue. Unless it is also assigned, it then waits."""

    mission_id: str
    vehicle_id: str
    reason: str


@dataclass(frozen=True, slots=True)
class Shortfall:
    """Why one vehicle cannot take a mission. All three figures are shares of its own pack."""

    vehicle_id: str
    cause: Literal["energy", "unsuited"] | Hindrance
    needed_soc: float
    available_soc: float  # above the reserve, after the work that it already has
    reserve_soc: float


@dataclass(frozen=True, slots=True)
class Refusal:
    """A mission that is not in the plan.

    `busy`: its turn has not come. `energy`: it waits for a vehicle to charge. `impossible`: it
    is too much even for a full pack. `no_vehicle`: none that could do it is in service.
    """

    mission_id: str
    cause: Literal["busy", "energy", "impossible", "no_vehicle"]
    reason: str
    shortfalls: tuple[Shortfall, ...] = ()  # nearest miss first; empty for `busy`
    start_s: float = nan  # roughly when it could start


@dataclass(frozen=True, slots=True)
class Charge:
    """`start` and `stop` are to be done now; `keep` and `wait` only inform."""

    vehicle_id: str
    action: Literal["start", "keep", "stop", "wait"]
    start_s: float  # for `wait`, when a charger should come free
    target_soc: float
    reason: str


@dataclass(frozen=True, slots=True)
class Decision:
    """Apply in this order: withdrawals, charges that stop, due assignments, charges that start."""

    time_s: float
    assignments: tuple[Assignment, ...]
    withdrawals: tuple[Withdrawal, ...]
    refusals: tuple[Refusal, ...]
    charges: tuple[Charge, ...]
    quality: Quality
    objective: float
