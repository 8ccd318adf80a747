"""`agvbms profiles`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from agvbms import Profile
from agvbms_host._cli import console
from agvbms_host._errors import InputError
from agvbms_host._files.atomic import refuse_overwriting
from agvbms_host._profiles import description, store
from agvbms_host._profiles.chemistry import CHEMISTRIES

_FORMAT_VERSION = 1
_MOST_CELLS = 1000
_LEAST_AH = 0.001
_MOST_AH = 100_000.0
_EXAMPLE = "agvbms profiles --chemistry lfp --cells-series 8 --capacity-ah 40 -o pack.json"


def _capacity(value: float | None) -> float | None:
    if value is not None and not _LEAST_AH <= value <= _MOST_AH:
        raise typer.BadParameter(f"{value:g} is not from {_LEAST_AH:g} to {_MOST_AH:g} Ah")
    return value


def _sheet(text: str) -> Any:
    return Option(help=f"With --chemistry: {text[0].lower()}{text[1:]}")


def command(
    profile: Annotated[
        str | None,
        Argument(metavar="[PROFILE]", help="A built-in name or a file. Leave it out for the list."),
    ] = None,
    cells_series: Annotated[
        int | None,
        Option(metavar="N", min=1, max=_MOST_CELLS, help="The cells in series."),
    ] = None,
    capacity_ah: Annotated[
        float | None, Option(metavar="Q", callback=_capacity, help="The pack's capacity.")
    ] = None,
    chemistry: Annotated[
        str | None, Option(help=f"Start from a datasheet: one of {', '.join(CHEMISTRIES)}.")
    ] = None,
    v_min: Annotated[float | None, _sheet("The pack's lower voltage limit.")] = None,
    v_max: Annotated[float | None, _sheet("Its upper voltage limit.")] = None,
    charge_v: Annotated[float | None, _sheet("What its charger holds. Default: --v-max.")] = None,
    max_discharge_a: Annotated[float | None, _sheet("Its rated discharge current.")] = None,
    max_charge_a: Annotated[float | None, _sheet("Its rated charge current.")] = None,
    resistance_ohm: Annotated[float | None, _sheet("Its DC resistance, when warm.")] = None,
    current_offset_a: Annotated[
        float | None, _sheet("The worst reading at zero current. Default: C/30.")
    ] = None,
    current_gain: Annotated[
        float | None, _sheet("The worst current error, as a fraction. Default: 0.03.")
    ] = None,
    voltage_error_v: Annotated[
        float | None, _sheet("The worst voltage error. Default: 5 mV a cell.")
    ] = None,
    current_dead_band_a: Annotated[float | None, _sheet("A smaller current reads as 0.")] = None,
    current_step_a: Annotated[float | None, _sheet("The current's resolution.")] = None,
    voltage_step_v: Annotated[float | None, _sheet("The voltage's resolution.")] = None,
    step_s: Annotated[float | None, _sheet("The gauge's fixed step. Default: 1.")] = None,
    name: Annotated[str | None, Option(metavar="TEXT", help="A name for the new profile.")] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Write the profile here.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print the summary as JSON.")] = False,
) -> None:
    """Make a profile from a datasheet, or list, show, export or scale the built-in ones."""
    figures = {
        "min_v": v_min,
        "max_v": v_max,
        "charge_v": charge_v,
        "max_discharge_a": max_discharge_a,
        "max_charge_a": max_charge_a,
        "resistance_ohm": resistance_ohm,
        "current_offset_a": current_offset_a,
        "current_gain": current_gain,
        "voltage_error_v": voltage_error_v,
        "current_dead_band_a": current_dead_band_a,
        "current_step_a": current_step_a,
        "voltage_step_v": voltage_step_v,
        "step_s": step_s,
    }
    if chemistry or any(value is not None for value in figures.values()):
        if profile or not (chemistry and cells_series and capacity_ah):
            raise InputError(
                "a datasheet takes --chemistry, --cells-series and --capacity-ah, and no PROFILE, "
                f"as in `{_EXAMPLE}`."
            )
        document = _from_datasheet(chemistry.lower(), cells_series, capacity_ah, figures)
    elif profile is None:
        if (cells_series, capacity_ah, name, output) != (None,) * 4:
            raise InputError(f"give --chemistry, or name the profile to start from: `{_EXAMPLE}`.")
        _list_builtins(as_json)
        return
    else:
        document = store.read_document(profile)
        if cells_series or capacity_ah:
            built_in = store.profile_path(profile) == store.builtin_path(profile)
            document = _scaled(document, cells_series, capacity_ah, built_in)
    if name:
        document["name"] = name
    Profile(document, f"{profile}, once changed")  # never write what a gauge would refuse
    if output:
        refuse_overwriting([output], [store.profile_path(profile)] if profile else [])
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
        console.message(f"\nFor your own pack, start from its datasheet:\n  {_EXAMPLE}")


def _from_datasheet(
    chemistry: str, cells_series: int, capacity_ah: float, figures: dict[str, Any]
) -> store.Document:
    from agvbms_host._profiles.datasheet import Datasheet, datasheet_document

    return datasheet_document(Datasheet(chemistry, cells_series, capacity_ah, **figures))


def _scaled(
    document: store.Document, cells_series: int | None, capacity_ah: float | None, built_in: bool
) -> store.Document:
    from agvbms_host._profiles.scaling import as_another_make, scale_document

    cells_series = cells_series or document["pack"]["cells_series"]
    capacity_ah = capacity_ah or document["pack"]["capacity_ah"]
    scaled = scale_document(document, cells_series, capacity_ah)
    if built_in:  # a file of the user's own is taken to be of these very cells
        scaled = as_another_make(scaled)
    source = description.describe(scaled)["scaled_from"] or document["name"]
    return scaled | {"name": f"{source} {cells_series}s {capacity_ah:g} Ah"}
