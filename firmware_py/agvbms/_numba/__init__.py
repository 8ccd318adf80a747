"""Binds kernels and states to Numba. Optional: board bundles leave this package out."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from agvbms._kernels.base.language import KERNELS, State
from agvbms._kernels.gauge import DEFAULT, ESTIMATOR_NAMES, GaugeState
from agvbms._records import as_record

# IEEE results in place of exceptions, as in C: nothing in a step can raise or allocate.
COMPILE_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}

_CACHE_VERSION = 2  # of how this module compiles and stores
_LINKED_RELEASES = ("0.68.",)  # with which linking.py has been tested


@cache
def _register(kernel: Callable[..., Any]) -> None:
    """Let compiled code call a kernel. Numba's public way takes longer to compile."""
    if numba.__version__.startswith(_LINKED_RELEASES):
        from agvbms._numba.linking import register

        register(kernel)
    else:
        register_jitable(**COMPILE_OPTIONS, forceinline=True)(kernel)


def compile_cached(function: Callable[..., Any]) -> Any:
    """Compile a function that may call kernels, without the GIL and with a cache on disk.

    Numba's cache notices edits to the function's own file only, so the cache is named after
    all the code that the function reaches. Numba keeps it beside the source, or in the user's
    cache directory if that is read-only; where both are, each process compiles afresh.
    """
    for kernel in KERNELS:
        _register(kernel)
    named = FunctionType(function.__code__, function.__globals__, function.__name__)
    named.__qualname__ = f"{function.__name__}_{code_digest(function)[:16]}"
    return jit_cached(nogil=True, **COMPILE_OPTIONS)(named)


def jit_cached(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """As `numba.njit(cache=True)`, for a function that calls nothing outside its own file."""

    def decorate(function: Callable[..., Any]) -> Any:
        compiled = numba.njit(**options)(function)
        with suppress(RuntimeError, OSError):  # no writable place
            try:
                from agvbms._numba.checked_cache import CheckedCache

                compiled._cache = CheckedCache(function)
            except (ImportError, AttributeError, TypeError):  # a Numba with other internals
                compiled.enable_caching()
        return compiled

    return decorate


def code_digest(function: Callable[..., Any]) -> str:
    """A digest of a function and of the kernels and constants that it reaches.

    It reads the loaded code, since the files may have changed after they were imported.
    """
    digest = hashlib.sha256(repr((COMPILE_OPTIONS, _CACHE_VERSION)).encode())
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


def to_record(state: State) -> NDArray[np.void]:
    """A state for compiled code. A `default` gauge's record marks the other estimators as idle."""
    is_default = isinstance(state, GaugeState) and state.options.estimator == DEFAULT
    return as_record(state, idle=ESTIMATOR_NAMES[1:] if is_default else ())
