"""The gauge as one C header and one C source file."""

from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from agvbms import Profile, __version__
from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.faults import FAULT_NAMES
from agvbms._kernels.base.language import State
from agvbms._kernels.gauge import (
    ESTIMATOR_NAMES,
    GaugeState,
    Options,
    gauge_skip,
    gauge_start,
    gauge_step,
)
from agvbms._kernels.outputs.alerts import ALERT_NAMES
from agvbms._kernels.profile.parameters import Parameters
from agvbms_host._profiles.store import parameters_of
from agvbms_host._targets.cgen.source import SubsetError
from agvbms_host._targets.cgen.spelling import block_comment, literal
from agvbms_host._targets.cgen.structs import (
    contained_classes,
    default_assignments,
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


def library_files(profile: Profile | None, about_profile: str = "") -> dict[str, str]:
    """The text of agvbms.h and agvbms.c. Without a profile, the caller has to bring one."""
    entry_points = (gauge_start, gauge_step, gauge_skip)
    translation = Translation(*entry_points, read_through={(Options, "estimator"): "CHOSEN"})
    for kernel in entry_points:
        signature = translation.signature_of(kernel)
        if any(signature.parameters[name] is Parameters for name in signature.changed):
            place = f"{kernel.__code__.co_filename}:{kernel.__code__.co_firstlineno}"
            raise SubsetError(f"{place}: {signature.name} changes the profile, which is const")
    in_header = contained_classes(GaugeState)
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
        "kernels": translation.text(in_header, PUBLIC_TAGS),
        "option_defaults": list(initialiser_lines(Options(), indent="")),
        "gauge_defaults": [
            line for line in default_assignments(GaugeState, "gauge->") if "->options." not in line
        ],
        "profile": profile
        and {
            "comment": block_comment(about_profile),
            "step_s": literal(float(parameters_of(profile).pack.step_s)),
            "values": list(initialiser_lines(parameters_of(profile))),
        },
    }
    return render(("agvbms.h", "agvbms.c"), context)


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
