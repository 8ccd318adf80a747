"""Turns the tracker's estimate into each window's answer, or the reason why it has none."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import isotonic_regression

from agvbms_host._analysis.health.assessment.findings import Window
from agvbms_host._analysis.health.assessment.history import Record
from agvbms_host._analysis.health.cells.findings import CellHealth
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


def gain_sigma(baseline: Baseline) -> float:
    """No log shows the current sensor's gain error. Its declared worst is taken as three sigmas."""
    return parameters_of(baseline.profile).sensors.current_gain / 3.0


def profile_curve(baseline: Baseline) -> Curve:
    """The OCV curve of the pack when it was new."""
    soc = np.linspace(1.0, 0.0, 201)
    ocv_v = probes.open_voltage_v(baseline, np.zeros(at.COUNT), soc)
    return _curve(baseline, (1.0 - soc) * baseline.profile.capacity_ah, ocv_v)


def decline_unread(window: Window, record: Record) -> Window:
    """For a window that the tracker was not given."""
    if len(record.evidence.points) < LEAST_POINTS:
        return _declined(window, "no_voltage", "it has too few usable voltage readings")
    if record.evidence.swing >= LEAST_TELLING_SWING:
        words = "it is too shallow to be read on a typical curve: go deeper, or fit the profile"
        return _declined(window, "uninformative", words)
    return _too_short(window, record.evidence.swing)


def answer(
    baseline: Baseline, windows: Sequence[Window], records: Sequence[Record], track: Track
) -> Iterator[Window]:
    """The tracked windows with their figures but no interval yet, or declined."""
    new_ah = _fixed_charge_ah(baseline, profile_curve(baseline))
    explained = explain_each(baseline, [record.evidence for record in records], track.states)
    resistances_ohm = probes.resistance_ohm(baseline, track.states)
    for index, (window, record, found) in enumerate(zip(windows, records, explained, strict=True)):
        if refusal := _refusal(window, record, track, index):
            yield refusal
            continue
        state = track.states[index]
        soh = math.exp(-state[at.FADE])
        capacity_ah = soh * baseline.profile.capacity_ah
        curve, sensor = _own_curve(baseline, record, state, found)
        yield replace(
            window,
            soh=soh,
            capacity_ah=capacity_ah,
            resistance_ohm=float(resistances_ohm[index]),
            lowest_soc=float(found.soc.min().clip(0.0, 1.0)),
            highest_soc=float(found.soc.max().clip(0.0, 1.0)),
            soh_by_ocv=_fixed_charge_ah(baseline, curve) / new_ah if sensor else math.nan,
            curve=curve,
            sensor=sensor,
        )


def with_interval(baseline: Baseline, window: Window, sigma: float, *, top_unseen: bool) -> Window:
    """The answered window with its interval, for this standard deviation of its fade."""
    sigma = math.hypot(sigma, gain_sigma(baseline))
    up = math.exp(SIGMAS * sigma)
    down = math.exp(SIGMAS * math.hypot(sigma, tuning.UNSEEN_TOP * top_unseen))
    return replace(
        window,
        soh_low=window.soh / down,
        soh_high=window.soh * up,
        capacity_low_ah=window.capacity_ah / down,
        capacity_high_ah=window.capacity_ah * up,
    )


def as_a_series_pack(window: Window, cells: CellHealth | None) -> Window:
    """The pack's voltage shows its mean cell, but its first cell fills it and empties it."""
    if cells is None or math.isnan(lost_ah := cells.below_mean_ah):
        return window
    capacity_ah = max(window.capacity_ah - lost_ah, window.capacity_ah / 10.0)
    down_ah, up_ah = (
        math.hypot(end_ah - window.capacity_ah, _CELLS_ERROR * lost_ah)
        for end_ah in (window.capacity_low_ah, window.capacity_high_ah)
    )
    low_ah, high_ah = max(capacity_ah - down_ah, 0.0), capacity_ah + up_ah
    per_ah = window.soh / window.capacity_ah
    return replace(
        window,
        soh=per_ah * capacity_ah,
        soh_low=per_ah * low_ah,
        soh_high=per_ah * high_ah,
        capacity_ah=capacity_ah,
        capacity_low_ah=low_ah,
        capacity_high_ah=high_ah,
    )


def _refusal(window: Window, record: Record, track: Track, index: int) -> Window | None:
    fade, sigma = track.states[index, at.FADE], track.fade_sigma[index]
    soh = math.exp(-fade)
    if track.misfit[index] > _WORST_MISFIT or not at.FADES[0] < fade < at.FADES[1]:
        words = "its voltage fits the profile at no age: another pack, or a bad sensor"
        return _declined(window, "misfit", words)
    if record.evidence.swing < LEAST_TELLING_SWING * min(soh, 1.0):
        return _too_short(window, record.evidence.swing)
    if track.own_sigma[index] > _VAGUEST_OWN or sigma > _VAGUEST:
        words = "its voltage changes too little with charge: it needs to reach nearer full or empty"
        return _declined(window, "uninformative", words)
    return None


def _fixed_charge_ah(baseline: Baseline, curve: Curve) -> float:
    """The charge between two fixed OCVs, which is the paper's measure of health."""
    high_v, low_v = np.interp(_FIXED_SOCS, baseline.model.ocv_soc, baseline.model.ocv_v)
    if has_flat_curve(baseline.profile):  # on the plateau, millivolts would move it by tenths
        high_v, low_v = np.interp((0.995, 0.06), baseline.model.ocv_soc, baseline.model.ocv_v)
    return curve.charge_between_ah(high_v, low_v)


def with_peaks(windows: Sequence[Window], width_v: float) -> list[Window]:
    """The same windows, with their curves' peaks."""
    peaks = [window.curve.peaks() if window.curve else [] for window in windows]
    return [
        replace(window, peaks=dict(zip(numbers, own, strict=True)))
        for window, own, numbers in zip(windows, peaks, number_peaks(peaks, width_v), strict=True)
    ]


def _too_short(window: Window, swing: float) -> Window:
    words = f"it moves {swing:.0%} of the capacity, and {LEAST_TELLING_SWING:.0%} are needed"
    return _declined(window, "too_short", words)


def _declined(window: Window, name: str, words: str) -> Window:
    return replace(window, declined=name, reason=words)


def _own_curve(
    baseline: Baseline, record: Record, state: Floats, found: Explained
) -> tuple[Curve, dict[str, float] | None]:
    capacity_ah = baseline.profile.capacity_ah * math.exp(-state[at.FADE])
    if learned := record.learned:
        sensor = {
            "time_constant_s": learned.time_constant_s,
            "series_ohm": learned.series_ohm,
            "voltage_rmse_v": learned.error_v,
        }
        # The tracker's SOC places the window's own count, and takes out any offset.
        counted_ah = record.evidence.points["drawn"] * baseline.profile.capacity_ah
        line = np.polyfit(counted_ah, (1.0 - found.soc) * capacity_ah, 1)
        return _curve(baseline, line[0] * learned.drawn_ah + line[1], learned.ocv_v), sensor
    # A steady current cannot show its own overpotential, so the aged profile's is added back.
    order = np.argsort(-found.soc)
    drawn_ah = (1.0 - found.soc[order]) * capacity_ah
    open_v = (record.evidence.points["voltage_v"] + found.drop_v)[order]
    knots_ah = np.linspace(drawn_ah[0], drawn_ah[-1], OCV_KNOTS)
    # Averaging over each knot's own span keeps a charge and a discharge from interleaving.
    weights = np.exp(-0.5 * ((knots_ah[:, None] - drawn_ah) / (knots_ah[1] - knots_ah[0])) ** 2)
    weights += 1e-12
    centres_ah, means_v = (weights @ x / weights.sum(axis=1) for x in (drawn_ah, open_v))
    return _curve(baseline, np.maximum.accumulate(centres_ah), means_v), None


def _curve(baseline: Baseline, drawn_ah: Floats, ocv_v: Floats) -> Curve:
    width_v = FLAT_WIDTH_V if has_flat_curve(baseline.profile) else SLOPING_WIDTH_V
    falling_v = isotonic_regression(ocv_v, increasing=False).x
    return Curve(drawn_ah, falling_v, width_v * baseline.cells)
