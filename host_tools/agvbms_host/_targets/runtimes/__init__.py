"""Running the kernels over arrays of readings, in any of the four runtimes."""

from importlib import import_module

from agvbms import Profile
from agvbms._kernels.gauge import Options
from agvbms_host._errors import InputError
from agvbms_host._targets.runtimes.runner import Runner

_CLASS_PREFIXES = {"numba": "Numba", "c": "C", "micropython": "MicroPython", "python": "Python"}
RUNTIME_NAMES = tuple(_CLASS_PREFIXES)


def open_runner(runtime: str, profile: Profile, options: Options) -> Runner:
    """A started gauge in the named runtime. Use it in a `with` block."""
    if runtime not in RUNTIME_NAMES:
        raise InputError(f"unknown runtime {runtime!r}; choose from {', '.join(RUNTIME_NAMES)}")
    module = import_module(f"{__name__}.{runtime}_runner")  # on use: Numba takes about a second
    runner: Runner = getattr(module, f"{_CLASS_PREFIXES[runtime]}Runner")(profile, options)
    return runner
