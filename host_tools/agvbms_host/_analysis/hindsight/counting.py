"""The SOC between landmarks, by counting charge forwards and backwards from them.

One least-squares problem has the depth (the charge drawn since full), the capacity and the current
sensor's offset at every landmark and gap. It is solved many times, with every input moved by its
own uncertainty, which gives many histories that the log allows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from agvbms import Profile
from agvbms_host._analysis.hindsight.landmarks import FULL, Landmark
from agvbms_host._analysis.hindsight.ticks import Ticks
from agvbms_host._arrays import Floats
from agvbms_host._profiles.store import parameters_of

_DRAWS = 100
_LEAST_CAPACITY = 0.1
# Standard deviations. Charge is in capacities of the profile.
_ANY_DEPTH = 0.5
_CAPACITY = 0.25
_CAPACITY_DRIFT = 0.004  # in a capacity moved, or a day
_COUNT = 0.005  # in a capacity moved
_GAP_PER_DAY = 0.01
_ZEROED_RATE = 0.002  # a sensor that reads less than this at rest has no offset to speak of
_HIDDEN = 0.06  # a gauge that moves by this across a gap has seen a hidden charge, or is lost
_AFTER_GAP = 30  # ticks
_SHARED = 0.85  # of a landmark's error comes back at every landmark like it


@dataclass(frozen=True)
class Histories:
    """A column for each history. The first is the likeliest."""

    soc: Floats  # a row for each tick asked for
    capacity_ah: Floats  # at the last landmark
    misfits: int  # landmarks that the count cannot be squared with


def count_between(
    profile: Profile, ticks: Ticks, landmarks: Sequence[Landmark], wanted: np.ndarray
) -> Histories:
    """The SOC at the `wanted` ticks."""
    parameters = parameters_of(profile)
    efficiency, count = parameters.model.charge_efficiency, len(ticks)
    change = ticks["drawn"] * np.where(ticks["drawn"] < 0.0, efficiency, 1.0)
    gaps = np.flatnonzero(ticks["gap_s"][1:]) + 1
    marks = np.array([one.tick for one in landmarks])
    nodes = np.unique(np.concatenate([[0, count - 1], gaps - 1, gaps, marks]))
    drawn, hours = np.cumsum(change), np.cumsum(ticks["logged_s"]) / 3600.0
    gap_days = np.minimum(ticks["gap_s"] / 86_400.0, 1e3)
    variance = np.cumsum(
        np.abs(change) * (_COUNT**2 + (0.3 * (1.0 - efficiency)) ** 2)
        + gap_days * _GAP_PER_DAY**2
        + 1e-10
    )
    age = np.cumsum(np.abs(change) + gap_days) + hours / 24.0 + 1e-9 * np.arange(count)
    link_sigma = np.hypot(
        np.sqrt(np.diff(variance[nodes])),
        0.5 * np.diff(np.cumsum(ticks["uncounted_s"])[nodes]) / 3600.0,
    )
    across_gap = ticks["gap_s"][nodes[1:]] > 0.0
    link_sigma[across_gap] += _ANY_DEPTH * _was_moved(ticks, nodes[1:][across_gap])
    offset = _offset_sigma(ticks, parameters.sensors.current_offset_a / profile.capacity_ah)

    size = len(nodes)
    step = sparse.eye(size - 1, size, 1) - sparse.eye(size - 1, size)
    by_hours = sparse.diags(np.diff(hours[nodes]), shape=(size - 1, size))
    pick = sparse.eye(size, format="csr")
    at_marks = pick[np.searchsorted(nodes, marks)]
    mark_socs, mark_sigma = np.array([(one.soc, one.sigma) for one in landmarks]).T
    aged = np.sqrt(np.diff(age[nodes]))
    # Each block of rows, on the depths, capacities and offsets; what it should be; how nearly.
    equations: list[tuple[list[Any], Floats | float, Floats]] = [
        ([step, None, by_hours], np.diff(drawn[nodes]), link_sigma),
        ([at_marks, sparse.diags(mark_socs - 1.0) @ at_marks, None], 0.0, mark_sigma),
        ([pick[0], None, None], 0.5, np.array([_ANY_DEPTH])),
        ([None, pick[0], None], 1.0, np.array([_CAPACITY])),
        ([None, step, None], 0.0, _CAPACITY_DRIFT * aged),
        ([None, None, pick[0]], 0.0, np.array([offset])),
        ([None, None, step], 0.0, 0.1 * offset * aged),
    ]
    design: Any = sparse.bmat([blocks for blocks, _, _ in equations], format="csr")
    target = np.concatenate([np.broadcast_to(value, len(sigma)) for _, value, sigma in equations])
    sigma = np.concatenate([sigma for _, _, sigma in equations])
    links, readings = slice(size - 1), slice(size - 1, size - 1 + len(marks))
    noise = np.random.default_rng(0).standard_normal((len(sigma) + 30, _DRAWS))
    noise, shared = noise[30:], noise[:30]
    groups = [_group(one) for one in landmarks]
    noise[readings] = _SHARED * shared[groups] + np.sqrt(1.0 - _SHARED**2) * noise[readings]
    noise[:, 0] = 0.0
    # Landmarks that share an error are together worth little more than one.
    discount = np.ones(len(sigma))
    repeats = np.bincount(groups)[groups] ** 0.5
    discount[readings] = np.where([one.kind == FULL for one in landmarks], 1.0, repeats)

    # A miss is the fault of a gap, which may hide a charge, or of a false landmark.
    loose = np.zeros(len(sigma), bool)
    loose[links], loose[readings] = across_gap, True
    widened = sigma.copy()
    widened[links][across_gap] += 0.1
    for draws in (1, 1, 1, 1, 1, _DRAWS):
        weight = 1.0 / (widened * discount)
        weighted: Any = sparse.diags(weight) @ design
        moved = weight[:, None] * (target[:, None] + widened[:, None] * noise[:, :draws])
        solved = splu((weighted.T @ weighted).tocsc()).solve(weighted.T @ moved)
        miss = np.abs(design @ solved[:, 0] - target)
        widened = np.where(loose, np.maximum(sigma, miss / 1.5), sigma)

    depths, capacities, offsets = solved.reshape(3, size, _DRAWS)
    left = (np.searchsorted(nodes, wanted, "right") - 1).clip(max=size - 2)

    def counted(node: np.ndarray) -> Floats:
        since, hours_since = (x[wanted, None] - x[nodes[node], None] for x in (drawn, hours))
        depth: Floats = depths[node] + since - offsets[left] * hours_since
        return depth

    share = (age[wanted] - age[nodes[left]]) / (age[nodes[left + 1]] - age[nodes[left]])
    depth = counted(left) + share[:, None] * (counted(left + 1) - counted(left))
    capacities = capacities.clip(_LEAST_CAPACITY)
    return Histories(
        (1.0 - depth / capacities[left]).clip(0.0, 1.0),
        profile.capacity_ah * capacities[np.searchsorted(nodes, marks[-1])],
        int(np.sum(miss[readings] > np.maximum(4.0 * mark_sigma, 0.1))),
    )


def _group(landmark: Landmark) -> int:
    """Landmarks that read the same part of the curve err alike."""
    return 29 if landmark.kind == FULL else int(4.0 * landmark.soc)


def _was_moved(ticks: Ticks, after: np.ndarray) -> np.ndarray:
    """For the tick after each gap: whether anything suggests that charge moved unseen."""
    later = (after + _AFTER_GAP).clip(max=len(ticks) - 1)
    drawn = np.cumsum(ticks["drawn"])
    jump = ticks["soc"][later] - ticks["soc"][after - 1] + drawn[later] - drawn[after - 1]
    moved: np.ndarray = (np.abs(jump) > _HIDDEN) | np.isinf(ticks["gap_s"][after])
    return moved


def _offset_sigma(ticks: Ticks, declared_rate: float) -> float:
    zeroed = ticks["logged_s"][ticks["peak_rate"] < _ZEROED_RATE].sum() >= 60.0
    return _ZEROED_RATE / 2.0 if zeroed else declared_rate / 2.0
