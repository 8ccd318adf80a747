"""How far each window's readings are from the aged model, and what that says of the unknowns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agvbms._numba import compile_cached
from agvbms_host._analysis.health.ingest.features import Evidence
from agvbms_host._analysis.health.model import state_vector as at
from agvbms_host._analysis.health.model import tuning
from agvbms_host._analysis.health.model.aged_model import count_soc, explain
from agvbms_host._analysis.health.model.baseline import Baseline
from agvbms_host._arrays import Floats

_FULL_ERROR = 0.003
_BEYOND_ERROR = 0.004
_LOWEST_SOC = -0.05  # a tester may go on below the profile's limit
_CUT_OFF_ERROR = 0.002
_EARLY_CUT_OFF = 0.02
_LOW_SLOPE_V = 1.0  # a cell's fall for a unit of SOC, above the knee
_KNEE_SOC = 0.05
_SURE_KNEE_V = 0.035  # a cell's; a profile that errs more near empty has seen little load there
_OUTLIER_SIGMAS = 3.0


@dataclass(frozen=True)
class Misfit:
    """The normal equations of one window, about the present estimate."""

    information: Floats
    pull: Floats
    size: float  # the root mean square of the residuals, in standard deviations


def misfits(
    baseline: Baseline, windows: Sequence[Evidence], states: Floats, lenience: float, share: float
) -> list[Misfit]:
    """Each window's. `lenience` widens the tolerated error while the estimate is still rough."""
    found = explain(baseline, windows, states)
    soc_error_v = tuning.SOC_ERROR * np.interp(found.soc, (0.03, 0.1), (3.0, 1.0)) * found.slope_v
    worn = np.repeat(at.wear(states), [len(window.points) for window in windows])
    alike_v = lenience * np.sqrt(
        (tuning.ERROR_SHARE * found.error_v) ** 2
        + (tuning.DROP_ERROR**2 + (tuning.WORN_ERROR * worn) ** 2) * found.drop_v**2
        + soc_error_v**2
        + baseline.model.standing_error_v**2 / 4.0
    )
    noise_v = np.sqrt(
        (tuning.NOISE_V * baseline.cells) ** 2
        + (tuning.DROP_NOISE * found.drop_v) ** 2
        + (soc_error_v / 2.0) ** 2
    )
    excess_v = (np.abs(found.residual_v) - _OUTLIER_SIGMAS * np.hypot(alike_v, noise_v)).clip(0.0)
    position = np.concatenate([window.points["along"] for window in windows])
    likeness = np.exp(-np.abs(np.diff(position, prepend=0.0)) / tuning.ERROR_REACH)
    edges = np.cumsum([0, *(len(window.points) for window in windows)])
    likeness[edges[:-1]] = 0.0
    rows = np.column_stack([found.jacobian, found.residual_v])
    _compiled_whiten(rows, alike_v, np.hypot(noise_v, 2.0 * excess_v), likeness, rows[0].copy())

    results = []
    for window, state, first, end in zip(windows, states, edges[:-1], edges[1:], strict=True):
        own = rows[first:end]
        size = float(np.sqrt(np.mean(own[:, -1] ** 2)))
        own = np.vstack(
            [own * share / max(1.0, size), _landmarks(baseline, window, state, lenience)]
        )
        product = own.T @ own
        spread_v = np.hypot(alike_v[first:end], noise_v[first:end])
        typical = 1.5 * float(np.median(np.abs(found.residual_v[first:end]) / spread_v))
        results.append(Misfit(product[:-1, :-1], product[:-1, -1], max(size, typical)))
    return results


def doubted_knee(baseline: Baseline, window: Evidence) -> tuple[float, float]:
    """The SOC at which the profile has this window's load reach the limit, and how far to doubt it.

    Where a profile's capacity was measured under load, a load that reaches the limit within
    _KNEE_SOC of empty is taken to empty the pack: no profile places its own knee better than that.
    """
    knee = baseline.cut_off_soc(window.cut_off, baseline.profile.min_v, 1.0)
    return knee, baseline.empties_under_load / (1.0 + (knee / _KNEE_SOC) ** 6)


def _landmarks(baseline: Baseline, window: Evidence, state: Floats, lenience: float) -> Floats:
    """Weighted rows for the moments whose SOC is known without the shape of any curve."""
    drawn = window.points["drawn"]
    extremes = window.points[[np.argmin(drawn), np.argmax(drawn)]]
    soc, jacobian = count_soc(np.concatenate([extremes, window.full, window.cut_off]), state)
    full_error = _FULL_ERROR + 0.2 * (1.0 - baseline.model.charge_efficiency)
    targets = [1.0, _LOWEST_SOC] + [1.0] * len(window.full)
    errors = [
        _BEYOND_ERROR if beyond else np.inf for beyond in (soc[0] > 1.0, soc[1] < _LOWEST_SOC)
    ]
    errors += [full_error] * len(window.full)
    if len(window.cut_off):
        knee, doubted = doubted_knee(baseline, window)
        reached_v, drop_scale = window.cut_off["voltage_v"][0], np.exp(state[at.FADE])
        when_new, now = (
            baseline.cut_off_soc(window.cut_off, reached_v, s) for s in (1, drop_scale)
        )
        targets.append(now - doubted * (knee + now - when_new))
        # A peak of load trips the limit early, by more than the mean of a tick can show.
        load = min(window.cut_off["loads_a"][0, 0] / (0.3 * baseline.model.working_a), 1.0)
        early = _EARLY_CUT_OFF * load * (1.0 - baseline.empties_under_load)
        unsure_v = max(baseline.empty_error_v / baseline.cells - _SURE_KNEE_V, 0.0)
        unsure = unsure_v / _LOW_SLOPE_V + baseline.cut_off_sigma(window.cut_off)
        errors.append(_CUT_OFF_ERROR + 0.3 * abs(targets[-1]) + early + unsure)
    rows: Floats = np.column_stack([jacobian, targets - soc]) / np.array(errors)[:, None]
    # A pack that trips early, or a charger that gives up, must not carry the window.
    rows[2:] /= np.hypot(1.0, rows[2:, -1:] / (5.0 * lenience**2))
    return rows


def _whiten(rows: Floats, alike: Floats, noise: Floats, likeness: Floats, memory: Floats) -> None:
    """Turn rows whose errors are a Markov process plus noise into independent ones of variance 1.

    This is a Kalman filter of the shared error, run on every column at once.
    """
    variance = 1.0
    for row in range(rows.shape[0]):
        kept = likeness[row]
        variance = kept * kept * variance + 1.0 - kept * kept
        surprise = alike[row] * alike[row] * variance + noise[row] * noise[row]
        gain = alike[row] * variance / surprise
        scale = surprise**-0.5
        for column in range(rows.shape[1]):
            news = rows[row, column] - alike[row] * kept * memory[column]
            memory[column] = kept * memory[column] + gain * news
            rows[row, column] = news * scale
        variance *= 1.0 - gain * alike[row]


_compiled_whiten = compile_cached(_whiten)
