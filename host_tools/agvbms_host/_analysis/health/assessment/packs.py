"""Which files are which pack's, the order in which to read them, and that of the packs."""

import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from agvbms import Profile
from agvbms_host._analysis.health.assessment.findings import PackHealth
from agvbms_host._analysis.replay.engine import Advance
from agvbms_host._errors import InputError
from agvbms_host._logs.reader import LogStream, log_name
from agvbms_host._logs.table.log import Log
from agvbms_host._logs.table.options import LogOptions
from agvbms_host._profiles.plausibility import VoltageCheck

_SAME_CLOCK_S = 60.0  # files whose dates are this nearly in step with their times share a clock


def group_logs(paths: Sequence[Path], *, each: bool) -> dict[str, Sequence[Path]]:
    """A folder is a pack. So are the loose files together, or with `each`, one by one."""
    paths = list({os.path.realpath(path): path for path in paths}.values())
    folders = [path for path in paths if _is_folder_of_logs(path)]
    loose = [path for path in paths if path not in folders]
    packs = [(folder.resolve().name, _files_in(folder)) for folder in folders]
    if each:
        packs += [(log_name(path), [path]) for path in loose]
    elif loose:
        packs.append((_shared_name(loose), loose))
    names = [name for name, _ in packs]
    return {
        name if names.count(name) == 1 else str(source): files
        for (name, files), source in zip(packs, [*folders, *loose], strict=False)
    }


def read_pack(
    name: str,
    paths: Sequence[Path],
    profile: Profile,
    options: LogOptions,
    notes: list[str],
    advance: Advance = lambda _share: None,
) -> Iterator[Log]:
    """The pack's rows in order. Warnings go to `notes`, and shares of a file to `advance`."""
    paths, ordered = _in_order(paths, options)
    if not ordered:
        notes.append(
            f"{name}: the logs' times overlap, so they are taken as one pack's from "
            f"{paths[0].name} to {paths[-1].name}, and no date is predicted. "
            "If each is of another pack, add --each"
        )
    first_offset_s = 0.0
    for path in paths:
        stream, voltages = LogStream(path, options=options), VoltageCheck(str(path), profile)
        done = 0.0
        for chunk in stream:
            voltages.add(chunk)
            first_offset_s = first_offset_s or chunk.unix_offset_s
            yield _on_one_clock(chunk, first_offset_s) if ordered and chunk.unix_offset_s else chunk
            advance(stream.share_read - done)
            done = stream.share_read
        notes += [f"{path}: {note}" for note in (*stream.notes, *voltages.warnings())]


def ranked(packs: Mapping[str, PackHealth]) -> dict[str, PackHealth]:
    """The first to replace comes first: by the earliest that it may be due, then by health."""

    def urgency(name: str) -> tuple[int, float, float]:
        health = packs[name]
        latest, life = health.latest, health.life
        if latest is None:
            return 2, 0.0, 0.0
        if latest.soh < health.threshold:
            return 0, 0.0, latest.soh
        if not by_life or life is None:
            return 1, 0.0, latest.soh
        if not by_time:
            return 1, life.cycles_low, latest.soh
        return 1, life.time_low_s + (health.unix_offset_s if by_date else -latest.end_s), latest.soh

    # Packs are compared by what all of them have.
    lives = [one.life for one in packs.values() if one.latest and one.latest.soh >= one.threshold]
    # ... and by their lives only if one shows a fade, since otherwise those are mostly noise.
    by_life = all(lives) and any(life and math.isfinite(life.cycles_high) for life in lives)
    by_time = all(life and not math.isnan(life.time_low_s) for life in lives)
    by_date = all(one.date(one.latest.end_s) for one in packs.values() if one.latest)
    return {name: packs[name] for name in sorted(packs, key=urgency)}


def _on_one_clock(log: Log, unix_offset_s: float) -> Log:
    """The dates beside a clock that restarts say how far to move it on."""
    later_s = log.unix_offset_s - unix_offset_s
    time_s = log.time_s + later_s if abs(later_s) > _SAME_CLOCK_S else log.time_s
    return replace(log, time_s=time_s, unix_offset_s=unix_offset_s)


def _is_folder_of_logs(path: Path) -> bool:
    is_folder = os.path.isdir(path)  # noqa: PTH112 (Path raises on a name that is too long)
    return is_folder and not (path / "metadata.yaml").exists()  # that is a ROS 2 bag


def _files_in(folder: Path) -> list[Path]:
    try:
        found = [path for path in folder.iterdir() if not path.name.startswith(".")]
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be read ({error.strerror}). Check its rights."
        ) from error
    if not (files := [path for path in found if not _is_folder_of_logs(path)]):
        raise InputError(f"{folder}: holds no logs. Give a folder for each pack, or the files.")
    return sorted(files, key=_by_number)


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
        log = next(iter(LogStream(path, options=options)))
        time_s = log.time_s + log.unix_offset_s
        spans_s[path] = time_s[0], (time_s[0] + time_s[-1]) / 2.0
    by_time = sorted(paths, key=lambda path: spans_s[path][0])
    overlaps = sum(spans_s[later][0] <= spans_s[one][1] for one, later in pairwise(by_time))
    if 2 * overlaps < len(paths) - 1:
        return by_time, True
    as_a_shell_lists = list(map(str, paths)) == sorted(map(str, paths))
    return sorted(paths, key=_by_number) if as_a_shell_lists else paths, False
