"""Fit, replay and report at a desk or on a server."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from agvbms_host._errors import InputError, LogWarning, ToolError

if TYPE_CHECKING:
    from agvbms_host._api import (
        datasheet_profile,
        fit,
        health,
        load_profile,
        read_log,
        replay,
        route,
        save_profile,
    )
    from agvbms_host._targets.runtimes.compiled_gauge import CompiledGauge

__all__ = [
    "CompiledGauge",
    "InputError",
    "LogWarning",
    "ToolError",
    "datasheet_profile",
    "fit",
    "health",
    "load_profile",
    "read_log",
    "replay",
    "route",
    "save_profile",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        # Imported on use, since the command line starts through this package too.
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = "_targets.runtimes.compiled_gauge" if name == "CompiledGauge" else "_api"
        return getattr(import_module(f"{__name__}.{module}"), name)

    def __dir__() -> list[str]:
        return __all__
