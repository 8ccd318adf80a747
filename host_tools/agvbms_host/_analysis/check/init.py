"""Writing a first configuration from a folder of logs."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from agvbms_host._analysis.check.measurement import Measurement, measure, scores_of
from agvbms_host._analysis.check.plan import Case
from agvbms_host._analysis.check.schema import FORMAT_VERSION, Limits
from agvbms_host._analysis.hindsight.verdict import CONFIRMED, CONTRADICTED
from agvbms_host._analysis.replay.engine import Advance
from agvbms_host._analysis.replay.parallel import run_on_threads
from agvbms_host._analysis.replay.settings import ReplaySettings
from agvbms_host._cli import console
from agvbms_host._cli.compiling import announce_compiling
from agvbms_host._errors import InputError
from agvbms_host._files.atomic import write_text
from agvbms_host._format import counted, one_line, precise_percent
from agvbms_host._logs.reader import LogStream, log_name
from agvbms_host._profiles.store import parameters_of, profile_path

MAX_FILES = 1000
_USUAL_REFERENCES = ("soc_true", "soc_reference")
_NOT_LOGS = (".json", ".toml", ".md", ".html", ".xml", ".png", ".jpg", ".pdf", ".py")
_MARGIN = 1.25
_POOR_COVERAGE = 0.9

_HEAD = """\
# Regression checks for `agvbms check`. Paths count from this file, and SOC is a fraction.
# The limits are what the gauge did when this file was written, with a margin: review them.
format_version = {version}

[defaults]
profile = {profile}
runtimes = {runtimes}
forbid_faults = "all"  # but those that a check allows or expects
{log_options}
# To replay a log through these too, add to its check: injections = ["field", "restarts"]
# An injection may have limits of its own, which replace the check's.
[injection.field]
current_offset_a = {offset_a:.2g}
current_gain = 1.01
current_noise_a = {offset_a:.2g}
voltage_noise_v = {noise_v:.2g}
dropout = "all"
dropout_s = 5
dropout_every_s = 900
forbid_faults = []

[injection.restarts]
restart_every_s = 1800
"""


def write_starter(
    file: Path,
    folder: Path,
    profile: str,
    settings: ReplaySettings,
    runtimes: Sequence[str],
    threads: int | None,
) -> int:
    """Write a configuration that the folder's logs pass today. Returns how many it holds."""
    if os.path.lexists(file):
        raise InputError(f"{file}: exists already. Name another file, or remove this one.")
    runtimes = tuple(dict.fromkeys(runtimes)) or ("numba",)
    logs = _candidates(folder)

    def attempt(log: Path, advance: Advance) -> Measurement | str:
        try:
            if one_line(str(log)) != str(log):
                raise InputError(f"{log}: has a name that cannot be printed. Rename it.")
            own = replace(settings, reference=_reference_of(log, settings))
            case = Case(log.name, log, profile_path(profile), own, (), Limits(), file)
            return measure(case, runtimes[0], advance)
        except InputError as error:
            return one_line(str(error))

    with announce_compiling(), console.progress("Replaying the logs", len(logs)) as advance:
        outcomes = run_on_threads(attempt, logs, advance, threads)
    checks: list[str] = []
    names: set[str] = set()
    for log, outcome in zip(logs, outcomes, strict=True):
        if isinstance(outcome, str):
            console.warn(f"left out {outcome}")
            continue
        for doubt in _doubts(outcome, settings.reference):
            console.warn(one_line(f"{log}: {doubt}"))
        lines = ["", "[[check]]", f"logs = {_toml(_relative(log, file))}"]
        if log_name(log).casefold() in names:
            lines.append(f'name = "log-{len(checks) + 1}"')
        names.add(log_name(log).casefold())
        checks.append("\n".join([*lines, *_limits(outcome), ""]))
    if not checks:
        raise InputError(f"{folder}: holds no log that this profile can replay. Check both.")

    pack = parameters_of(settings.profile).pack
    options = {key: value for key, value in asdict(settings.log_options).items() if value}
    head = _HEAD.format(
        version=FORMAT_VERSION,
        profile=_toml(_relative(Path(profile), file) if Path(profile).is_file() else profile),
        runtimes=_toml(runtimes),
        log_options=f"log_options = {_toml(options)}\n" if options else "",
        offset_a=pack.capacity_ah / 200,
        noise_v=0.002 * pack.cells_series,
    )
    write_text(file, head + "".join(checks))
    return len(checks)


def _candidates(folder: Path) -> list[Path]:
    if not os.path.isdir(folder):  # noqa: PTH112 (Path raises on a name that is too long)
        raise InputError(f"{folder}: is not a folder. Give --init the folder that holds the logs.")
    found: list[Path] = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        paths = (Path(parent, name) for name in names if not name.startswith("."))
        found += [path for path in paths if path.suffix.lower() not in _NOT_LOGS and path.is_file()]
        if len(found) > MAX_FILES:
            raise InputError(
                f"{folder}: holds over {counted(MAX_FILES, 'file')}. Give a part of it."
            )
    return sorted(found)


def _reference_of(log: Path, settings: ReplaySettings) -> str | None:
    for column in (settings.reference,) if settings.reference else _USUAL_REFERENCES:
        try:
            next(iter(LogStream(log, column, options=settings.log_options)))
        except InputError:
            continue
        return column
    return None


def _doubts(measured: Measurement, reference: str | None) -> list[str]:
    """Reasons not to take what the gauge does today for what it should do."""
    summary = measured.summary
    doubts = list(summary.warnings)
    if reference and not summary.reference:
        doubts.append(f"has no column {reference}, so SOC is not scored.")
    if summary.reference and summary.reference.coverage < _POOR_COVERAGE:
        held = precise_percent(summary.reference.coverage)
        doubts.append(f"the interval holds the reference only {held} of the time. Wrong profile?")
    if summary.faults:
        doubts.append(
            f"raises {', '.join(summary.faults)}, which its check allows but does not require. "
            "If the fault is real and must be found, name it in expect_faults."
        )
    if summary.verdict == CONTRADICTED:
        doubts.append(
            "contradicts the gauge, so its check sets no verdict. To mend that, "
            f"{summary.hindsight.next_step}."
        )
    return doubts


def _limits(measured: Measurement) -> list[str]:
    summary, scores = measured.summary, scores_of(measured.summary)
    lines = []
    if summary.reference and "rmse" in scores:
        lines.append(f"reference = {_toml(summary.reference.column)}")
        for key, score, most in (
            ("max_rmse", "rmse", 0.49),
            ("max_error", "worst_error", 0.99),
            ("max_half_width", "half_width", 0.49),
        ):
            if (limit := _with_margin(scores[score])) <= most:
                lines.append(f"{key} = {limit:g}  # was {scores[score]:.4f}")
        if (floor := math.floor(100 * scores["coverage"] - 2) / 100) > 0.0:
            lines.append(f"min_coverage = {floor:g}  # was {scores['coverage']:.4f}")
    if (error_v := scores.get("voltage_rmse_v")) is not None:
        lines.append(f"max_voltage_rmse_v = {_with_margin(error_v):g}  # was {error_v:.4f}")
    if summary.faults:
        lines.append(f"allow_faults = {_toml(sorted(summary.faults))}")
    if summary.verdict != CONTRADICTED:
        lines.append(f"verdicts = {_toml(list(dict.fromkeys([CONFIRMED, summary.verdict])))}")
    # Only a confirmed log is sure to have this figure after a change to the profile.
    if summary.verdict == CONFIRMED and (rmse := summary.hindsight.rmse) < 0.3:
        lines.append(f"max_hindsight_rmse = {_with_margin(rmse + 0.005):g}  # was {rmse:.4f}")
    return lines


def _with_margin(value: float) -> float:
    return (math.ceil(1000 * _MARGIN * value) + 1) / 1000


def _relative(path: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(path, file.parent.resolve())).as_posix()
    except ValueError:  # another drive
        return path.absolute().as_posix()


def _toml(value: str | Sequence[str] | Mapping[str, Any]) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{key} = {_toml(item)}' for key, item in value.items())} }}"
    # JSON's strings and lists of them are TOML's too, if they are left in UTF-8.
    return json.dumps(value, ensure_ascii=False)
