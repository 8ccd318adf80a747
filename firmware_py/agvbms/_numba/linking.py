"""Compiles each kernel once, and leaves idle estimators out. It leans on Numba's internals."""

import gc
import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.core import codegen, compiler, registry
from numba.extending import lower_builtin, type_callable

from agvbms._numba import COMPILE_OPTIONS
from agvbms._records import IDLE

_RESULT_TYPES = {float: numba.float64, int: numba.int64, bool: numba.boolean, None: numba.none}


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


def register(function: Callable[..., Any]) -> None:
    """Let compiled code call a kernel."""

    def is_idle(argument_types: tuple[Any, ...]) -> bool:
        return any(IDLE in getattr(one, "fields", ()) for one in argument_types)

    def signature(*given: Any) -> Any:
        if is_idle(given):
            return _RESULT_TYPES[function.__annotations__["return"]]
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
