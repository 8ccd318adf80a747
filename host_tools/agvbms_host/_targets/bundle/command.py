"""`agvbms bundle`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from agvbms_host._cli import console
from agvbms_host._errors import InputError


class Target(StrEnum):
    """What the vehicle runs."""

    C = "c"
    MICROPYTHON = "micropython"
    CPYTHON = "cpython"


ARCHITECTURES = (
    *("armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp"),
    *("rv32imc", "x64", "x86", "xtensa", "xtensawin"),
)
_NEXT_STEPS = {
    Target.C: "Add agvbms.c and agvbms.h to your firmware; example.c shows the calls.",
    Target.MICROPYTHON: "From that folder: mpremote mip install ./package.json + cp pack.json :",
    Target.CPYTHON: "Copy that folder to the vehicle; example.py shows the calls.",
}


def command(
    profile: Annotated[
        str, typer.Option("--profile", metavar="PROFILE", help="A file, or a built-in name.")
    ],
    target: Annotated[Target, typer.Option(help="What the vehicle runs.")],
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="DIR", help="The folder to fill. Your own files there stay."
        ),
    ],
    arch: Annotated[
        str | None,
        typer.Option(
            "--arch",
            metavar="ARCH",
            help="For MicroPython: compile the estimators to native code, which is faster but "
            f"takes more RAM than bytecode. One of {', '.join(ARCHITECTURES)}.",
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON document.")] = False,
) -> None:
    """Write the gauge and a profile as C, or for MicroPython or CPython."""
    from agvbms_host._profiles.store import read_document, resolve_profile
    from agvbms_host._targets.bundle import targets
    from agvbms_host._targets.bundle.folder import write_bundle

    if arch is not None and target is not Target.MICROPYTHON:
        raise InputError("--arch is for --target micropython. Leave it out.")
    if arch is not None and arch not in ARCHITECTURES:
        raise InputError(f"--arch {arch} is unknown. Choose from {', '.join(ARCHITECTURES)}.")
    loaded = resolve_profile(profile)
    if target is Target.C:
        files = targets.c_files(loaded)
    elif target is Target.MICROPYTHON:
        files = targets.micropython_files(read_document(profile), arch)
    else:
        files = targets.cpython_files(read_document(profile))
    write_bundle(output, files)

    if loaded.illustrative:
        console.warn(
            f"{profile} is illustrative. Fit a profile to your pack before you rely on it."
        )
    if as_json:
        console.print_json({"folder": output, "target": target.value, "files": sorted(files)})
    else:
        console.result(f"Wrote {len(files)} files to {output}.\n{_NEXT_STEPS[target]}")
