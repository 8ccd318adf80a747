import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from tests.support.mosquitto import Mosquitto, find_mosquitto

from agvbms import Gauge, load_profile
from agvbms._telemetry.message import Reporter
from agvbms._vehicle.clock import TICKS_PERIOD_MS, Clock
from agvbms_host._profiles.store import profile_path


@pytest.fixture(scope="session")
def profile():
    return load_profile(profile_path("panasonic-18650pf"))


@pytest.fixture(scope="session")
def working_gauge(profile):
    """A gauge two minutes into a discharge. Do not step it."""
    gauge = Gauge(profile)
    for _ in range(120):
        gauge.step(1.0, 3.8, 25.0)
    return gauge


@pytest.fixture(scope="session")
def sample(profile, working_gauge):
    """A message with nearly everything known. Do not change it."""
    return Reporter("agv7", profile, boot=5).message(
        working_gauge,
        120,
        1_800_000_001,
        current_a=1.0,
        voltage_v=3.8,
        temperature_c=25.0,
        discharged_ah=123456.7891,
        charged_ah=0.0,
    )


@pytest.fixture
def make_broker(tmp_path, require_tool):
    require_tool(find_mosquitto(), "apt-get install mosquitto")

    def make(**options):
        if options.get("tls"):
            require_tool("openssl")
        return Mosquitto(tmp_path / "broker", **options)

    return make


@pytest.fixture
def start_script(repository, require_tool, tmp_path):
    """`start_script("micropython", "publisher.py", job)` gives a process that speaks in lines."""
    processes = []

    def start(runtime, script, job):
        program = sys.executable if runtime == "cpython" else require_tool("micropython")
        job_file = tmp_path / f"job{len(processes)}.json"
        job_file.write_text(json.dumps(job))
        source = str(repository / "firmware_py")
        processes.append(
            subprocess.Popen(
                [program, Path(__file__).parent / script, job_file],
                env={**os.environ, "MICROPYPATH": source, "PYTHONPATH": source},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                bufsize=0,
            )
        )
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate()


class Ticks(Clock):
    now_ms = 0

    def ticks_ms(self):
        return self.now_ms % TICKS_PERIOD_MS


@pytest.fixture
def ticks(monkeypatch):
    """The time of every stopwatch. It wraps as a board's does, and moves only when it is set."""
    monkeypatch.setattr("agvbms._telemetry.stopwatch._TICKS", ticks := Ticks())
    return ticks
