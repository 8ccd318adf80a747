"""What the command line does, for Python users with arrays or data frames.

A log is a path, or a table with the native columns: a dict of arrays, a data frame or a
structured array. Its time may be a column of dates, or a pandas frame's index.
`log_options` settles how a path is read, and has the keys sign, units, columns,
dates, timezone, decimal and vehicle.
"""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from agvbms import Profile
from agvbms_host._analysis.replay.settings import ReplaySettings
from agvbms_host._analysis.results import Health, Replay, Route
from agvbms_host._analysis.rows import native_columns
from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError, LogWarning
from agvbms_host._files.atomic import PathLike, refuse_overwriting, write_text
from agvbms_host._logs import reader
from agvbms_host._logs.frames import with_seconds
from agvbms_host._logs.table.log import DEFAULT_MAX_GAP_S, Log
from agvbms_host._logs.table.options import NO_OPTIONS, LogOptions
from agvbms_host._profiles import store


class SavableProfile(Profile):
    """A profile that keeps its JSON `document`, which a vehicle has no memory for."""

    def __init__(self, document: dict[str, Any], origin: str = "profile") -> None:
        super().__init__(document, origin)
        self.document = document


def read_log(path: PathLike, *, log_options: Mapping[str, Any] | None = None) -> dict[str, Floats]:
    """A log's native columns. Of those beyond the first four, only what the file has."""
    log = reader.read_log(path, LogOptions.from_mapping(log_options))
    _warn(str(path), log.notes)
    return native_columns(log)


def load_profile(name_or_path: PathLike) -> SavableProfile:
    """A built-in profile or a file, for `replay`, `save_profile` or `agvbms.Gauge`."""
    return SavableProfile(store.read_document(name_or_path), os.fspath(name_or_path))


def datasheet_profile(
    chemistry: str, cells_series: int, capacity_ah: float, **figures: Any
) -> SavableProfile:
    """A profile for a pack that nobody has measured, as from `agvbms profiles --chemistry`.

    `figures` are that command's options, such as `min_v`, `max_v` and `resistance_ohm`.
    """
    from agvbms_host._profiles.datasheet import Datasheet, datasheet_document

    sheet = Datasheet(chemistry, cells_series, capacity_ah, **figures)
    return SavableProfile(datasheet_document(sheet), "the datasheet")


def save_profile(profile: SavableProfile, path: PathLike) -> None:
    """Write a profile that `fit` or this package's `load_profile` gave."""
    store.write_document(path, _document(profile))


def fit(
    logs: Sequence[Any],
    chemistry: str,
    *,
    capacity_ah: float | None = None,
    min_v: float | None = None,
    max_v: float | None = None,
    cells_series: int | None = None,
    name: str = "pack",
    step_s: float | None = None,
    current_offset_a: float | None = None,
    current_gain: float | None = None,
    voltage_error_v: float | None = None,
    base: SavableProfile | PathLike | None = None,
    log_options: Mapping[str, Any] | None = None,
) -> SavableProfile:
    """Fit a profile to a list of logs, or refine `base`. Findings are in `document["fit"]`."""
    from agvbms_host._profiles.fit.fitting import FitSettings, fit_profile

    if not isinstance(logs, list | tuple):
        raise TypeError("logs must be a list, even of one log")
    options, whole = _options_for(logs, log_options), []
    for index, log in enumerate(logs):
        whole.append(
            reader.read_log(log, options) if _is_path(log) else _table_log(f"log {index}", log)
        )
        _warn(whole[-1].name, whole[-1].notes)
    settings = FitSettings(
        chemistry,
        capacity_ah=capacity_ah,
        min_v=min_v,
        max_v=max_v,
        cells_series=cells_series,
        name=name,
        step_s=step_s,
        current_offset_a=current_offset_a,
        current_gain=current_gain,
        voltage_error_v=voltage_error_v,
        base=None if base is None else _document(base),
    )
    return SavableProfile(fit_profile(whole, settings), name)


def replay(
    log: Any,
    profile: Profile | PathLike,
    *,
    estimator: str = "default",
    runtime: str = "numba",
    soc0: float | None = None,
    cycle_time_s: float | None = None,
    reserve: float = 0.0,
    max_gap_s: float = DEFAULT_MAX_GAP_S,
    reference: str | None = None,
    reference_capacity_ah: float | None = None,
    report: PathLike | None = None,
    log_options: Mapping[str, Any] | None = None,
) -> Replay:
    """Run one log through a gauge. The options are those of `agvbms replay`."""
    from agvbms_host._analysis.replay.engine import Replayer
    from agvbms_host._analysis.replay.page import page_of_rows
    from agvbms_host._logs.estimates import FLAG_NAMES
    from agvbms_host._logs.writer import flag_texts
    from agvbms_host._targets.runtimes import open_runner

    settings = ReplaySettings(
        _resolved(profile),
        estimator=estimator,
        runtime=runtime,
        soc0=soc0,
        cycle_time_s=cycle_time_s,
        reserve=reserve,
        max_gap_s=max_gap_s,
        reference=reference,
        log_options=_options_for([log], log_options),
        reference_capacity_ah=reference_capacity_ah,
    )
    if report is not None:
        refuse_overwriting([report], filter(_is_path, (log, profile)))
    source: Log | reader.LogStream
    if _is_path(log):
        origin, source = str(log), reader.LogStream(log, reference, options=settings.log_options)
    else:
        origin, source = "log", _table_log("log", log, reference)
    with open_runner(runtime, settings.profile, settings.options()) as runner:
        replayer = Replayer(origin, source.name, settings, runner)
        batches = list(replayer.feed(source) if isinstance(source, Log) else replayer.read(source))
        summary = replayer.finish(source.notes)
    _warn(origin, summary.warnings)

    parts = [rows.everything() for rows in batches]
    whole = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    columns = {name: whole[name] for name in batches[0].outputs()}
    for name, names in FLAG_NAMES.items():
        columns[name] = flag_texts(columns[name], names).fill_null("").to_numpy()
    page = partial(page_of_rows, whole, summary, settings)
    if report is not None:
        write_text(report, page())
    return Replay(columns, asdict(summary), page, summary.unix_offset_s)


def health(
    logs: Any,
    profile: Profile | PathLike,
    *,
    each: bool = False,
    threshold: float = 0.8,
    ambient_c: float | None = None,
    max_gap_s: float = DEFAULT_MAX_GAP_S,
    report: PathLike | None = None,
    log_options: Mapping[str, Any] | None = None,
) -> Health:
    """Assess a log, or a list of one pack's. A folder is a pack, as is every log with `each`."""
    from agvbms_host._analysis.health.assessment.packs import group_logs, read_pack
    from agvbms_host._analysis.health.assessment.recorder import assess_packs
    from agvbms_host._analysis.health.output import terminal
    from agvbms_host._analysis.health.output.page import html_page
    from agvbms_host._profiles.plausibility import VoltageCheck

    logs = list(logs) if isinstance(logs, list | tuple) else [logs]
    pack_profile, options = _resolved(profile), _options_for(logs, log_options)
    if not logs or 0 < sum(map(_is_path, logs)) < len(logs):
        raise InputError("give health at least one log, and either paths or tables.")
    notes: list[str] = []
    sources: dict[str, Iterable[Log]] = {}
    inputs: list[Any] = [profile]
    if _is_path(logs[0]):
        for name, paths in group_logs(list(map(Path, logs)), each=each).items():
            sources[name] = read_pack(name, paths, pack_profile, options, notes)
            inputs += paths
    else:
        tables = [_table_log(f"log {index}", log) for index, log in enumerate(logs)]
        for table in tables:
            VoltageCheck(table.name, pack_profile).add(table)
            notes += [f"{table.name}: {note}" for note in table.notes]
        sources = {table.name: [table] for table in tables} if each else {"pack": tables}
    if report is not None:
        refuse_overwriting([report], filter(_is_path, inputs))
    packs = assess_packs(sources, pack_profile, notes, threshold, ambient_c, max_gap_s)
    _warn("health", notes)
    page = partial(html_page, packs, pack_profile)
    if report is not None:
        write_text(report, page())
    summary = terminal.summary_document(packs, pack_profile.name, notes)
    columns = terminal.window_columns(packs)
    offsets_s = np.array([packs[name].unix_offset_s for name in columns["pack"]])
    return Health(columns, summary, page, offsets_s)


def route(
    legs: Any,
    profile: Profile | PathLike,
    soc0: float,
    *,
    reserve: float = 0.0,
    soh: float = 1.0,
    temperature_c: float | None = None,
    consumers: PathLike | None = None,
    log_options: Mapping[str, Any] | None = None,
) -> Route:
    """Say whether the pack can finish a route, from the gauge's `soc_low`.

    `legs` is a file as for `agvbms route`, a table of `time_s` and `current_a`, or a list of
    `(seconds, current_a)` or `(seconds, current_a, power_w)`.
    """
    from agvbms_host._analysis.route import source
    from agvbms_host._analysis.route.judging import judge_route

    pack_profile, options = _resolved(profile), _options_for([legs], log_options)
    if _is_path(legs):
        found = source.read_route(Path(legs), Path(consumers) if consumers else None, options)
    elif consumers is not None:
        raise InputError("consumers apply only to the file of an actuation log.")
    elif isinstance(legs, list | tuple):
        found = source.route_of_legs(legs)
    else:
        table = with_seconds(legs, voltage_v=pack_profile.max_v)
        found = source.route_of_log(reader.log_from_columns("route", table))
    _, forecast, summary = judge_route(found, pack_profile, soc0, reserve, soh, temperature_c)
    _warn("route", summary["warnings"])
    return Route(forecast, summary)


def _table_log(name: str, table: Any, reference: str | None = None) -> Log:
    return reader.log_from_columns(name, with_seconds(table), reference)


def _resolved(profile: Profile | PathLike) -> Profile:
    return profile if isinstance(profile, Profile) else store.resolve_profile(profile)


def _options_for(logs: Sequence[Any], given: Mapping[str, Any] | None) -> LogOptions:
    options = LogOptions.from_mapping(given)
    if options != NO_OPTIONS and not all(map(_is_path, logs)):
        raise InputError("log_options apply only to files. Give a table the native columns.")
    return options


def _document(profile: SavableProfile | PathLike) -> dict[str, Any]:
    if _is_path(profile):
        return store.read_document(profile)
    if not isinstance(profile, SavableProfile):
        raise TypeError("the profile must come from agvbms_host.fit or agvbms_host.load_profile")
    return profile.document


def _is_path(log: Any) -> TypeGuard[PathLike]:
    return isinstance(log, str | os.PathLike)


def _warn(origin: str, notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(f"{origin}: {note}", LogWarning, stacklevel=3)
