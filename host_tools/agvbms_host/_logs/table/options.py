"""What a user can say about a log that its content does not tell."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from agvbms_host._errors import InputError
from agvbms_host._logs.table.bms_columns import BMS_COLUMNS

# The words of --column and --unit, and the native column that each stands for.
ROLES = {
    "time": "time_s",
    "current": "current_a",
    "voltage": "voltage_v",
    "temperature": "temperature_c",
}
_CHOICES = {
    "sign": ("discharge-positive", "charge-positive"),
    "dates": ("dmy", "mdy"),
    "decimal": ("point", "comma"),
}
_OTHER_COLUMNS = ("vehicle", *BMS_COLUMNS)


@dataclass(frozen=True)
class LogOptions:
    """Raises InputError if a value is unusable. What is left out is told from the file."""

    sign: str | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    dates: str | None = None
    timezone: str | None = None
    vehicle: str | None = None
    decimal: str | None = None
    dbc: str | None = None

    def __post_init__(self) -> None:
        for name in ("sign", "dates", "timezone", "vehicle", "decimal", "dbc"):
            value = getattr(self, name)
            if value is not None and not isinstance(value, str):
                raise InputError(f"the log option {name} must be text, not {value!r}.")
            if name in _CHOICES and value not in (None, *_CHOICES[name]):
                choices = " or ".join(_CHOICES[name])
                raise InputError(f"the log option {name} must be {choices}, not {value!r}.")
        for name, keys in (("units", (*ROLES,)), ("columns", (*ROLES, *_OTHER_COLUMNS))):
            table = getattr(self, name)
            if not isinstance(table, Mapping) or not all(
                key in keys and isinstance(value, str) for key, value in table.items()
            ):
                raise InputError(
                    f"the log option {name} must give text for some of {', '.join(keys)}, "
                    f"not {table!r}."
                )

    @classmethod
    def from_mapping(cls, given: Mapping[str, Any] | None) -> "LogOptions":
        """Options from a dict or a TOML table, whose keys are the fields' names."""
        names = [option.name for option in fields(cls)]
        if given is None:
            return cls()
        if not isinstance(given, Mapping):
            raise InputError(f"log options must be a table of {', '.join(names)}.")
        if unknown := [key for key in given if key not in names]:
            raise InputError(f"there is no log option {unknown[0]!r}. Use {', '.join(names)}.")
        return cls(**given)


NO_OPTIONS = LogOptions()
