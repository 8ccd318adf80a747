"""`agvbms hybrid`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from agvbms_host._cli import console
from agvbms_host._errors import InputError
from agvbms_host._logs.flags import with_table_flags
from agvbms_host._logs.table.options import NO_OPTIONS, LogOptions
from agvbms_host._targets.bundle.command import Target


@with_table_flags
def command(
    trace: Annotated[
        str | None,
        Argument(
            metavar="[TRACE]",
            help="A table with time_s and one of speed_m_s, speed_km_h, speed_mph and power_kw. Or "
            "a built-in one: city, suburb, motorway, hills or jam for the bus; warehouse, yard or "
            "ramps for the forklift.",
        ),
    ] = None,
    vehicle: Annotated[
        str | None,
        Option(
            "--vehicle",
            metavar="VEHICLE",
            help="A TOML file, bus or forklift. Default: a built-in trace's own, or the bus.",
        ),
    ] = None,
    show_vehicle: Annotated[
        bool, Option("--show-vehicle", help="Print the vehicle's file, to copy and edit.")
    ] = False,
    speed_unit: Annotated[
        Literal["m/s", "km/h", "mph"] | None, Option(help="For a speed column that names no unit.")
    ] = None,
    soc0: Annotated[float, Option("--soc0", metavar="Z", help="The true first SOC.")] = 0.6,
    duration_s: Annotated[
        int | None, Option(metavar="T", help="Repeat or cut the trace to this length.")
    ] = None,
    current_bias_a: Annotated[
        float, Option(metavar="A", help="A fault: add this to the current reading (paper: 20).")
    ] = 0.0,
    cell_voltage_bias_v: Annotated[
        float,
        Option(
            metavar="V", help="A fault: add this for each cell to the voltage reading (paper: 0.1)."
        ),
    ] = 0.0,
    fault_at_s: Annotated[float, Option(metavar="T", help="When the fault begins.")] = 2406.0,
    fault_ramp_s: Annotated[
        float, Option(metavar="T", help="How long the fault takes to grow.")
    ] = 0.0,
    compensation: Annotated[
        Literal["on", "gauge", "off"],
        Option(
            help="on: the controller's fault isolator and the gauge's monitor; gauge: the monitor "
            "alone; off: neither."
        ),
    ] = "on",
    seed: Annotated[
        int, Option(metavar="N", min=0, max=2**32 - 1, help="For the sensors' noise.")
    ] = 0,
    train_on: Annotated[
        str | None, Option(metavar="TRACE", help="Train on this trace. Default: a made-up sweep.")
    ] = None,
    parameters: Annotated[
        Path | None, Option(metavar="FILE", help="Use saved parameters, and do not train.")
    ] = None,
    save: Annotated[
        Path | None, Option(metavar="FILE", help="Write the trained parameters.")
    ] = None,
    report: Annotated[
        Path | None, Option(metavar="PAGE.html", help="Write a page that works offline.")
    ] = None,
    bundle: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write the gauge and the controller for the vehicle."),
    ] = None,
    target: Annotated[Target | None, Option(help="For --bundle: what the vehicle runs.")] = None,
    profiles: Annotated[
        list[str] | None,
        Option("--profile", metavar="PROFILE", help="For --bundle: the real pack's profile."),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON document.")] = False,
    log_options: LogOptions = NO_OPTIONS,
) -> None:
    """Simulate a hybrid vehicle, and compare its controllers with the optimum."""
    from agvbms_host._cli.compiling import announce_compiling
    from agvbms_host._files.atomic import refuse_overwriting, write_text
    from agvbms_host._files.text import read_text
    from agvbms_host._hybrid import inputs, output, stored, training
    from agvbms_host._hybrid.bundle import bundle_files, vehicles_profile
    from agvbms_host._hybrid.closed_loop import Scenario
    from agvbms_host._hybrid.comparison import compare
    from agvbms_host._hybrid.examples import EXAMPLES
    from agvbms_host._hybrid.pack import Fault
    from agvbms_host._hybrid.page import html_page
    from agvbms_host._hybrid.vehicle import read_vehicle, vehicle_path
    from agvbms_host._targets.bundle.folder import write_bundle

    profile = profiles[0] if profiles else None
    if profiles and len(profiles) > 1:
        raise InputError("a controller is built for one pack. Give --profile once.")
    if len({bundle is None, target is None, profile is None}) > 1:
        raise InputError("--bundle, --target and --profile go together. Give all three, or none.")
    if train_on is not None and parameters:
        raise InputError("--parameters are trained already. Leave out --train-on.")
    if save and report and save.resolve() == report.resolve():
        raise InputError(f"{save}: cannot be both --save and --report. Choose two files.")
    if vehicle is None:
        vehicle = EXAMPLES[trace].vehicle if trace and inputs.is_example(trace) else "bus"
    described = read_vehicle(vehicle)
    if show_vehicle:
        console.result(read_text(vehicle_path(vehicle)).rstrip())
        return
    trace = inputs.first_example(vehicle) if trace is None else trace
    sources = (trace, vehicle_path(vehicle), train_on, parameters, profile)
    refuse_overwriting(filter(None, (save, report)), [str(one) for one in sources if one])
    fault = Fault(current_bias_a, cell_voltage_bias_v, fault_at_s, fault_ramp_s)
    inputs.check_ranges(described, soc0, fault, duration_s)
    demand = inputs.lasting(
        inputs.load_demand(trace, described, speed_unit, log_options), fault, duration_s
    )
    if profile and vehicles_profile(profile, described).illustrative:
        console.warn(f"{profile} is illustrative. Fit a profile to your pack first.")

    with announce_compiling():
        if parameters:
            trained, origin = stored.read_settings(parameters, described), f"from {parameters.name}"
        elif train_on is not None:
            lesson = inputs.load_demand(train_on, described, speed_unit, log_options)
            trained, origin = training.train(described, lesson), f"on {Path(train_on).name}"
            if training.learned_nothing(described, trained):
                console.warn(f"{train_on} taught nothing: it never has the engine share or charge.")
        else:
            lesson = training.sweep(described.settings)
            trained, origin = training.train(described, lesson), "on a made-up sweep of demand"
        files = bundle_files(target, profile, described.name, trained) if target and profile else {}
        scenario = Scenario(soc0, fault, compensation, seed)
        comparison = compare(described, trained, demand, scenario)

    name = Path(trace).name
    if bundle:
        write_bundle(bundle, files)
        console.message(f"Wrote {len(files)} files to {bundle}; hybrid_example shows the calls.")
    if save:
        write_text(save, stored.parameters_text(described.name, trained))
    if report:
        write_text(report, html_page(comparison, name, origin))
    for warning in output.warnings(comparison):
        console.warn(warning)
    if as_json:
        console.print_json(output.document(comparison, name, origin))
        return
    console.result(f"{output.title(comparison, name)}\n\n{output.table(comparison)}\n")
    console.result(f"{output.LEGEND}\n\n{comparison.scores[-1].name}")
    console.print_fields(output.findings(comparison, origin))
