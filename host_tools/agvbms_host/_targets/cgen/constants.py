"""The named constants that kernels use, as C macros."""

import ast
import math

from agvbms_host._targets.cgen.source import Source
from agvbms_host._targets.cgen.spelling import block_comment, code_lines, identifier, literal


class Constants:
    """The constants met so far. C has one namespace, so a second of one name gets a prefix."""

    def __init__(self) -> None:
        self._names: dict[tuple[Source, str], str] = {}
        self._definitions: dict[Source, list[tuple[int, list[str]]]] = {}

    def name(self, user: Source, python_name: str) -> str:
        """The macro for a global number, which is defined if it is new."""
        value = getattr(user.module, python_name)
        if python_name == "NAN" and math.isnan(value):
            return "NAN"
        source, statement, name = user.definition(python_name)
        if (source, name) not in self._names:
            macro = identifier(name)
            while macro in self._names.values():
                macro = f"{source.module.__name__.rpartition('.')[2].upper()}_{macro}"
            self._names[source, name] = macro
            lines = _definition(source, statement, macro, value)
            self._definitions.setdefault(source, []).append((statement.lineno, lines))
        return self._names[source, name]

    def paragraphs(self) -> list[str]:
        """The definitions, module by module, in the order of their source."""
        return [
            "\n".join(line for _, lines in sorted(definitions) for line in lines)
            for definitions in self._definitions.values()
        ]


def number(source: Source, node: ast.AST, value: float) -> str:
    """A number in a kernel, refused if C would hold another."""
    try:
        text = literal(value)
    except ValueError as error:
        raise source.refusal(node, str(error)) from None
    if value != 0 and text.lstrip("-") == "0.0f":
        raise source.refusal(node, f"{value} is zero in float32")
    return text


def _definition(source: Source, statement: ast.stmt, macro: str, value: float) -> list[str]:
    text = number(source, statement, value)
    notes = [source.comment_beside(statement)]
    formula = getattr(statement, "value", None)
    if isinstance(formula, ast.BinOp | ast.Call):
        notes.insert(0, ast.unparse(formula))
    code = f"#define {macro} ({text})" if text.startswith("-") else f"#define {macro} {text}"
    return [
        *block_comment(source.comment_above(statement)),
        *code_lines(code, comment="; ".join(filter(None, notes))),
    ]
