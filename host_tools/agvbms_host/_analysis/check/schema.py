"""The keys of a configuration, the values that each takes, and its default."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from agvbms._kernels.base.faults import FAULT_NAMES
from agvbms._kernels.gauge import ESTIMATOR_NAMES
from agvbms._kernels.outputs.alerts import ALERT_NAMES
from agvbms_host._analysis.hindsight.verdict import VERDICTS
from agvbms_host._errors import InputError
from agvbms_host._files.rules import (
    Rule,
    Table,
    as_it_is,
    choice,
    fraction,
    number,
    some,
    switch,
    text,
    texts,
    whole,
)
from agvbms_host._files.rules import read_table as read_any_table
from agvbms_host._logs.table.options import LogOptions
from agvbms_host._simulation.sensors import SensorErrors
from agvbms_host._targets.runtimes import RUNTIME_NAMES

FORMAT_VERSION = 1
CHANNELS = ("current", "voltage", "temperature", "cells")

_LONGEST_S = 1e10


def read_table(table: Any, rules: Mapping[str, Rule], place: str) -> Table:
    """A table's values. A key that belongs in another table is sent there."""
    for key in table if isinstance(table, dict) else ():
        for home, keys in (
            ("at the top of the file, above every table", TOP),
            ("under [[check]]", CHECK),
            ("under [injection.NAME]", INJECTION),
        ):
            if key in keys and key not in rules:
                raise InputError(f"{place}: {key} does not belong here. Put it {home}.")
    return read_any_table(table, rules, place)


def label(value: Any) -> str:
    """A name that is safe as part of a file's name."""
    if not isinstance(value, str) or not re.fullmatch(r"\w[\w.-]{0,59}", value):
        raise ValueError(f"must be up to 60 letters, digits, '_', '-' and '.', not {value!r}.")
    return value


def _or_off(rule: Rule) -> Rule:
    """`false` takes back a default."""
    return lambda value: None if value is False else rule(value)


def _choices(known: Collection[str]) -> Rule:
    def rule(value: Any) -> tuple[str, ...]:
        names = tuple(map(choice((*known, "all")), texts(value)))
        return tuple(known) if "all" in names else names

    return rule


def _verdicts(value: Any) -> tuple[str, ...]:
    names = tuple(map(choice(VERDICTS), texts(value)))
    if not 0 < len(set(names)) < len(VERDICTS):
        raise ValueError('must allow one or two verdicts, as in ["confirmed", "untested"].')
    return names


def _log_options(value: Any) -> LogOptions:
    if not isinstance(value, dict):
        raise ValueError(f'must be a table such as {{ sign = "charge-positive" }}, not {value!r}.')
    try:
        return LogOptions.from_mapping(value)
    except InputError as error:
        raise ValueError(f"is wrong: {error}") from error


@dataclass(frozen=True)
class Limits:
    """What a run must meet. SOC is a fraction, and None is no limit."""

    # The upper bounds refuse points written for fractions, as limits that could not fail.
    max_rmse: Annotated[float | None, _or_off(fraction(0.49))] = None
    max_error: Annotated[float | None, _or_off(fraction(0.99))] = None
    min_coverage: Annotated[float | None, _or_off(fraction(1.0))] = None
    max_half_width: Annotated[float | None, _or_off(fraction(0.49))] = None
    settle_s: Annotated[float, number(0.0, _LONGEST_S)] = 0.0
    max_voltage_rmse_v: Annotated[float | None, _or_off(number(1e-6, 100.0))] = None
    verdicts: Annotated[tuple[str, ...] | None, _or_off(_verdicts)] = None
    max_hindsight_rmse: Annotated[float | None, _or_off(fraction(0.49))] = None
    max_failed_tests: Annotated[int | None, _or_off(whole(0, 10**6))] = None
    expect_faults: Annotated[tuple[str, ...], _choices(FAULT_NAMES)] = ()
    allow_faults: Annotated[tuple[str, ...], _choices(FAULT_NAMES)] = ()
    forbid_faults: Annotated[tuple[str, ...], _choices(FAULT_NAMES)] = ()
    expect_alerts: Annotated[tuple[str, ...], _choices(ALERT_NAMES)] = ()
    forbid_alerts: Annotated[tuple[str, ...], _choices(ALERT_NAMES)] = ()
    expect_by_s: Annotated[float | None, _or_off(number(0.0, _LONGEST_S))] = None
    baseline: Annotated[bool, switch] = True
    # The defaults leave room for float32: twice what the runtimes are held to.
    max_soc_change: Annotated[float | None, _or_off(fraction(0.49))] = 0.001
    max_voltage_change: Annotated[float | None, _or_off(fraction(0.49))] = 0.0005
    max_output_change: Annotated[float | None, _or_off(fraction(0.99))] = 0.02
    max_event_shift_s: Annotated[float | None, _or_off(number(0.0, _LONGEST_S))] = 60.0

    def of_reference(self) -> list[str]:
        """The limits in force that need a reference."""
        names = ("max_rmse", "max_error", "min_coverage", "max_half_width")
        return [name for name in names if getattr(self, name) is not None]

    def can_fail(self) -> bool:
        """Whether anything at all is asked."""
        events = self.expect_faults + self.forbid_faults + self.expect_alerts + self.forbid_alerts
        others = self.max_voltage_rmse_v, self.verdicts, self.max_hindsight_rmse
        limited = any(others) or self.max_failed_tests is not None
        return bool(self.baseline or events or self.of_reference() or limited)


@dataclass(frozen=True)
class Injection(SensorErrors):
    """Trouble between a log and the gauge. Times count from the log's first row."""

    dropout: Annotated[tuple[str, ...], some(_choices(CHANNELS))] = ()
    dropout_s: Annotated[float, number(1e-3, _LONGEST_S)] = math.inf
    dropout_every_s: Annotated[float, number(1e-3, _LONGEST_S)] = math.inf
    restart_every_s: Annotated[float, number(60.0, _LONGEST_S)] = math.inf
    from_s: Annotated[float, number(0.0, _LONGEST_S)] = 0.0
    until_s: Annotated[float, number(0.0, math.inf)] = math.inf
    seed: Annotated[int, whole(0, 2**32 - 1)] = 0


def _rules_of(keys: type) -> dict[str, Rule]:
    """The rule that annotates each of a class's own fields."""
    return {name: hint.__metadata__[0] for name, hint in keys.__annotations__.items()}


LIMITS = _rules_of(Limits)
SETTINGS: dict[str, Rule] = {
    "estimator": choice(ESTIMATOR_NAMES),
    "soc0": _or_off(fraction(1.0)),
    "cycle_time_s": _or_off(number(1e-3, _LONGEST_S)),
    "reserve": fraction(1.0),
    "max_gap_s": number(1e-3, _LONGEST_S),
    "reference": _or_off(text),
    "reference_capacity_ah": _or_off(number(1e-3, 1e6)),
    "log_options": _log_options,
}
DEFAULTS: dict[str, Rule] = {
    "profile": text,
    "runtimes": some(_choices(RUNTIME_NAMES)),
    "injections": texts,
    **SETTINGS,
    **LIMITS,
}
CHECK: dict[str, Rule] = {"logs": some(texts), "name": label, **DEFAULTS}
TROUBLE: dict[str, Rule] = {
    "current_offset_a": number(-1e5, 1e5),
    "current_gain": number(-10.0, 10.0, " It is a factor: write 2 % high as 1.02."),
    "current_noise_a": number(0.0, 1e5),
    "voltage_offset_v": number(-1e4, 1e4),
    "voltage_gain": number(0.0, 10.0, " It is a factor: write 2 % high as 1.02."),
    "voltage_noise_v": number(0.0, 1e4),
    "temperature_offset_c": number(-500.0, 500.0),
    **_rules_of(Injection),
}
INJECTION: dict[str, Rule] = {**TROUBLE, **LIMITS}
TOP: dict[str, Rule] = {
    "format_version": as_it_is,
    "log_folder": text,
    "baseline_folder": text,
    "defaults": as_it_is,
    "injection": as_it_is,
    "check": as_it_is,
}
