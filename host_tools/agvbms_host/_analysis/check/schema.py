"""The keys of a configuration, and the values that each takes."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Any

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


# The upper bounds refuse points written for fractions, which would make a limit that cannot fail.
LIMITS: dict[str, Rule] = {
    "max_rmse": _or_off(fraction(0.49)),
    "max_error": _or_off(fraction(0.99)),
    "min_coverage": _or_off(fraction(1.0)),
    "max_half_width": _or_off(fraction(0.49)),
    "settle_s": number(0.0, _LONGEST_S),
    "max_voltage_rmse_v": _or_off(number(1e-6, 100.0)),
    "verdicts": _or_off(_verdicts),
    "max_hindsight_rmse": _or_off(fraction(0.49)),
    "max_failed_tests": _or_off(whole(0, 10**6)),
    "expect_faults": _choices(FAULT_NAMES),
    "allow_faults": _choices(FAULT_NAMES),
    "forbid_faults": _choices(FAULT_NAMES),
    "expect_alerts": _choices(ALERT_NAMES),
    "forbid_alerts": _choices(ALERT_NAMES),
    "expect_by_s": _or_off(number(0.0, _LONGEST_S)),
    "baseline": switch,
    "max_soc_change": _or_off(fraction(0.49)),
    "max_voltage_change": _or_off(fraction(0.49)),
    "max_output_change": _or_off(fraction(0.99)),
    "max_event_shift_s": _or_off(number(0.0, _LONGEST_S)),
}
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
    "dropout": some(_choices(CHANNELS)),
    "dropout_s": number(1e-3, _LONGEST_S),
    "dropout_every_s": number(1e-3, _LONGEST_S),
    "restart_every_s": number(60.0, _LONGEST_S),
    "from_s": number(0.0, _LONGEST_S),
    "until_s": number(0.0, math.inf),
    "seed": whole(0, 2**32 - 1),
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
