"""`agvbms profiles`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from agvbms import Profile
from agvbms_host._cli import console
from agvbms_host._errors import InputError
from agvbms_host._files.atomic import refuse_overwriting
from agvbms_host._profiles import description, store

_FORMAT_VERSION = 1
_MOST_CELLS = 1000
_LEAST_AH = 0.001
_MOST_AH = 100_000.0
_EXAMPLE = "agvbms profiles lg-18650hg2 --cells-series 7 --capacity-ah 40 -o pack.json"


def _capacity(value: float | None) -> float | None:
    if value is not None and not _LEAST_AH <= value <= _MOST_AH:
        raise typer.BadParameter(f"{value:g} is not from {_LEAST_AH:g} to {_MOST_AH:g} Ah")
    return value


def command(
    profile: Annotated[
        str | None,
        Argument(metavar="[PROFILE]", help="A built-in name or a file. Leave it out for the list."),
    ] = None,
    cells_series: Annotated[
        int | None,
        Option(metavar="N", min=1, max=_MOST_CELLS, help="Scale to this many cells in series."),
    ] = None,
    capacity_ah: Annotated[
        float | None, Option(metavar="Q", callback=_capacity, help="Scale to this capacity.")
    ] = None,
    name: Annotated[str | None, Option(metavar="TEXT", help="A name for the new profile.")] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Write the profile here.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print the summary as JSON.")] = False,
) -> None:
    """List the built-in profiles, or show, export or scale one."""
    if profile is None:
        if (cells_series, capacity_ah, name, output) != (None,) * 4:
            raise InputError(f"name the profile to start from, as in `{_EXAMPLE}`.")
        _list_builtins(as_json)
        return

    document = store.read_document(profile)
    if cells_series or capacity_ah:
        document = _scaled(document, cells_series, capacity_ah)
    if name:
        document["name"] = name
    Profile(document, f"{profile}, once changed")  # never write what a gauge would refuse
    if output:
        refuse_overwriting([output], [store.profile_path(profile)])
        store.write_document(output, document)

    facts = description.describe(document)
    if as_json:
        console.print_json({"format_version": _FORMAT_VERSION, **facts, "output": output})
    else:
        console.result(facts["name"])
        console.print_fields(description.as_fields(facts))
        if output:
            console.result(f"Profile: {output}")
    if facts["illustrative"]:
        console.warn("this profile is illustrative, not measured. Do not put it on a vehicle.")
    if not output and (cells_series or capacity_ah or name):
        console.message("Nothing was written. Add -o FILE to keep this profile.")


def _list_builtins(as_json: bool) -> None:
    # By path, so that a file in the working directory cannot stand in for one.
    paths = [store.builtin_path(name) for name in store.builtin_names()]
    profiles = [description.describe(store.read_document(path)) for path in paths]
    if as_json:
        console.print_json({"format_version": _FORMAT_VERSION, "profiles": profiles})
    else:
        console.result(description.as_table(profiles))
        console.message(f"\nScale one to your pack, for example:\n  {_EXAMPLE}")


def _scaled(
    document: store.Document, cells_series: int | None, capacity_ah: float | None
) -> store.Document:
    from agvbms_host._profiles.scaling import scale_document

    cells_series = cells_series or document["pack"]["cells_series"]
    capacity_ah = capacity_ah or document["pack"]["capacity_ah"]
    scaled = scale_document(document, cells_series, capacity_ah)
    source = description.describe(scaled)["scaled_from"] or document["name"]
    return scaled | {"name": f"{source} {cells_series}s {capacity_ah:g} Ah"}
