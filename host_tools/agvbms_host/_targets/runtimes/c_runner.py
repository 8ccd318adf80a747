"""The generated C, compiled for this machine and loaded through cffi. It works in float32."""

import os
import platform
import shlex
import threading
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from cffi import FFI
from numpy.typing import NDArray

from agvbms import Profile
from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.gauge import GaugeState, Options
from agvbms._kernels.profile.parameters import Parameters
from agvbms_host._arrays import Floats
from agvbms_host._errors import ToolError
from agvbms_host._profiles.store import parameters_of
from agvbms_host._targets.cgen.library import PUBLIC_TAGS, library_files
from agvbms_host._targets.cgen.structs import struct_definition, struct_dtype, to_struct
from agvbms_host._targets.runtimes.build_cache import cached_library
from agvbms_host._targets.runtimes.programs import find_program, run_program
from agvbms_host._targets.runtimes.runner import Runner

# No fused multiply-add, so that every machine rounds as the boards do.
FLAGS = ("-std=c99", "-O3", "-ffp-contract=off", "-fno-math-errno", "-fPIC", "-shared")

_DECLARATIONS = """
    extern const size_t agvbms_host_sizes[2];
    void agvbms_start(void *gauge, const void *profile, const void *options);
    void agvbms_step(void *gauge, const void *profile, float, float, float);
    void agvbms_read_extremes(void *gauge, float, float, float);
    void agvbms_skip(void *gauge, const void *profile, float);
    void agvbms_host_run(void *gauge, const void *profile, size_t, size_t, const void *, void *);
"""
_loading = threading.Lock()


class CRunner(Runner):
    """A gauge in C's memory, with the `library` and the pointers that it takes. Frees the GIL."""

    def __init__(self, profile: Profile, options: Options) -> None:
        with _loading:
            self.ffi, self.library = _load()
        self.state, self._parameters = to_struct(GaugeState()), to_struct(parameters_of(profile))
        self.gauge = self.ffi.cast("void *", self.state.ctypes.data)
        self.profile = self.ffi.cast("void *", self._parameters.ctypes.data)
        self.estimate = self.ffi.cast(
            "struct agvbms_estimate *", self.state["estimate"].ctypes.data
        )
        chosen = self.ffi.from_buffer(to_struct(options))
        self.library.agvbms_start(self.gauge, self.profile, chosen)

    def run_batch(self, rows: Floats) -> NDArray[np.void]:
        estimates = np.empty(len(rows), struct_dtype(Estimate))
        buffers = map(self.ffi.from_buffer, (rows, estimates))
        self.library.agvbms_host_run(self.gauge, self.profile, *rows.shape, *buffers)
        return estimates


@cache
def _load() -> tuple[Any, Any]:
    files = library_files({})
    files["loop.c"] = Path(__file__).with_name("c_loop.c").read_text(encoding="utf-8")
    compiler = _compiler()

    def build(folder: Path) -> Path:
        program = find_program(
            compiler[0], "Install a C compiler (`apt-get install gcc`), or name one in CC."
        )
        run_program([program, *compiler[1:], *FLAGS, "loop.c", "-o", "gauge.so", "-lm"], folder)
        return folder / "gauge.so"

    ffi = FFI()
    ffi.cdef(struct_definition(Estimate, PUBLIC_TAGS) + _DECLARATIONS)
    recipe = repr((compiler, FLAGS, platform.machine(), platform.libc_ver()))
    try:
        with cached_library(files, recipe, build) as path:
            library: Any = ffi.dlopen(str(path))
    except OSError as error:
        raise ToolError(
            f"the C gauge could not be built and loaded ({error}). Check that CC compiles for this "
            "machine, and that XDG_CACHE_HOME is a place where programs may be written and run."
        ) from error
    sizes = tuple(library.agvbms_host_sizes)
    if sizes != (struct_dtype(GaugeState).itemsize, struct_dtype(Parameters).itemsize):
        raise ToolError(f"{compiler[0]} lays structs out in an unusual way. Name another in CC.")
    return ffi, library


def _compiler() -> list[str]:
    try:
        return shlex.split(os.environ.get("CC", "")) or ["cc"]
    except ValueError as error:
        raise ToolError(f"CC is not a command ({error}). Correct it or unset it.") from error
