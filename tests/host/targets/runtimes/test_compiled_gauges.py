"""CompiledGauge and JitGauge can stand wherever a Gauge does."""

import copy
import gc

import numpy as np
import pytest

import agvbms_host
from agvbms import Gauge
from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.language import field_names
from agvbms._kernels.gauge import ESTIMATOR_NAMES
from agvbms.jit import JitGauge


@pytest.fixture(params=["c", "numba"])
def gauge_class(request, needs_runtime):
    needs_runtime(request.param)
    return agvbms_host.CompiledGauge if request.param == "c" else JitGauge


@pytest.mark.parametrize("estimator", ESTIMATOR_NAMES)
def test_it_has_the_attributes_and_the_answers_of_a_gauge(shift, gauge_class, estimator):
    plain, compiled = (
        kind(shift.profile, estimator, 0.7, cycle_time_s=240) for kind in (Gauge, gauge_class)
    )
    gc.collect()  # the compiled one must itself hold the memory that it points to
    for gauge in (plain, compiled):
        gauge.step(1, np.float32(shift.readings[2, 0]))
        gauge.step(None, None, None)
        gauge.skip(30)
        for row in shift.readings[1:, :1500].T.tolist():
            gauge.step(*row)
        gauge.skip(900.0)
    for name in field_names(Estimate):
        value, expected = getattr(compiled, name), getattr(plain, name)
        assert type(value) is type(expected), name
        if isinstance(expected, float):
            expected = pytest.approx(expected, rel=0.01, abs=5e-4, nan_ok=True)
        assert value == expected, name


def test_it_refuses_what_a_gauge_refuses(shift, gauge_class):
    gauge = gauge_class(shift.profile)
    with pytest.raises(TypeError, match="voltage_v must be a number"):
        gauge.step(1.0, "25.0")
    with pytest.raises(ValueError, match="must not be negative"):
        gauge.skip(-1.0)
    with pytest.raises(AttributeError):
        gauge.soc = 0.5


def test_it_refuses_to_be_copied(shift, gauge_class):
    with pytest.raises(TypeError):
        copy.deepcopy(gauge_class(shift.profile))
