"""The runtimes give the same answers, on made-up readings and on measured logs."""

import math
from dataclasses import replace

import numpy as np
import pytest
from fixtures.arrays import log_from_arrays
from hypothesis import given, settings
from hypothesis import strategies as st
from tests.accuracy.scoring import CASES, spoilt
from tests.accuracy.suites import READINGS, SUITES
from tests.host.targets.runtimes.agreement import assert_agree
from tests.support import workloads
from tests.support.workloads import everything_on

from agvbms._kernels.gauge import ESTIMATOR_NAMES
from agvbms_host._profiles.store import read_document

OTHERS = ["python", "micropython", "c"]
each_estimator = pytest.mark.parametrize("estimator", ESTIMATOR_NAMES)


def or_missing(numbers):
    return st.one_of(numbers, numbers, numbers, st.just(math.nan))


stretches = st.lists(
    st.tuples(
        st.integers(1, 300),
        st.sampled_from([0.0, 0.0, 0.0, 5.0, 900.0, 86400.0, math.nan]),  # skipped before it
        or_missing(st.floats(-2.0, 3.0)),  # current, in C
        or_missing(st.floats(-0.1, 1.1)),  # voltage, between the pack's limits
        or_missing(st.floats(-30.0, 70.0)),
    ),
    min_size=1,
    max_size=6,
)


@each_estimator
@pytest.mark.parametrize("other", OTHERS)
@settings(max_examples=20)
@given(stretches, st.none() | st.floats(0.0, 1.0), st.integers(0, 99))
def test_runtimes_agree_on_readings_that_no_battery_would_give(
    shift, needs_runtime, other, estimator, stretches, soc0, seed
):
    needs_runtime(other)
    pack = shift.profile
    steps, *columns = np.array(stretches).T
    skip_s, rate, height, temperature_c = np.repeat(columns, steps.astype(int), axis=1)
    skip_s[np.setdiff1d(np.arange(len(skip_s)), np.cumsum(steps) - steps)] = 0.0
    noise = np.random.default_rng(seed).normal(0.0, 0.002, (2, len(skip_s)))
    current_a = (rate + noise[0]) * pack.capacity_ah
    voltage_v = pack.min_v + (height + noise[1]) * (pack.max_v - pack.min_v)
    workload = replace(shift, readings=np.array([skip_s, current_a, voltage_v, temperature_c]))
    options = everything_on(estimator, soc0)
    assert_agree(workload.run(other, options), workload.run("numba", options))


@each_estimator
@pytest.mark.parametrize("other", ["python", "micropython"])
def test_double_precision_runtimes_agree_on_every_output(shift, needs_runtime, other, estimator):
    needs_runtime(other)
    workload, options = shift.first(4000), everything_on(estimator)
    expected = workload.run("numba", options)
    assert np.isfinite(expected["cycles_remaining"]).any()
    outputs = workload.run(other, options)
    assert_agree(outputs, expected)
    for name in expected.keys() - {"cycles_remaining"}:
        scale = np.nan_to_num(expected[name]).std()
        np.testing.assert_allclose(outputs[name], expected[name], 1e-3, 1e-3 * scale, err_msg=name)


@each_estimator
@pytest.mark.parametrize("other", OTHERS)
@pytest.mark.parametrize("chemistry", ["nca", "lfp"])
def test_runtimes_agree_on_a_measured_log(
    measured_data, needs_runtime, chemistry, other, estimator
):
    needs_runtime(other)
    workload = workloads.measured_sample(chemistry).first(8000)
    options = everything_on(estimator)
    assert_agree(workload.run(other, options), workload.run("numba", options))


def test_runtimes_agree_on_a_reading_of_exactly_the_sensors_tolerance(needs_runtime):
    needs_runtime("c")
    document = read_document("panasonic-18650pf")
    time_s, steady = np.arange(1200.0), np.ones(1200)
    for offset_a in np.arange(0.05, 0.15, 0.01):
        document["sensors"]["current_offset_a"] = offset_a
        columns = -offset_a * steady, 4.18 + 0.001 * (time_s % 2), 25.0 * steady
        workload = workloads.from_log(document, log_from_arrays("rest", time_s, *columns))
        options = everything_on("default")
        assert_agree(workload.run("c", options), workload.run("numba", options))


@pytest.mark.soak
@each_estimator
@pytest.mark.parametrize("suite", SUITES.values(), ids=SUITES)
@pytest.mark.usefixtures("measured_data")
def test_runtimes_agree_on_every_measured_test_log(needs_runtime, suite, estimator):
    needs_runtime(*OTHERS)
    for index, (name, columns) in enumerate(suite.scored_logs()):
        for case, changes in CASES.items():
            log = spoilt(columns, changes, suite.capacity_ah, index)
            readings = log_from_arrays(name, *(log[column] for column in READINGS))
            workload = workloads.from_log(suite.profile.document, readings)
            options = everything_on(estimator, 0.6 if case == "wrong_soc0" else None)
            expected = workload.run("numba", options)
            # The interpreters are slow, and differ from Numba far less than float32 does.
            for other in OTHERS if case in ("clean", "field") else ["c"]:
                assert_agree(workload.run(other, options), expected, f"{name} {case} {other}")
