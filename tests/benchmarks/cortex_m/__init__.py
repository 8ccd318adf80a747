"""The C bundle, cross-compiled and run on a Cortex-M that QEMU emulates."""

import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agvbms._kernels.base.estimate import Estimate
from agvbms_host._targets.bundle.targets import c_files
from agvbms_host._targets.cgen.structs import struct_dtype, to_struct
from agvbms_host._targets.runtimes.firmware import lay_out

TOOLS = ("arm-none-eabi-gcc", "arm-none-eabi-size", "qemu-system-arm")
# QEMU has no Cortex-M0+. The micro:bit's Cortex-M0 runs the same instructions.
CORES = {
    "Cortex-M4F": ("mps2-an386", "-mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard"),
    "Cortex-M0+": ("microbit", "-mcpu=cortex-m0plus -mfloat-abi=soft"),
}
FLAGS = """
    -mthumb -std=c99 -Os -ffp-contract=off -fno-math-errno -ffunction-sections -fdata-sections
    -Wall -Wextra -Wdouble-promotion -pedantic -Werror
"""
_LINK_FLAGS = """
    -nostartfiles --specs=nano.specs -T board.ld -Wl,--gc-sections -Wl,-u,agvbms_default_options
    -o gauge.elf startup.o main.o agvbms.o -lm
"""
_QEMU_FLAGS = """
    -display none -monitor none -serial none -nic none -icount shift=7,sleep=off
    -semihosting-config enable=on,target=native -kernel gauge.elf
"""
_RESULT_DTYPE = np.dtype([("estimate", struct_dtype(Estimate)), ("ticks", np.uint32)])


@dataclass(frozen=True)
class Run:
    estimates: np.ndarray
    instructions: np.ndarray  # of each step, with its call
    stack_bytes: int
    counted_for_1000: float  # what the counter gave for a loop of 1,000 instructions


class Board:
    """Firmware built in `folder`. Sizes include what it takes from libm, libc and libgcc."""

    def __init__(self, core, profile, folder, only_estimator=None):
        self._machine, core_flags = CORES[core]
        if only_estimator:
            core_flags += f" -DAGVBMS_ONLY_ESTIMATOR=AGVBMS_ESTIMATOR_{only_estimator.upper()}"
        self._folder = folder
        lay_out(c_files(profile), folder)
        for name in ("board.ld", "main.c", "semihosting.h", "startup.c"):
            shutil.copy(Path(__file__).with_name(name), folder)
        self._call(f"arm-none-eabi-gcc {core_flags} {FLAGS} -c agvbms.c main.c startup.c")
        self._call(f"arm-none-eabi-gcc {core_flags} {FLAGS} {_LINK_FLAGS}")
        rows = [line.split() for line in self._call("arm-none-eabi-size -A gauge.elf").splitlines()]
        sizes = {row[0]: int(row[1]) for row in rows if row and row[0].startswith(".")}
        self.code_bytes = sizes[".text"] + sizes.get(".data", 0)
        self.profile_bytes = sizes[".profile"]
        self.state_bytes = sizes[".state"]
        self.library_ram_bytes = sizes.get(".data", 0) + sizes.get(".bss", 0)

    def run(self, options, *readings):
        rows = np.column_stack(readings).astype(np.float32)
        (self._folder / "input.bin").write_bytes(to_struct(options).tobytes() + rows.tobytes())
        self._call(f"qemu-system-arm -M {self._machine} {_QEMU_FLAGS}")
        output = (self._folder / "output.bin").read_bytes()
        results = np.frombuffer(output, _RESULT_DTYPE, len(rows))
        stack_bytes, million, thousand = np.frombuffer(output, np.uint32, offset=results.nbytes)
        per_tick = 1e6 / million
        return Run(
            results["estimate"], results["ticks"] * per_tick, int(stack_bytes), thousand * per_tick
        )

    def _call(self, command):
        done = subprocess.run(
            command.split(),
            cwd=self._folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=600,
            check=False,
        )
        if done.returncode:
            raise RuntimeError(f"{command.split()[0]} gave {done.returncode}: {done.stderr}")
        return done.stdout
