"""A scripted cell with a gauge that saves its state, and the firmware for real MicroPython."""

import json
import os
import subprocess
from functools import cache
from pathlib import Path

import pytest
from fixtures import reference_cell

import agvbms_host
from agvbms.jit import JitGauge
from agvbms.saved import SavedState
from agvbms_host._targets.bundle.targets import micropython_files
from agvbms_host._targets.runtimes.firmware import lay_out


@pytest.fixture(scope="session")
def cell_profile():
    @cache
    def fitted(chemistry="nmc", capacity_ah=reference_cell.CAPACITY_AH):
        logs = reference_cell.fitting_logs(chemistry)
        return agvbms_host.fit(logs, chemistry, capacity_ah=capacity_ah)

    return fitted


class Vehicle:
    """One start of a gauge."""

    def __init__(self, folder, gauge, chemistry, **saving):
        self.gauge, self.chemistry = gauge, chemistry
        self.saved = SavedState(folder, gauge, **saving)

    def run(self, current_a, soc0, offset_a=0.0, capacity_share=1.0, now_s=None):
        """Feed the cell's readings, and give its true SOC at the end."""
        log = reference_cell.simulate(current_a / capacity_share, soc0, self.chemistry)
        read_a = log["current_a"] * capacity_share + offset_a
        for reading in zip(read_a.tolist(), log["voltage_v"].tolist(), strict=True):
            self.gauge.step(*reading, 25.0)
            self.saved.after_step(*reading, now_s)
        return log["soc_true"][-1]


@pytest.fixture
def start(cell_profile, tmp_path):
    """`start()` powers the vehicle up, each time on the same folder."""

    def power_up(chemistry="nmc", estimator="default", kind=JitGauge, profile=None, **saving):
        gauge = kind(profile or cell_profile(chemistry), estimator)
        return Vehicle(tmp_path / "state", gauge, chemistry, **saving)

    return power_up


@pytest.fixture(scope="session")
def board(require_tool, tmp_path_factory):
    """`board(script, *arguments)` starts a script beside this file on a MicroPython bundle."""
    from tests.support.workloads import simulated_shift

    program = require_tool("micropython")
    require_tool("mpy-cross")
    folder = tmp_path_factory.mktemp("board")
    lay_out(micropython_files(simulated_shift().document), folder)
    simulated_shift().readings[1:].T.astype("<f4").tofile(folder / "readings.bin")

    def launch(script, *arguments):
        return subprocess.Popen(
            [program, "-X", "heapsize=8M", Path(__file__).with_name(script), *map(str, arguments)],
            cwd=folder,
            env={**os.environ, "MICROPYPATH": str(folder)},
            stdout=subprocess.PIPE,
            text=True,
        )

    def answer(script, *arguments):
        with launch(script, *arguments) as process:
            output = process.stdout.read()
        assert process.returncode == 0, output
        return json.loads(output)

    launch.answer = answer
    return launch
