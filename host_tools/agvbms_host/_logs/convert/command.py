"""`agvbms convert`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from agvbms_host._cli import console
from agvbms_host._errors import InputError
from agvbms_host._files.atomic import refuse_overwriting
from agvbms_host._logs.flags import LOG_HELP, with_log_flags
from agvbms_host._logs.table.options import NO_OPTIONS, LogOptions

FORMAT_VERSION = 1

_NOT_WRITTEN = (".xlsx", ".xls", ".json", ".tsv", ".mcap", ".bag", ".db3", ".zip")


@with_log_flags
def command(
    path: Annotated[Path, Argument(metavar="LOG", help=LOG_HELP)],
    output: Annotated[
        Path,
        Option(
            "--output",
            "-o",
            metavar="OUT",
            help="A .csv, .csv.gz or .parquet file: native, or in the Battery Data Format if "
            ".bdf comes before that, as in run.bdf.csv.",
        ),
    ],
    as_json: Annotated[bool, Option("--json", help="Print the outcome as JSON.")] = False,
    log_options: LogOptions = NO_OPTIONS,
) -> None:
    """Write a log in the native format or the Battery Data Format."""
    if str(output) == "-" or output.suffix.lower() in _NOT_WRITTEN:
        raise InputError(f"{output}: -o needs the name of a .csv, .csv.gz or .parquet file.")
    refuse_overwriting([output], [path])

    from agvbms_host._logs.convert.columns import bdf_columns, native_columns
    from agvbms_host._logs.reader import LogStream
    from agvbms_host._logs.writer import open_output

    bdf = ".bdf" in (suffix.lower() for suffix in output.suffixes)
    stream, rows, share_done = LogStream(path, counter=True, options=log_options), 0, 0.0
    with (
        open_output(output, rounded=False) as write,
        console.progress(f"Converting {stream.name}", 1.0) as advance,
    ):
        for columns in bdf_columns(stream) if bdf else native_columns(stream):
            write(columns)
            rows += len(next(iter(columns.values())))
            advance(stream.share_read - share_done)
            share_done = stream.share_read
    for note in stream.notes:
        console.warn(f"{path}: {note}")
    source = stream.understanding.format
    if as_json:
        console.print_json(
            {
                "format_version": FORMAT_VERSION,
                "log": path,
                "format": source,
                "output": output,
                "rows": rows,
                "warnings": stream.notes,
            }
        )
    else:
        # With -o /dev/stdout, stdout holds the log.
        report = console.message if output.is_relative_to("/dev") else console.result
        report(f"Wrote {output}: {rows:,} rows, {source} to {'BDF' if bdf else 'native'}")
