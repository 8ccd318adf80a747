"""The vocabulary of kernels: state classes, fixed-length vectors and `@kernel`.

MicroPython drops annotations, so every field also has a default that says what it is.
"""

from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, TypeAlias, TypeVar

    Vector: TypeAlias = array[float]
    _Function = TypeVar("_Function", bound=Callable[..., Any])
    _State = TypeVar("_State", bound="State")
else:
    Vector = array

NAN = float("nan")

KERNELS: "list[Callable[..., Any]]" = []


def kernel(function: "_Function") -> "_Function":
    """Mark a function for Numba and the C generator. It stays an ordinary function."""
    KERNELS.append(function)
    return function


class VectorField:
    """The default of a vector field: each instance gets its own zeroed array."""

    def __init__(self, length: int) -> None:
        self.length = length


class NestedField:
    """The default of a nested state: each instance gets its own."""

    def __init__(self, state_class: "type[State]") -> None:
        self.state_class = state_class


def vector(length: int) -> Vector:
    """Declare a field of `length` floats."""
    return VectorField(length)  # type: ignore[return-value]


def nested(state_class: "type[_State]") -> "_State":
    """Declare a field that is itself a state."""
    return NestedField(state_class)  # type: ignore[return-value]


def field_names(state_class: "type[State]") -> "list[str]":
    """The fields of a state class; in declaration order on CPython only."""
    return [name for name in state_class.__dict__ if not name.startswith("_")]


class State:
    """A record of floats, ints, bools, vectors and other states, with no methods."""

    def __init__(self) -> None:
        # Every field is set now, so that an instance never grows while it runs.
        for name in field_names(type(self)):
            value = getattr(type(self), name)
            if isinstance(value, VectorField):
                value = array("f", bytes(4 * value.length))
            elif isinstance(value, NestedField):
                value = value.state_class()
            setattr(self, name, value)
