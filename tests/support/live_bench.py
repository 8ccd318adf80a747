"""`agvbms bench replay` as a process of its own, in real time, on emulators that outlive it."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from tests.support.benches import CELL, RESISTORS_OHM, table

from agvbms_hil._emulators.rig import Rig
from agvbms_hil._emulators.timeline import RealTimeline
from agvbms_hil._instruments.connection import Connection
from agvbms_host._simulation.battery import PackDesign

# The command line, with a shorter rest before the first set-point.
_AGVBMS = """
from agvbms_hil._bench.setup import plan
from agvbms_hil._bench import replay_command
from agvbms_host._cli.main import run
replay_command._LEAD_IN = plan.Rest(1.0, 0.5)
run()
"""


def wait_for(condition, within_s=120.0):
    give_up_s = time.monotonic() + within_s
    while not condition():
        assert time.monotonic() < give_up_s, "it never happened"
        time.sleep(0.02)


def is_running(pid):
    """An orphan that nobody has reaped has ended too."""
    with suppress(FileNotFoundError, ProcessLookupError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


class LiveRun:
    """A context manager, which leaves no process behind."""

    def __init__(self, folder, log, load="rigol-dl3000", shunt=False):
        folder.mkdir(exist_ok=True)
        self.bench, self.folder, self._said = folder / "bench.toml", folder / "run", folder / "said"
        self.rig = Rig(PackDesign("nca", 1, 3.0), 1.0, RealTimeline())
        self.load = self.rig.add_device(Connection(load, "", resistors_ohm=RESISTORS_OHM))
        text = table(load, self.load.wire.port)
        if shunt:
            self.shunt = self.rig.add_shunt()
            text += table("shunt", self.shunt.wire.port)
        self.bench.write_text(text)
        (folder / "duty.csv").write_text(log)
        command = [sys.executable, "-c", _AGVBMS, "bench", "replay", folder / "duty.csv"]
        command += ["--profile", CELL, "--bench", self.bench, "-o", self.folder]
        with self._said.open("w") as said:
            self.process = subprocess.Popen(
                command,
                stdout=said,
                stderr=said,
                start_new_session=True,
                preexec_fn=_take_signals,  # noqa: PLW1509 - it takes no lock
            )

    @property
    def said(self):
        return self._said.read_text()

    @property
    def record(self):
        return json.loads((self.folder / "run.json").read_text())

    @property
    def watchdog_pid(self):
        return self.record["guardian"]["pid"]

    @property
    def drawing(self):
        return self.rig.catch_up().current_a > 0

    def wait_until_drawn(self, ampere_seconds):
        wait_for(
            lambda: self.rig.catch_up().drawn_as > ampere_seconds or self.process.poll() is not None
        )
        assert self.drawing, self.said

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.process.kill()
        self.process.wait()
        with suppress(OSError, TypeError):
            if is_running(self.watchdog_pid):
                os.kill(self.watchdog_pid, signal.SIGKILL)
        self.rig.close()


def _take_signals():
    """As from a terminal, even if the tests run under nohup."""
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
