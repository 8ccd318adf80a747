"""Kernels and all that they reach, in the order in which C needs them."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from agvbms._kernels.base.language import State
from agvbms_host._targets.cgen.expressions import Program, Signature
from agvbms_host._targets.cgen.functions import Function
from agvbms_host._targets.cgen.source import source_of
from agvbms_host._targets.cgen.spelling import identifier
from agvbms_host._targets.cgen.structs import contained_classes, struct_definition, struct_tag
from agvbms_host._targets.cgen.support import SUPPORT_FUNCTIONS, SUPPORT_PREAMBLE


class Translation:
    """The static part of one C file."""

    def __init__(
        self,
        *entry_points: Callable[..., Any],
        read_through: dict[tuple[type, str], str] | None = None,
    ) -> None:
        self._program = Program(self.signature_of, read_through or {})
        self._functions: dict[Callable[..., Any], Function] = {}
        self._begun: set[Callable[..., Any]] = set()
        for kernel in entry_points:
            self.signature_of(kernel)

    def signature_of(self, kernel: Callable[..., Any]) -> Signature:
        """Translate a kernel if it is new. Raises RecursionError if it calls itself."""
        if kernel not in self._functions:
            if kernel in self._begun:
                raise RecursionError
            self._begun.add(kernel)
            function = Function(self._program, kernel)
            name = function.signature.name
            if name in [*SUPPORT_FUNCTIONS, *(f.signature.name for f in self._functions.values())]:
                raise function.source.refusal(function.node, f"another function is named {name}")
            self._functions[kernel] = function
        return self._functions[kernel].signature

    def text(self, in_header: list[type[State]], public_tags: dict[type[State], str]) -> str:
        """Constants, the structs that the header lacks, and functions."""
        named = [kind for function in self._functions.values() for kind in function.state_classes]
        needed = list(dict.fromkeys(inner for kind in named for inner in contained_classes(kind)))
        for index, kind in enumerate(needed):
            if kind.__name__ in (other.__name__ for other in needed[:index]):
                source, node, name = source_of(kind.__module__).definition(kind.__name__)
                raise source.refusal(node, f"another state is named {name}")
        typedefs = "\n".join(
            f"typedef struct {struct_tag(kind, public_tags)} {identifier(kind.__name__)};"
            for kind in needed
            if kind in named
        )
        functions = self._functions.values()
        callers = Counter(callee.name for function in functions for callee in function.callees())
        paragraphs = [
            SUPPORT_PREAMBLE,
            *self._program.constants.paragraphs(),
            *(struct_definition(kind, public_tags) for kind in needed if kind not in in_header),
            typedefs,
            *(text for name, text in SUPPORT_FUNCTIONS.items() if name in self._program.support),
            *(function.text(callers[function.signature.name]) for function in functions),
        ]
        return "\n\n".join(filter(None, paragraphs))
