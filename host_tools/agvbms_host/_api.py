"""What the command line does, for Python users with NumPy arrays.

A log is a path, or a table with the native columns: a dict of arrays, a data frame or a
structured array. `log_options` settles how a path is read, and has the keys sign, units, columns,
dates, timezone, decimal and vehicle.
"""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from agvbms import Profile
from agvbms_host._analysis.replay.settings import ReplaySettings
from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError, LogWarning
from agvbms_host._files.atomic import PathLike, refuse_overwriting
from agvbms_host._logs import reader
from agvbms_host._logs.table.log import DEFAULT_MAX_GAP_S, Log
from agvbms_host._logs.table.options import NO_OPTIONS, LogOptions
from agvbms_host._profiles import store


class SavableProfile(Profile):
    """A profile that keeps its JSON `document`, which a vehicle has no memory for."""

    def __init__(self, document: dict[str, Any], origin: str = "profile") -> None:
        super().__init__(document, origin)
        self.document = document


@dataclass(frozen=True)
class Replay:
    """The columns of `agvbms replay -o`, unrounded, and a log's entry in `--json`."""

    columns: dict[str, NDArray[Any]]
    summary: dict[str, Any]


def read_log(path: PathLike, *, log_options: Mapping[str, Any] | None = None) -> dict[str, Floats]:
    """A log's native columns. `ah_discharged` is among them only if the file has it."""
    log = reader.read_log(path, LogOptions.from_mapping(log_options))
    _warn(str(path), log.notes)
    names = ("time_s", "current_a", "voltage_v", "temperature_c", "ah_discharged")
    return {name: getattr(log, name) for name in names if getattr(log, name) is not None}


def load_profile(name_or_path: PathLike) -> SavableProfile:
    """A built-in profile or a file, for `replay`, `save_profile` or `agvbms.Gauge`."""
    return SavableProfile(store.read_document(name_or_path), os.fspath(name_or_path))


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
            reader.read_log(log, options)
            if _is_path(log)
            else reader.log_from_columns(f"log {index}", log)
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
    report: PathLike | None = None,
    log_options: Mapping[str, Any] | None = None,
) -> Replay:
    """Run one log through a gauge. The options are those of `agvbms replay`."""
    from agvbms_host._analysis.replay.engine import Replayer
    from agvbms_host._analysis.replay.page import finish_trace, new_trace, write_page
    from agvbms_host._logs.estimates import FLAG_NAMES
    from agvbms_host._logs.writer import flag_texts
    from agvbms_host._targets.runtimes import open_runner

    settings = ReplaySettings(
        profile if isinstance(profile, Profile) else store.resolve_profile(profile),
        estimator=estimator,
        runtime=runtime,
        soc0=soc0,
        cycle_time_s=cycle_time_s,
        reserve=reserve,
        max_gap_s=max_gap_s,
        reference=reference,
        log_options=_options_for([log], log_options),
    )
    if report is not None:
        refuse_overwriting([report], filter(_is_path, (log, profile)))
    source: Log | reader.LogStream
    if _is_path(log):
        origin, source = str(log), reader.LogStream(log, reference, options=settings.log_options)
    else:
        origin, source = "log", reader.log_from_columns("log", log, reference)
    with open_runner(runtime, settings.profile, settings.options()) as runner:
        replayer = Replayer(origin, source.name, settings, runner)
        chunks = [source] if isinstance(source, Log) else source
        batches = [rows for chunk in chunks for rows in replayer.feed(chunk) if len(rows.time_s)]
        summary = replayer.finish(source.notes)
    _warn(origin, summary.warnings)

    if report is not None:
        trace = new_trace(source.name, settings)
        for rows in batches:
            trace.add(rows.everything())
        finish_trace(trace, summary)
        write_page(Path(report), [trace], settings)
    outputs = [rows.outputs() for rows in batches]
    columns = {name: np.concatenate([part[name] for part in outputs]) for name in outputs[0]}
    for name, names in FLAG_NAMES.items():
        columns[name] = flag_texts(columns[name], names).fill_null("").to_numpy()
    return Replay(columns, asdict(summary))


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
