"""How much charge each cell is ahead of the typical cell, from empty to full.

Cells in series carry one current. So one that reaches a voltage 5 Ah of discharge before the
others holds 5 Ah less at that voltage, whatever the profile says. A lead that is the same at every
SOC is imbalance; one that grows towards empty is a difference in capacity.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.signal import find_peaks

from agvbms import Profile
from agvbms_host._analysis.health.cells.blocks import Blocks
from agvbms_host._arrays import Floats
from agvbms_host._profiles.store import parameters_of

SOCS = np.array([0.0, 0.5, 1.0])  # where the leads are given

_TURN = 0.05  # a smaller reversal is braking, not a charge
_SETTLING = 0.05  # after a turn, the voltage moves by polarisation and hysteresis
_LEAST_LEG = 0.15  # a shorter charge or discharge is read through the profile's curve
_CALM_RATE = 0.02
_GRID = np.linspace(-0.3, 1.3, 641)
_SCALES = np.geomspace(0.8, 1.8, 12)  # the profile's capacity over the cell's
_CELL_SIGMA_V = 0.003  # of one cell's reading against another's
_CURVE_SIGMA_V = 0.03  # of the profile's curve, with the polarisation that is left
_LEAD_SIGMA = 0.002
_RULER_SIGMA = 0.2  # of the lead itself
_ZONES = 10  # readings within a tenth of the range share their error
# Standard deviations before any reading: the lead at half charge, its rise from empty to full,
# its bend (one cell's lead has none, but the extremes change cell) and its drift in a day.
_PRIOR = np.array([0.15, 0.05, 0.03, 0.003])


@dataclass(frozen=True)
class Leads:
    """In capacities of the profile, with a row for each cell."""

    lead: Floats  # a column for each of SOCS, at the last block
    sigma: Floats
    tilt_sigma: Floats  # of the difference between full and empty
    drift_per_day: Floats
    drift_sigma: Floats


def find_leads(profile: Profile, blocks: Blocks, open_v: Floats, *, every_cell: bool) -> Leads:
    """`open_v` is the blocks' cell voltages with the ohmic drop added back."""
    model, cells = parameters_of(profile).model, parameters_of(profile).pack.cells_series
    curve_v = np.interp(_GRID, model.ocv_soc, model.ocv_v) / cells
    curve_v += 20.0 * (_GRID - _GRID.clip(0.0, 1.0))  # a cell runs away beyond empty and full
    soc, lead, sigma = np.full((3, *open_v.shape), np.nan)
    for rows in _legs(blocks, profile.capacity_ah):
        soc[rows], lead[rows], sigma[rows] = _read_leg(curve_v, blocks.drawn[rows], open_v[rows])
    days = (blocks.time_s - blocks.time_s[-1]) / 86_400.0
    prior = _PRIOR * [1.0, 1.0, 1e-4 if every_cell else 1.0, 1.0]
    at_socs, found = _terms(SOCS, 0.0 * SOCS), []
    for column in range(open_v.shape[1]):
        rows = np.flatnonzero(np.isfinite(lead[:, column]))
        mean, covariance = _fit(
            soc[rows, column], days[rows], lead[rows, column], sigma[rows, column], prior
        )
        sigmas = np.sqrt(np.diag(covariance))
        lead_sigma = np.sqrt(np.diag(at_socs @ covariance @ at_socs.T))
        found.append((at_socs @ mean, lead_sigma, sigmas[1], mean[3], sigmas[3]))
    return Leads(*map(np.array, zip(*found, strict=True)))


def _legs(blocks: Blocks, capacity_ah: float) -> Iterator[np.ndarray]:
    """The blocks of each charge and discharge. Of a long one, only those that carry it on."""
    edges = np.flatnonzero(np.diff(blocks.breaks, prepend=-1.0, append=np.inf))
    for first, end in pairwise(edges):
        drawn = blocks.drawn[first:end]
        turns = [find_peaks(sign * drawn, prominence=_TURN)[0] + 1 for sign in (1.0, -1.0)]
        for rows in np.split(np.arange(first, end), np.sort(np.concatenate(turns))):
            moved = blocks.drawn[rows] - blocks.drawn[rows[0]]
            onward = np.sign(moved[-1]) * blocks.current_a[rows] > _CALM_RATE * capacity_ah
            settled = rows[onward & (np.abs(moved) > _SETTLING)]
            long = len(settled) and np.ptp(blocks.drawn[settled]) > _LEAST_LEG
            yield settled if long else rows


def _read_leg(curve_v: Floats, drawn: Floats, open_v: Floats) -> tuple[Floats, Floats, Floats]:
    """Each reading's SOC, its lead and that lead's standard deviation."""
    typical_v = np.nanmedian(open_v, axis=1, keepdims=True)
    # The cell in front has passed every voltage that the others reach, so its curve is the ruler.
    ahead = np.sign(drawn[-1] - drawn[0]) * np.nan_to_num(typical_v - open_v)[-3:].sum(axis=0)
    front_v = open_v[:, np.argmax(ahead)]
    front_v = np.where(np.isnan(front_v), typical_v[:, 0], front_v)
    front_soc, scale = _place(curve_v, drawn, front_v)
    order = np.argsort(front_soc)
    miss_v = front_v - np.interp(front_soc, _GRID, curve_v)
    ruler_v, scatter_v = curve_v + np.median(miss_v), float(np.std(miss_v))
    # A short leg is placed by its voltage alone, so the flattest slope that near may be its own.
    shifts_v = np.linspace(-_CURVE_SIGMA_V, _CURVE_SIGMA_V, 11)
    if np.ptp(drawn) > _LEAST_LEG:
        shifts_v = np.zeros(1)
        smooth_v = isotonic_regression(front_v[order]).x
        scatter_v = float(np.median(np.abs(smooth_v - front_v[order])))
        miss_v = smooth_v - np.interp(front_soc[order], _GRID, curve_v)
        ruler_v = isotonic_regression(curve_v + np.interp(_GRID, front_soc[order], miss_v)).x
    ruler_v = ruler_v + 1e-4 * _GRID

    def read(voltage_v: Floats) -> tuple[Floats, Floats]:
        soc = np.interp(voltage_v, ruler_v, _GRID)
        # A slope counts only if both curves have it: polarisation can fake one on a plateau.
        widths = [
            np.interp(at_v + shift_v + _CELL_SIGMA_V, along_v, _GRID)
            - np.interp(at_v + shift_v - _CELL_SIGMA_V, along_v, _GRID)
            for at_v, along_v in ((voltage_v, ruler_v), (np.interp(soc, _GRID, curve_v), curve_v))
            for shift_v in shifts_v
        ]
        return soc, np.max(widths, axis=0) / 2.0

    (soc, width), (typical_soc, typical_width) = read(open_v), read(typical_v)
    # What moves every cell alike matters only where their slopes differ.
    shared = (width - typical_width) * scatter_v / _CELL_SIGMA_V
    sigma = np.sqrt((width**2 + typical_width**2) / 2.0 + shared**2 + _LEAD_SIGMA**2)
    return ((soc + typical_soc) / 2.0).clip(0.0, 1.0), (soc - typical_soc) / scale, sigma / scale


def _place(curve_v: Floats, drawn: Floats, voltage_v: Floats) -> tuple[Floats, float]:
    """Where on the profile's curve a leg lies, and how much SOC a unit of `drawn` is."""
    picked = np.linspace(0, len(drawn) - 1, min(len(drawn), 24)).astype(int)
    depth = drawn - drawn.min()
    scales = _SCALES if depth.max() > _LEAST_LEG else np.ones(1)
    room = (1.0 - scales * depth.max())[:, None]
    tops = 1.0 - room * np.linspace(0.0, 1.0, 101)
    socs = tops[:, :, None] - scales[:, None, None] * depth[picked]
    miss_v = voltage_v[picked] - np.interp(socs, _GRID, curve_v)
    level_v = np.median(miss_v, axis=2, keepdims=True)
    cost = 5.0 * np.log1p(((miss_v - level_v) / (_CURVE_SIGMA_V / 2.0)) ** 2).mean(axis=2)
    cost += (level_v[:, :, 0] / (2.0 * _CURVE_SIGMA_V)) ** 2 + (np.log(scales)[:, None] / 0.3) ** 2
    row, column = np.unravel_index(np.argmin(cost), cost.shape)
    return tops[row, column] - scales[row] * depth, float(scales[row])


def _terms(soc: Floats, days: Floats) -> Floats:
    return np.column_stack([np.ones(len(soc)), soc - 0.5, 1.0 - np.abs(2.0 * soc - 1.0), days])


def _fit(
    soc: Floats, days: Floats, lead: Floats, sigma: Floats, prior: Floats
) -> tuple[Floats, Floats]:
    """The terms of one cell's lead and their covariance, by least squares with a Cauchy loss."""
    terms, zone = _terms(soc, days), (soc * _ZONES).astype(int)
    sigma = np.hypot(sigma, _RULER_SIGMA * np.median(np.abs(lead)) if len(lead) else 0.0)
    # However many readings a zone has, together they are worth the best of them.
    precision, best = sigma**-2, np.zeros(_ZONES + 1)
    np.maximum.at(best, zone, precision)
    weight = worth = precision * best[zone] / np.bincount(zone, precision)[zone]
    for _ in range(6):
        covariance = np.linalg.inv(terms.T * weight @ terms + np.diag(prior**-2))
        mean = covariance @ (terms.T * weight @ lead)
        weight = worth / (1.0 + precision * (lead - terms @ mean) ** 2 / 4.0)
    return mean, covariance
