"""The whole application's heap on a board, under the real interpreter."""

import json
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from tests.support.board import EmulatedBoard
from tests.support.table import have, print_head, print_row, target

import agvbms_host
from agvbms_host._logs.reader import read_log
from agvbms_host._targets.runtimes.firmware import lay_out
from agvbms_host._targets.runtimes.programs import run_program
from agvbms_host._vehicle.config.configuration import read_configuration
from agvbms_host._vehicle.config.recording import pack_log
from agvbms_host._vehicle.flash.image import image_files, import_code

REPOSITORY = Path(__file__).resolve().parents[2]
SHIFT = (
    Path(agvbms_host.__file__).parent / "_analysis" / "demo" / "logs" / "simulated_nmc_shift.csv.gz"
)
PROFILE = REPOSITORY / "fixtures" / "check" / "profiles" / "simulated_nmc.json"
PICO_HEAP_KB = 210

PACK = f'vehicle_id = "agv-1"\nprofile = "{PROFILE}"\n'
INA228 = """[sensor]
type = "ina228"
shunt_ohm = 0.0005
max_current_a = 200
sda_pin = 4
scl_pin = 5
"""
METER = f"stream = true\nmax_v = 30\n{INA228}"
THERMISTOR = "[thermistor]\npin = 26\nbeta_k = 3950\n"
VEDIRECT = '[sensor]\ntype = "vedirect"\nrx_pin = 9\ntx_pin = 8\n'


@contextmanager
def dead_broker():
    """An [mqtt] table for a port of ours that refuses every connection."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f'[mqtt]\nhost = "127.0.0.1"\nport = {held.getsockname()[1]}\nvda5050 = "2.1"\n'


class Probe:
    """One configuration, laid out to run on a shift that is played forwards and then undone."""

    def __init__(self, folder, toml):
        self.folder = folder
        folder.mkdir(parents=True)
        (folder / "vehicle.toml").write_text(toml)
        config = read_configuration(folder / "vehicle.toml", "board")
        wiring = json.dumps({name: config[name] for name in ("sensor", "thermistor")}).encode()
        lay_out(image_files(config), folder / "slot")
        scripts = EmulatedBoard.emulator_sources()
        del scripts["agvbms_hil/_chips/board.py"]
        scripts["probe.py"] = Path(__file__).with_name("board_probe.py").read_bytes()
        scripts["start.py"] = import_code("slot").encode()
        lay_out({**scripts, "rows.bin": _rows(), "wiring.json": wiring}, folder)
        # Compiling them on the heap under test would fragment it.
        for source in (folder / name for name in scripts if "chips/" in name):
            run_program(["mpy-cross", "-X", "no-source-lines", source], folder)
            source.unlink()
        run_program(["mpy-cross", "probe.py"], folder)
        (folder / "probe.py").unlink()

    def run(self, program, heap_kb, seconds, leak_every_s=0):
        """What the probe found; its telemetry is in `output.txt`. Raises MemoryError."""
        output = self.folder / "output.txt"
        for state in self.folder.glob("agvbms-state/*"):
            state.unlink()
        arguments = ["-c", "import probe", str(seconds), str(leak_every_s)]
        with output.open("wb") as file:
            done = subprocess.run(
                [program, "-X", f"heapsize={heap_kb}K", *arguments],
                cwd=self.folder,
                stdout=file,
                stderr=subprocess.STDOUT,
                timeout=4 * 3600,
                check=False,
            )
        with output.open("rb") as file:
            file.seek(max(0, output.stat().st_size - 4000))
            ending = file.read().decode()
        if done.returncode or "link_failed" in ending or "backlog_cut" in ending:
            starved = "MemoryError" in ending or not done.returncode
            raise (MemoryError if starved else RuntimeError)(ending)
        return json.loads(ending.splitlines()[-1])

    def smallest_heap_kb(self, program):
        """The least heap in which it loads and runs, the emulator's share aside."""
        too_small, enough, emulator = 64, 512, 0
        while enough - too_small > 2:
            middle = (too_small + enough) // 2
            try:
                emulator = self.run(program, middle, 150)["emulator"]
                enough = middle
            except MemoryError:
                too_small = middle
        return enough - emulator // 1024


def _rows():
    """The shift, and then a slow charge that puts back what it drew."""
    log = read_log(SHIFT)
    drawn_as = float(np.nansum(log.current_a[1:] * np.diff(log.time_s)))
    charge_s = 7200
    charge = np.zeros(charge_s // 10, [("ms", "<u4"), ("readings", "<f4", 3)])
    charge["ms"] = 10_000
    charge["readings"] = (-drawn_as / charge_s, 0.0, 25.0)
    charge["readings"][:, 1] = np.linspace(log.voltage_v[-1], log.voltage_v[0], len(charge))
    return pack_log(SHIFT, 1.0).partition(b"\n")[2] + charge.tobytes()


def print_tables(folder):
    if have("micropython32", "mpy-cross"):
        print_heap(folder / "heap")


def print_heap(folder):
    print_head("Configuration", "Heap in use", "Smallest heap", "Target: a Pico's heap")
    with dead_broker() as mqtt:
        everything = PACK + INA228 + THERMISTOR + mqtt
        cases = {
            "INA228, serial": PACK + INA228,
            "VE.Direct, serial": PACK + VEDIRECT,
            "INA228, thermistor, serial and MQTT, backlog of 30": everything + "backlog = 30",
            "The same, backlog of 120": everything,
        }
        for index, (name, toml) in enumerate(cases.items()):
            probe = Probe(folder / str(index), toml)
            in_use = probe.run("micropython32", 512, 150)["in_use"]
            smallest_kb = probe.smallest_heap_kb("micropython32")
            print_row(
                name,
                f"{in_use / 1024:.0f} KB",
                f"{smallest_kb} KB",
                target(f"{PICO_HEAP_KB} KB", smallest_kb <= PICO_HEAP_KB),
            )
