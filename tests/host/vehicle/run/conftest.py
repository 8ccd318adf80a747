import os
import select
import subprocess
import sys
import threading
import tty
from contextlib import suppress
from types import SimpleNamespace

import pytest
from tests.support.chips.vedirect import VeDirectShunt
from tests.support.mosquitto import Mosquitto, find_mosquitto

from agvbms import Gauge, load_profile
from agvbms._telemetry.message import Reporter
from agvbms._vehicle.clock import TICKS_PERIOD_MS, Clock
from agvbms_host._vehicle.config.configuration import read_configuration
from agvbms_host._vehicle.run.service import assemble


@pytest.fixture(scope="session")
def pack_file(repository):
    """Seven NMC cells of 40 Ah."""
    return repository / "fixtures/check/profiles/simulated_nmc.json"


@pytest.fixture(scope="session")
def sample(pack_file):
    profile = load_profile(pack_file)
    gauge = Gauge(profile)
    for _ in range(120):
        gauge.step(10.0, 26.0, 25.0)
    return Reporter("agv7", profile, boot=5).message(gauge, 1, current_a=10.0, voltage_v=26.0)


@pytest.fixture
def configure(tmp_path, pack_file):
    """Writes vehicle.toml, given what follows its heading."""

    def write(tables):
        file = tmp_path / "vehicle.toml"
        heading = f'format_version = 1\nvehicle_id = "agv7"\nprofile = "{pack_file}"\n'
        file.write_text(heading + tables, encoding="utf-8")
        return file

    return write


class VirtualClock(Clock):
    """Passes only in `sleep_ms`, which tells `on_sleep` how long."""

    def __init__(self, on_sleep):
        self.now_ms, self.origin_s, self._on_sleep = 0, 1_800_000_000, on_sleep

    def ticks_ms(self):
        return self.now_ms % TICKS_PERIOD_MS

    def sleep_ms(self, duration_ms):
        self.now_ms += duration_ms
        self._on_sleep(duration_ms)

    def time_s(self):
        return self.origin_s and self.origin_s + self.now_ms // 1000


@pytest.fixture
def virtual_run():
    """All of `agvbms run` on a clock that waits for nothing. Use it in a `with` block."""

    class Run:
        def __init__(self, file, on_sleep=lambda _ms: None):
            self.clock, self.messages = VirtualClock(on_sleep), []
            config = read_configuration(file, "linux")
            self._parts = assemble(config, self.clock)

        def __enter__(self):
            self.loop = self._parts.__enter__()
            link = SimpleNamespace(send=self.messages.append, poll=tuple, close=tuple)
            self.loop._links.append(link)
            return self

        def __exit__(self, *exception):
            self.loop.stop()
            self.loop.run()
            self._parts.__exit__(*exception)

        def wait(self, seconds):
            end_s = self.loop.uptime_s + seconds
            while self.loop.uptime_s < end_s:
                self.loop.turn()
            return self.messages[-1]

    return Run


@pytest.fixture
def broker(tmp_path, require_tool):
    require_tool(find_mosquitto(), "apt-get install mosquitto")
    with Mosquitto(tmp_path / "broker") as running:
        yield running


class Cable:
    """A pseudo-terminal behind a name that outlives it, as those in /dev/serial/by-id do."""

    def __init__(self, name):
        self.name, self._ends = name, ()
        self.plug()

    def plug(self):
        self._ends = os.openpty()
        tty.setraw(self._ends[1])
        os.set_blocking(self._ends[0], False)
        self.name.symlink_to(os.ttyname(self._ends[1]))

    def unplug(self):
        self.name.unlink(missing_ok=True)
        ends, self._ends = self._ends, ()
        for end in ends:
            os.close(end)

    def write(self, data):
        """What finds no room is lost, as on a wire."""
        if select.select([], [self._ends[0]], [], 0)[1]:
            os.write(self._ends[0], data)

    def exchange(self, device, span_ms, *pack):
        """Let an emulated device hear what was sent, live for a while, and answer."""
        if self._ends:
            with suppress(BlockingIOError):
                device.write(os.read(self._ends[0], 4096))
            device.elapse(span_ms, *pack)
            if data := device.read():
                self.write(data)


@pytest.fixture
def cable(tmp_path):
    plugged = Cable(tmp_path / "tty")
    yield plugged
    plugged.unplug()


@pytest.fixture
def shunt_port(cable):
    """The port of an emulated Victron shunt that measures 12.5 A, 26 V and 21 °C."""
    stopping, shunt = threading.Event(), VeDirectShunt()

    def serve():
        while not stopping.wait(0.25):
            shunt.elapse(1000, 12.5, 26.0, 21.0)
            cable.write(shunt.read())

    thread = threading.Thread(target=serve)
    thread.start()
    yield cable.name
    stopping.set()
    thread.join()


@pytest.fixture
def start_command(tmp_path):
    """Starts `agvbms ...` as a process, whose `log()` gives all that it has printed."""
    processes = []

    def start(*arguments, **environment):
        log = tmp_path / f"output{len(processes)}"
        with log.open("wb") as file:
            process = subprocess.Popen(
                [sys.executable, "-m", "agvbms_host", *map(str, arguments)],
                env=os.environ | environment,
                stdout=file,
                stderr=file,
            )
        process.log = log.read_text
        processes.append(process)
        return process

    yield start
    for process in processes:
        process.kill()
        process.wait()
