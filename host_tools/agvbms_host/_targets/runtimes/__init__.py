"""Running the kernels over arrays of readings, in any of the four runtimes."""

from importlib import import_module

from agvbms import Profile
from agvbms._kernels.gauge import Options
from agvbms_host._errors import InputError
from agvbms_host._targets.runtimes.runner import Runner

RUNTIME_NAMES = ("numba", "c", "micropython", "python")


def open_runner(runtime: str, profile: Profile, options: Options) -> Runner:
    """A started gauge in the named runtime. Use it in a `with` block."""
    if runtime not in RUNTIME_NAMES:
        raise InputError(f"unknown runtime {runtime!r}; choose from {', '.join(RUNTIME_NAMES)}")
    # Imported on use: Numba alone takes about a second.
    runner: Runner = import_module(f"{__name__}.{runtime}_runner").RUNNER(profile, options)
    return runner
