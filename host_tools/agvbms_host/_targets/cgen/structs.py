"""State classes as C structs: their definitions, their layout in memory and their values."""

import ast
import re
import textwrap
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from agvbms._kernels.base.language import NestedField, State, Vector, VectorField, field_names
from agvbms._records import as_record, state_dtype
from agvbms_host._targets.cgen.source import source_of
from agvbms_host._targets.cgen.spelling import (
    INDENT,
    SCALAR_TYPES,
    WIDTH,
    block_comment,
    code_lines,
    identifier,
    inline_comment,
    literal,
)

# The record type with a struct's layout in memory, and a state as an array of one such.
struct_dtype: Callable[[type[State]], np.dtype[np.void]] = partial(state_dtype, word_bytes=4)
to_struct = partial(as_record, word_bytes=4)


def field_type(state_class: type[State], name: str) -> type:
    """float, int, bool, Vector or a state class."""
    default = getattr(state_class, name)
    if isinstance(default, VectorField):
        return Vector
    return default.state_class if isinstance(default, NestedField) else type(default)


def contained_classes(state_class: type[State]) -> list[type[State]]:
    """A class and all that it nests, each after those that it needs."""
    found: list[type[State]] = []
    for name in field_names(state_class):
        if issubclass(kind := field_type(state_class, name), State):
            found += contained_classes(kind)
    return list(dict.fromkeys([*found, state_class]))


def struct_tag(state_class: type[State], public_tags: dict[type[State], str]) -> str:
    """The struct's name, which is prefixed because the header may have to show it."""
    words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", state_class.__name__).lower()
    return public_tags.get(state_class, f"agvbms_private_{words}")


def struct_definition(state_class: type[State], public_tags: dict[type[State], str]) -> str:
    """The struct, with the class's docstring and comments."""
    source, node, _ = source_of(state_class.__module__).definition(state_class.__name__)
    assert isinstance(node, ast.ClassDef)
    docstring = ast.get_docstring(node)
    if state_class.__bases__ != (State,) or not field_names(state_class):
        raise source.refusal(node, "a state derives from State alone and has at least one field")
    lines = [*block_comment(docstring or ""), f"struct {struct_tag(state_class, public_tags)} {{"]
    for field in node.body[docstring is not None :]:
        match field:
            case ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as default):
                if name.startswith("_"):
                    raise source.refusal(field, "a field's name cannot start with an underscore")
            case _:
                raise source.refusal(field, "a state holds only annotated fields with defaults")
        kind = field_type(state_class, name)
        if state_class.__annotations__[name] not in (kind, kind.__name__):
            raise source.refusal(field, f"the default of {name} is not of its annotated type")
        notes = [source.comment_beside(field)]
        if kind is Vector:
            code = f"float {identifier(name)}[{getattr(state_class, name).length}];"
            if isinstance(default, ast.Call) and not isinstance(default.args[0], ast.Constant):
                notes.insert(0, ast.unparse(default.args[0]))
        elif issubclass(kind, State):
            code = f"struct {struct_tag(kind, public_tags)} {identifier(name)};"
        elif kind in SCALAR_TYPES:
            code = f"{SCALAR_TYPES[kind]} {identifier(name)};"
        else:
            raise source.refusal(field, "a field is a float, int, bool, vector or nested state")
        lines += block_comment(source.comment_above(field), INDENT)
        lines += code_lines(code, INDENT, "; ".join(filter(None, notes)))
    return "\n".join([*lines, "};"])


def initialiser_lines(state: State, indent: str = INDENT) -> Iterator[str]:
    """The values of a struct, by position: C++ before C++20 has no designated initialisers."""
    for name in field_names(type(state)):
        value, kind = getattr(state, name), field_type(type(state), name)
        if kind in SCALAR_TYPES:
            yield f"{indent}{literal(kind(value))}, {inline_comment(name)}"
            continue
        yield f"{indent}{{ {inline_comment(name)}"
        inner = indent + INDENT
        if kind is Vector:
            numbers = ", ".join(literal(number) for number in value)
            yield from textwrap.wrap(numbers, WIDTH, initial_indent=inner, subsequent_indent=inner)
        else:
            yield from initialiser_lines(value, inner)
        yield f"{indent}}},"


def default_assignments(state_class: type[State], prefix: str) -> Iterator[str]:
    """The statements that turn a zeroed struct into a fresh state."""
    for name in field_names(state_class):
        default, place = getattr(state_class, name), prefix + identifier(name)
        if isinstance(default, NestedField):
            yield from default_assignments(default.state_class, f"{place}.")
        elif not isinstance(default, VectorField) and default != 0:
            yield f"{place} = {literal(default)};"
