"""The observer's reduced model: a rising OCV, three resistances and a temperature factor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression, least_squares, nnls

from agvbms._kernels.model.temperature import FACTOR_FIRST_C, FACTOR_KNOTS, FACTOR_SPACING_C
from agvbms._kernels.published.qb import QB_KNOTS
from agvbms_host._arrays import Floats
from agvbms_host._profiles.fit.published.placed_run import Run

FAST_S = 15.0
SLOW_S = 200.0
KNOT_SOC = np.linspace(0.0, 1.0, QB_KNOTS)
FACTOR_KNOTS_C = FACTOR_FIRST_C + FACTOR_SPACING_C * np.arange(FACTOR_KNOTS)

_SEARCH_ROWS = 20_000
_LEAST_SPAN_C = 12.0  # a narrower spread is self-heating, which is confounded with SOC
_LEAST_CHANGING_SHARE = 0.25
_USUAL_SPLIT = np.array([0.5, 0.15, 0.35])
_KNEE_SOC = 0.15  # below this, resistance climbs in a way that constants cannot follow


@dataclass(frozen=True)
class Rows:
    """All runs end to end."""

    elapsed_s: Floats  # since the row before; infinite at the start of a run
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    soc: Floats


@dataclass(frozen=True)
class Circuit:
    """The fitted model, and how it does on the rows."""

    ocv_v: Floats  # at KNOT_SOC
    resistances_ohm: Floats  # series, fast, slow
    pulsed: bool  # whether the load changed enough to tell them apart
    factor: Floats  # at FACTOR_KNOTS_C
    drops_v: Floats  # for each row, across each resistance
    residual_v: Floats


def join_runs(runs: Sequence[Run]) -> Rows:
    """Put the runs end to end."""
    return Rows(
        elapsed_s=np.concatenate([np.diff(run.time_s, prepend=-np.inf) for run in runs]),
        current_a=np.concatenate([run.current_a for run in runs]),
        voltage_v=np.concatenate([run.voltage_v for run in runs]),
        temperature_c=np.concatenate([run.temperature_c for run in runs]),
        soc=np.clip(np.concatenate([run.soc for run in runs]), 0.0, 1.0),
    )


def fit_circuit(rows: Rows, ocv_soc: Floats, ocv_v: Floats) -> Circuit:
    """Fit the resistances and their temperature factor around a known OCV curve."""
    table_v = rising_table(ocv_soc, ocv_v)
    sag_v = np.interp(rows.soc, KNOT_SOC, table_v) - rows.voltage_v
    above_knee = np.flatnonzero(rows.soc >= min(_KNEE_SOC, float(np.median(rows.soc))))
    sample = above_knee[:: 1 + len(above_knee) // _SEARCH_ROWS]

    factor = _fit_factor(
        _branch_currents(rows.elapsed_s, rows.current_a)[sample],
        rows.temperature_c[sample],
        sag_v[sample],
    )
    drive_a = rows.current_a * np.interp(rows.temperature_c, FACTOR_KNOTS_C, factor)
    currents_a = _branch_currents(rows.elapsed_s, drive_a)
    seen_a = currents_a[sample]
    changing_a = np.linalg.norm(seen_a[:, 0] - seen_a[:, 2])
    pulsed = bool(changing_a > _LEAST_CHANGING_SHARE * np.linalg.norm(seen_a[:, 0]))
    if pulsed:
        resistances_ohm = nnls(seen_a, sag_v[sample])[0]
    else:  # steady currents show only the sum
        resistances_ohm = _USUAL_SPLIT * nnls(seen_a @ _USUAL_SPLIT[:, None], sag_v[sample])[0]
    drops_v = currents_a * resistances_ohm
    residual_v = drops_v.sum(axis=1) - sag_v
    return Circuit(table_v, resistances_ohm, pulsed, factor, drops_v, residual_v)


def rising_table(ocv_soc: Floats, ocv_v: Floats) -> Floats:
    """The nearest even table whose slope is everywhere at least half the curve's median.

    The bound is inversely proportional to the least slope, so one short plateau would ruin it;
    the few millivolts that this moves the curve go into the error bound instead.
    """
    table_v = np.interp(KNOT_SOC, ocv_soc, ocv_v)
    median_slope_v = float(np.median(np.diff(table_v))) * (QB_KNOTS - 1)
    ramp_v = max(0.5 * median_slope_v, 0.005 * float(table_v.mean())) * KNOT_SOC
    rising_v: Floats = isotonic_regression(table_v - ramp_v).x + ramp_v
    return rising_v


def _branch_currents(elapsed_s: Floats, current_a: Floats) -> Floats:
    return np.column_stack(
        [current_a, lag(elapsed_s, current_a, FAST_S), lag(elapsed_s, current_a, SLOW_S)]
    )


def lag(elapsed_s: Floats, current_a: Floats, time_constant_s: float) -> Floats:
    """A first-order lag over uneven steps that starts each run at rest, by a doubling scan."""
    decay = np.exp(-elapsed_s / time_constant_s)
    lagged_a = np.where(np.isinf(elapsed_s), 0.0, (1.0 - decay) * current_a)
    stride = 1
    while stride < len(decay) and decay.max() > 1e-9:
        lagged_a[stride:] += decay[stride:] * lagged_a[:-stride]
        decay[stride:] = decay[stride:] * decay[:-stride]
        stride *= 2
    return lagged_a


def _fit_factor(currents_a: Floats, temperature_c: Floats, sag_v: Floats) -> Floats:
    """The exponential of a parabola, held level beyond the temperatures that were seen."""
    coldest_c, usual_c, warmest_c = np.quantile(temperature_c, [0.001, 0.5, 0.999])
    if warmest_c - coldest_c < _LEAST_SPAN_C:
        return np.ones(FACTOR_KNOTS)
    margin_c = FACTOR_SPACING_C / 2
    chill = (usual_c - np.clip(FACTOR_KNOTS_C, coldest_c - margin_c, warmest_c + margin_c)) / 25.0

    def table(terms: Floats) -> Floats:
        return np.minimum.accumulate(np.exp(terms[0] * chill + terms[1] * chill**2))

    def misfit(terms: Floats) -> Floats:
        scaled_a = currents_a * np.interp(temperature_c, FACTOR_KNOTS_C, table(terms))[:, None]
        error_v: Floats = scaled_a @ nnls(scaled_a, sag_v)[0] - sag_v
        return error_v / max(float(np.std(sag_v)), 1e-9)

    return table(least_squares(misfit, [0.5, 0.05], bounds=([0.0, 0.0], [2.5, 0.5]), max_nfev=20).x)
