"""The fit's regression and the gauge's kernels are one model."""

import numpy as np
import pytest

import agvbms_host
from agvbms._kernels.model import dynamics as kernels
from agvbms._kernels.model.tables import Circuit, model_ocv, saturate
from agvbms_host._profiles.fit.signals import Samples
from agvbms_host._profiles.fit.tables import TABLE_NAMES, Shape, _Design
from agvbms_host._profiles.grid import OCV_SOC, TABLE_SOC


def test_they_give_the_same_voltage():
    profile = agvbms_host.load_profile("panasonic-18650pf")
    pack, model = profile._parameters.pack, profile._parameters.model
    model.depletion_s = 90.0
    section, random, rows = profile.document["model"], np.random.default_rng(0), 200
    assert section["ocv_soc"] == OCV_SOC.tolist()
    assert section["table_soc"] == TABLE_SOC.tolist()
    knots_c = np.array(section["table_temperature_c"])
    samples = Samples(
        run=np.zeros(rows),
        soc=random.uniform(0, 1, rows),
        temperature_c=random.uniform(knots_c[0], knots_c[-1], rows),
        voltage_v=np.zeros(rows),
        weight=np.ones(rows),
        current_a=random.normal(0, 5, rows),
        lagged_a=random.normal(0, 2, (rows, 4)),
        hysteresis=random.uniform(-1, 1, rows),
    )
    design = _Design(samples, Shape(pack.capacity_ah, model.working_a, 1, knots_c, 90.0))
    unknowns = np.concatenate([np.ravel(section[name]) for name in ("ocv_v", *TABLE_NAMES)])

    circuit, history, loads = Circuit(), kernels.History(), kernels.Loads()
    for row, expected_v in enumerate(design.terms_v(unknowns).sum(axis=1)):
        loads.current_a = samples.current_a[row]
        loads.transfer_a = saturate(loads.current_a, model.transfer_knee_a)
        loads.lag1_a, loads.lag2_a, loads.lag3_a, history.lag4_a = samples.lagged_a[row]
        history.hysteresis_low = history.hysteresis_high = samples.hysteresis[row]
        history.temperature_c = samples.temperature_c[row]
        soc = kernels.history_read(circuit, history, pack, model, samples.soc[row], loads.lag3_a)
        rested_v = model_ocv(model, soc) + kernels.rest_shift_v(circuit, history)
        drop_v = kernels.quick_drop_v(circuit, loads)
        drop_v += kernels.slow_drop_v(circuit, model, loads, history)
        assert rested_v - drop_v == pytest.approx(expected_v, abs=1e-4)
