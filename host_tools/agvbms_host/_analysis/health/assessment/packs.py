"""Which files are which pack's, and reading them in the order of their clocks."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from agvbms import Profile
from agvbms_host._errors import InputError
from agvbms_host._logs.reader import LogStream, log_name
from agvbms_host._logs.table.log import Log
from agvbms_host._logs.table.options import LogOptions
from agvbms_host._profiles.plausibility import VoltageCheck


@dataclass(frozen=True)
class PackLogs:
    """One pack's files."""

    name: str
    paths: tuple[Path, ...]


def group_logs(paths: Sequence[Path], *, each: bool) -> list[PackLogs]:
    """A folder is a pack. So are the loose files together, or with `each`, one by one."""
    paths = list({os.path.realpath(path): path for path in paths}.values())
    folders = [path for path in paths if _is_folder_of_logs(path)]
    loose = [path for path in paths if path not in folders]
    packs = [PackLogs(folder.resolve().name, _files_in(folder)) for folder in folders]
    if each:
        packs += [PackLogs(log_name(path), (path,)) for path in loose]
    elif loose:
        packs.append(PackLogs(_shared_name(loose), tuple(loose)))
    names = [pack.name for pack in packs]
    sources = [*folders, *loose]
    return [
        pack if names.count(pack.name) == 1 else PackLogs(str(source), pack.paths)
        for pack, source in zip(packs, sources, strict=False)
    ]


def read_pack(
    pack: PackLogs,
    profile: Profile,
    options: LogOptions,
    notes: list[str],
    advance: Callable[[float], None],
) -> Iterator[Log]:
    """The pack's rows in order. Warnings go to `notes`, and shares of a file to `advance`."""
    paths, ordered = _in_order(pack.paths, options)
    if not ordered:
        notes.append(
            f"{pack.name}: the logs' times overlap, so they are taken as one pack's from "
            f"{paths[0].name} to {paths[-1].name}, and no date is predicted. "
            "If each is of another pack, add --each"
        )
    for path in paths:
        stream, voltages = LogStream(path, options=options), VoltageCheck(str(path), profile)
        done = 0.0
        for chunk in stream:
            voltages.add(chunk)
            yield chunk
            advance(stream.share_read - done)
            done = stream.share_read
        notes += [f"{path}: {note}" for note in (*stream.notes, *voltages.warnings())]


def _is_folder_of_logs(path: Path) -> bool:
    is_folder = os.path.isdir(path)  # noqa: PTH112 (Path raises on a name that is too long)
    return is_folder and not (path / "metadata.yaml").exists()  # that is a ROS 2 bag


def _files_in(folder: Path) -> tuple[Path, ...]:
    try:
        found = [path for path in folder.iterdir() if not path.name.startswith(".")]
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be read ({error.strerror}). Check its rights."
        ) from error
    if not (files := [path for path in found if not _is_folder_of_logs(path)]):
        raise InputError(f"{folder}: holds no logs. Give a folder for each pack, or the files.")
    return tuple(sorted(files, key=_by_number))


def _by_number(path: Path) -> str:
    """Puts day-9 before day-10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path))


def _shared_name(paths: Sequence[Path]) -> str:
    names = [log_name(path) for path in paths]
    shared = os.path.commonprefix(names)  # noqa: RUF071 (these are names, not paths)
    if len(set(names)) > 1:  # up to the last whole word
        shared = shared[: max(shared.rfind(mark) for mark in "-_. ") + 1].rstrip("-_. ")
    return shared or "pack"


def _in_order(paths: Sequence[Path], options: LogOptions) -> tuple[Sequence[Path], bool]:
    """Sorted by time, unless most overlap, which shows that each has a clock of its own."""
    if len(paths) == 1:
        return paths, True
    spans_s = {}
    for path in paths:
        time_s = next(iter(LogStream(path, options=options))).time_s
        spans_s[path] = time_s[0], (time_s[0] + time_s[-1]) / 2.0
    by_time = sorted(paths, key=lambda path: spans_s[path][0])
    overlaps = sum(spans_s[later][0] <= spans_s[one][1] for one, later in pairwise(by_time))
    if 2 * overlaps < len(paths) - 1:
        return by_time, True
    as_a_shell_lists = list(map(str, paths)) == sorted(map(str, paths))
    return sorted(paths, key=_by_number) if as_a_shell_lists else paths, False
