"""The vehicle's commands with only the packages of requirements/vehicle.txt.

$AGVBMS_VEHICLE_PYTHON names the Python of such an install. Without it, this one stands in, with
every other package hidden.
"""

import json
import os
import signal
import subprocess
import sys

import pytest
from tests.support.mosquitto import wait_until

HIDING = """
import re, sys
from importlib.metadata import packages_distributions

def plain(name):
    return re.sub(r"[-_.]+", "-", name).lower()

kept = {"agvbms", *(plain(line.partition("==")[0]) for line in open(sys.argv.pop(1)))}
for module, owners in packages_distributions().items():
    if not kept & set(map(plain, owners)) and module not in sys.modules:
        sys.modules[module] = None
from agvbms_host._cli.main import run
run()
"""


@pytest.fixture(scope="module")
def program(repository):
    if python := os.environ.get("AGVBMS_VEHICLE_PYTHON"):
        return [python, "-I", "-m", "agvbms_host"]
    return [sys.executable, "-c", HIDING, repository / "requirements" / "vehicle.txt"]


@pytest.fixture(scope="module")
def light(program):
    return lambda *words: subprocess.run(
        [*program, *words], capture_output=True, text=True, check=False
    )


def test_a_monitor_on_a_pty_reaches_the_broker(program, light, configure, shunt_port, broker):
    subscriber = broker.subscribe()
    file = configure(
        f'[sensor]\ntype = "vedirect"\nport = "{shunt_port}"\n[recording]\nfolder = "logs"\n'
        f'[mqtt]\nhost = "127.0.0.1"\nport = {broker.port}\n'
    )

    def estimates():
        assert run.poll() is None
        return [one for one in map(json.loads, subscriber.payloads("telemetry")) if one["soc"]]

    with subprocess.Popen([*program, "run", file]) as run:
        try:
            wait_until(estimates, "an estimate")
            watched = light("watch", "--mqtt", file, "--vehicle-id", "agv7", "--json")
        finally:
            run.send_signal(signal.SIGTERM)
    assert run.returncode == 0
    assert json.loads(watched.stdout)["current_a"] == 12.5
    assert list((file.parent / "logs").iterdir())
    calibrated = light("calibrate", file, "--voltage-v", "26.26", "--seconds", "2", "--json")
    assert json.loads(calibrated.stdout) == {"voltage_gain": pytest.approx(1.01)}


def test_the_bridge_and_calibrating_a_board_get_as_far_as_their_port(light, configure, tmp_path):
    port = tmp_path / "no-such-port"
    done = light("bridge", "--port", port, "--broker", "127.0.0.1", "--systemd")
    assert "ExecStart=" in done.stdout, done.stderr
    file = configure('[sensor]\ntype = "vedirect"\nrx_pin = 5\ntx_pin = 4\n')
    assert str(port) in light("calibrate", file, "--port", port, "--current-a", "0").stderr


def test_help_works_and_a_desk_command_says_what_it_lacks(light, pack_file, repository):
    assert "calibrate" in light("--help").stdout
    log = repository / "fixtures/logs/simulated_lfp_shift.csv.gz"
    done = light("replay", log, "--profile", pack_file)
    assert (done.returncode, len(done.stderr.splitlines())) == (3, 1)
    assert "pip install" in done.stderr
