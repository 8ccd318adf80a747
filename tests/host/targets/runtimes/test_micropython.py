"""The bundle fits a board's heap and stays there."""

import pytest
from tests.benchmarks.micropython_heap import HEAPS_KB, WAVER_BYTES, measure

from agvbms._kernels.gauge import ESTIMATOR_NAMES

INSTALL = {"micropython32": "tests/benchmarks/install_micropython32.sh ~/.local/bin"}


@pytest.fixture(params=list(HEAPS_KB))
def program(request, require_tool):
    require_tool("mpy-cross")
    require_tool(request.param, INSTALL.get(request.param))
    return request.param


@pytest.mark.parametrize("steps", [5000, pytest.param(1_000_000, marks=pytest.mark.soak)])
@pytest.mark.parametrize("estimator", ESTIMATOR_NAMES)
def test_it_runs_in_a_small_heap_and_retains_nothing(program, shift, tmp_path, estimator, steps):
    result = measure(program, shift, tmp_path, estimator, steps)
    assert 0.0 <= result["soc"] <= 1.0
    assert result["growth"] <= WAVER_BYTES


def test_the_probe_notices_a_slow_leak(program, shift, tmp_path):
    assert measure(program, shift, tmp_path, "ekf", 5000, leak_every=25)["growth"] > WAVER_BYTES


def test_the_probe_notices_a_heap_that_is_too_small(program, shift, tmp_path):
    with pytest.raises(MemoryError):
        measure(program, shift, tmp_path, "ekf", 10, heap_kb=24)
