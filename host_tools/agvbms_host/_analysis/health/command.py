"""`agvbms health`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from agvbms_host._cli import console
from agvbms_host._errors import InputError
from agvbms_host._files.atomic import refuse_overwriting, write_text
from agvbms_host._logs.flags import LOG_HELP, with_log_flags
from agvbms_host._logs.table.log import DEFAULT_MAX_GAP_S
from agvbms_host._logs.table.options import NO_OPTIONS, LogOptions
from agvbms_host._profiles.store import profile_path, read_document, resolve_profile


@with_log_flags
def command(
    paths: Annotated[
        list[Path],
        Argument(metavar="LOG...", help=f"One pack's logs, or a folder for each pack. {LOG_HELP}"),
    ],
    profile_name: Annotated[
        str,
        Option(
            "--profile", metavar="PROFILE", help="The pack when new: a file or a built-in name."
        ),
    ],
    each: Annotated[bool, Option("--each", help="Each file is of another pack.")] = False,
    threshold: Annotated[
        float, Option(metavar="SOH", help="The state of health at which life ends.")
    ] = 0.8,
    report: Annotated[
        Path | None,
        Option(metavar="PAGE.html", help="Write a page with the answer and the charts."),
    ] = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="AGED.json", help="Write a profile of the pack as it is."),
    ] = None,
    every_window: Annotated[bool, Option("--windows", help="List every window.")] = False,
    ambient_c: Annotated[
        float | None, Option(metavar="T", help="The air around the pack, if it is steady, in °C.")
    ] = None,
    max_gap_s: Annotated[
        float, Option(metavar="T", help="A longer gap between rows counts no charge.")
    ] = DEFAULT_MAX_GAP_S,
    as_json: Annotated[bool, Option("--json", help="Print the findings as JSON.")] = False,
    log_options: LogOptions = NO_OPTIONS,
) -> None:
    """Say whether to keep, balance or replace a pack, from logs of ordinary work."""
    outputs = [path for path in (report, output) if path]
    if "-" in map(str, outputs) or len({path.resolve() for path in outputs}) < len(outputs):
        raise InputError("--report and -o each need the name of a file of their own.")
    profile, document = resolve_profile(profile_name), read_document(profile_name)

    from agvbms_host._analysis.health.assessment.packs import group_logs, read_pack
    from agvbms_host._analysis.health.assessment.recorder import assess_packs
    from agvbms_host._analysis.health.output import terminal
    from agvbms_host._analysis.health.output.aged_profile import aged_document, is_aged
    from agvbms_host._analysis.health.output.page import html_page
    from agvbms_host._cli.compiling import announce_compiling
    from agvbms_host._profiles.store import write_document

    groups = group_logs(paths, each=each)
    files = [path for group in groups.values() for path in group]
    refuse_overwriting(outputs, [*files, profile_path(profile_name)])
    if output and len(groups) > 1:
        raise InputError(f"-o writes one pack's profile, and these logs are of {len(groups)}.")
    notes: list[str] = []
    if is_aged(document):
        notes.append(
            f"{profile_name}: is of a pack that had already aged, and 100 % is its capacity then. "
            "For health since new, give the original profile"
        )
    with announce_compiling(), console.progress("Reading", len(files)) as advance:
        rows = {
            name: read_pack(name, group, profile, log_options, notes, advance)
            for name, group in groups.items()
        }
        packs = assess_packs(rows, profile, notes, threshold, ambient_c, max_gap_s)

    health = next(iter(packs.values()))
    if output and health.latest and health.state is not None:
        write_document(output, aged_document(document, health.latest, health.state))
    if report:
        write_text(report, html_page(packs, profile))
    for note in notes:
        console.warn(note)
    if as_json:
        terminal.print_json(packs, profile.name, notes)
    else:
        terminal.print_summary(packs, every_window=every_window)
    if output and not health.latest:
        console.error(f"{output}: not written, since no window has an answer. Add a deeper cycle.")
        raise typer.Exit(1)
