"""The Pico's real firmware under the emulator rp2040js, which counts the processor's cycles."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
from tests.benchmarks.board import INA228, METER, PACK, PROFILE, SHIFT, THERMISTOR
from tests.support.table import have, print_head, print_row, target

from agvbms_host._logs.reader import read_log
from agvbms_host._profiles.store import read_document
from agvbms_host._targets.bundle.targets import library_modules, micropython_files
from agvbms_host._targets.runtimes.firmware import lay_out
from agvbms_host._targets.runtimes.programs import run_program
from agvbms_host._vehicle.config.configuration import read_configuration
from agvbms_host._vehicle.config.stream import StreamDecoder
from agvbms_host._vehicle.flash.image import application_modules, boot_file, image_files
from agvbms_host._vehicle.flash.platforms import Identity
from agvbms_host._vehicle.flash.slots import SLOTS
from agvbms_host._vehicle.telemetry.lines import MessageDecoder

FIRMWARE = "micropython-pico.bin"
TOOLS = (FIRMWARE, "node", "micropython", "arm-none-eabi-gcc")
PICO = Identity("rp2", "Raspberry Pi Pico with RP2040", (1, 25, 0), 0x1306)

BLOCKS = 352
# The same flash chip serves to make a file system here, and to mount it under QEMU.
CHIP = f"""
class Chip:
    def readblocks(self, block, buffer, offset=0):
        start = 4096 * block + offset
        buffer[:] = flash[start : start + len(buffer)]
    def writeblocks(self, block, buffer, offset=0):
        start = 4096 * block + offset
        flash[start : start + len(buffer)] = buffer
    def ioctl(self, operation, block):
        return {BLOCKS} if operation == 4 else 4096 if operation == 5 else 0
"""
_FORMAT = f"""
import sys, vfs
flash = memoryview(bytearray(b"\\xff" * (4096 * {BLOCKS})))
{CHIP}
vfs.VfsLfs2.mkfs(Chip(), progsize=256)
system = vfs.VfsLfs2(Chip(), progsize=256)
for name in sys.argv[1:]:
    if name.endswith("/"):
        system.mkdir(name[:-1])
    else:
        with system.open(name, "wb") as file:
            file.write(open(name, "rb").read())
open("../flash.bin", "wb").write(flash)
"""


def readings():
    """The simulated shift, a row a second, as the board's floats hold it."""
    log = read_log(SHIFT)
    return np.column_stack([log.current_a, log.voltage_v, log.temperature_c]).astype("<f4")


def file_system(folder, files):
    """An image of littlefs with these files."""
    root = folder / "root"
    lay_out(files, root)
    names = [f"{path.relative_to(root)}{'/' * path.is_dir()}" for path in root.rglob("*")]
    run_program(["micropython", "-X", "heapsize=16M", "-c", _FORMAT, *sorted(names)], root)
    return folder / "flash.bin"


def command(folder, files, seconds, **job):
    """What starts a board with these files. `job` may have `real_time` and `unplugged_s`."""
    folder.mkdir(parents=True, exist_ok=True)
    if files:
        job["file_system"] = str(file_system(folder, files))
    firmware = Path(shutil.which(FIRMWARE))
    job |= {
        "firmware": str(firmware),
        "files": str(firmware.resolve().with_name("micropython-pico-files")),
        "result": str(folder / "result.json"),
        "rows": readings()[:, :2].tolist(),
        "shunt_ohm": 0.0005,
        "seconds": seconds,
    }
    (folder / "job.json").write_text(json.dumps(job))
    return ["node", Path(__file__).with_suffix(".js"), folder / "job.json"]


def run(folder, files, seconds, **job):
    """All that the board sent, its `restarts`, and for how long it was `awake_s`."""
    start = command(folder, files, seconds, **job)
    output = subprocess.run(start, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, check=True)
    return output.stdout, json.loads((folder / "result.json").read_text())


def library(architecture, steps):
    """A bundle's files, with `pico_probe.py` as the main program."""
    modules = library_modules(architecture)
    assert modules.native == bool(architecture), modules.fallback
    files = micropython_files(read_document(PROFILE), modules)
    files["main.py"] = Path(__file__).with_name("pico_probe.py").read_bytes()
    files["rows.bin"] = readings()[:steps].tobytes()
    return files


def run_library(folder, steps, architecture="armv6m"):
    seconds = 5 + steps * 0.01 if architecture else 20 + steps * 0.2  # once done, it only sleeps
    return probed(run(folder, library(architecture, steps), seconds)[0])


def probed(output):
    """What `pico_probe.py` found, with the `outputs` of every tenth step."""
    *lines, last = output.decode().partition("MicroPython v")[0].splitlines()
    assert last.startswith("{"), output[-1000:]
    rows = [np.frombuffer(bytes.fromhex(line), "<f4") for line in lines]
    return {**json.loads(last), "outputs": np.array(rows)}


def application(folder, toml, board=PICO):
    """The files that `flash` would leave."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "vehicle.toml").write_text(toml)
    config = read_configuration(folder / "vehicle.toml", "board")
    modules = application_modules(config, board)
    assert not modules.fallback, modules.fallback
    files = {f"{SLOTS[0]}/{name}": data for name, data in image_files(config, modules).items()}
    return {**files, "main.py": boot_file(SLOTS[0])}


def run_gauge(folder, seconds, board=PICO, **job):
    """The messages of a gauge that samples at 20 Hz, and what `run` found."""
    files = application(folder, PACK + INA228 + THERMISTOR, board)
    output, found = run(folder, files, seconds, **job)
    messages = MessageDecoder().feed(output)
    assert messages, output[-1000:]
    return messages, found


def run_stream(folder, seconds):
    """The samples received and lost at 100 Hz, and what `run` found."""
    output, found = run(folder, application(folder, f"{METER}sample_hz = 100"), seconds)
    stream = StreamDecoder()
    return len(stream.feed(output)), stream.lost, found


def print_tables(folder):
    if not have(*TOOLS):
        return
    forms = {"Native": ("armv6m", PICO, 3000), "Bytecode": (None, None, 200)}
    columns = []
    for name, (architecture, board, steps) in forms.items():
        found = run_library(folder / name / "library", steps, architecture)
        messages, whole = run_gauge(folder / name / "gauge", 60, board)
        samples = 20 * messages[-1]["uptime_s"]
        columns.append(
            {
                "Import, profile and start (ms)": (found["start_us"] / 1000, 1000),
                "Mean step (ms)": (found["total_us"] / steps / 1000, 2),
                "Worst step (ms)": (found["worst_us"] / 1000, 25),
                "Bytes allocated a step": (found["allocated"] / steps, 0),
                "Heap of the library (KB)": (found["heap"] / 1024, None),
                "Application: first sample after (s)": (60 - messages[-1]["uptime_s"], None),
                "Application: awake (%)": (100 * whole["awake_s"] / 60, None),
                "Application: samples missed (%)": (100 * messages[-1]["overruns"] / samples, 0),
            }
        )
    print_head("On an emulated Pico", *forms, "Target, native")
    for name, (value, limit) in columns[0].items():
        figures = [f"{column[name][0]:,.4g}" for column in columns]
        print_row(name, *figures, "" if limit is None else target(f"{limit:,}", value <= limit))
    received, lost, _ = run_stream(folder / "stream", 60)
    share = 100 * lost / (received + lost)
    print_row("100 Hz stream: samples lost (%)", f"{share:.2f}", "", target("0.1", share < 0.1))
