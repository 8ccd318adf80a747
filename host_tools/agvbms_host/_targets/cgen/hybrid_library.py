"""The hybrid controller as one C header and one C source file, beside the gauge's."""

from agvbms import Profile, __version__
from agvbms._hybrid.control import Decision, control_decide, control_start
from agvbms._hybrid.fault_isolation import (
    isolator_corrected_v,
    isolator_interrupt,
    isolator_start,
    isolator_watch,
)
from agvbms._hybrid.rules import MODE_NAMES
from agvbms._hybrid.settings import Settings
from agvbms._hybrid.state import Hybrid
from agvbms._kernels.base.estimate import Estimate
from agvbms_host._profiles.store import parameters_of
from agvbms_host._targets.cgen.library import PUBLIC_TAGS, render
from agvbms_host._targets.cgen.spelling import block_comment, literal
from agvbms_host._targets.cgen.structs import (
    contained_classes,
    default_assignments,
    initialiser_lines,
    struct_definition,
)
from agvbms_host._targets.cgen.translation import Translation


def hybrid_files(settings: Settings, profile: Profile, about: str) -> dict[str, str]:
    """The text of agvbms_hybrid.h and agvbms_hybrid.c, for a gauge with this profile."""
    in_header = contained_classes(Hybrid)
    tags = {
        **{
            kind: f"agvbms_hybrid_private_{kind.__name__.lower()}"
            for kind in [*in_header, *contained_classes(Settings)]
        },
        **PUBLIC_TAGS,
        Decision: "agvbms_hybrid_decision",
        Hybrid: "agvbms_hybrid",
    }
    translation = Translation(
        control_start,
        control_decide,
        isolator_start,
        isolator_corrected_v,
        isolator_watch,
        isolator_interrupt,
    )
    pack = parameters_of(profile).pack
    context = {
        "version": __version__,
        "mode_names": MODE_NAMES,
        "decision_struct": struct_definition(Decision, tags),
        "private_structs": [
            struct_definition(kind, tags) for kind in in_header if kind is not Decision
        ],
        "kernels": translation.text([*in_header, Estimate], tags),
        "defaults": list(default_assignments(Hybrid, "hybrid->")),
        "comment": block_comment(about),
        "settings": list(initialiser_lines(settings)),
        "pack": {name: literal(float(value)) for name, value in vars(pack).items()},
    }
    return render(("agvbms_hybrid.h", "agvbms_hybrid.c"), context)
