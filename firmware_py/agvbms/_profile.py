"""Loading a profile."""

import json

from agvbms._kernels.language import State, Vector, field_names
from agvbms._kernels.parameters import Parameters

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

FORMAT_VERSION = 1


class ProfileError(ValueError):
    """A profile is missing, damaged or from a newer release."""


class Profile:
    """A pack's fitted model. Get one from `load_profile`."""

    def __init__(self, document: "dict[str, Any]", origin: str = "profile") -> None:
        self._parameters = Parameters()
        _fill(self._parameters, document)


def load_profile(path: str) -> Profile:
    """Read a profile that `agvbms fit` or `agvbms profiles` wrote."""
    with open(path) as file:
        return Profile(json.load(file), path)


def _fill(state: State, section: "dict[str, Any]") -> None:
    for name in field_names(type(state)):
        field, value = getattr(state, name), section[name]
        if isinstance(field, State):
            _fill(field, value)
        elif isinstance(field, Vector):  # type: ignore[misc]
            rows = value if isinstance(value[0], list) else [value]
            for index, number in enumerate(number for row in rows for number in row):
                field[index] = number
        else:
            setattr(state, name, type(field)(value))
