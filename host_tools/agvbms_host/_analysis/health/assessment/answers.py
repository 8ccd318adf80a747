"""Turns the tracker's estimate into each window's answer, or the reason why it has none."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import isotonic_regression

from agvbms_host._analysis.health.assessment.findings import Window
from agvbms_host._analysis.health.assessment.history import Record
from agvbms_host._analysis.health.ingest.decimation import has_flat_curve
from agvbms_host._analysis.health.model import probes, tuning
from agvbms_host._analysis.health.model import state_vector as at
from agvbms_host._analysis.health.model.aged_model import Explained, explain_each
from agvbms_host._analysis.health.model.baseline import Baseline
from agvbms_host._analysis.health.solver.incremental_capacity import (
    FLAT_WIDTH_V,
    SLOPING_WIDTH_V,
    Curve,
    number_peaks,
)
from agvbms_host._analysis.health.solver.smoother import Track
from agvbms_host._analysis.health.solver.soft_sensor import OCV_KNOTS
from agvbms_host._arrays import Floats
from agvbms_host._profiles.store import parameters_of

SIGMAS = 1.96  # the intervals are meant to hold the truth 95 % of the time
LEAST_POINTS = 5
LEAST_TELLING_SWING = 0.15

_WORST_MISFIT = 4.0
_VAGUEST_OWN = 0.2
_VAGUEST = 0.13
_CELLS_ERROR = 0.25  # of what the cells' differences cost, at the same 95 %
_FIXED_SOCS = (0.9, 0.2)  # the profile's OCV here gives the two voltages of `soh_by_ocv`
_FLAT_FIXED_SOCS = (0.995, 0.06)  # on a plateau, millivolts would move it by tenths


def gain_sigma(baseline: Baseline) -> float:
    """No log shows the current sensor's gain error. Its declared worst is taken as three sigmas."""
    return parameters_of(baseline.profile).sensors.current_gain / 3.0


def profile_curve(baseline: Baseline) -> Curve:
    """The OCV curve of the pack when it was new."""
    soc = np.linspace(1.0, 0.0, 201)
    ocv_v = probes.open_voltage_v(baseline, np.zeros(at.COUNT), soc)
    return _curve(baseline, (1.0 - soc) * baseline.profile.capacity_ah, ocv_v)


def decline_unread(window: Window, record: Record) -> None:
    """Say why the tracker was not given this window."""
    if len(record.evidence.points) < LEAST_POINTS:
        window.declined, window.reason = "no_voltage", "it has too few usable voltage readings"
    elif record.evidence.swing >= LEAST_TELLING_SWING:
        words = "it is too shallow to be read on a typical curve: go deeper, or fit the profile"
        window.declined, window.reason = "uninformative", words
    else:
        window.declined, window.reason = _too_short(record)


def answer(
    baseline: Baseline, windows: Sequence[Window], records: Sequence[Record], track: Track
) -> None:
    """Give each tracked window its figures, but for capacity and the intervals; or decline it."""
    new_curve = profile_curve(baseline)
    new_ah = _fixed_charge_ah(baseline, new_curve)
    explained = explain_each(baseline, [record.evidence for record in records], track.states)
    resistances_ohm = probes.resistance_ohm(baseline, track.states)
    for index, (window, record, found) in enumerate(zip(windows, records, explained, strict=True)):
        if refusal := _refusal(record, track, index):
            window.declined, window.reason = refusal
            continue
        window.soh = math.exp(-track.states[index, at.FADE])
        window.resistance_ohm = float(resistances_ohm[index])
        window.lowest_soc = float(found.soc.min().clip(0.0, 1.0))
        window.highest_soc = float(found.soc.max().clip(0.0, 1.0))
        window.curve = _own_curve(baseline, record, window.soh, found)
        if learned := record.learned:
            window.soh_by_ocv = _fixed_charge_ah(baseline, window.curve) / new_ah
            window.sensor = {
                "time_constant_s": learned.time_constant_s,
                "series_ohm": learned.series_ohm,
                "voltage_rmse_v": learned.error_v,
            }
    peaks = [window.curve.peaks() if window.curve else [] for window in windows]
    for window, own, numbers in zip(
        windows, peaks, number_peaks(peaks, new_curve.width_v), strict=True
    ):
        window.peaks = dict(zip(numbers, own, strict=True))


def add_capacity(
    baseline: Baseline, window: Window, sigma: float, lost_ah: float, *, top_unseen: bool
) -> None:
    """Give an answered window its capacity and intervals, for this deviation of its fade.

    The pack's voltage shows its mean cell, but its first cell fills it and empties it, which
    costs `lost_ah`.
    """
    new_ah, sigma = baseline.profile.capacity_ah, math.hypot(sigma, gain_sigma(baseline))
    up = math.exp(SIGMAS * sigma) - 1.0
    down = 1.0 - math.exp(-SIGMAS * math.hypot(sigma, tuning.UNSEEN_TOP * top_unseen))
    mean_soh, lost = window.soh, lost_ah / new_ah
    window.soh = max(mean_soh - lost, mean_soh / 10.0)
    window.soh_low = max(window.soh - math.hypot(down * mean_soh, _CELLS_ERROR * lost), 0.0)
    window.soh_high = window.soh + math.hypot(up * mean_soh, _CELLS_ERROR * lost)
    window.capacity_ah = new_ah * window.soh
    window.capacity_low_ah = new_ah * window.soh_low
    window.capacity_high_ah = new_ah * window.soh_high


def _refusal(record: Record, track: Track, index: int) -> tuple[str, str] | None:
    fade = track.states[index, at.FADE]
    if track.misfit[index] > _WORST_MISFIT or not at.FADES[0] < fade < at.FADES[1]:
        return "misfit", "its voltage fits the profile at no age: another pack, or a bad sensor"
    if record.evidence.swing < LEAST_TELLING_SWING * min(math.exp(-fade), 1.0):
        return _too_short(record)
    if track.own_sigma[index] > _VAGUEST_OWN or track.fade_sigma[index] > _VAGUEST:
        words = "its voltage changes too little with charge: it needs to reach nearer full or empty"
        return "uninformative", words
    return None


def _too_short(record: Record) -> tuple[str, str]:
    swing, least = record.evidence.swing, LEAST_TELLING_SWING
    return "too_short", f"it moves {swing:.0%} of the capacity, and {least:.0%} are needed"


def _fixed_charge_ah(baseline: Baseline, curve: Curve) -> float:
    """The charge between two fixed OCVs, which is the paper's measure of health."""
    socs = _FLAT_FIXED_SOCS if has_flat_curve(baseline.profile) else _FIXED_SOCS
    return curve.charge_between_ah(*np.interp(socs, baseline.model.ocv_soc, baseline.model.ocv_v))


def _own_curve(baseline: Baseline, record: Record, soh: float, found: Explained) -> Curve:
    capacity_ah = baseline.profile.capacity_ah * soh
    if learned := record.learned:
        # The tracker's SOC places the window's own count, and takes out any offset.
        counted_ah = record.evidence.points["drawn"] * baseline.profile.capacity_ah
        line = np.polyfit(counted_ah, (1.0 - found.soc) * capacity_ah, 1)
        return _curve(baseline, line[0] * learned.drawn_ah + line[1], learned.ocv_v)
    # A steady current cannot show its own overpotential, so the aged profile's is added back.
    order = np.argsort(-found.soc)
    drawn_ah = (1.0 - found.soc[order]) * capacity_ah
    open_v = (record.evidence.points["voltage_v"] + found.drop_v)[order]
    knots_ah = np.linspace(drawn_ah[0], drawn_ah[-1], OCV_KNOTS)
    # Averaging over each knot's own span keeps a charge and a discharge from interleaving.
    weights = np.exp(-0.5 * ((knots_ah[:, None] - drawn_ah) / (knots_ah[1] - knots_ah[0])) ** 2)
    weights += 1e-12
    centres_ah, means_v = (weights @ x / weights.sum(axis=1) for x in (drawn_ah, open_v))
    return _curve(baseline, np.maximum.accumulate(centres_ah), means_v)


def _curve(baseline: Baseline, drawn_ah: Floats, ocv_v: Floats) -> Curve:
    width_v = FLAT_WIDTH_V if has_flat_curve(baseline.profile) else SLOPING_WIDTH_V
    falling_v = isotonic_regression(ocv_v, increasing=False).x
    return Curve(drawn_ah, falling_v, width_v * baseline.cells)
