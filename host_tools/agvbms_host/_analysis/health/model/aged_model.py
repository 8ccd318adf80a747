"""The voltage of an aged pack: the profile's, changed by the tracker's unknowns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from agvbms_host._analysis.health.ingest.features import Evidence, Points
from agvbms_host._analysis.health.model import state_vector as at
from agvbms_host._analysis.health.model.baseline import Baseline, Expected
from agvbms_host._arrays import Floats

_SOC_STEP = 0.008
_SLIP_STEP = 0.03
_DEPLETION = 0.1  # of SOC, at the working current, for a unit of growth
_BLUR = 0.15  # of SOC, either way
BATCH = 32  # windows to explain at once: enough to be quick, and few enough to stay in the cache


@dataclass(frozen=True)
class Explained:
    """Readings beside the aged model."""

    soc: Floats
    residual_v: Floats
    jacobian: Floats  # of the model's voltage, by each unknown
    drop_v: Floats  # what the load takes off the OCV, hysteresis included
    slope_v: Floats
    error_v: Floats  # the profile's own


def count_soc(points: Points, state: Floats) -> tuple[Floats, Floats]:
    """The SOC at some points, and its derivatives. `state` has a row for each, or one for all."""
    state = np.atleast_2d(state)
    per_soh = np.exp(state[:, at.FADE])
    drawn = (
        points["drawn"]
        - state[:, at.OFFSET] * points["logged_h"]
        + (state[:, at.EFFICIENCY] + state[:, at.SURPLUS]) * points["charged"]
    )
    jacobian = np.zeros((len(points), at.COUNT))
    jacobian[:, at.FIRST_SOC] = 1.0
    jacobian[:, at.FADE] = -per_soh * drawn
    jacobian[:, at.OFFSET] = per_soh * points["logged_h"]
    jacobian[:, at.EFFICIENCY] = jacobian[:, at.SURPLUS] = -per_soh * points["charged"]
    return state[:, at.FIRST_SOC] - per_soh * drawn, jacobian


class _Readings:
    """The points of several windows end to end, each with its window's unknowns."""

    def __init__(self, baseline: Baseline, windows: Sequence[Evidence], states: Floats) -> None:
        counts = [len(window.points) for window in windows]
        self.baseline = baseline
        self.points = points = np.concatenate([window.points for window in windows])
        self.state = state = np.repeat(states, counts, axis=0)
        self.past_a = np.repeat([window.past_a for window in windows], counts)
        self.opens = np.repeat([not window.chained for window in windows], counts)
        self.first_soc = np.where(self.opens, state[:, at.FIRST_SOC], 0.5)
        self.soh = np.exp(-state[:, at.FADE])
        self.growth = at.growth(state)
        self.slip = self.growth[:, at.SLIP] + state[:, at.LITHIUM]
        self.soc, self.soc_jacobian = count_soc(points, state)
        self.bumps = at.bumps(self.soc)
        self.warps = at.warps(self.soc, self.bumps)
        self._steady_ohm = baseline.steady_ohm(points["temperature_c"])

        # Depletion and the warp move a reading along the profile's curves.
        lagged_a = baseline.expect(points, self.soc, self.soh, self.first_soc, self.past_a).lagged_a
        self.depletion = _DEPLETION * lagged_a[:, 0] / baseline.model.working_a
        self.on_curve = self.soc + np.sum(self.warps * state[:, at.WARP], axis=1)
        self.on_curve += state[:, at.KNEE] * at.knee(self.soc)
        self.on_curve -= self.growth[:, at.DEPLETION] * self.depletion

    def at_shift(
        self, along_soc: Floats | float = 0.0, first_soc: float = 0.0
    ) -> tuple[Floats, Expected, Floats]:
        """The voltage without its smooth corrections, the profile's, and the drops that grow."""
        soc, began = self.soc + along_soc, self.first_soc + first_soc * self.opens
        expected = self.baseline.expect(
            self.points, self.on_curve + along_soc, self.soh, began, self.past_a
        )
        current_a, inside = self.points["loads_a"][:, 0], soc.clip(0.0, 1.0)
        loads_a = np.column_stack(
            [
                current_a,
                expected.lagged_a,
                current_a.clip(min=0.0) * (1.0 - inside) ** 2,
                current_a.clip(max=0.0) * inside,
                self.points["loads_a"][:, 3].clip(max=0.0),
                expected.lagged_a.clip(max=0.0),
            ]
        )
        added_v = self._steady_ohm[:, None] * loads_a
        drops_v = np.column_stack([expected.quick_v, expected.slow_v, added_v])
        grown_v = np.einsum("ij,ij->i", self.growth[:, : at.DEPLETION], drops_v)
        slip_v = self.baseline.slip_v(soc, self.slip)
        return expected.voltage_v() - grown_v + slip_v, expected, drops_v

    def corrections(self, expected: Expected) -> Floats:
        """A column for each unknown that only adds to the voltage, in proportion."""
        drop_v = (expected.quick_v + expected.slow_v + expected.hysteresis_v) / self.soh
        columns = np.zeros_like(self.state)
        warmer_c = self.points["temperature_c"] - self.baseline.model.usual_temperature_c
        columns[:, at.WARMTH] = -drop_v * warmer_c / 10.0
        columns[:, at.OPEN] = self.bumps
        columns[:, at.DISCHARGE], columns[:, at.CHARGE] = -drop_v.clip(0.0), -drop_v.clip(max=0.0)
        return columns


def explain(baseline: Baseline, windows: Sequence[Evidence], states: Floats) -> Explained:
    """The points of several windows, end to end."""
    readings, step = _Readings(baseline, windows, states), _SOC_STEP
    soc, state, slip = readings.soc, readings.state, readings.slip
    centre_v, expected, drops_v = readings.at_shift()
    slope_v = (readings.at_shift(step)[0] - readings.at_shift(-step)[0]) / (2.0 * step)
    # Parts of a worn electrode run ahead and others behind, which rounds the curve's corners.
    reach = (0.8 * np.minimum(readings.on_curve, 1.0 - readings.on_curve)).clip(0.0, _BLUR)
    blur_v = (readings.at_shift(reach)[0] + readings.at_shift(-reach)[0]) / 2.0 - centre_v
    columns = readings.corrections(expected)
    parts_v = columns * state
    voltage_v = centre_v + readings.growth[:, at.BLUR] * blur_v + parts_v.sum(axis=1)
    open_v = expected.open_v + baseline.slip_v(soc, slip) + parts_v[:, at.OPEN].sum(axis=1)

    jacobian = columns + readings.soc_jacobian * slope_v[:, None]
    past_v = (readings.at_shift(0.0, step)[0] - centre_v) / step
    jacobian[:, at.FIRST_SOC] += past_v
    # The load before the log ran for longer in a larger pack.
    behind = np.where(readings.past_a > 0.0, 1.0 - readings.first_soc, -readings.first_soc)
    jacobian[:, at.FADE] += past_v * behind * (readings.past_a != 0.0)
    slips_v = baseline.slip_v(soc, slip + _SLIP_STEP) - baseline.slip_v(soc, slip - _SLIP_STEP)
    slips_v /= 2.0 * _SLIP_STEP
    grown = np.column_stack([-drops_v, -slope_v * readings.depletion, slips_v, blur_v])
    jacobian[:, at.GROWTH], jacobian[:, at.WEAR] = grown, grown @ at.USUAL_GROWTH
    worn_v = jacobian[:, at.WEAR] * np.exp(state[:, at.FADE] - state[:, at.LITHIUM])
    jacobian[:, at.FADE] += worn_v
    jacobian[:, at.LITHIUM] = slips_v - worn_v
    jacobian[:, at.WARP] = readings.warps * slope_v[:, None]
    jacobian[:, at.KNEE] = at.knee(soc) * slope_v
    residual_v = readings.points["voltage_v"] - voltage_v
    return Explained(soc, residual_v, jacobian, open_v - voltage_v, slope_v, expected.error_v)


def explain_each(
    baseline: Baseline, windows: Sequence[Evidence], states: Floats
) -> Iterator[Explained]:
    """The same, window by window."""
    for first in range(0, len(windows), BATCH):
        batch = windows[first : first + BATCH]
        found = explain(baseline, batch, states[first : first + BATCH])
        edges = np.cumsum([len(window.points) for window in batch[:-1]], dtype=int)
        columns = (np.split(column, edges) for column in vars(found).values())
        yield from map(Explained, *columns)
