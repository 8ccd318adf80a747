"""The hybrid controller as one C header and one C source file, beside the gauge's."""

from agvbms import Profile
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
from agvbms_host._targets.cgen.structs import contained_classes, struct_definition
from agvbms_host._targets.cgen.translation import Translation


def hybrid_files(settings: Settings, profile: Profile, about: str) -> dict[str, str]:
    """The text of agvbms_hybrid.h and agvbms_hybrid.c, for a gauge with this profile."""
    in_header = contained_classes(Hybrid)
    private = [*in_header, *contained_classes(Settings)]
    tags = {kind: f"agvbms_hybrid_private_{kind.__name__.lower()}" for kind in private}
    tags |= {**PUBLIC_TAGS, Decision: "agvbms_hybrid_decision", Hybrid: "agvbms_hybrid"}
    translation = Translation(
        control_start,
        control_decide,
        isolator_start,
        isolator_corrected_v,
        isolator_watch,
        isolator_interrupt,
    )
    return render(
        ("agvbms_hybrid.h", "agvbms_hybrid.c"),
        mode_names=MODE_NAMES,
        structs={kind.__name__: struct_definition(kind, tags) for kind in in_header},
        kernels=translation.text([*in_header, Estimate], tags),
        hybrid=Hybrid,
        about=about,
        settings=settings,
        pack=parameters_of(profile).pack,
    )
