"""The filtered currents that the voltage model is linear in, for whole runs at once."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from agvbms._numba import jit_cached
from agvbms_host._arrays import Floats
from agvbms_host._profiles.fit.published.placed_run import Run
from agvbms_host._profiles.grid import HYSTERESIS_RATE, TIME_CONSTANTS_S

_ROWS_PER_SWEEP = 2500
_MOST_ROWS = 60_000
_LONGEST_CREDIT_S = 60.0  # a sparse row of a long rest counts for no more than this
_CHARGE_WEIGHT = 0.3  # a gauge is needed most on the way down
_UNKNOWN_PAST_S = 600.0


@jit_cached()
def lag(signal: Floats, step_s: Floats, time_constant_s: float, start: float = 0.0) -> Floats:
    """A first-order lag over uneven steps."""
    lagged = np.empty_like(signal)
    for row in range(len(signal)):
        start += (signal[row] - start) * (1.0 - np.exp(-step_s[row] / time_constant_s))
        lagged[row] = start
    return lagged


@jit_cached()
def play(change: Floats, start: float) -> Floats:
    """A running sum that stays between -1 and 1, as the hysteresis does."""
    position = np.empty_like(change)
    for row in range(len(change)):
        start = min(1.0, max(-1.0, start + change[row]))
        position[row] = start
    return position


def steps_s(time_s: Floats) -> Floats:
    """The interval that ends at each row; the first row's is taken as a second."""
    return np.diff(time_s, prepend=time_s[0] - 1.0)


def saturate(current_a: Floats, knee_a: float) -> Floats:
    """The current itself while it is small, levelling off at `knee_a`."""
    return current_a / (1.0 + np.abs(current_a) / knee_a)


def past_current_a(time_s: Floats, current_a: Floats, working_a: float) -> float:
    """The load before a log began: if it begins in mid-work, the same as just after."""
    if np.abs(current_a[time_s <= time_s[0] + 20.0]).max() <= 0.1 * working_a:
        return 0.0
    early = time_s <= time_s[0] + _UNKNOWN_PAST_S
    return float(np.average(current_a[early], weights=steps_s(time_s)[early]))


@dataclass(frozen=True)
class Samples:
    """Rows drawn from the runs, each with the history that the model needs."""

    run: Floats  # index of the run
    soc: Floats
    temperature_c: Floats
    voltage_v: Floats
    weight: Floats  # a full discharge sums to 1
    current_a: Floats
    lagged_a: Floats  # a column for each time constant
    hysteresis: Floats


def saw_real_load(samples: Samples, working_a: float) -> bool:
    """Whether a working discharge, be it only pulses, is covered in several tenths of SOC."""
    return len(np.unique(np.round(samples.soc[samples.current_a > 0.2 * working_a], 1))) > 2


def saw_load_change(samples: Samples) -> bool:
    """Whether the load varied enough to tell the resistances from the open-circuit voltage."""
    change_a = samples.current_a - np.average(samples.current_a, weights=samples.weight)
    return bool(samples.weight @ change_a**2 > 0.3**2 * (samples.weight @ samples.current_a**2))


def draw_samples(
    runs: Sequence[Run], capacity_ah: float, working_a: float, gassing_v: float
) -> Samples:
    """Thin the runs so that each counts by the charge it moves, not by its logging rate.

    Rows on charge above `gassing_v` are all but left out: the model has no term for gas.
    """
    sweeps = [max(float(np.ptp(run.soc)), 0.02) for run in runs]
    rows_per_sweep = min(_ROWS_PER_SWEEP, _MOST_ROWS / sum(sweeps))
    parts = [
        _sample_run(index, run, capacity_ah, working_a, sweep, int(rows_per_sweep * sweep) + 20)
        for index, (run, sweep) in enumerate(zip(runs, sweeps, strict=True))
    ]
    samples = Samples(
        *(
            np.concatenate([getattr(part, field.name) for part in parts])
            for field in fields(Samples)
        )
    )
    samples.weight[
        (samples.lagged_a[:, 2] < 0) & (samples.current_a < 0) & (samples.voltage_v > gassing_v)
    ] *= 0.01
    return samples


def _sample_run(
    index: int, run: Run, capacity_ah: float, working_a: float, sweep: float, count: int
) -> Samples:
    step_s, current_a = steps_s(run.time_s), run.current_a
    age_s = run.time_s - run.time_s[0]
    credit = np.minimum(step_s, _LONGEST_CREDIT_S)
    past_a = past_current_a(run.time_s, current_a, working_a) if 0.05 < run.soc[0] < 0.95 else 0.0
    if past_a:
        credit = credit * np.clip(age_s / _UNKNOWN_PAST_S, 0.05, 1.0)
    hysteresis = 1.0 if run.soc[0] > 0.95 else -1.0 if run.soc[0] < 0.1 or past_a > 0.0 else 0.0

    # One row from each of `count` equal shares of credit; the jitter avoids aliasing with a duty.
    jitter = np.random.default_rng(0).random(count)
    total = np.cumsum(credit)
    rows, repeats = np.unique(
        np.searchsorted(total, (np.arange(count) + jitter) / count * total[-1]), return_counts=True
    )
    lagged = [lag(current_a, step_s, tau_s, past_a)[rows] for tau_s in TIME_CONSTANTS_S]
    turn = -HYSTERESIS_RATE * current_a * step_s / (3600.0 * capacity_ah)
    return Samples(
        run=np.full(len(rows), float(index)),
        soc=run.soc[rows],
        temperature_c=run.temperature_c[rows],
        voltage_v=run.voltage_v[rows],
        weight=np.where(lagged[3] < -0.005 * working_a, _CHARGE_WEIGHT, 1.0)
        * (repeats * sweep / count),
        current_a=current_a[rows],
        lagged_a=np.column_stack(lagged),
        hysteresis=play(turn, hysteresis)[rows],
    )
