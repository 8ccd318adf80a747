"""From a TOML file to a plan. All that is wrong with the file is found before any replay."""

import glob
import math
import os
import re
import tomllib
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from agvbms_host._analysis.check import schema
from agvbms_host._analysis.check.baseline import baseline_file
from agvbms_host._analysis.check.plan import Case, Plan
from agvbms_host._analysis.check.schema import Injection, Limits, read_table
from agvbms_host._analysis.replay.settings import ReplaySettings
from agvbms_host._errors import InputError
from agvbms_host._files.rules import Table
from agvbms_host._files.text import read_text
from agvbms_host._format import one_line
from agvbms_host._logs.reader import log_name
from agvbms_host._profiles.store import builtin_names, builtin_path, resolve_profile


def read_plan(file: Path, log_folder: Path | None = None) -> Plan:
    """Read a configuration. Its paths count from its own folder."""
    top = read_table(_parse(file), schema.TOP, str(file))
    defaults = read_table(top.get("defaults", {}), schema.DEFAULTS, f"{file}, [defaults]")
    injections = _injections(top.get("injection", {}), file)
    checks = top.get("check")
    if not isinstance(checks, list) or not checks:
        raise InputError(f"{file}: has no [[check]] table, in double brackets. Add one with logs.")
    log_folder = log_folder or _beside(file, top.get("log_folder", "."))
    if not os.path.isdir(log_folder):  # noqa: PTH112 (Path raises on a name that is too long)
        raise InputError(f"{file}: {log_folder} is no folder. Set log_folder or --log-folder.")
    baselines = _beside(file, top.get("baseline_folder", f"{file.stem}.baselines"))

    cases: dict[str, Case] = {}
    for number, check in enumerate(checks, 1):
        place = f"{file}, [[check]] {number}"
        keys = defaults | read_table(check, schema.CHECK, place)
        try:
            for case in _cases(keys, injections, file, log_folder, baselines):
                # Names that differ only in letter case are one file on Windows and macOS.
                if (first := cases.setdefault(case.name.casefold(), case)) is not case:
                    raise InputError(
                        f"{case.log} would share the name {case.name} with an earlier run of "
                        f"{first.log}. Put them in separate checks, and give one a `name`."
                    )
        except InputError as error:
            raise InputError(f"{place}: {error}") from error
    return Plan(file, baselines, tuple(cases.values()))


def _parse(file: Path) -> Table:
    if not os.path.lexists(file):
        raise InputError(
            f"{file}: no such file. Write one with `agvbms check --init FOLDER --profile PROFILE`."
        )
    text = read_text(file)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:80] if place else ""
        raise InputError(
            f"{file}: is not TOML: {error}{line and f': {line!r}'}. Write text in straight "
            "quotes, numbers with a point, paths with / and comments after #."
        ) from error
    version = document.get("format_version")
    if type(version) is int and version > schema.FORMAT_VERSION:
        raise InputError(f"{file}: has format_version {version}. Upgrade agvbms to read it.")
    if type(version) not in (int, float) or version != schema.FORMAT_VERSION:
        found = "has no format_version" if version is None else f"has format_version {version!r}"
        raise InputError(
            f"{file}: {found}. Begin it with `format_version = {schema.FORMAT_VERSION}`."
        )
    return document


def _injections(tables: object, file: Path) -> dict[str, tuple[Injection, Table]]:
    """Each injection, and the limits that it overrides."""
    if not isinstance(tables, dict) or not all(isinstance(one, dict) for one in tables.values()):
        raise InputError(f"{file}: give each injection a table of its own: [injection.NAME].")
    injections = {}
    for name, table in tables.items():
        place = f"{file}, [injection.{one_line(name)}]"
        read_table({"name": name}, schema.CHECK, place)
        keys = read_table(table, schema.INJECTION, place)
        injection = Injection(**_among(keys, schema.TROUBLE))
        if problem := _injection_problem(injection):
            raise InputError(f"{place}: {problem}")
        injections[name] = injection, _among(keys, schema.LIMITS)
    return injections


def _injection_problem(injection: Injection) -> str:
    repeats = injection.dropout_every_s < math.inf
    if not injection.dropout and (repeats or injection.dropout_s < math.inf):
        return 'say which readings drop out, as in `dropout = ["current"]` or `dropout = "all"`.'
    if repeats and injection.dropout_s >= injection.dropout_every_s:
        return "dropout_every_s needs a dropout_s that is shorter."
    if injection.until_s <= injection.from_s:
        return "until_s must be later than from_s."
    if replace(injection, from_s=0.0, until_s=math.inf, seed=0) == Injection():
        return "changes nothing. Give it an offset, a gain, noise, a dropout or restarts."
    return ""


def _cases(
    keys: Table,
    injections: dict[str, tuple[Injection, Table]],
    file: Path,
    log_folder: Path,
    baselines: Path,
) -> Iterator[Case]:
    for key in ("logs", "profile"):
        if key not in keys:
            raise InputError(f'has no {key}. Add `{key} = "..."`.')
    profile_file = _profile_file(keys["profile"], file)
    settings = ReplaySettings(resolve_profile(profile_file), **_among(keys, schema.SETTINGS))
    limits = Limits(**_among(keys, schema.LIMITS))
    variants: dict[str, tuple[Injection | None, Limits]] = {"": (None, limits)}
    for name in keys.get("injections", ()):
        if name not in injections:
            raise InputError(f"there is no [injection.{name}]. Add it, or correct `injections`.")
        injection, overrides = injections[name]
        variants[f"+{name}"] = injection, replace(limits, **overrides)
    for _, limits in variants.values():
        if settings.reference is None and (needy := limits.of_reference()):
            raise InputError(f"{needy[0]} needs a reference. Name the column in `reference`.")
        if not limits.can_fail():
            raise InputError("has no limit and no baseline, so it could not fail. Give it one.")

    logs: dict[Path, str] = {}
    for pattern in keys["logs"]:
        logs = logs | _find_logs(pattern, log_folder) | logs
    prefix = f"{keys['name']}/" if "name" in keys else ""
    for log, stem in logs.items():
        for suffix, (trouble, limits) in variants.items():
            # macOS spells an accent in a file's name as two characters.
            name = one_line(unicodedata.normalize("NFC", prefix + stem + suffix))
            yield Case(
                name,
                log,
                profile_file,
                settings,
                keys.get("runtimes", ("numba",)),
                limits,
                baseline_file(baselines, name),
                trouble,
            )


def _profile_file(given: str, file: Path) -> Path:
    path = _beside(file, given)
    if os.path.isfile(path):  # noqa: PTH113
        return path
    if given in builtin_names():
        return builtin_path(given)
    raise InputError(
        f"profile {path} is no file, and not built in. Paths count from the configuration's "
        "folder; `agvbms profiles` lists the built-in names."
    )


def _find_logs(pattern: str, folder: Path) -> dict[Path, str]:
    """Each file that matches, and its name: its path from the pattern's first wildcard on."""
    for literal in (pattern, pattern := pattern.replace("\\", "/")):
        if os.path.isfile(folder / literal):  # noqa: PTH113
            return {folder / literal: log_name(literal)}
    fixed = len([*takewhile(lambda part: not re.search(r"[*?[]", part), Path(pattern).parts)])
    # Unlike Path.glob, this takes absolute patterns and passes over hidden files.
    matches = map(Path, sorted(glob.glob(pattern, root_dir=folder, recursive=True)))  # noqa: PTH207
    logs = {
        folder / match: "/".join([*match.parts[fixed:-1], log_name(match)])
        for match in matches
        if (folder / match).is_file()
    }
    if not logs:
        raise InputError(
            f"no file matches {folder / pattern}. Give `logs` files, or a pattern such as "
            '"logs/*.csv", from log_folder or else the configuration\'s folder.'
        )
    return logs


def _beside(file: Path, path: str) -> Path:
    return file.parent / path.replace("\\", "/")


def _among(keys: Table, names: Collection[str]) -> Table:
    return {key: value for key, value in keys.items() if key in names}
