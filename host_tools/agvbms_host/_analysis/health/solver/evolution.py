"""The compiled search of the semi-physical model: evolution of τ around a non-negative solve."""

import math

import numpy as np
from numpy.typing import NDArray

from agvbms._numba import jit_cached
from agvbms_host._arrays import Floats

SHORTEST_S, LONGEST_S = 10.0, 2000.0
POPULATION = 6
GENERATIONS = 6
_SETTLED = 0.03  # of log τ
_SWAPS = 12
_SUMS = {"reassoc", "contract"}  # sums may be reordered, which lets them use vector instructions


def draws() -> Floats:
    """The search's random numbers: always the same, so that a log gives one answer."""
    return np.random.default_rng(0).random((GENERATIONS, POPULATION, 3))


@jit_cached()
def evolve(
    step_s: Floats,
    drives_a: Floats,
    rows: Floats,
    knot: NDArray[np.intp],
    gram: Floats,
    moments: Floats,
    random: Floats,
    unknowns: Floats,
) -> float:
    """Differential evolution of log τ. Gives the best τ, and leaves its solution in `unknowns`.

    The unknowns are F1's first value and decrements, k, and F2. `gram` and `moments` arrive with
    their parts that do not depend on τ. `rows` has each row's weight, share of the way to the next
    `knot`, current and voltage; `drives_a` has its current times each membership of F2.
    """
    low, high = math.log(SHORTEST_S), math.log(LONGEST_S)
    free = np.ones(len(unknowns), np.bool_)
    genes, costs = np.empty(POPULATION), np.empty(POPULATION)
    best = 0
    for generation in range(-1, GENERATIONS):
        spread = 0.0
        for member in range(POPULATION):
            if generation < 0:
                trial = low + (high - low) * member / (POPULATION - 1)
            else:
                first, second, scale = random[generation, member]
                one = int(first * POPULATION)
                other = (one + 1 + int(second * (POPULATION - 1))) % POPULATION
                trial = genes[best] + (0.2 + 0.6 * scale) * (genes[one] - genes[other])
                trial = min(max(trial, low), high)
            _add_overpotential(math.exp(trial), step_s, drives_a, rows, knot, gram, moments)
            cost = solve_non_negative(gram, moments, free, unknowns)
            if generation < 0 or cost < costs[member]:
                genes[member], costs[member] = trial, cost
                if cost < costs[best]:
                    best = member
            spread = max(spread, abs(genes[member] - genes[best]))
        if spread < _SETTLED:
            break
    _add_overpotential(math.exp(genes[best]), step_s, drives_a, rows, knot, gram, moments)
    solve_non_negative(gram, moments, free, unknowns)
    return math.exp(genes[best])


@jit_cached(fastmath=_SUMS)
def _add_overpotential(
    tau_s: float,
    step_s: Floats,
    drives_a: Floats,
    rows: Floats,
    knot: NDArray[np.intp],
    gram: Floats,
    moments: Floats,
) -> None:
    """Fill in F2's rows of the lower triangle of the normal equations."""
    count = drives_a.shape[1]
    first = len(moments) - count  # k comes just before
    lagged = np.zeros(count)
    sums = np.zeros((len(moments) + 1, count))  # against each unknown's column, then the voltage
    last_s, kept = 0.0, 1.0
    for row in range(len(step_s)):
        if step_s[row] != last_s:
            last_s, kept = step_s[row], math.exp(-step_s[row] / tau_s)
        weight, share, current_a, voltage_v = rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3]
        for rule in range(count):
            lagged[rule] = kept * lagged[rule] + (1.0 - kept) * drives_a[row, rule]
            if abs(lagged[rule]) < 1e-9:
                lagged[rule] = 0.0  # most rules are idle most of the time
                continue
            term = weight * lagged[rule]
            sums[knot[row], rule] += term * (1.0 - share)
            sums[knot[row] + 1, rule] += term * share
            sums[first - 1, rule] += term * current_a
            sums[len(moments), rule] += term * voltage_v
            for other in range(rule + 1):
                sums[first + other, rule] += term * lagged[other]
    for rule in range(count):
        # A decrement lowers every knot after it.
        beyond = 0.0
        for place in range(first - 2, -1, -1):
            beyond += sums[place, rule]
            gram[first + rule, place] = beyond if place else -beyond
        for other in range(first - 1, first + rule + 1):
            gram[first + rule, other] = sums[other, rule]
        gram[first + rule, first + rule] += 1e-6 * gram[first - 1, first - 1]
        moments[first + rule] = -sums[len(moments), rule]


@jit_cached(fastmath=_SUMS)
def solve_non_negative(
    gram: Floats, moments: Floats, free: NDArray[np.bool_], unknowns: Floats
) -> float:
    """The least of x'Gx - 2m'x for x >= 0, by block pivoting from the last solve's `free` set.

    Only the lower triangle of `gram` is read.
    """
    size = len(moments)
    factor, places, solved = np.empty((size, size)), np.empty(size, np.int64), np.empty(size)
    for attempt in range(size + _SWAPS + 1):
        count = 0
        for place in range(size):
            unknowns[place] = 0.0
            if free[place]:
                places[count] = place
                count += 1
        for row in range(count):  # Cholesky's factor, with the forward substitution
            rest = moments[places[row]]
            for column in range(row + 1):
                total = gram[places[row], places[column]]
                for inner in range(column):
                    total -= factor[row, inner] * factor[column, inner]
                if column < row:
                    factor[row, column] = total / factor[column, column]
                    rest -= factor[row, column] * solved[column]
                else:
                    factor[row, row] = math.sqrt(max(total, 1e-12 * gram[places[row], places[row]]))
            solved[row] = rest / factor[row, row]
        cost = 0.0
        for row in range(count - 1, -1, -1):
            total = solved[row]
            cost -= total * total
            for later in range(row + 1, count):
                total -= factor[later, row] * unknowns[places[later]]
            unknowns[places[row]] = total / factor[row, row]

        changed = False
        for place in range(size):
            if free[place]:
                wanted = unknowns[place] >= 0.0
            else:
                gain = moments[place]
                for other in range(size):
                    gain -= gram[max(place, other), min(place, other)] * unknowns[other]
                wanted = gain > 0.0 and attempt < _SWAPS  # later only pin, which cannot cycle
            changed = changed or wanted != free[place]
            free[place] = wanted
        if not changed:
            break
    return cost
