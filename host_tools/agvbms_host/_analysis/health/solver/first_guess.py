"""A rough SOC and fade for each window, by search, from which the tracker can descend."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d

from agvbms_host._analysis.health.ingest.features import Evidence
from agvbms_host._analysis.health.model import state_vector as at
from agvbms_host._analysis.health.model.baseline import Baseline
from agvbms_host._arrays import Floats

_FADES = np.arange(-0.3, 1.01, 0.1)
_PLACES = np.linspace(0.0, 1.0, 21)  # of the room that a window has between empty and full
_READINGS = 16
_NEIGHBOURS = 9
_WORTH = 6.0  # independent readings in a window


def first_guess(baseline: Baseline, windows: Sequence[Evidence]) -> Floats:
    """The unknowns, with a row for each window."""
    costs, first_socs = np.array([_search(baseline, window) for window in windows]).swapaxes(0, 1)
    costs -= costs.min(axis=1, keepdims=True)
    # Neighbours break ties, but cannot overrule a window that is sure.
    costs += 3.0 * uniform_filter1d(costs.clip(max=3.0), _NEIGHBOURS, axis=0, mode="mirror")
    best = np.argmin(costs + ((_FADES - 0.1) / 0.4) ** 2, axis=1)
    states = np.zeros((len(windows), at.COUNT))
    states[:, at.FADE] = _FADES[best]
    states[:, at.FIRST_SOC] = first_socs[np.arange(len(windows)), best]
    return states


def _search(baseline: Baseline, window: Evidence) -> tuple[Floats, Floats]:
    """For each fade, the least cost and the first SOC that has it."""
    drawn = window.points["drawn"]
    picked = np.linspace(0, len(drawn) - 1, _READINGS - 2).astype(int)
    points = window.points[[*picked, np.argmin(drawn), np.argmax(drawn)]]
    per_soh = np.exp(_FADES)[:, None, None]
    highest, lowest = 1.0 + per_soh * drawn.min(), per_soh * drawn.max()
    first_soc = lowest + (highest - lowest) * _PLACES[:, None]
    soc = first_soc - per_soh * points["drawn"]

    def flat(values: Floats | float) -> Floats:
        return np.broadcast_to(values, soc.shape).ravel()

    expected = baseline.expect(
        np.tile(points, soc.size // _READINGS),
        flat(soc.clip(0.0, 1.0)),
        flat(1.0 / per_soh),
        flat(0.5 if window.chained else first_soc),
        flat(window.past_a),
    )
    residual_v = points["voltage_v"] - expected.voltage_v(flat(per_soh)).reshape(soc.shape)
    drop_v = per_soh * (expected.quick_v + expected.slow_v).reshape(soc.shape)
    ocv_soc, ocv_v = np.array(baseline.model.ocv_soc), np.array(baseline.model.ocv_v)
    slopes_v = np.gradient(ocv_v, ocv_soc)
    # A steep end excuses a miss only if the voltage is there too, or it would excuse anything.
    slope_v = np.minimum(np.interp(soc, ocv_soc, slopes_v), 2.0 * np.ptp(ocv_v[4:]))
    rested_v = points["voltage_v"] + np.median(drop_v, axis=(0, 1))
    slope_v = np.maximum(slope_v, np.interp(rested_v, ocv_v, slopes_v))
    error_v = np.sqrt((0.01 * baseline.cells) ** 2 + (0.03 * drop_v) ** 2 + (0.02 * slope_v) ** 2)
    error_v = np.hypot(error_v, at.curve_sigma_v(baseline.profile, np.array([0.5])))
    drop_sigma = 0.2 + baseline.prior.resistance_sigma
    misses, drops = residual_v / error_v, drop_sigma * drop_v / error_v
    growth = np.mean(misses * drops, axis=2) / (np.mean(drops**2, axis=2) + 1.0 / _WORTH)
    misses -= growth[:, :, None] * drops
    costs = _WORTH * np.mean(4.0 * np.log1p(misses**2 / 4.0) + 2.0 * np.log(error_v), axis=2)
    costs += growth**2 + ((lowest - highest).clip(0.0)[:, 0] / 0.03) ** 2
    if len(window.full):
        costs += ((first_soc - per_soh * window.full["drawn"][-1] - 1.0)[:, :, 0] / 0.03) ** 2
    if len(window.cut_off):
        empty = baseline.cut_off_soc(window.cut_off, window.cut_off["voltage_v"][0], 1.0)
        miss = (first_soc - per_soh * window.cut_off["drawn"] - empty)[:, :, 0]
        costs += (miss / (0.03 + 0.3 * abs(empty) + baseline.cut_off_sigma(window.cut_off))) ** 2
    best = np.argmin(costs, axis=1)
    rows = np.arange(len(_FADES))
    return costs[rows, best], first_soc[rows, best, 0]
