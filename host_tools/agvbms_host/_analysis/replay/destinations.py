"""Which file each log's estimates go to."""

import os
from collections.abc import Sequence
from pathlib import Path

from agvbms_host._errors import InputError
from agvbms_host._logs.reader import log_name


def output_paths(
    logs: Sequence[Path], output: str | None, extension: str | None
) -> list[Path | None]:
    """`output` is the file for one log, and the folder for several."""
    if output is None:
        return [None] * len(logs)
    if output in ("", "-"):
        raise InputError("-o needs the name of a file or folder.")
    target = Path(output)
    if len(logs) == 1 and not target.is_dir() and not output.endswith(("/", os.sep)):
        named = {".parquet": "parquet", ".gz": "csv.gz"}.get(target.suffix.lower(), "csv")
        if extension not in (None, named):
            raise InputError(f"{output}: with --format {extension}, end its name in .{extension}.")
        return [target]
    if target.exists() and not target.is_dir():
        raise InputError(f"{output}: is a file, but several logs need a folder. Give -o a folder.")

    paths = [target / f"{log_name(log)}.{extension or 'csv'}" for log in logs]
    # Names that differ only in letter case are one file on Windows and macOS.
    first_with_name: dict[str, int] = {}
    for index, path in enumerate(paths):
        first = first_with_name.setdefault(path.name.casefold(), index)
        if first != index:
            raise InputError(
                f"{logs[first]} and {logs[index]} would both be written to {path}. "
                "Rename one, or replay them into different folders."
            )
    return list(paths)
