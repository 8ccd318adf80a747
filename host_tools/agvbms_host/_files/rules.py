"""Rules for the values in a table, and messages for those that break them."""

import difflib
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

from agvbms_host._errors import InputError

Rule = Callable[[Any], Any]  # gives the value as it is used, or raises ValueError
Table = dict[str, Any]


def read_table(
    table: Any, rules: Mapping[str, Rule], place: str, required: Collection[str] = ()
) -> Table:
    """A table's values. An unknown key is refused, since a misspelt limit would pass for ever."""
    if not isinstance(table, dict):
        raise InputError(f"{place}: must be one table of keys, from {', '.join(rules)}.")
    values = {}
    for key, value in table.items():
        if key not in rules:
            raise InputError(f"{place}: there is no key {key!r}. {advice(key, rules)}")
        try:
            values[key] = rules[key](value)
        except ValueError as error:
            raise InputError(f"{place}: {key} {error}") from error
    for key in required:
        if key not in values:
            raise InputError(f"{place}: {key} is missing. Add a line `{key} = ...`.")
    return values


def advice(word: str, known: Collection[str]) -> str:
    """The nearest known word, or all of them."""
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(known)}."


def number(lowest: float, highest: float, hint: str = "") -> Rule:
    """A number in a range."""

    def rule(value: Any) -> float:
        if type(value) not in (int, float):
            raise ValueError(f"must be a number, without quotes or unit, not {value!r}.{hint}")
        if not lowest <= value <= highest:
            raise ValueError(f"must be from {lowest:g} to {highest:g}, not {value}.{hint}")
        return float(value)

    return rule


def fraction(highest: float) -> Rule:
    """A number from 0 up, which a user might write as a percentage."""
    return number(0.0, highest, " It is a fraction: write 2 % as 0.02.")


def text(value: Any) -> str:
    """Text that is not empty."""
    if not isinstance(value, str) or not value:
        raise ValueError(f"must be text in quotes, not {value!r}.")
    if re.search(r"[\x00-\x1f]", value):
        raise ValueError(f"holds a control character: {value!r}. Write paths with /, not \\.")
    return value


def choice(known: Collection[str]) -> Rule:
    """One of some words."""

    def rule(value: Any) -> str:
        if text(value) not in known:
            raise ValueError(f"cannot be {value!r}. {advice(value, known)}")
        return str(value)

    return rule


def switch(value: Any) -> bool:
    """True or false."""
    if not isinstance(value, bool):
        raise ValueError(f"must be true or false, not {value!r}.")
    return value


def as_it_is(value: Any) -> Any:
    """Anything: for a table that has rules of its own."""
    return value
