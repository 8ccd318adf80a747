"""The sources of the native MicroPython module: the C that it exports, and its Python face."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.language import State, field_names
from agvbms._kernels.gauge import Options
from agvbms._kernels.profile.parameters import Parameters
from agvbms_host._targets.cgen.expressions import Signature
from agvbms_host._targets.cgen.library import ENTRY_POINTS, library_files, render, translation
from agvbms_host._targets.cgen.structs import struct_dtype

_UCTYPES = {"float32": "uctypes.FLOAT32", "int32": "uctypes.INT32", "bool": "uctypes.UINT8"}


@dataclass(frozen=True)
class NativeSources:
    """What to compile."""

    c_files: dict[str, str]  # native_module.c includes the others
    exports: list[str]
    python: str


def native_names(imported: Collection[str]) -> set[str]:
    """The kernels and states, of those that a package imports, that a native module replaces.

    `Parameters` stays, since a profile's JSON is read into it.
    """
    signatures = _signatures(imported)
    states = (kind.__name__ for kind in _states(signatures) if kind is not Parameters)
    return {*(signature.name for signature in signatures), *states}


def native_sources(imported: Collection[str], attributes: Collection[str]) -> NativeSources:
    """The module for a package. Of a state's fields, Python gets those among `attributes`."""
    signatures = _signatures(imported)
    shown = {*attributes, *field_names(Estimate), *field_names(Options)}
    states = {kind: struct_dtype(kind) for kind in _states(signatures)}
    exports = ["load_parameters", *(f"prepare_{kind.__name__}" for kind in states)]
    exports += [signature.name for signature in signatures]
    texts = render(
        ("native_module.c", "native.py"),
        states=states,
        layouts={kind: _layout(struct, shown) for kind, struct in states.items()},
        kernels=list(map(_call, signatures)),
        exports=exports,
    )
    python = texts.pop("native.py")
    return NativeSources(library_files({}) | texts, exports, python)


def _signatures(imported: Collection[str]) -> list[Signature]:
    return [translation().signature_of(one) for one in ENTRY_POINTS if one.__name__ in imported]


def _states(signatures: list[Signature]) -> list[type[State]]:
    kinds = (kind for signature in signatures for kind in signature.parameters.values())
    return list(dict.fromkeys([Parameters, *(kind for kind in kinds if issubclass(kind, State))]))


def _call(signature: Signature) -> dict[str, Any]:
    arguments = [
        f"AS_STATE({kind.__name__}, given[{index}])"
        if issubclass(kind, State)
        else f"AS_{kind.__name__}(given[{index}])"
        for index, kind in enumerate(signature.parameters.values())
    ]
    result = signature.result.__name__ if signature.result else "None"
    return {"name": signature.name, "arguments": arguments, "result": result}


def _layout(struct: np.dtype[Any], shown: Collection[str]) -> str:
    """A descriptor for `uctypes`, as code. Every name in it costs RAM."""
    members = []
    for name, (kind, offset, *_) in (struct.fields or {}).items():
        if name not in shown:
            continue
        if kind.names:
            members.append(f"{name!r}: ({offset}, {_layout(kind, shown)})")
        elif kind.shape:
            elements = f"{kind.shape[0]} | {_UCTYPES[kind.base.name]}"
            members.append(f"{name!r}: ({offset} | uctypes.ARRAY, {elements})")
        else:
            members.append(f"{name!r}: {offset} | {_UCTYPES[kind.name]}")
    return "{" + ", ".join(members) + "}"
