"""The native module for an RP2350, under MicroPython on a Cortex-M4F that QEMU emulates.

The Cortex-M33 runs the same instructions, and this build passes floats as the RP2350's does.
"""

import shutil
import subprocess

from tests.benchmarks import pico

FIRMWARE = "micropython-m4f.elf"
_FLASH_ADDRESS = 0x10_0000
_BOOT = f"""
import machine, sys, uctypes, vfs
flash = memoryview(uctypes.bytearray_at({_FLASH_ADDRESS}, 4096 * {pico.BLOCKS}))
{pico.CHIP}
class Time:  # which this port lacks
    sleep = ticks_us = ticks_diff = lambda self, first=0, second=0: 0
sys.modules["time"] = Time()
try:
    vfs.mount(vfs.VfsLfs2(Chip(), progsize=256), "/")
    print("begin")
    import main
except Exception as error:
    sys.print_exception(error)
machine.reset()
"""


def run_library(folder, steps):
    """What `pico_probe.py` found, but for its times."""
    image = pico.file_system(folder, pico.library("armv7emsp", steps))
    command = ["qemu-system-arm", "-machine", "mps2-an386", "-semihosting", "-display", "none"]
    command += ["-monitor", "none", "-serial", "stdio", "-kernel", shutil.which(FIRMWARE)]
    command += ["-device", f"loader,file={image},addr={_FLASH_ADDRESS},force-raw=on"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as qemu:
        try:
            qemu.stdout.readline()  # the greeting: its serial port is ready
            output, _ = qemu.communicate(b"\x01" + _BOOT.encode() + b"\x04", timeout=600)
        finally:
            qemu.kill()
    return pico.probed(output.partition(b"begin\r\n")[2])
