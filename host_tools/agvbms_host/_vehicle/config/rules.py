"""Keys with defaults, some of which only a board or only Linux needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from agvbms_host._errors import InputError
from agvbms_host._files import rules
from agvbms_host._files.rules import Rule, Table, text

BOARD, LINUX = "board", "linux"
REQUIRED: Any = object()


@dataclass(frozen=True)
class Key:
    """One key. The other target's keys are checked but unused, so one file can serve both."""

    rule: Rule
    default: Any = None
    only: str | None = None  # the one target that needs it


def read_table(table: Any, keys: Mapping[str, Key], target: str, place: str) -> Table:
    """A table with every key in it."""
    if isinstance(table, dict) and "password" in table:
        raise InputError(
            f"{place}: keeps no password, so that it can be shared. Put the password in a file "
            "of its own, and name that in password_file."
        )
    required = [
        name for name, key in keys.items() if key.default is REQUIRED and key.only in (None, target)
    ]
    given = rules.read_table(table, {name: key.rule for name, key in keys.items()}, place, required)
    defaults = {
        name: None if key.default is REQUIRED else key.default for name, key in keys.items()
    }
    return defaults | given


def whole(lowest: int, highest: int, hint: str = "") -> Rule:
    """A whole number within bounds."""

    def rule(value: Any) -> int:
        if type(value) is not int or not lowest <= value <= highest:
            raise ValueError(
                f"must be a whole number from {lowest} to {highest}, not {value!r}.{hint}"
            )
        return value

    return rule


def texts(value: Any) -> list[str]:
    """A name, or a list of names."""
    return [text(item) for item in (value if isinstance(value, list) and value else [value])]
