"""What telemetry costs the main loop, against real Mosquitto."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from tests.support.mosquitto import Mosquitto, find_mosquitto, free_port
from tests.support.table import have, print_head, print_row, target

from agvbms import Gauge
from agvbms._telemetry.backlog import SLOT_BYTES
from agvbms._telemetry.message import Reporter, encode
from agvbms_host._profiles.store import resolve_profile
from agvbms_host._targets.bundle.bytecode import compile_modules
from agvbms_host._targets.runtimes.firmware import firmware_sources, lay_out

WATCHDOG_MS = 8000
RUNTIMES = {
    "CPython": sys.executable,
    "MicroPython, 64-bit": "micropython",
    "MicroPython, 32-bit": "micropython32",
}


def typical_message():
    profile = resolve_profile("panasonic-18650pf")
    gauge = Gauge(profile)
    for _ in range(120):
        gauge.step(1.234, 3.812, 25.3)
    readings = {"current_a": 1.234, "voltage_v": 3.812, "temperature_c": 25.3}
    totals = {"discharged_ah": 1234.5, "charged_ah": 1240.1}
    return Reporter("agv-1", profile).message(gauge, 120, 1_800_000_000, **readings, **totals)


def probe(program, folder, port, *, connects, **settings):
    mqtt = {"host": "127.0.0.1", "port": port, **settings}
    job = {"message": typical_message(), "mqtt": mqtt, "turns": 400}
    (folder / "job.json").write_text(json.dumps(job))
    done = subprocess.run(
        [program, Path(__file__).with_name("linux_probe.py"), folder / "job.json"],
        env=os.environ | {"MICROPYPATH": str(folder)},
        capture_output=True,
        check=True,
    )
    found = json.loads(done.stdout)
    assert found["connected"] == connects
    return found


def print_tables(folder: Path):
    if not have(find_mosquitto(), "openssl", "mpy-cross"):
        return
    lay_out(compile_modules(firmware_sources()).files, folder)
    print(f"A message is {len(encode(typical_message()))} bytes, or {SLOT_BYTES} in the backlog.\n")
    moods = ("connected", "with TLS", "no broker", "frozen broker")
    print_head(
        "Runtime", "Heap", "One message", *(f"Longest call, {mood}" for mood in moods), "Target"
    )
    unsaved = ["persistence false"]
    with (
        Mosquitto(folder / "plain", settings=unsaved) as plain,
        Mosquitto(folder / "tls", tls=True, settings=unsaved) as secure,
    ):
        tls = {"ca_file": str(secure.ca_file), "server_name": "localhost"}
        for name, program in RUNTIMES.items():
            if not shutil.which(program):
                continue
            runs = [
                probe(program, folder, plain.port, connects=True),
                probe(program, folder, secure.port, connects=True, **tls),
                probe(program, folder, free_port(), connects=False),
            ]
            plain.freeze()
            runs.append(probe(program, folder, plain.port, connects=False))
            plain.thaw()
            longest_ms = [run["longest_us"] / 1000 for run in runs]
            print_row(
                name,
                f"{runs[0]['heap_bytes'] / 1024:.0f} KB" if runs[0]["heap_bytes"] else "",
                f"{runs[0]['send_us'] / 1000:.2f} ms",
                *(f"{each:.1f} ms" for each in longest_ms),
                target("under the watchdog's 8 s", max(longest_ms) < WATCHDOG_MS),
            )
