"""The controller's parameters as a file."""

from array import array
from pathlib import Path
from typing import Any

from agvbms._hybrid.parameters import FORMAT, FORMAT_VERSION
from agvbms._hybrid.settings import Settings
from agvbms._kernels.base.language import State, field_names
from agvbms.hybrid import ParametersError, load_parameters
from agvbms_host._errors import InputError
from agvbms_host._hybrid.vehicle import Vehicle, difference
from agvbms_host._profiles.store import format_document


def parameters_text(vehicle_name: str, settings: Settings) -> str:
    """What `load_parameters` reads."""
    head = {"format": FORMAT, "format_version": FORMAT_VERSION, "vehicle": vehicle_name}
    return format_document(head | _plain(settings))


def read_settings(path: Path, vehicle: Vehicle) -> Settings:
    """Saved parameters, which must be for this vehicle and its limits. Raises InputError."""
    try:
        parameters = load_parameters(path)
    except ParametersError as error:
        raise InputError(str(error)) from error
    if unlike := difference(parameters._settings, vehicle):
        raise InputError(
            f"{path}: was trained for {parameters.vehicle!r}, whose {unlike}. Give that vehicle "
            "with --vehicle, or train again."
        )
    return parameters._settings


def _plain(state: State) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, array):
            return [float(f"{number:.7g}") for number in value]  # the digits that float32 holds
        return _plain(value) if isinstance(value, State) else value

    return {name: plain(getattr(state, name)) for name in field_names(type(state))}
