"""`agvbms inspect`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from agvbms_host._cli import console
from agvbms_host._errors import InputError
from agvbms_host._format import duration
from agvbms_host._logs.flags import LOG_HELP, with_log_flags
from agvbms_host._logs.table.log import DEFAULT_MAX_GAP_S, date_of
from agvbms_host._logs.table.options import NO_OPTIONS, LogOptions

if TYPE_CHECKING:
    from agvbms_host._logs.inspect.survey import Survey
    from agvbms_host._logs.table.translation import Understanding

FORMAT_VERSION = 1

_READINGS = {
    "current_a": ("Current", "A"),
    "voltage_v": ("Voltage", "V"),
    "temperature_c": ("Temperature", "°C"),
    "lowest_cell_v": ("Lowest cell", "V"),
    "highest_cell_v": ("Highest cell", "V"),
    "highest_temperature_c": ("Hottest probe", "°C"),
    "bms_soc": ("SOC by the BMS", "of 1"),
}


@with_log_flags
def command(
    path: Annotated[Path, Argument(metavar="LOG", help=LOG_HELP)],
    max_gap_s: Annotated[
        float, Option(metavar="T", help="A longer gap between rows counts no charge.")
    ] = DEFAULT_MAX_GAP_S,
    as_json: Annotated[bool, Option("--json", help="Print the findings as JSON.")] = False,
    log_options: LogOptions = NO_OPTIONS,
) -> None:
    """Show how a log is understood, with its gaps, ranges and throughput."""
    if not max_gap_s > 0:
        raise InputError(f"--max-gap-s {max_gap_s:g} is not a number of seconds above 0.")
    from agvbms_host._logs.inspect.survey import Survey
    from agvbms_host._logs.reader import LogStream

    stream, survey = LogStream(path, counter=True, options=log_options), Survey(max_gap_s)
    for chunk in stream:
        survey.add(chunk)
    for note in stream.notes:
        console.warn(f"{path}: {note}")
    if as_json:
        found = asdict(stream.understanding) | asdict(survey)
        console.print_json(
            {"format_version": FORMAT_VERSION, "log": path, **found, "warnings": stream.notes}
        )
    else:
        console.result(stream.name)
        console.print_fields(_fields(stream.understanding, survey))


def _fields(understanding: "Understanding", survey: "Survey") -> dict[str, str]:
    sources = {
        name: f"from {column['name']!r}" + f" ({column['unit']})" * bool(column["unit"])
        for name, column in understanding.columns.items()
    }
    span = f"{_moment(survey.first_time_s)} to {_moment(survey.last_time_s)}"
    rows = f"{survey.rows:,}"
    if survey.rows > 1:
        rows += f" over {duration(survey.last_time_s - survey.first_time_s)}"
        rows += f", usually {duration(survey.usual_interval_s)} apart"
    fields = {
        "Format": f"{understanding.format}; {understanding.container}",
        "Sign in the file": f"{understanding.sign} ({understanding.sign_source})",
        "Rows": rows,
        "Time": f"{span}, {sources['time_s']}",
    }
    for name, found in survey.ranges.items():
        (label, unit), source = _READINGS[name], sources.get(name, "from the cells")
        fields[label] = "none"
        if found.unknown_rows < survey.rows:
            unknown = f"; unknown in {found.unknown_rows:,} rows" * bool(found.unknown_rows)
            fields[label] = f"{found.low:.5g} to {found.high:.5g} {unit}, {source}{unknown}"
    if survey.cells:
        fields["Cells"] = f"{survey.cells}, the first {sources['cell01_v']}"
    fields["Gaps"] = f"{survey.gap_count or 'none'} over {duration(survey.max_gap_s)}"
    if survey.longest_gaps:
        longest = survey.longest_gaps[0]
        fields["Gaps"] += (
            f", {duration(survey.gap_total_s)} in all; the longest is "
            f"{duration(longest.length_s)}, after {_moment(longest.after_time_s)}"
        )
    fields["Discharged"] = f"{survey.discharged_ah:.5g} Ah, {survey.discharged_wh:.5g} Wh"
    fields["Charged"] = f"{survey.charged_ah:.5g} Ah, {survey.charged_wh:.5g} Wh"
    return fields


def _moment(time_s: float) -> str:
    date = date_of(time_s)
    return f"{date:%Y-%m-%d %H:%M:%S} UTC" if date else f"{time_s:.8g} s"
