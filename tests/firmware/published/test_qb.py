"""The observer's guarantee, from `published_sections` through to the kernel.

The plant here is the observer's own model plus disturbances, which is what the guarantee is
about. It says nothing of accuracy on real cells.
"""

import functools
import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.pack import Pack, Sensors
from agvbms._kernels.published.ekf import EkfModel, ekf_problem, ekf_slope, ekf_voltage
from agvbms._kernels.published.qb import (
    Qb,
    QbModel,
    qb_follow_temperature,
    qb_problem,
    qb_review,
    qb_skip,
    qb_start,
    qb_step,
)
from agvbms._profile import _fill
from agvbms_host._profiles.fit.published import qb_section
from agvbms_host._profiles.fit.published.design import published_sections
from agvbms_host._profiles.fit.published.placed_run import Run
from agvbms_host._profiles.scaling import scale_published_sections

KNOTS = np.array([0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0])
OCV_V = {
    "nmc": np.array([3.20, 3.45, 3.60, 3.71, 3.87, 4.06, 4.18]),
    "lfp": np.array([2.95, 3.20, 3.27, 3.275, 3.31, 3.33, 3.45]),
}


def filled(state_class, section):
    state = state_class()
    _fill(state, section, "")
    return state


PACK = filled(Pack, {"capacity_ah": 80, "min_v": 2.5, "max_v": 4.2, "cells_series": 1, "step_s": 1})
SENSORS = filled(
    Sensors, {"current_offset_a": 0.25, "current_gain": 0.005, "voltage_error_v": 0.003}
)


def discharge(ocv_v, temperature_c=25.0, factor=1.0, pattern_a=(60.0, 20.0, -10.0, 50.0)):
    time_s = np.arange(9400.0)
    current_a = np.array(pattern_a)[(time_s // 60).astype(int) % len(pattern_a)]
    soc = 0.99 - np.cumsum(current_a) / (3600 * 80)
    drop_v = 1.5e-3 * current_a
    for ohm, decay in ((0.7e-3, math.exp(-1 / 15)), (1e-3, math.exp(-1 / 200))):
        drop_v = drop_v + lfilter([ohm * (1 - decay)], [1, -decay], current_a)
    noise_v = np.random.default_rng(0).uniform(-0.002, 0.002, len(soc)) * (1.5 - soc)
    voltage_v = np.interp(soc, KNOTS, ocv_v) - factor * drop_v + noise_v
    return Run("run", time_s, current_a, voltage_v, np.full(len(soc), temperature_c), soc)


def sections_for(runs, ocv_v):
    model = {"ocv_soc": KNOTS, "ocv_v": ocv_v}
    return published_sections(runs, {"pack": vars(PACK), "sensors": vars(SENSORS), "model": model})


@functools.cache
def fitted(chemistry):
    ocv_v = OCV_V[chemistry]
    runs = [discharge(ocv_v), discharge(ocv_v), discharge(ocv_v, 5.0, 2.0)]
    return sections_for(runs, ocv_v)


class Trial:
    """A plant that keeps to a profile's bounds, and an observer that is checked at every step."""

    def __init__(self, chemistry, soc, hint=math.nan, polarisation=0.0, temperature_c=25.0):
        self.model = filled(QbModel, fitted(chemistry)[0]["qb"])
        self.limits_v = np.array([self.model.fast_limit_v, self.model.slow_limit_v])
        self.soc, self.branches_v = soc, polarisation * self.limits_v
        self.state, self.estimate, self.steps = Qb(), Estimate(), 0
        qb_start(self.state, self.model, hint)
        qb_follow_temperature(self.state, self.estimate, self.model, temperature_c)

    def drive(self, steps, reading_a, errors=(0.0, 0.0, 0.0), missing=""):
        model, (current_error, voltage_error, branch_error) = self.model, errors
        decay = np.array([model.fast_decay, model.slow_decay])
        error_a = SENSORS.current_offset_a
        error_a += (SENSORS.current_gain + model.charge_error) * abs(reading_a)
        change = -(reading_a + current_error * error_a) / (3600 * PACK.capacity_ah)
        drive_a = reading_a * self.state.factor
        target_v = np.array([model.fast_ohm, model.slow_ohm]) * drive_a
        target_v += branch_error * model.branch_error_v
        for _ in range(steps):
            if not 0.0 <= self.soc + change <= 1.0:
                return
            self.soc += change
            self.branches_v = decay * self.branches_v + (1 - decay) * target_v
            drops_v = [model.series_ohm * drive_a, *self.branches_v]
            bound_v = SENSORS.voltage_error_v + model.error_v[min(9, int(10 * self.soc))]
            bound_v *= 1 + model.load_per_v * sum(map(abs, drops_v))
            ocv_v = np.interp(self.soc, np.linspace(0, 1, len(model.ocv_v)), model.ocv_v)
            voltage_v = (
                math.nan if "v" in missing else ocv_v - sum(drops_v) + voltage_error * bound_v
            )
            readings = (math.nan if "i" in missing else reading_a, voltage_v)
            qb_step(self.state, self.estimate, PACK, SENSORS, model, *readings)
            if self.steps % 10 == 0:
                qb_review(self.state, self.estimate, SENSORS, model, *readings)
            self.steps += 1
            self.check()

    def skip(self, seconds, share):
        reach = 1.0 if math.isnan(seconds) else seconds * self.model.max_current_a / (3600 * 80)
        self.soc = min(1.0, max(0.0, self.soc - share * reach))
        self.branches_v = share * self.limits_v
        qb_skip(self.state, self.estimate, PACK, self.model, seconds)
        self.check()

    def check(self):
        assert self.estimate.soc_low - 1e-9 <= self.soc <= self.estimate.soc_high + 1e-9

    @property
    def half_width(self):
        return (self.estimate.soc_high - self.estimate.soc_low) / 2


shares = st.sampled_from([-1.0, 1.0]) | st.floats(-1.0, 1.0)
stretches = st.tuples(
    st.sampled_from([1, 7, 60, 900]),
    st.floats(-60.0, 60.0),
    st.tuples(shares, shares, shares),
    st.sampled_from(["", "", "", "", "i", "v", "iv"]),
)
gaps = st.tuples(st.sampled_from([2.0, 600.0, math.nan]), shares)


@pytest.mark.parametrize("chemistry", OCV_V)
@given(
    soc=st.floats(0.02, 0.98),
    hint=st.just(math.nan) | st.floats(0.0, 1.0),
    polarisation=shares,
    temperature_c=st.sampled_from([5.0, 25.0]),
    events=st.lists(stretches | stretches | gaps, min_size=4, max_size=10),
)
def test_the_interval_holds_at_every_step(
    chemistry, soc, hint, polarisation, temperature_c, events
):
    trial = Trial(chemistry, soc, hint, polarisation, temperature_c)
    for event in events:
        (trial.skip if len(event) == 2 else trial.drive)(*event)


@pytest.mark.parametrize("sign", [-1.0, 1.0])
def test_the_ellipsoid_alone_holds_and_is_nearly_reached(monkeypatch, sign):
    monkeypatch.setattr("agvbms._kernels.published.qb.qb_cut_to_voltage", lambda *_: None)
    trial = Trial("nmc", 0.4, hint=0.9)
    trial.drive(9001, 0.0, (sign, sign, -sign))
    radius = trial.model.beta * math.sqrt(trial.state.level)
    assert radius < 0.03
    assert 0.8 * radius < abs(trial.state.soc.total - trial.soc) < radius


def test_disturbances_beyond_the_bounds_do_break_it():
    with pytest.raises(AssertionError):
        Trial("nmc", 0.5).drive(3000, 20.0, (0.0, 2.0, 0.0))


def test_it_recovers_once_a_broken_bound_holds_again():
    trial = Trial("nmc", 0.8)
    trial.drive(2000, 0.0)
    trial.soc, trial.check = 0.3, lambda: None  # another pack, swapped in without a gap
    trial.drive(2000, 0.0)
    Trial.check(trial)
    assert trial.half_width < 0.03


def test_a_wrong_hint_under_load_is_forgotten():
    trial = Trial("nmc", 0.9, hint=0.3, polarisation=0.8)
    trial.drive(1800, 40.0)
    assert trial.estimate.soc == pytest.approx(trial.soc, abs=0.005)
    assert trial.half_width < 0.03


def test_a_flat_curve_is_noted_and_counted_from_full():
    assert fitted("nmc")[1] == []
    (note,) = fitted("lfp")[1]
    assert "too flat" in note
    trial = Trial("lfp", 0.99)
    trial.drive(1200, 0.0)
    trial.drive(3600, 40.0, (0.5, 0.5, 0.0))
    assert trial.estimate.soc == pytest.approx(trial.soc, abs=0.04)
    assert trial.half_width < 0.04


def test_a_failed_design_is_a_note_and_not_an_error(monkeypatch):
    monkeypatch.setattr(qb_section, "design_observers", lambda *_: [])
    sections, (note,) = sections_for([discharge(OCV_V["nmc"])], OCV_V["nmc"])
    assert "no observer gain" in note
    assert qb_problem(filled(QbModel, sections["qb"])) == ""


def test_the_fit_finds_the_resistances_and_how_cold_scales_them():
    section = fitted("nmc")[0]["qb"]
    ohms = [section[name] for name in ("series_ohm", "fast_ohm", "slow_ohm")]
    assert ohms == pytest.approx([1.5e-3, 0.7e-3, 1e-3], rel=0.01)
    assert section["temperature"]["factor"][3] == pytest.approx(2.0, rel=0.01)  # at 5 °C


@pytest.mark.parametrize(
    "ocv_v", [np.full(7, 3.3), np.array([3.0, 3.3, 3.28, 3.3, 3.29, 3.3, 3.5]), OCV_V["lfp"]]
)
@pytest.mark.parametrize("pattern_a", [(0.0,), (4.0,), (30.0, 0.0)])
def test_awkward_curves_and_logs_still_give_sound_sections(ocv_v, pattern_a):
    runs = [discharge(ocv_v, pattern_a=pattern_a)]
    sections, _ = sections_for(runs, ocv_v)
    json.dumps(sections, allow_nan=False)
    ekf = filled(EkfModel, sections["ekf"])
    assert qb_problem(filled(QbModel, sections["qb"])) == ekf_problem(ekf) == ""
    assert min(ekf_slope(ekf, soc) for soc in np.linspace(0.02, 0.98, 49)) > -1e-6


def test_a_scaled_pack_gives_the_same_estimates():
    sections = fitted("nmc")[0]
    scaled = scale_published_sections(sections, 7.0, 0.5)
    pack = filled(Pack, vars(PACK) | {"capacity_ah": 40})
    sensors = filled(Sensors, vars(SENSORS) | {"current_offset_a": 0.125, "voltage_error_v": 0.021})
    run = discharge(OCV_V["nmc"])

    def outputs(section, pack, sensors, voltage_ratio, capacity_ratio):
        model, state, estimate = filled(QbModel, section), Qb(), Estimate()
        qb_start(state, model, 0.5)
        for current_a, voltage_v in zip(run.current_a[:1500], run.voltage_v, strict=False):
            readings = (capacity_ratio * current_a, voltage_ratio * voltage_v)
            qb_step(state, estimate, pack, sensors, model, *readings)
            qb_review(state, estimate, sensors, model, *readings)
        return estimate.soc, estimate.soc_low, estimate.soc_high, state.level

    assert outputs(scaled["qb"], pack, sensors, 7.0, 0.5) == pytest.approx(
        outputs(sections["qb"], PACK, SENSORS, 1.0, 1.0), rel=1e-4
    )
    assert ekf_voltage(filled(EkfModel, scaled["ekf"]), 0.3, 10.0) == pytest.approx(
        7.0 * ekf_voltage(filled(EkfModel, sections["ekf"]), 0.3, 20.0)
    )


def test_steady_logs_give_a_guessed_split_and_a_bound_that_admits_it():
    runs = [discharge(OCV_V["nmc"], pattern_a=(25.0,))]
    section = sections_for(runs, OCV_V["nmc"])[0]["qb"]
    assert section["series_ohm"] == pytest.approx(0.5 * 3.2e-3, rel=0.02)
    assert (min(section["error_v"]) + SENSORS.voltage_error_v) * section["load_per_v"] >= 1.0
