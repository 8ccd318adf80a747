"""Compiling the native module, and packing it as an .mpy file of format 6.3.

The format is that of MicroPython's docs/reference/mpyfiles.rst.
"""

import platform
import struct
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agvbms_host._errors import ToolError
from agvbms_host._targets.cgen.native_module import NativeSources
from agvbms_host._targets.runtimes.build_cache import cached_library
from agvbms_host._targets.runtimes.programs import find_program, run_program

MPY_VERSION = (6, 3)
# In the order of their numbers in an .mpy file and in `sys.implementation._mpy`, from 1.
MPY_ARCHITECTURES = (
    *("x86", "x64", "armv6", "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp"),
    *("xtensa", "xtensawin", "rv32imc", "rv64imc"),
)


@dataclass(frozen=True)
class _Toolchain:
    prefix: str
    flags: str
    packages: str
    word: str  # a pointer, as NumPy names it


def _arm(flags: str) -> _Toolchain:
    common = "-Os -mthumb -mword-relocations --specs=nano.specs"
    packages = "gcc-arm-none-eabi libnewlib-arm-none-eabi"
    return _Toolchain("arm-none-eabi-", f"{common} {flags}", packages, "<u4")


_WITH_FPU = _arm("-mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard")
_TOOLCHAINS = {
    "armv6m": _arm("-mcpu=cortex-m0plus"),
    "armv7m": _arm("-mcpu=cortex-m3"),
    "armv7em": _arm("-mcpu=cortex-m3"),
    "armv7emsp": _WITH_FPU,
    "armv7emdp": _WITH_FPU,
    "x64": _Toolchain("", "-O2 -fpie -fvisibility=hidden -static -nostdlib", "gcc", "<u8"),
}
_FLAGS = """
    -std=c11 -ffp-contract=off -fno-math-errno -fno-stack-protector -U_FORTIFY_SOURCE
    -fno-asynchronous-unwind-tables -ffunction-sections -fdata-sections
"""
# One block, which MicroPython loads into RAM. It begins with the function that imports it.
_LINKER_SCRIPT = """
ENTRY(import_module)
SECTIONS {
    . = BASE;
    .text : { KEEP(*(.entry)) *(.text* .rodata* .data* .bss* COMMON) . = ALIGN(8); }
    /DISCARD/ : { *(.ARM.ex* .eh_frame* .note* .comment) }
}
"""
_OTHER_BASE = 0x1234_0000
_FUNCTION_TABLE, _BYTES = b"\x00", b"\x06"  # kinds of constant
_VIPER = 2  # the kind of code that is called as C is
_SMALL_INT_BITS = 31


def compile_native(sources: NativeSources, architecture: str, flags: tuple[str, ...] = ()) -> bytes:
    """The .mpy file. Raises ToolError, with the reason, if it cannot be had."""
    if architecture not in _TOOLCHAINS:
        raise ToolError(f"there is a native module for {', '.join(_TOOLCHAINS)} only.")
    if architecture == "x64" and (sys.platform, platform.machine()) != ("linux", "x86_64"):
        raise ToolError("the native module for x64 can be built on x86-64 Linux only.")
    tools = _TOOLCHAINS[architecture]
    remedy = f"Install it with `apt-get install {tools.packages}`, or your system's equivalent."
    compiler = find_program(f"{tools.prefix}gcc", remedy)
    command = [compiler, *tools.flags.split(), *_FLAGS.split(), *flags]

    def link(folder: Path, base: int) -> bytes:
        (folder / "module.ld").write_text(_LINKER_SCRIPT.replace("BASE", str(base)))
        options = ["-nostartfiles", "-T", "module.ld", "-Wl,--gc-sections,--build-id=none"]
        run_program([*command, *options, "native_module.o", "-lm", "-o", "module.elf"], folder)
        copier = find_program(f"{tools.prefix}objcopy", remedy)
        run_program([copier, "-O", "binary", "module.elf", "module.bin"], folder)
        return (folder / "module.bin").read_bytes()

    def build(folder: Path) -> Path:
        try:
            run_program([*command, "-c", "native_module.c"], folder)
            code, moved = link(folder, 0), link(folder, _OTHER_BASE)
        except ToolError as error:
            raise ToolError(f"{error}. Is all of `{tools.packages}` installed?") from error
        offsets = _relocations(code, moved, tools.word)
        (folder / "module.mpy").write_bytes(_mpy(architecture, sources.exports, code, offsets))
        return folder / "module.mpy"

    recipe = repr((architecture, command, Path(__file__).read_bytes()))
    with cached_library(sources.c_files, recipe, build) as path:
        return path.read_bytes()


def _relocations(code: bytes, moved: bytes, word: str) -> list[int]:
    """Where the code holds its own addresses: the words that follow a change of base."""
    shifts = np.frombuffer(moved, word) - np.frombuffer(code, word)
    if not np.isin(shifts, (0, _OTHER_BASE)).all():
        raise ToolError("the compiler wrote addresses that cannot be moved. Try another release.")
    return [int(index) * shifts.itemsize for index in np.flatnonzero(shifts)]


def _mpy(architecture: str, exports: list[str], code: bytes, offsets: list[int]) -> bytes:
    features = (MPY_ARCHITECTURES.index(architecture) + 1) << 2 | MPY_VERSION[1]
    names = [name.encode() for name in ("_code", *exports)]
    table = struct.pack(f"<{len(offsets)}I", *offsets)
    return b"".join(
        [
            bytes([ord("M"), MPY_VERSION[0], features, _SMALL_INT_BITS]),
            _number(len(names)) + _number(2),
            *(_number(len(name) << 1) + name + b"\0" for name in names),
            _FUNCTION_TABLE,
            _BYTES + _number(len(table)) + table + b"\0",
            _number(len(code) << 3 | _VIPER) + code + _number(0),  # no flags
        ]
    )


def _number(value: int) -> bytes:
    """Seven bits to a byte, highest first. All but the last have their top bit set."""
    digits = [value & 0x7F]
    while value := value >> 7:
        digits.insert(0, 0x80 | value & 0x7F)
    return bytes(digits)
