"""The links that a configuration asks for. Their libraries are extras, loaded only if needed."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

from agvbms._telemetry.link import Link
from agvbms_host._errors import InputError

_EXTRAS = {
    "can": {"can": "python-can", "cantools": "cantools"},
    "modbus": {"pymodbus": "pymodbus~=3.16.0"},
}


def require_extra(extra: str, user: str) -> None:
    """Refuse, with the command that installs it, if a module of the extra is missing."""
    if not all(map(find_spec, _EXTRAS[extra])):
        packages = " ".join(_EXTRAS[extra].values())
        raise InputError(f"{user} needs the extra agvbms[{extra}]: run `pip install {packages}`.")


def link_openers(config: dict[str, Any]) -> list[Callable[[], Link]]:
    """Check each link's settings, and give the call that opens it."""
    openers: list[Callable[[], Link]] = []
    if config["modbus"]:
        require_extra("modbus", "[modbus]")
        from agvbms_host._vehicle.outputs.modbus_link import ModbusLink

        openers.append(partial(ModbusLink, config["modbus"]))
    if config["can"]:
        require_extra("can", "[can]")
        from agvbms_host._vehicle.outputs.can_bus import check_interface
        from agvbms_host._vehicle.outputs.can_link import CanLink

        check_interface(config["can"], "[can]")
        openers.append(partial(CanLink, config["can"]))
    return openers
