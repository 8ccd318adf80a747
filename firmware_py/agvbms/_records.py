"""States as NumPy records, which compiled code changes in place. For CPython only."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agvbms._kernels.base.language import NestedField, State, VectorField, field_names

IDLE = "_idle"  # a record with this field is never stepped, so its kernels are not compiled


@cache
def state_dtype(
    state_class: Any, word_bytes: int = 8, idle: tuple[str, ...] = ()
) -> np.dtype[np.void]:
    """The record type that stands for a state class: one object, which Numba recognises fast.

    With words of four bytes it has the layout of C's struct. `idle` names nested states to mark.
    """
    scalars = {float: f"f{word_bytes}", int: f"i{word_bytes}", bool: "?"}
    fields: list[Any] = []
    for name in field_names(state_class):
        default = getattr(state_class, name)
        if isinstance(default, VectorField):
            fields.append((name, scalars[float], (default.length,)))
        elif isinstance(default, NestedField):
            nested: Any = default.state_class
            fields.append((name, state_dtype(nested, word_bytes, (IDLE,) * (name in idle))))
        else:
            fields.append((name, scalars[state_class.__annotations__[name]]))
    return np.dtype(fields + [(IDLE, np.bool_)] * (IDLE in idle), align=True)


def as_record(state: State, word_bytes: int = 8, idle: tuple[str, ...] = ()) -> NDArray[np.void]:
    """A copy of `state` as an array of one record."""
    state_class: Any = type(state)
    record = np.zeros(1, state_dtype(state_class, word_bytes, idle))
    _copy_fields(state, record)
    return record


def _copy_fields(state: State, record: NDArray[np.void]) -> None:
    for name in field_names(type(state)):
        value = getattr(state, name)
        if isinstance(value, State):
            _copy_fields(value, record[name])
        else:
            record[name] = value


class RecordView:
    """A record with its fields as attributes, for uncompiled kernels. Writes go through."""

    def __init__(self, records: Any) -> None:
        self.__dict__["_records"] = records

    def __getattr__(self, name: str) -> Any:
        field = self._records[name]
        if field.dtype.names:
            return RecordView(field)
        return memoryview(field[0]) if field.ndim > 1 else field.item()

    def __setattr__(self, name: str, value: Any) -> None:
        self._records[name] = value
