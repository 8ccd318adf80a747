"""The generated C on emulated Cortex-M processors."""

import numpy as np
import pytest
from tests.benchmarks import cortex_m
from tests.host.targets.runtimes.agreement import assert_agree
from tests.support import workloads
from tests.support.workloads import everything_on

from agvbms._kernels.gauge import ESTIMATOR_NAMES


@pytest.fixture(scope="module", params=list(cortex_m.CORES))
def core(request, require_tool):
    require_tool("arm-none-eabi-gcc")
    require_tool("qemu-system-arm")
    return request.param


def assert_board_agrees(core, workload, folder):
    board = cortex_m.Board(core, workload.profile, folder)
    for estimator in ESTIMATOR_NAMES:
        options = everything_on(estimator)
        run = board.run(options, *workload.readings)
        assert_agree(run.estimates, workload.run("numba", options), estimator)
        assert run.counted_for_1000 == pytest.approx(1000, abs=5)
        assert np.all(run.instructions > 20)
        assert run.stack_bytes > 0


def test_a_board_agrees_with_numba_on_a_simulated_shift(core, shift, tmp_path):
    readings = shift.readings[:, :6000].copy()
    readings[0, 3000], readings[1:, 4000:4005] = 1800.0, np.nan
    assert_board_agrees(core, workloads.Workload(shift.document, readings), tmp_path)


@pytest.mark.parametrize(
    "core", ["Cortex-M4F", pytest.param("Cortex-M0+", marks=pytest.mark.soak)], indirect=True
)
@pytest.mark.parametrize("chemistry", list(workloads.MEASURED_SAMPLES))
def test_a_board_agrees_with_numba_on_a_measured_log(core, measured_data, chemistry, tmp_path):
    assert_board_agrees(core, workloads.measured_sample(chemistry), tmp_path)


@pytest.mark.parametrize("core", ["Cortex-M4F"], indirect=True)
def test_one_estimator_alone_takes_less_flash_and_gives_the_same(core, shift, tmp_path):
    workload = shift.first(300)
    whole = cortex_m.Board(core, shift.profile, tmp_path / "whole")
    alone = cortex_m.Board(core, shift.profile, tmp_path / "alone", only_estimator="ekf")
    assert alone.code_bytes < whole.code_bytes - 2000
    expected = whole.run(everything_on("ekf"), *workload.readings).estimates
    run = alone.run(everything_on("default"), *workload.readings)
    np.testing.assert_array_equal(run.estimates["soc"], expected["soc"])
