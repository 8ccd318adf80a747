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
from agvbms._route import trip, verdict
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
    gauge_defaults = default_assignments(GaugeState, "gauge->")
    return render(
        ("agvbms.h", "agvbms.c"),
        estimator_names=ESTIMATOR_NAMES,
        flag_names={"fault": FAULT_NAMES, "alert": ALERT_NAMES},
        structs={kind.__name__: struct_definition(kind, PUBLIC_TAGS) for kind in in_header},
        kernels=translation().text(in_header, PUBLIC_TAGS),
        options=Options(),
        gauge_defaults=[line for line in gauge_defaults if "->options." not in line],
        packs=[_pack(name, profile) for name, profile in profiles.items()],
        profile_fields=[_profile_field(*field) for field in _blob.blob_fields(Parameters())],
        blob=_blob,
        record=record,
        trip=trip,
        verdict=verdict,
    )


def _pack(name: str, profile: Profile) -> dict[str, Any]:
    about = [f"Profile: {profile.name} ({profile.chemistry})", profile.credit]
    about += [_ILLUSTRATIVE] * profile.illustrative
    comment = "\n".join(filter(None, about))
    return {"name": name, "comment": comment, "parameters": parameters_of(profile)}


def _profile_field(key: str, section: State, name: str) -> dict[str, Any]:
    kind = field_type(type(section), name)
    return {
        "key": f"0x{crc32(key.encode()):08X}u",
        "member": ".".join(map(identifier, key.split("."))),
        "words": len(getattr(section, name)) if kind is Vector else 1,
        "type": {int: "i", bool: "b"}.get(kind, "f"),
    }


def render(names: tuple[str, ...], **context: Any) -> dict[str, str]:
    """The text of each file, from its template."""
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=False,  # this is C; text reaches it through `block_comment` alone
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    helpers = (block_comment, default_assignments, initialiser_lines, literal)
    templates.filters |= {helper.__name__: helper for helper in helpers}
    templates.filters["lines"] = lambda lines, indent=0: "\n".join(
        " " * indent + one for one in lines
    )
    context["version"] = __version__
    return {name: templates.get_template(f"{name}.jinja").render(context) for name in names}
