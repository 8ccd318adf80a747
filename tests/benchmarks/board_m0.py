"""The application on MicroPython as an RP2040 has it, under QEMU: in float32, and as slow."""

import json
import shutil
import subprocess
from pathlib import Path

from agvbms_host._targets.runtimes.programs import run_program

FIRMWARE = "micropython-m0.elf"
INSTRUCTIONS_PER_MS = 62_500  # 125 MHz, and two cycles for each instruction
_FLASH_ADDRESS, _FLASH_BLOCKS = 0x10_0000, 512

# The same flash chip serves to make the file system here, and to mount it there.
_CHIP = f"""
import os, uctypes, vfs
class Chip:
    def readblocks(self, block, buffer, offset=0):
        start = 4096 * block + offset
        buffer[:] = flash[start : start + len(buffer)]
    def writeblocks(self, block, buffer, offset=0):
        start = 4096 * block + offset
        flash[start : start + len(buffer)] = buffer
    def ioctl(self, operation, block):
        return {_FLASH_BLOCKS} if operation == 4 else 4096 if operation == 5 else 0
"""
_FORMAT = f"""{_CHIP}
import sys
flash = memoryview(bytearray(4096 * {_FLASH_BLOCKS}))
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
_BOOT = f"""{_CHIP}
import machine, sys
flash = memoryview(uctypes.bytearray_at({_FLASH_ADDRESS}, 4096 * {_FLASH_BLOCKS}))
try:
    vfs.mount(vfs.VfsLfs2(Chip(), progsize=256), "/")
    import m0_probe
    m0_probe.main()
except Exception as error:
    sys.print_exception(error)
machine.reset()
"""


def run_on_m0(probe, heap_kb, seconds):
    """What `board_m0_probe.py` found for a `board.Probe`, and all that the board sent."""
    folder = probe.folder
    job = {
        "wiring": json.loads((folder / "wiring.json").read_text()),
        "heap_kb": heap_kb,
        "seconds": seconds,
        "instructions_per_ms": INSTRUCTIONS_PER_MS,
    }
    (folder / "job.json").write_text(json.dumps(job))
    source = Path(__file__).with_name("board_m0_probe.py")
    run_program(["mpy-cross", "-o", "m0_probe.mpy", source], folder)
    for stale in (*folder.glob("agvbms-state/*"), *folder.glob("output.txt")):
        stale.unlink()
    names = [f"{path.relative_to(folder)}{'/' * path.is_dir()}" for path in folder.rglob("*")]
    run_program(["micropython", "-X", "heapsize=16M", "-c", _FORMAT, *sorted(names)], folder)
    command = ["qemu-system-arm", "-machine", "mps2-an385", "-semihosting", "-icount", "shift=0"]
    command += ["-display", "none", "-monitor", "none", "-serial", "stdio"]
    command += ["-kernel", shutil.which(FIRMWARE)]
    command += ["-device", f"loader,file=../flash.bin,addr={_FLASH_ADDRESS},force-raw=on"]
    with subprocess.Popen(
        command, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as qemu:
        try:
            qemu.stdout.readline()  # the greeting: its serial port is ready
            output, _ = qemu.communicate(b"\x01" + _BOOT.encode() + b"\x04", timeout=3600)
        finally:
            qemu.kill()
    _, marker, found = output.rpartition(b"\nfound ")
    if not marker:
        ending = output[-2000:].decode()
        raise (MemoryError if "MemoryError" in ending else RuntimeError)(ending)
    return json.loads(found), output
