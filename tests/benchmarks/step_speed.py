"""The time of one step in each runtime, beside filterpy's three-state EKF."""

import ctypes
import math
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from tests.support.workloads import everything_on

import agvbms_host
from agvbms import Gauge
from agvbms._kernels.gauge import ESTIMATOR_NAMES
from agvbms.jit import JitGauge
from agvbms_host._targets.runtimes import open_runner
from agvbms_host._targets.runtimes.programs import run_program
from agvbms_host._targets.runtimes.runner import BATCH_STEPS

REPEATS = 25
PEER_STEPS = 300  # about as long as the other cases, so that it is disturbed no more often
LOOP_TARGETS = {"default": 200}
CALL_TARGET = 15


def filterpy_peer(pack):
    """SOC and two RC branches with a straight OCV line: the least that such a filter can cost."""
    span_v, ohm = pack.max_v - pack.min_v, 0.01 * pack.max_v / pack.capacity_ah
    decays = np.exp(-pack.step_s / np.array([25.0, 200.0]))
    slopes = np.array([[span_v, -1.0, -1.0]])
    peer = ExtendedKalmanFilter(dim_x=3, dim_z=1, dim_u=1)
    peer.F = np.diag([1.0, *decays])
    peer.B = np.array([[-pack.step_s / (3600 * pack.capacity_ah), *(ohm * (1 - decays))]]).T
    peer.Q, peer.R = 1e-8 * np.eye(3), 1e-3 * np.eye(1)
    return peer, slopes, ohm


def filterpy_case(workload):
    pack = workload.profile
    peer, slopes, ohm = filterpy_peer(pack)
    rows = workload.readings[1:3, :PEER_STEPS].T.tolist()

    def work():
        for current_a, voltage_v in rows:
            peer.predict(current_a)
            peer.update(voltage_v - pack.min_v + ohm * current_a, lambda _: slopes, slopes.dot)
        return peer.x[0, 0]

    return work, len(rows)


@cache
def bare_ekf():
    with tempfile.TemporaryDirectory() as folder:
        source = Path(__file__).with_name("bare_ekf.c")
        run_program(["cc", "-O3", "-shared", "-fPIC", source, "-o", "ekf.so"], Path(folder))
        return ctypes.CDLL(f"{folder}/ekf.so").bare_ekf


def bare_case(workload):
    """The peer's very filter in C, with no screening and one output: the mark to chase."""
    peer, slopes, ohm = filterpy_peer(workload.profile)
    model = np.hstack([np.diag(peer.F), peer.B[:, 0], slopes[0], ohm, workload.profile.min_v])
    current_a, voltage_v = workload.readings[1:3].copy()
    soc, function = np.empty_like(current_a), bare_ekf()

    def work():
        inputs = model.ctypes, current_a.ctypes, voltage_v.ctypes
        function(*inputs, ctypes.c_size_t(len(soc)), soc.ctypes)

    work()
    assert math.isclose(soc[PEER_STEPS - 1], filterpy_case(workload)[0](), abs_tol=1e-6)
    return work, len(soc)


def loop_case(workload, runtime, estimator):
    """A fresh gauge through the whole shift, with every output copied out at every step."""
    runner = open_runner(runtime, workload.profile, everything_on(estimator))
    steps = workload.readings.shape[1]
    batches = [
        workload.readings[:, start : start + BATCH_STEPS].T.copy()
        for start in range(0, steps, BATCH_STEPS)
    ]

    def work():
        for batch in batches:
            runner.run_batch(batch)

    return work, steps


def call_case(workload, gauge_class, steps):
    gauge = gauge_class(workload.profile, cycle_time_s=240.0, reserve=0.1)
    rows = workload.readings[1:, :steps].T.tolist()

    def work():
        for current_a, voltage_v, temperature_c in rows:
            gauge.step(current_a, voltage_v, temperature_c)

    return work, len(rows)


def best_times_ns(cases):
    """Each case's least CPU time for a step. They take turns, so a busy machine slows all alike."""
    best = dict.fromkeys(cases, math.inf)
    for _ in range(REPEATS):
        for name, prepare in cases.items():
            work, steps = prepare()
            start = time.thread_time_ns()
            work()
            best[name] = min(best[name], (time.thread_time_ns() - start) / steps)
    return best


def rows(workload, with_c):
    """Work, time, speed-up and target, for each row of the table."""
    peer = "filterpy, three-state EKF"
    cases, targets = {peer: lambda: filterpy_case(workload)}, {}
    if with_c:
        cases["The same filter in C at `-O3`"] = lambda: bare_case(workload)
    for estimator in ESTIMATOR_NAMES:
        for runtime in ("numba", "c")[: 1 + with_c]:
            name = f"`{estimator}`, {runtime.capitalize()} loop"
            cases[name] = lambda r=runtime, e=estimator: loop_case(workload, r, e)
            targets[name] = LOOP_TARGETS.get(estimator)
    for gauge_class in (JitGauge, agvbms_host.CompiledGauge)[: 1 + with_c]:
        name = f"`{gauge_class.__name__}.step()`"
        cases[name] = lambda kind=gauge_class: call_case(workload, kind, None)
        targets[name] = CALL_TARGET
    cases["`Gauge.step()`, plain CPython"] = lambda: call_case(workload, Gauge, 3000)
    times_ns = best_times_ns(cases)
    return [(name, ns, times_ns[peer] / ns, targets.get(name)) for name, ns in times_ns.items()]
