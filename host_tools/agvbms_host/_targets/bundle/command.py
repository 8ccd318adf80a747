"""`agvbms bundle`."""

import re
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
    Target.MICROPYTHON: (
        "From that folder: mpremote mip install ./package.json + cp pack.bin pack.json :"
    ),
    Target.CPYTHON: "Copy that folder to the vehicle; example.py shows the calls.",
}


def command(
    profiles: Annotated[
        list[str],
        typer.Option(
            "--profile",
            metavar="PROFILE",
            help="A file, or a built-in name. Repeat it for several.",
        ),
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
            help="For MicroPython: compile the gauge to a native module, which is far faster and "
            "makes no garbage. armv6m is an RP2040, armv7emsp an RP2350 and x64 the unix port.",
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON document.")] = False,
) -> None:
    """Write the gauge and its profiles as C, or for MicroPython or CPython."""
    from agvbms_host._profiles.store import read_document, resolve_profile
    from agvbms_host._targets.bundle import targets
    from agvbms_host._targets.bundle.folder import write_bundle

    if arch is not None and target is not Target.MICROPYTHON:
        raise InputError("--arch is for --target micropython. Leave it out.")
    if arch is not None and arch not in ARCHITECTURES:
        raise InputError(f"--arch {arch} is unknown. Choose from {', '.join(ARCHITECTURES)}.")
    given = _by_name(profiles)
    loaded = {name: resolve_profile(profile) for name, profile in given.items()}
    documents = {name: read_document(profile) for name, profile in given.items()}
    first, modules = next(iter(given)), None
    if target is Target.C:
        files = targets.c_files(loaded[first], loaded)
    elif target is Target.MICROPYTHON:
        modules = targets.library_modules(arch)
        files = targets.micropython_files(documents[first], modules)
    else:
        files = targets.cpython_files(documents[first])
    for name, document in documents.items() if len(given) > 1 else ():
        files |= targets.profile_files(f"profiles/{name}", document)
    write_bundle(output, files)

    for name, profile in loaded.items():
        if profile.illustrative:
            console.warn(
                f"{given[name]} is illustrative. Fit a profile to your pack before you rely on it."
            )
    if modules and modules.fallback:
        console.warn(f"the bundle for {arch} is bytecode, which is slower: {modules.fallback}")
    if as_json:
        answer = {"folder": output, "target": target.value, "files": sorted(files)}
        console.print_json(
            {**answer, "packs": list(given), "native": bool(modules and modules.native)}
        )
        return
    console.result(f"Wrote {len(files)} files to {output}.\n{_NEXT_STEPS[target]}")
    if len(given) > 1:
        place = "agvbms_profile_{}" if target is Target.C else "profiles/{}.bin"
        packs = ", ".join(map(place.format, given))
        console.result(f"The packs are {packs}. The example uses the first.")


def _by_name(profiles: list[str]) -> dict[str, str]:
    """Each profile under a name that suits C and a board's file system."""
    named: dict[str, str] = {}
    for profile in profiles:
        stem = Path(profile).name.removesuffix(".json").lower()
        name = re.sub("[^a-z0-9]+", "_", stem).strip("_") or "pack"
        if name in named:
            raise InputError(
                f"--profile {named[name]} and --profile {profile} would both be named {name}. "
                "Rename one file, or leave it out."
            )
        named[name] = profile
    return named
