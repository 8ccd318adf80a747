"""What dispatch has learned of mission energy, as a JSON document."""

from typing import Any

from pydantic import ConfigDict, TypeAdapter

from agvbms_host._errors import InputError
from agvbms_host._fleet.dispatch.energy import Correction, EnergyModel
from agvbms_host._fleet.dispatch.type_model import TypeModel

FORMAT_VERSION = 1

_FINITE = ConfigDict(allow_inf_nan=False)
_TYPES = TypeAdapter(dict[str, TypeModel], config=_FINITE)
_VEHICLES = TypeAdapter(dict[str, Correction], config=_FINITE)


def to_json(energy: EnergyModel) -> dict[str, Any]:
    """All that was learned."""
    types = _TYPES.dump_python(energy.types, mode="json", exclude={"__all__": {"name", "_totals"}})
    for stored in types.values():
        # A list, because a database may not keep the order of keys, which is that of last use.
        stored["routes"] = [[name, *route] for name, route in stored["routes"].items()]
    vehicles = {name: own._asdict() for name, own in energy.vehicles.items()}
    return {"format_version": FORMAT_VERSION, "types": types, "vehicles": vehicles}


def from_json(document: Any) -> EnergyModel:
    """The model that `to_json` described."""
    version = document.get("format_version") if isinstance(document, dict) else None
    if version != FORMAT_VERSION:
        raise InputError(
            f"the stored mission model has format_version {version!r}, and this release "
            f"reads {FORMAT_VERSION}. Upgrade agvbms."
        )
    try:
        types = {
            name: stored | {"name": name, "routes": {row[0]: row[1:] for row in stored["routes"]}}
            for name, stored in document["types"].items()
        }
        vehicles = _VEHICLES.validate_python(document["vehicles"])
        return EnergyModel(_TYPES.validate_python(types), vehicles)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        fault = " ".join(repr(error).splitlines()[:3])
        raise InputError(
            f"the stored mission model is damaged ({fault}). Delete it to learn afresh."
        ) from error
