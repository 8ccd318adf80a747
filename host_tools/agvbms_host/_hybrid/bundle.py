"""A gauge's bundle, with the controller and its parameters added."""

from pathlib import Path

from agvbms import Profile
from agvbms._hybrid.settings import Settings
from agvbms_host._errors import InputError
from agvbms_host._hybrid.stored import parameters_text
from agvbms_host._hybrid.vehicle import Vehicle
from agvbms_host._profiles.store import read_document, resolve_profile
from agvbms_host._targets.bundle import targets
from agvbms_host._targets.cgen.hybrid_library import hybrid_files

_ASSETS = Path(__file__).with_name("assets")
_CAPACITY_RATIO = 1.5  # a worn pack is within this of its rating


def vehicles_profile(profile: str, vehicle: Vehicle) -> Profile:
    """Load the real pack's profile. Raises InputError if it cannot be this vehicle's."""
    loaded, pack_v = resolve_profile(profile), vehicle.settings.powertrain.pack_v
    if not loaded.min_v <= pack_v <= loaded.max_v:
        raise InputError(
            f"{profile}: is a pack of {loaded.min_v:g} to {loaded.max_v:g} V, and the vehicle's "
            f"has {pack_v:g} V. Give its own profile, or scale one with `agvbms profiles`."
        )
    if not 1.0 / _CAPACITY_RATIO <= loaded.capacity_ah / vehicle.capacity_ah <= _CAPACITY_RATIO:
        raise InputError(
            f"{profile}: is a pack of {loaded.capacity_ah:.4g} Ah, and the vehicle's has "
            f"{vehicle.capacity_ah:g} Ah. Give its own profile, or scale one with "
            "`agvbms profiles`."
        )
    return loaded


def bundle_files(target: str, profile: str, vehicle_name: str, settings: Settings) -> targets.Files:
    """Each file by its relative path. `profile` names the real pack's profile."""
    if target == "c":
        loaded = resolve_profile(profile)
        files = targets.c_files(loaded)
        library = hybrid_files(settings, loaded, f"Vehicle: {vehicle_name}")
        files["CMakeLists.txt"] += (_ASSETS / "hybrid.cmake").read_bytes()
        files["hybrid_example.c"] = (_ASSETS / "hybrid_example.c").read_bytes()
        return files | {name: text.encode() for name, text in library.items()}
    if target == "micropython":
        files = targets.micropython_files(read_document(profile))
    else:
        files = targets.cpython_files(read_document(profile))
    return files | {
        "hybrid.json": parameters_text(vehicle_name, settings).encode(),
        "hybrid_example.py": (_ASSETS / "hybrid_example.py.txt").read_bytes(),
    }
