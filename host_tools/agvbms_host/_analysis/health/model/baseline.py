"""The voltage that the profile expects of many readings at once."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from agvbms import Profile
from agvbms._kernels.model.dynamics import History, Loads, quick_drop_v, slow_drop_v
from agvbms._kernels.model.tables import (
    Circuit,
    model_cold,
    model_depletion,
    model_ocv,
    model_read,
    saturate,
)
from agvbms._numba import compile_cached, to_record
from agvbms_host._analysis.health.ingest.decimation import has_flat_curve
from agvbms_host._analysis.health.ingest.features import POINT, Points
from agvbms_host._analysis.health.model import tuning
from agvbms_host._analysis.health.model.state_vector import unknown_make
from agvbms_host._arrays import Floats
from agvbms_host._profiles.store import parameters_of

_TEMPERATURES_C = np.arange(-40.0, 81.0, 5.0)
_UNDER_LOAD_V = (0.19, 0.25)  # a cell's
_UNKNOWN_KNEE = 0.05  # of SOC, for each unit of the profile's `resistance_sigma`
_CUT_OFF_SOCS = np.concatenate([np.arange(-0.05, 0.1, 0.001), np.arange(0.1, 0.6, 0.01)])


@dataclass(frozen=True)
class Expected:
    """Voltage is open_v - hysteresis_v - quick_v - slow_v."""

    open_v: Floats
    hysteresis_v: Floats
    quick_v: Floats  # the drop that settles within a minute
    slow_v: Floats
    error_v: Floats  # how far off the profile was, here, on its own logs
    lagged_a: Floats  # the two slow lags, with their past
    half_loop_v: Floats  # from the middle of the hysteresis loop to either branch

    def voltage_v(self, drop_scale: Floats | float = 1.0) -> Floats:
        """With the drops grown by this factor."""
        return self.open_v - self.hysteresis_v - drop_scale * (self.quick_v + self.slow_v)


class Baseline:
    """A profile's voltage model, for a pack whose capacity may have changed."""

    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        self.model = parameters_of(profile).model
        self.prior = parameters_of(profile).prior
        self.cells = parameters_of(profile).pack.cells_series
        self._unknown_make = unknown_make(profile)
        self._records = [to_record(one) for one in (self.model, Circuit(), Loads(), History())]
        self._knees: dict[bytes, tuple[Floats, Floats]] = {}
        self._flat = has_flat_curve(profile)
        socs = np.linspace(0.2, 0.9 if self._flat else 0.95, 31)
        body_v = np.interp(socs, self.model.ocv_soc, self.model.ocv_v)
        ends = [-1.0, 2.0]
        slopes_v = np.array([body_v[8] - body_v[0], body_v[-1] - body_v[-9]]) / (socs[8] - socs[0])
        ends_v = body_v[[0, -1]] + (0.0 if self._flat else slopes_v) * (ends - socs[[0, -1]])
        self._body = np.insert(socs, [0, 31], ends), np.insert(body_v, [0, 31], ends_v)
        working = np.zeros(len(_TEMPERATURES_C), POINT)
        working["loads_a"], working["temperature_c"] = self.model.working_a, _TEMPERATURES_C
        working["loads_a"][:, 1] = saturate(self.model.working_a, self.model.transfer_knee_a)
        half = np.full(len(working), 0.5)
        settled = self.expect(working, half, 2.0 * half, half, 0.0 * half)
        # Steady loads leave a fit free to call part of the drop hysteresis, so that counts too.
        self._steady_v = settled.quick_v + settled.slow_v + settled.half_loop_v
        working["temperature_c"] = self.model.usual_temperature_c
        near_empty = self.expect(
            working, np.linspace(0.0, 0.1, len(half)), 2 * half, half, 0 * half
        )
        # A slow test ends with the OCV itself near the lower limit.
        above_v = (self.model.ocv_v[0] - profile.min_v) / self.cells
        under_load = float(np.interp(above_v, _UNDER_LOAD_V, (0.0, 1.0)))
        self.empties_under_load = max(under_load, self._unknown_make)  # as a nameplate is rated
        self.empty_error_v = float(near_empty.error_v.max())

    def make_sigma(self, swing: float) -> float:
        """How far off the fade from such a swing may be, if the curve is of an unknown make."""
        unseen = max(1.0 - swing, 0.0) / max(swing, 1e-3)
        return self._unknown_make * math.hypot(tuning.MAKE_KNEE, tuning.MAKE_CURVE * unseen)

    def steady_ohm(self, temperature_c: Floats) -> Floats:
        """The whole drop for each ampere of a long working load, at half charge."""
        return np.interp(temperature_c, _TEMPERATURES_C, self._steady_v) / self.model.working_a

    def expect(
        self, points: Points, soc: Floats, soh: Floats, first_soc: Floats, past_a: Floats
    ) -> Expected:
        """All arguments have an entry for each point.

        A log that opens under load is taken to have carried `past_a` since the pack was full, or
        since it was empty if that is a charge, down to the `first_soc` at which it opened.
        """
        model, capacity_ah = self.model, soh * self.profile.capacity_ah
        behind = np.where(past_a > 0.0, 1.0 - first_soc, first_soc).clip(0.0)
        past_s = 3600.0 * capacity_ah * behind / np.maximum(np.abs(past_a), 1e-9)
        settled = 1.0 - np.exp(-past_s[:, None] / np.array(model.time_constants_s[2:]))
        loads_a = points["loads_a"].copy()
        loads_a[:, 4:] += past_a[:, None] * settled * points["memory"]
        branch = np.where(
            past_a == 0.0,
            np.interp(first_soc, (0.1, 0.3, 0.7, 0.95), (-1.0, 0.0, 0.0, 1.0)),
            np.sign(past_a) * (1.0 - model.hysteresis_rate * behind).clip(-1.0),
        )
        lower, upper = points["hysteresis"].T
        hysteresis = lower + (upper - lower) * (branch + 1.0) / 2.0
        inputs = np.column_stack([soc, points["temperature_c"], capacity_ah, loads_a])
        out = np.empty((5, len(soc)))
        _compiled_read(*self._records, inputs, out)
        open_v, half_loop_v, quick_v, slow_v, error_v = out
        hysteresis_v = -hysteresis * half_loop_v
        return Expected(open_v, hysteresis_v, quick_v, slow_v, error_v, loads_a[:, 4:], half_loop_v)

    def slip_v(self, soc: Floats, slip: Floats) -> Floats:
        """How the OCV at each SOC changes when the fade `slip` is lost without the electrodes'.

        The knee, which is the negative electrode running out, stays at empty. On a sloping curve
        the rest is the positive electrode's, or the acid's, and keeps its ampere-hours from full.
        On a flat one the steps are the negative electrode's, and keep theirs from empty.
        """
        moved = soc * np.exp(-slip) if self._flat else 1.0 - (1.0 - soc) * np.exp(-slip)
        return np.interp(moved, *self._body) - np.interp(soc, *self._body)

    def cut_off_sigma(self, point: Points) -> float:
        """How far `cut_off_soc` may be off because the profile does not know this pack's drop."""
        sigma, reached_v = self.prior.resistance_sigma, point["voltage_v"][0]
        usual, early = (self.cut_off_soc(point, reached_v, scale) for scale in (1, 1 + 2 * sigma))
        return early - usual + _UNKNOWN_KNEE * sigma

    def cut_off_soc(self, point: Points, limit_v: float, drop_scale: float) -> float:
        """The SOC at which this reading's load pulls the voltage down to `limit_v`."""
        if (key := point.tobytes()) not in self._knees:
            ones = np.ones(len(_CUT_OFF_SOCS))
            points = np.repeat(point, len(ones))
            expected = self.expect(points, _CUT_OFF_SOCS, ones, ones / 2.0, 0.0 * ones)
            self._knees[key] = expected.voltage_v(0.0), expected.quick_v + expected.slow_v
        unloaded_v, drop_v = self._knees[key]
        voltage_v = np.minimum.accumulate((unloaded_v - drop_scale * drop_v)[::-1])[::-1]
        return float(np.interp(limit_v, voltage_v, _CUT_OFF_SOCS))


def _read(models: Any, circuits: Any, lags: Any, pasts: Any, inputs: Floats, out: Floats) -> None:
    model, circuit, loads, history = models[0], circuits[0], lags[0], pasts[0]
    for row in range(inputs.shape[0]):
        soc, temperature_c, capacity_ah = inputs[row, :3]
        loads.current_a, loads.transfer_a, loads.lag1_a, loads.lag2_a = inputs[row, 3:7]
        loads.lag3_a, history.lag4_a = inputs[row, 7:]
        cold = model_cold(model, temperature_c)
        surface = soc - model_depletion(model, capacity_ah, cold, loads.lag3_a)
        model_read(circuit, model, surface, temperature_c)
        drop_v = quick_drop_v(circuit, loads) + slow_drop_v(circuit, model, loads, history)
        loads.lag3_a = 0.0
        out[0, row] = model_ocv(model, surface) + circuit.shift_v
        out[1, row], out[4, row] = circuit.hysteresis_v, circuit.error_v
        out[2, row] = quick_drop_v(circuit, loads)
        out[3, row] = drop_v - out[2, row]


_compiled_read = compile_cached(_read)
