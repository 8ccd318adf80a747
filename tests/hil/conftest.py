"""Simulated runs, with the emulators' true state to look at afterwards."""

import json
import xml.etree.ElementTree as ET
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from tests.support.benches import CELL, duty, read_whole_rows, tables

from agvbms_hil._bench.run.simulation import Simulation
from agvbms_hil.testing import emulated_bench  # noqa: F401 - as a user's conftest.py would

DUTY = duty(*[(4, 1.0), (4, 2.0)] * 6)


@dataclass
class Run:
    exit_code: int
    stdout: str
    stderr: str
    folder: Path
    simulation: Simulation | None

    @property
    def record(self):
        return json.loads((self.folder / "run.json").read_text())

    @property
    def reason(self):
        return self.record["ending"]["reason"]

    @property
    def checks(self):
        return {check["name"]: check["status"] for check in self.record["checks"]}

    @property
    def really_off(self):
        return not any(branch.conducts for branch in self.simulation.rig.circuit.branches)

    @property
    def ever_on(self):
        return bool(self.simulation and self.simulation.rig.circuit.drawn_as)

    def assert_recording_intact(self, until_s):
        """Whole rows up to that time, a charge count that they bear out, and all the reports."""
        samples = read_whole_rows(self.folder / "samples.csv")
        log = read_whole_rows(self.folder / "log.csv")
        assert min(samples["time_s"][-1], log["time_s"][-1]) >= until_s
        drawn_ah = samples["current_a"][1:] @ np.diff(samples["time_s"]) / 3600
        assert self.record["drawn_ah"] == pytest.approx(drawn_ah, rel=0.002, abs=1e-6)
        assert log["drawn_ah"][-1] == pytest.approx(drawn_ah, rel=0.002, abs=2e-6)
        suite = ET.parse(self.folder / "junit.xml").getroot()
        assert bool(int(suite.get("failures")) + int(suite.get("errors"))) == bool(self.exit_code)
        assert self.record["passed"] == (self.exit_code == 0)
        assert (self.folder / "report.html").read_text().endswith("</html>")
        assert not self.simulation.rig.circuit.both_were_on


@pytest.fixture
def simulated(cli, tmp_path, monkeypatch):
    """Runs a bench command. `at` maps seconds to a function that is then given the Simulation."""

    def run(*arguments, bench=None, at=None):
        made, make = [None], Simulation.__init__

        def keep(simulation, *parts):
            make(simulation, *parts)
            made.append(simulation)
            for time_s, act in (at or {}).items():
                simulation.clock.at(time_s, partial(act, simulation))

        if bench is not None:
            (tmp_path / "bench.toml").write_text(bench)
            arguments += ("--bench", tmp_path / "bench.toml")
        with monkeypatch.context() as patch:
            patch.setattr(Simulation, "__init__", keep)
            done = cli("bench", *arguments, "--simulate", "-o", tmp_path / "run")
        return Run(done.exit_code, done.stdout, done.stderr, tmp_path / "run", made[-1])

    return run


@pytest.fixture
def replay(simulated, tmp_path):
    """48 s at 1 and 2 A from one cell, after 5 s of rest, unless `log` says otherwise."""

    def run(*flags, log=DUTY, profile=CELL, **options):
        (tmp_path / "duty.csv").write_text(log)
        return simulated("replay", tmp_path / "duty.csv", "--profile", profile, *flags, **options)

    return run


@pytest.fixture
def identify(simulated):
    """Some tests on one half-full NMC cell of 2 Ah, unless `pack` says otherwise."""

    def run(tests, *flags, pack=("nmc", 1, 2.0), **options):
        label = "--chemistry", pack[0], "--cells-series", pack[1], "--capacity-ah", pack[2]
        options.setdefault("bench", tables("rigol-dl3000", "ka3005p", "shunt"))
        return simulated("identify", *label, "--tests", tests, *flags, **options)

    return run
