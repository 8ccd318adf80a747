"""The gauge as one C header and one C source file."""

from binascii import crc32
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from agvbms import Profile, __version__, _blob
from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.faults import FAULT_NAMES
from agvbms._kernels.base.language import State, Vector
from agvbms._kernels.base.memory import SAVED_FLOATS, SAVED_SOC
from agvbms._kernels.gauge import (
    ESTIMATOR_NAMES,
    GaugeState,
    Options,
    gauge_read_extremes,
    gauge_skip,
    gauge_start,
    gauge_step,
)
from agvbms._kernels.memory import gauge_restore, gauge_save
from agvbms._kernels.outputs.alerts import ALERT_NAMES
from agvbms._kernels.profile.parameters import Parameters
from agvbms._route import trip
from agvbms._route.verdict import HALVINGS, LARGEST_LEG
from agvbms._saved import record
from agvbms_host._profiles.store import parameters_of
from agvbms_host._targets.cgen.source import SubsetError
from agvbms_host._targets.cgen.spelling import block_comment, identifier, literal
from agvbms_host._targets.cgen.structs import (
    contained_classes,
    default_assignments,
    field_type,
    initialiser_lines,
    struct_definition,
)
from agvbms_host._targets.cgen.translation import Translation

PUBLIC_TAGS: dict[type[State], str] = {
    Options: "agvbms_options",
    Estimate: "agvbms_estimate",
    GaugeState: "agvbms_gauge",
    Parameters: "agvbms_profile",
}


# The kernels that C's functions call, and that a native module can stand in for.
ENTRY_POINTS: tuple[Callable[..., Any], ...] = (
    *(gauge_start, gauge_read_extremes, gauge_step, gauge_skip, gauge_save, gauge_restore),
    *(trip.departure_from_gauge, trip.trip_depart, trip.trip_leg),
)
_ILLUSTRATIVE = "This profile is illustrative: it was not fitted to a real pack."


@cache
def translation() -> Translation:
    """The entry points and all that they reach."""
    made = Translation(*ENTRY_POINTS, read_through={(Options, "estimator"): "CHOSEN"})
    for kernel in ENTRY_POINTS:
        signature = made.signature_of(kernel)
        if any(signature.parameters[name] is Parameters for name in signature.changed):
            place = f"{kernel.__code__.co_filename}:{kernel.__code__.co_firstlineno}"
            raise SubsetError(f"{place}: {signature.name} changes the profile, which is const")
    return made


def library_files(profiles: Mapping[str, Profile]) -> dict[str, str]:
    """The text of agvbms.h and agvbms.c, with these profiles built in under their names."""
    in_header = list(dict.fromkeys(contained_classes(GaugeState) + contained_classes(Parameters)))
    context = {
        "version": __version__,
        "estimator_names": ESTIMATOR_NAMES,
        "flag_names": {"fault": FAULT_NAMES, "alert": ALERT_NAMES},
        "options_struct": struct_definition(Options, PUBLIC_TAGS),
        "estimate_struct": struct_definition(Estimate, PUBLIC_TAGS),
        "private_structs": [
            struct_definition(kind, PUBLIC_TAGS)
            for kind in in_header
            if kind not in (Options, Estimate)
        ],
        "kernels": translation().text(in_header, PUBLIC_TAGS),
        "option_defaults": list(initialiser_lines(Options(), indent="")),
        "gauge_defaults": [
            line for line in default_assignments(GaugeState, "gauge->") if "->options." not in line
        ],
        "packs": [_pack(name, profile) for name, profile in profiles.items()],
        "blob_magic": _blob.MAGIC.decode(),
        "blob_version": _blob.FORMAT_VERSION,
        "profile_fields": [_profile_field(*field) for field in _blob.blob_fields(Parameters())],
        "record": {
            "magic": record.MAGIC.decode(),
            "version": record.FORMAT_VERSION,
            "bytes": record.RECORD_BYTES,
            "shortest_bytes": record.VERSION_1_BYTES,
            "whole_numbers": record.WHOLE_NUMBERS,
            "floats": SAVED_FLOATS,
            "soc_place": SAVED_SOC,
            "every_soc": literal(record.SAVE_EVERY_SOC),
        },
        "trip_defaults": list(default_assignments(trip.Trip, "trip->")),
        "route_reasons": {
            "GOES": trip.TRIP_GOES,
            "RESERVE": trip.TRIP_BELOW_RESERVE,
            "VOLTAGE": trip.TRIP_BELOW_CUTOFF,
        },
        "route_halvings": HALVINGS,
        "largest_leg": literal(LARGEST_LEG),
    }
    return render(("agvbms.h", "agvbms.c"), context)


def _pack(name: str, profile: Profile) -> dict[str, Any]:
    about = [f"Profile: {profile.name} ({profile.chemistry})", profile.credit]
    about += [_ILLUSTRATIVE] * profile.illustrative
    return {
        "name": name,
        "comment": block_comment("\n".join(filter(None, about))),
        "step_s": literal(float(profile.step_s)),
        "values": list(initialiser_lines(parameters_of(profile))),
    }


def _profile_field(key: str, section: State, name: str) -> dict[str, Any]:
    kind = field_type(type(section), name)
    return {
        "key": f"0x{crc32(key.encode()):08X}u",
        "member": ".".join(map(identifier, key.split("."))),
        "words": len(getattr(section, name)) if kind is Vector else 1,
        "type": {int: "i", bool: "b"}.get(kind, "f"),
    }


def render(names: tuple[str, ...], context: dict[str, Any]) -> dict[str, str]:
    """The text of each file, from its template."""
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=False,  # this is C; text reaches it through `block_comment` alone
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return {name: templates.get_template(f"{name}.jinja").render(context) for name in names}
