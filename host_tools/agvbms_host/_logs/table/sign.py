"""Which way a log's current points, told from how the voltage answers it."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from agvbms_host._arrays import Floats
from agvbms_host._logs.table.instruments import CHARGE_POSITIVE, DISCHARGE_POSITIVE

_STEP_SHARE_OF_PEAK = 0.2
_AGREEING_SHARE = 0.8
_SIGMAS = 4.0
_CLEAR_OF_NOISE = 4.0
_MIN_ANSWER = 5e-4  # of the voltage
_UNPLUGGED = 0.5  # of the usual voltage
_EDGE_ROWS, _EDGE_SHARE, _SHORT_ROWS = 5, 0.05, 30
_DRIFT_PARTS = 40
_MIN_TREND = 0.03  # of the voltage
_MIN_CORRELATION = 0.9
_DISCHARGING = r"^(d|dch|dchg|dsg)$|dchg|discharg|d[eé]charg|descarg|entlad|放电"
_CHARGING = r"^(c|cha|chg)$|(^|[ _])(chg|charg|carga|laden|ladung)|充电"


@dataclass(frozen=True)
class Evidence:
    """A sign, and what shows it."""

    sign: str
    reason: str


def infer_sign(time_s: Floats, current: Floats, voltage: Floats) -> Evidence | None:
    """None if the log does not show it. Unknown readings are skipped."""
    known = (np.abs(time_s) < 1e12) & (np.abs(current) < 1e9) & (voltage > 0) & (voltage < 1e9)
    if known.any():
        known &= voltage > _UNPLUGGED * np.median(voltage[known])
    time_s, current, voltage = time_s[known], current[known], voltage[known]
    if len(time_s) < 3:
        return None
    # Two rows apart too, since loggers sample the two channels at different moments.
    for rows in (1, 2):
        if evidence := _from_steps(current, voltage, rows):
            return evidence
    return _from_trend(time_s, current, voltage)


def signed_by_state(
    time_s: Floats, current: Floats, voltage: Floats, states: pl.Series
) -> Floats | None:
    """Native current from magnitudes and a column that says charge or discharge, if that is so."""
    words = states.cast(pl.String).str.strip_chars().str.to_lowercase().fill_null("")
    discharging = words.str.contains(_DISCHARGING).to_numpy()
    charging = words.str.contains(_CHARGING).to_numpy() & ~words.str.contains("not").to_numpy()
    if (current[discharging | charging] < 0).any():
        return None
    signed = np.where(charging & ~discharging, 0.0 - current, current)
    if (current[discharging] > 0).any():
        return signed
    if (current < 0).any() or not ((signed < 0).any() and (signed > 0).any()):
        return None
    # Only charging is named. The rest may be "Driving" or "Absorption": the voltage tells which.
    before, after = (infer_sign(time_s, one, voltage) for one in (current, signed))
    if before and before.sign == CHARGE_POSITIVE:
        return None
    return signed if after and after.sign == DISCHARGE_POSITIVE else None


def _from_steps(current: Floats, voltage: Floats, rows: int) -> Evidence | None:
    steps, answers = current[rows:] - current[:-rows], voltage[rows:] - voltage[:-rows]
    peak = np.quantile(np.abs(current), 0.999, method="lower")
    large = np.abs(steps) > _STEP_SHARE_OF_PEAK * peak
    answered = large & (answers != 0)
    rises = (answers * np.sign(steps))[answered]
    if not len(rises):
        return None
    agreeing = max(int(np.sum(rises > 0)), int(np.sum(rises < 0)))
    noise = np.quantile(np.abs(answers[~large]), 0.9) if (~large).any() else np.inf
    clear = np.median(np.abs(rises)) > max(
        _CLEAR_OF_NOISE * noise, _MIN_ANSWER * np.median(voltage)
    )
    beyond_chance = 2 * agreeing - len(rises) > _SIGMAS * np.sqrt(len(rises))
    if agreeing < _AGREEING_SHARE * len(rises) or not (clear or beyond_chance):
        return None
    rising = np.median(rises) > 0
    if not beyond_chance:
        # A few steps may be a logger that starts or stops, so the drift under load has a say.
        drift = _drift_under_load(current, voltage, peak) * (1 if rising else -1)
        edge = max(_EDGE_ROWS, int(_EDGE_SHARE * len(steps))) if len(steps) > _SHORT_ROWS else 0
        if drift < 0 or not (drift or answered[edge : len(steps) - edge].any()):
            return None
    one_sided = current.min() >= 0 or current.max() <= 0
    doubt = one_sided and clear and agreeing < 0.95 * len(rises)
    return Evidence(
        CHARGE_POSITIVE if rising else DISCHARGE_POSITIVE,
        f"voltage moves {'with' if rising else 'against'} the current at {agreeing:,} of "
        f"{len(rises):,} steps"
        + (" (it never changes sign: check that charging is not logged unsigned)" if doubt else ""),
    )


def _drift_under_load(current: Floats, voltage: Floats, peak: float) -> int:
    """1 if voltage creeps the way that a heavy current points, -1 if against it, 0 if neither."""
    stride = max(1, len(current) // _DRIFT_PARTS)
    parts = np.array([current, voltage])[:, : len(current) // stride * stride]
    current, voltage = np.median(parts.reshape(2, -1, stride), axis=2)  # which sheds the noise
    changes = np.diff(voltage)
    steady = np.abs(np.diff(current)) < _STEP_SHARE_OF_PEAK * peak
    votes = np.sign(changes * current[1:])[steady & (np.abs(current[1:]) > peak / 2)]
    return int(np.sign(votes.sum())) if votes.sum() ** 2 > 4 * np.count_nonzero(votes) else 0


def _from_trend(time_s: Floats, current: Floats, voltage: Floats) -> Evidence | None:
    """For a steady load, with no steps to judge by."""
    low, middle, high = np.quantile(current, [0.05, 0.5, 0.95])
    first, last = np.quantile(voltage, [0.05, 0.95])
    charge = np.cumsum(current * np.diff(time_s, prepend=time_s[0]))
    if high - low >= 0.2 * abs(middle) or last - first < _MIN_TREND * last or not charge.std():
        return None
    correlation = np.corrcoef(charge, voltage)[0, 1]
    if not abs(correlation) > _MIN_CORRELATION:
        return None
    return Evidence(
        CHARGE_POSITIVE if correlation > 0 else DISCHARGE_POSITIVE,
        f"voltage {'rises' if correlation * middle > 0 else 'falls'} under its steady current",
    )
