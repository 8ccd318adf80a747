"""Binds kernels and states to Numba. Optional: board bundles leave this module out."""

import gc
import hashlib
import inspect
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.core import caching, codegen, compiler, registry, serialize
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray

from agvbms._kernels.base.language import KERNELS, State
from agvbms._kernels.gauge import DEFAULT, ESTIMATOR_NAMES, GaugeState
from agvbms._records import IDLE, as_record

# IEEE results in place of exceptions, as in C: nothing in a step can raise or allocate.
COMPILE_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}

_CACHE_VERSION = 2  # of how this module compiles and stores
_SCALAR_TYPES = {float: np.float64, int: np.int64, bool: np.bool_}


class _LinkOnly(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A kernel's code, which is optimised and assembled once, in the function that Python calls.

    Numba would do both again at each depth of calls.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True


class _Whole(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A function and all its kernels. As private functions, those called once are inlined."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr" and function.name.startswith("_ZN"):
                function.linkage = "internal"
        super()._optimize_final_module()


@cache
def _compile_kernel(function: Callable[..., Any], argument_types: tuple[Any, ...]) -> Any:
    target, flags = registry.cpu_target, compiler.Flags()
    target.options.parse_as_flags(flags, {"nopython": True, **COMPILE_OPTIONS})
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
    contexts = target.typing_context, target.target_context
    library = _LinkOnly(target.target_context.codegen(), function.__name__)
    was_collecting = gc.isenabled()
    gc.disable()  # compiling makes millions of objects, and the collector would scan them often
    try:
        return compiler.compile_extra(*contexts, function, argument_types, None, flags, {}, library)
    finally:
        if was_collecting:
            gc.enable()


@cache
def _register(function: Callable[..., Any]) -> None:
    """Let compiled code call a kernel."""

    def is_idle(argument_types: tuple[Any, ...]) -> bool:
        return any(IDLE in getattr(one, "fields", ()) for one in argument_types)

    def signature(*given: Any) -> Any:
        if is_idle(given):
            kind = _SCALAR_TYPES.get(function.__annotations__["return"])
            return numba.from_dtype(kind) if kind else numba.none
        return _compile_kernel(function, tuple(map(numba.types.unliteral, given))).signature

    def call(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
        if is_idle(called.args):
            return context.get_constant_null(called.return_type)
        result = _compile_kernel(function, called.args)
        if type(caller := context.active_code_library) is codegen.JITCodeLibrary:
            caller.__class__ = _Whole
        context.add_linking_libs(
            dict.fromkeys([result.library, *result.library._linking_libraries])
        )
        return context.call_internal(builder, result.fndesc, called, arguments)

    signature.pysig = inspect.signature(function)  # type: ignore[attr-defined]
    type_callable(function)(lambda _context: signature)
    lower_builtin(function, numba.types.VarArg(numba.types.Any))(call)


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Machine code is stored with a checksum, since loading damaged code can kill the process."""

    def save(self, key: Any, data: Any) -> None:
        stored = serialize.dumps((key, data))
        super().save(key, (zlib.crc32(stored), stored))

    def load(self, key: Any) -> Any:
        if not (found := super().load(key)):
            return None
        if zlib.crc32(found[1]) != found[0]:
            raise ValueError("damaged")
        stored_key, data = pickle.loads(found[1])
        return data if stored_key == key else None  # two writers can pick one file's name


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """A cache that is damaged, or cannot be written, costs a compilation and nothing else."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # unpickling damaged bytes can raise anything
            return super().load_overload(signature, context)
        with suppress(OSError):
            self.flush()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, result)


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
            compiled._cache = _Cache(function)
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
