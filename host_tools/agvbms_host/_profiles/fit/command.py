"""`agvbms fit`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from agvbms_host._cli import console
from agvbms_host._errors import InputError
from agvbms_host._logs.flags import with_log_flags
from agvbms_host._logs.table.options import NO_OPTIONS, LogOptions
from agvbms_host._profiles.chemistry import CHEMISTRIES


@with_log_flags
def command(
    logs: Annotated[
        list[Path], Argument(metavar="LOG...", help="Slow tests, pulse tests or drive logs.")
    ],
    output: Annotated[Path, Option("--output", "-o", metavar="PROFILE", help="The file to write.")],
    chemistry: Annotated[
        str | None, Option(help=f"One of {', '.join(CHEMISTRIES)}. Not needed with --from.")
    ] = None,
    capacity_ah: Annotated[
        float | None, Option(help="Sets the SOC scale. Default: measured from the logs.")
    ] = None,
    v_min: Annotated[float | None, Option(help="The pack's lower voltage limit.")] = None,
    v_max: Annotated[float | None, Option(help="The pack's upper voltage limit.")] = None,
    cells_series: Annotated[int | None, Option(help="Default: told from the voltage.")] = None,
    base: Annotated[
        str | None, Option("--from", metavar="PROFILE", help="Refine this file or built-in.")
    ] = None,
    current_offset_a: Annotated[
        float | None, Option(help="The vehicle's worst reading at zero current. Default: C/30.")
    ] = None,
    current_gain: Annotated[
        float | None, Option(help="Its worst current error, as a fraction. Default: 0.03.")
    ] = None,
    voltage_error_v: Annotated[
        float | None, Option(help="Its worst voltage error. Default: 5 mV a cell.")
    ] = None,
    step_s: Annotated[float | None, Option(help="The gauge's fixed step. Default: 1.")] = None,
    published: Annotated[
        bool, Option("--published", help="With --from, also say how qb and ekf will do.")
    ] = False,
    as_json: Annotated[bool, Option("--json", help="Print the findings as JSON.")] = False,
    log_options: LogOptions = NO_OPTIONS,
) -> None:
    """Fit a profile to logs of a cell or a pack."""
    from agvbms_host._files.atomic import refuse_overwriting
    from agvbms_host._logs.reader import read_log
    from agvbms_host._profiles.fit.settings import FitSettings
    from agvbms_host._profiles.store import read_document, write_document

    refuse_overwriting([output], logs)
    base_document = None if base is None else read_document(base)
    if chemistry is None and base_document is None:
        raise InputError(f"give --chemistry ({', '.join(CHEMISTRIES)}), or a profile with --from.")
    settings = FitSettings(
        (chemistry or (base_document or {})["chemistry"]).lower(),
        capacity_ah,
        v_min,
        v_max,
        cells_series,
        name=output.stem,
        step_s=step_s,
        current_offset_a=current_offset_a,
        current_gain=current_gain,
        voltage_error_v=voltage_error_v,
        base=base_document,
        published_notes=published,
    )
    loaded = [read_log(path, log_options) for path in logs]

    from agvbms_host._profiles.fit.fitting import fit_profile

    with console.progress("Fitting"):
        document = fit_profile(loaded, settings)
    write_document(output, document)
    findings = document["fit"]
    for note in findings["notes"]:
        console.warn(note)
    if as_json:
        console.print_json({"profile": output, **document["pack"], **findings})
    else:
        console.result(f"Wrote {output}")
        console.print_fields(summary_fields(document))


def summary_fields(document: dict[str, Any]) -> dict[str, str]:
    """A profile's findings, in words."""
    pack, found = document["pack"], document["fit"]
    return {
        "Data": f"{len(found['logs'])} log(s), {found['hours']:.1f} h",
        "Pack": f"{pack['cells_series']} in series, {document['chemistry']}, "
        f"{pack['min_v']:g} to {pack['max_v']:g} V",
        "Capacity": f"{pack['capacity_ah']:.4g} Ah ({found['capacity_source']})",
        "Resistance": f"{1000 * found['resistance_ohm']:.3g} mΩ after 10 s, at 50 % and "
        f"{found['resistance_temperature_c']:.0f} °C",
        "Voltage error": f"{1000 * found['voltage_rmse_v']:.1f} mV RMS; "
        f"median {1000 * found['voltage_median_error_v']:.1f} mV, "
        f"and {1000 * found['held_out_voltage_median_error_v']:.1f} mV on data held out",
        "SOC covered": "{:.0%} to {:.0%}".format(*found["soc_range"]),
        "Temperature covered": "{:.0f} to {:.0f} °C".format(*found["temperature_range_c"]),
        "Most useful next": found["next_test"],
    }
