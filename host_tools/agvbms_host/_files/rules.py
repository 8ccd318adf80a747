"""Rules for the values in a table, and messages for those that break them."""

import difflib
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from agvbms_host._errors import InputError

Rule = Callable[[Any], Any]  # gives the value as it is used, or raises ValueError
Table = dict[str, Any]

REQUIRED: Any = object()
FRACTION_HINT = " It is a fraction: write 2 % as 0.02."


@dataclass(frozen=True)
class Key:
    """A key's rule, and the value that it has when left out."""

    rule: Rule
    default: Any = None
    only: str | None = None  # the one target that requires it


def read_table(
    table: Any, rules: Mapping[str, Rule], place: str, required: Collection[str] = ()
) -> Table:
    """A table's values. An unknown key is refused, since a misspelt limit would pass for ever."""
    if not isinstance(table, dict):
        raise InputError(f"{place}: must be one table of keys, from {', '.join(rules)}.")
    values = {}
    for key, value in table.items():
        if key == "password" and "password_file" in rules:
            raise InputError(
                f"{place}: keeps no password, so that it can be shared. Put the password in a "
                "file of its own, and name that in password_file."
            )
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


def read_keys(table: Any, keys: Mapping[str, Key], target: str, place: str) -> Table:
    """A table with every key in it. Another target's keys are checked, so one file serves all."""
    required = [
        name for name, key in keys.items() if key.default is REQUIRED and key.only in (None, target)
    ]
    given = read_table(table, {name: key.rule for name, key in keys.items()}, place, required)
    return {
        name: given.get(name, None if key.default is REQUIRED else key.default)
        for name, key in keys.items()
    }


def advice(word: str, known: Collection[str]) -> str:
    """The nearest known word, or all of them."""
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(known)}."


def number(lowest: float, highest: float, hint: str = "") -> Rule:
    """A number in a range."""

    def rule(value: Any) -> float:
        if type(value) is not int and not isinstance(value, float):
            raise ValueError(f"must be a number, without quotes or unit, not {value!r}.{hint}")
        if not lowest <= value <= highest:
            raise ValueError(f"must be from {lowest:g} to {highest:g}, not {value}.{hint}")
        return float(value)

    return rule


def whole(lowest: int, highest: int, hint: str = "") -> Rule:
    """A whole number in a range."""
    return one_of(range(lowest, highest + 1), f"a whole number from {lowest} to {highest}", hint)


def one_of(known: Collection[int | str], words: str = "", hint: str = "") -> Rule:
    """One of some whole numbers or exact texts, which `words` describe."""

    def rule(value: Any) -> Any:
        if type(value) is not type(next(iter(known))) or value not in known:
            wanted = words or f"one of {', '.join(map(str, known))}"
            raise ValueError(f"must be {wanted}, not {value!r}.{hint}")
        return value

    return rule


def fraction(highest: float) -> Rule:
    """A number from 0 up, which a user might write as a percentage."""
    return number(0.0, highest, FRACTION_HINT)


def text(value: Any) -> str:
    """Text that is not empty."""
    if not isinstance(value, str) or not value:
        raise ValueError(f"must be text in quotes, not {value!r}.")
    if re.search(r"[\x00-\x1f]", value):
        raise ValueError(f"holds a control character: {value!r}. Write paths with /, not \\.")
    return value


def texts(value: Any) -> tuple[str, ...]:
    """One text or a list of texts, without repeats."""
    return tuple(dict.fromkeys(map(text, value if isinstance(value, list) else [value])))


def some(rule: Rule) -> Rule:
    """What `rule` takes, but for an empty list."""

    def nonempty(value: Any) -> Any:
        if value == []:
            raise ValueError("is empty. Name at least one.")
        return rule(value)

    return nonempty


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
