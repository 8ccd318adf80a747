"""Time to empty and to full, usable charge and current limits, in scripted scenarios."""

import math

import numpy as np
import pytest

from agvbms._kernels.model.learned import Learned, learned_loaded_v
from agvbms._kernels.model.tables import Circuit


@pytest.mark.parametrize("noise_c_rate", [0.002, 0.1])
def test_an_idle_or_charging_pack_has_no_time_to_empty(rig, estimator, noise_c_rate):
    """mr-manuel/venus-os_dbus-serialbattery PR 16: time to go was nonsense at almost no current."""
    pack, seen = rig(0.9, estimator), []
    for c_rate in np.random.default_rng(1).normal(0, noise_c_rate, 2400):
        seen += pack.drive(1, c_rate, "time_to_empty_s")
    seen += pack.drive(300, -0.2, "time_to_empty_s")
    assert np.isnan(seen).all()
    assert pack.gauge.time_to_full_s > 0


def test_a_steady_load_counts_down_smoothly(rig, estimator):
    pack = rig(0.9, estimator)
    pack.drive(900, 0.5)
    seen = pack.drive(2000, 0.5, "time_to_empty_s")
    gauge = pack.gauge
    assert np.abs(np.diff(seen)).max() < 60
    assert seen[-1] == pytest.approx(pack.soc * 7200, rel=0.15)
    assert gauge.time_to_empty_low_s < pack.soc * 7200
    assert 0.9 * gauge.soc < gauge.usable_ah / gauge.capacity_ah <= gauge.soc
    assert 23.0 < gauge.usable_wh / gauge.usable_ah < 26.0
    assert math.isnan(gauge.time_to_full_s)


def test_a_charge_leaves_the_duty_as_it_was_but_braking_is_part_of_it(rig):
    charged, braking = rig(0.8), rig(0.8)
    charged.drive(900, 0.5)
    assert math.isnan(charged.drive(600, -1.0, "time_to_empty_s")[-1])
    charged.drive(20, 0.5)
    for _ in range(15):
        braking.drive(40, 1.0)
        braking.drive(20, -0.5)
    braking.drive(20, 1.0)
    for gauge in (charged.gauge, braking.gauge):
        mean_a = 3600 * gauge.usable_ah / gauge.time_to_empty_s
        assert mean_a == pytest.approx(0.53 * charged.capacity_ah, rel=0.08)


def test_parking_forgets_the_duty(rig):
    pack = rig(0.8)
    pack.drive(600, 1.0)
    assert math.isnan(pack.drive(1300, 0.0, "time_to_empty_s")[-1])
    pack.drive(120, 0.2)
    mean_a = 3600 * pack.gauge.usable_ah / pack.gauge.time_to_empty_s
    assert mean_a == pytest.approx(0.2 * pack.capacity_ah, rel=0.1)


def test_peaks_make_less_of_the_charge_usable(rig):
    steady, peaky = rig(0.6), rig(0.6)
    steady.drive(600, 0.5)
    for _ in range(10):
        peaky.drive(5, 4.9)
        peaky.drive(55, 0.1)
    assert peaky.gauge.usable_ah < steady.gauge.usable_ah - 0.01 * steady.capacity_ah


@pytest.mark.parametrize(
    ("soc", "name", "sign", "limit_v"),
    [(0.1, "discharge_limit_a", 1, 19.6), (0.9, "charge_limit_a", -1, 29.4)],
)
def test_a_current_limit_takes_the_model_to_the_voltage_limit(
    rig, profile, soc, name, sign, limit_v
):
    pack = rig(soc)
    pack.drive(1200, 0.0)
    current_a = sign * getattr(pack.gauge, name)
    model = profile._parameters.model
    voltage_v = learned_loaded_v(
        Circuit(), Learned(), model, pack.capacity_ah, pack.gauge.soc, 25.0, 0.0, current_a
    )
    assert voltage_v == pytest.approx(limit_v, abs=0.03)


def test_rare_heavy_peaks_on_a_light_load_are_not_taken_for_noise(rig):
    pack = rig(0.8)
    for _ in range(4):
        pack.drive(3, 4.0)
        pack.drive(300, 0.02)
    assert 5 * 3600 < pack.gauge.time_to_empty_s < 15 * 3600
