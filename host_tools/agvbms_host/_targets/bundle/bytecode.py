"""Compiling modules for MicroPython, with mpy-cross."""

import shutil
import sysconfig
import tempfile
from contextlib import suppress
from pathlib import Path

from agvbms_host._targets.bundle.linker import link_kernels
from agvbms_host._targets.runtimes.firmware import lay_out
from agvbms_host._targets.runtimes.programs import find_program, run_program


def compile_modules(sources: dict[str, bytes], architecture: str | None = None) -> dict[str, bytes]:
    """The .mpy files of the package's sources, with the kernels linked into one."""
    options = ["-X", "no-source-lines", *[f"-march={architecture}"] * bool(architecture)]
    compiler, modules = _compiler(), {}
    sources = link_kernels(sources, native=bool(architecture))
    with tempfile.TemporaryDirectory(prefix="agvbms-") as scratch:
        folder = Path(scratch)
        lay_out(sources, folder)
        for name in sources:
            module = name.removesuffix(".py") + ".mpy"
            run_program([compiler, *options, "-o", module, name], folder)
            modules[module] = (folder / module).read_bytes()
    return modules


def _compiler() -> str:
    """The user's choice on PATH, or else the one that was installed with agvbms."""
    on_path = shutil.which("mpy-cross")
    if on_path is None or Path(on_path).parent == Path(sysconfig.get_path("scripts")):
        with suppress(ImportError):
            import mpy_cross

            return str(mpy_cross.mpy_cross)  # ten times faster than the script that wraps it
    return find_program(
        "mpy-cross", "Install the one for your board's MicroPython with `pip install mpy-cross`."
    )
