"""The keys of a configuration, and the values that each takes."""

import difflib
import math
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

from agvbms._kernels.alerts import ALERT_NAMES
from agvbms._kernels.faults import FAULT_NAMES
from agvbms._kernels.gauge import ESTIMATOR_NAMES
from agvbms_host._errors import InputError
from agvbms_host._logs.options import LogOptions
from agvbms_host._runtimes import RUNTIME_NAMES

FORMAT_VERSION = 1
CHANNELS = ("current", "voltage", "temperature")

Rule = Callable[[Any], Any]  # gives the value as it is used, or raises ValueError
Table = dict[str, Any]

_LONGEST_S = 1e10


def read_table(table: Any, rules: Mapping[str, Rule], place: str) -> Table:
    """A table's values. An unknown key is refused, since a misspelt limit would pass for ever."""
    if not isinstance(table, dict):
        raise InputError(f"{place}: must be one table of keys. See docs/check.md.")
    values = {}
    for key, value in table.items():
        if key not in rules:
            raise InputError(f"{place}: {_key_advice(key, rules)}")
        try:
            values[key] = rules[key](value)
        except ValueError as error:
            raise InputError(f"{place}: {key} {error}") from error
    return values


def advice(word: str, known: Collection[str]) -> str:
    """The nearest known word, or all of them."""
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(known)}."


def label(value: Any) -> str:
    """A name that is safe as part of a file's name."""
    if not isinstance(value, str) or not re.fullmatch(r"\w[\w.-]{0,59}", value):
        raise ValueError(f"must be up to 60 letters, digits, '_', '-' and '.', not {value!r}.")
    return value


def _key_advice(key: str, rules: Collection[str]) -> str:
    for home, keys in (
        ("at the top of the file, above every table", TOP),
        ("under [[check]]", CHECK),
        ("under [injection.NAME]", INJECTION),
    ):
        if key in keys:
            return f"{key} does not belong here. Put it {home}."
    return f"there is no key {key!r}. {advice(key, rules)}"


def _number(lowest: float, highest: float, hint: str = "") -> Rule:
    def rule(value: Any) -> float:
        if type(value) not in (int, float):
            raise ValueError(f"must be a number, without quotes or unit, not {value!r}.{hint}")
        if not lowest <= value <= highest:
            raise ValueError(f"must be from {lowest:g} to {highest:g}, not {value}.{hint}")
        return float(value)

    return rule


def _fraction(highest: float) -> Rule:
    return _number(0.0, highest, " It is a fraction: write 2 % as 0.02.")


def _or_off(rule: Rule) -> Rule:
    """`false` takes back a default."""
    return lambda value: None if value is False else rule(value)


def _text(value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise ValueError(f"must be text in quotes, not {value!r}.")
    if re.search(r"[\x00-\x1f]", value):
        raise ValueError(f"holds a control character: {value!r}. Write paths with /, not \\.")
    return value


def _texts(value: Any) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(_text, value if isinstance(value, list) else [value])))


def _choice(known: Collection[str]) -> Rule:
    def rule(value: Any) -> str:
        if _text(value) not in known:
            raise ValueError(f"cannot be {value!r}. {advice(value, known)}")
        return str(value)

    return rule


def _choices(known: Collection[str]) -> Rule:
    def rule(value: Any) -> tuple[str, ...]:
        names = tuple(map(_choice((*known, "all")), _texts(value)))
        return tuple(known) if "all" in names else names

    return rule


def _some(rule: Rule) -> Rule:
    def nonempty(value: Any) -> Any:
        if value == []:
            raise ValueError("is empty. Name at least one.")
        return rule(value)

    return nonempty


def _switch(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"must be true or false, not {value!r}.")
    return value


def _seed(value: Any) -> int:
    if type(value) is not int or not 0 <= value < 2**32:
        raise ValueError(f"must be a whole number from 0 to {2**32 - 1}, not {value!r}.")
    return value


def _log_options(value: Any) -> LogOptions:
    if not isinstance(value, dict):
        raise ValueError(f'must be a table such as {{ sign = "charge-positive" }}, not {value!r}.')
    try:
        return LogOptions.from_mapping(value)
    except InputError as error:
        raise ValueError(f"is wrong: {error}") from error


def _as_it_is(value: Any) -> Any:
    return value


# The upper bounds refuse points written for fractions, which would make a limit that cannot fail.
LIMITS: dict[str, Rule] = {
    "max_rmse": _or_off(_fraction(0.49)),
    "max_error": _or_off(_fraction(0.99)),
    "min_coverage": _or_off(_fraction(1.0)),
    "max_half_width": _or_off(_fraction(0.49)),
    "settle_s": _number(0.0, _LONGEST_S),
    "max_voltage_rmse_v": _or_off(_number(1e-6, 100.0)),
    "expect_faults": _choices(FAULT_NAMES),
    "forbid_faults": _choices(FAULT_NAMES),
    "expect_alerts": _choices(ALERT_NAMES),
    "forbid_alerts": _choices(ALERT_NAMES),
    "expect_by_s": _or_off(_number(0.0, _LONGEST_S)),
    "baseline": _switch,
    "max_soc_change": _or_off(_fraction(0.49)),
    "max_voltage_change": _or_off(_fraction(0.49)),
    "max_output_change": _or_off(_fraction(0.99)),
    "max_event_shift_s": _or_off(_number(0.0, _LONGEST_S)),
}
SETTINGS: dict[str, Rule] = {
    "estimator": _choice(ESTIMATOR_NAMES),
    "soc0": _or_off(_fraction(1.0)),
    "cycle_time_s": _or_off(_number(1e-3, _LONGEST_S)),
    "reserve": _fraction(1.0),
    "max_gap_s": _number(1e-3, _LONGEST_S),
    "reference": _or_off(_text),
    "log_options": _log_options,
}
DEFAULTS: dict[str, Rule] = {
    "profile": _text,
    "runtimes": _some(_choices(RUNTIME_NAMES)),
    "injections": _texts,
    "reference_capacity_ah": _or_off(_number(1e-3, 1e6)),
    **SETTINGS,
    **LIMITS,
}
CHECK: dict[str, Rule] = {"logs": _some(_texts), "name": label, **DEFAULTS}
TROUBLE: dict[str, Rule] = {
    "current_offset_a": _number(-1e5, 1e5),
    "current_gain": _number(-10.0, 10.0, " It is a factor: write 2 % high as 1.02."),
    "current_noise_a": _number(0.0, 1e5),
    "voltage_offset_v": _number(-1e4, 1e4),
    "voltage_gain": _number(0.0, 10.0, " It is a factor: write 2 % high as 1.02."),
    "voltage_noise_v": _number(0.0, 1e4),
    "temperature_offset_c": _number(-500.0, 500.0),
    "dropout": _some(_choices(CHANNELS)),
    "dropout_s": _number(1e-3, _LONGEST_S),
    "dropout_every_s": _number(1e-3, _LONGEST_S),
    "restart_every_s": _number(60.0, _LONGEST_S),
    "from_s": _number(0.0, _LONGEST_S),
    "until_s": _number(0.0, math.inf),
    "seed": _seed,
}
INJECTION: dict[str, Rule] = {**TROUBLE, **LIMITS}
TOP: dict[str, Rule] = {
    "format_version": _as_it_is,
    "log_folder": _text,
    "baseline_folder": _text,
    "defaults": _as_it_is,
    "injection": _as_it_is,
    "check": _as_it_is,
}
