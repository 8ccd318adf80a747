"""Binds kernels and states to Numba. Optional: board bundles leave this module out."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from agvbms._kernels.base.language import KERNELS, NestedField, State, VectorField, field_names

# IEEE results in place of exceptions, as in C: nothing in a step can raise or allocate.
# Inlining every kernel takes a fifth off each step.
COMPILE_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "forceinline": True}

_SCALAR_TYPES = {float: np.float64, int: np.int64, bool: np.bool_}
_registered: set[object] = set()
_dtypes: dict[type[State], np.dtype[np.void]] = {}


def register_kernels() -> None:
    """Let compiled code call every kernel imported so far."""
    for function in KERNELS:
        if function not in _registered:
            register_jitable(**COMPILE_OPTIONS)(function)
            _registered.add(function)


def compile_cached(function: Callable[..., Any]) -> Any:
    """Compile a function that calls kernels, without the GIL and with a cache on disk.

    Numba's cache notices edits to the function's own file only, so the cache is named after
    all the code that the function reaches. Numba keeps it beside the source, or in the user's
    cache directory if that is read-only; where both are, each process compiles afresh.
    """
    register_kernels()
    named = FunctionType(function.__code__, function.__globals__, function.__name__)
    named.__qualname__ = f"{function.__name__}_{code_digest(function)[:16]}"
    compiled = numba.njit(nogil=True, **COMPILE_OPTIONS)(named)
    with suppress(RuntimeError):  # no writable place
        compiled.enable_caching()
    return compiled


def code_digest(function: Callable[..., Any]) -> str:
    """A digest of a function and of the kernels and constants that it reaches.

    It reads the loaded code, since the files may have changed after they were imported.
    """
    digest = hashlib.sha256(repr(COMPILE_OPTIONS).encode())
    reached = [function]
    for caller in reached:
        code = caller.__code__
        digest.update(repr((code.co_code, code.co_consts, code.co_names)).encode())
        for name in code.co_names:
            value = caller.__globals__.get(name)
            if isinstance(value, int | float):
                digest.update(repr(value).encode())
            elif isinstance(value, FunctionType) and value not in reached:
                reached.append(value)
    return digest.hexdigest()


def state_dtype(state_class: type[State]) -> np.dtype[np.void]:
    """The record type that stands for a state class: one object, which Numba recognises fast."""
    if state_class in _dtypes:
        return _dtypes[state_class]
    fields: list[Any] = []
    for name in field_names(state_class):
        default = getattr(state_class, name)
        if isinstance(default, VectorField):
            fields.append((name, np.float64, (default.length,)))
        elif isinstance(default, NestedField):
            fields.append((name, state_dtype(default.state_class)))
        else:
            fields.append((name, _SCALAR_TYPES[state_class.__annotations__[name]]))
    return _dtypes.setdefault(state_class, np.dtype(fields, align=True))


def to_record(state: State) -> NDArray[np.void]:
    """A copy of `state` as an array of one record, which compiled code changes in place."""
    record = np.zeros(1, state_dtype(type(state)))
    _copy_fields(state, record)
    return record


def _copy_fields(state: State, record: NDArray[np.void]) -> None:
    for name in field_names(type(state)):
        value = getattr(state, name)
        if isinstance(value, State):
            _copy_fields(value, record[name])
        else:
            record[name] = value
