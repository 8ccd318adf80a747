"""Compiling the package for MicroPython: with mpy-cross, and with a native module if it can."""

import ast
import re
import shutil
import sysconfig
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from agvbms_host._errors import ToolError
from agvbms_host._targets.bundle.linker import imported_names, link_kernels
from agvbms_host._targets.bundle.machine_code import compile_native
from agvbms_host._targets.cgen.native_module import native_names, native_sources
from agvbms_host._targets.runtimes.firmware import lay_out
from agvbms_host._targets.runtimes.programs import find_program, run_program

_GAUGE = "agvbms/_gauge.py"


@dataclass(frozen=True)
class Modules:
    """The package as .mpy files."""

    files: dict[str, bytes]
    native: bool = False
    fallback: str = ""  # why it is bytecode, although an architecture was given


def compile_modules(
    sources: dict[str, bytes], architecture: str | None = None, only_estimator: str | None = None
) -> Modules:
    """With an architecture, the gauge is native if it can be. It may hold one estimator alone."""
    if architecture is None:
        return Modules(_cross_compile(link_kernels(sources, only_estimator=only_estimator)))
    imported = imported_names(sources)
    linked = link_kernels(sources, native_names(imported))
    native = native_sources(imported, _attribute_names(linked))
    only = f"-DAGVBMS_ONLY_ESTIMATOR=AGVBMS_ESTIMATOR_{str(only_estimator).upper()}"
    try:
        code = compile_native(native, architecture, (only,) if only_estimator else ())
    except ToolError as error:
        return Modules(compile_modules(sources, None, only_estimator).files, fallback=str(error))
    linked["agvbms/_native.py"] = native.python.encode()
    # As bytecode, a function with this many arguments would borrow its frame from the heap.
    linked[_GAUGE] = re.sub(
        rb"(?m)^(?=    def step\()", b"    @micropython.native\n", linked[_GAUGE]
    )
    files = _cross_compile(linked, f"-march={architecture}")
    return Modules({**files, "agvbms/_machine_code.mpy": code}, native=True)


def _attribute_names(sources: dict[str, bytes]) -> set[str]:
    nodes = (node for source in sources.values() for node in ast.walk(ast.parse(source)))
    return {node.attr for node in nodes if isinstance(node, ast.Attribute)}


def _cross_compile(sources: dict[str, bytes], *options: str) -> dict[str, bytes]:
    compiler, modules = _compiler(), {}
    with tempfile.TemporaryDirectory(prefix="agvbms-") as scratch:
        folder = Path(scratch)
        lay_out(sources, folder)
        for name in sources:
            module = name.removesuffix(".py") + ".mpy"
            run_program([compiler, "-X", "no-source-lines", *options, "-o", module, name], folder)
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
