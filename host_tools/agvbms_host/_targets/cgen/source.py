"""A Python module's syntax tree and comments."""

import ast
import inspect
import io
import sys
import tokenize
from functools import cache
from importlib.util import resolve_name
from types import ModuleType


class SubsetError(Exception):
    """A kernel or a state uses Python that not every runtime accepts."""


class Source:
    """One module of kernels."""

    def __init__(self, module: ModuleType) -> None:
        self.module = module
        text = inspect.getsource(module)
        self._tree = ast.parse(text)
        self._lines = text.splitlines()
        self._comments = {
            token.start[0]: token.string.lstrip("# ")
            for token in tokenize.generate_tokens(io.StringIO(text).readline)
            if token.type == tokenize.COMMENT and not token.string.startswith(("# noqa", "# type:"))
        }

    def refusal(self, node: ast.AST, reason: str) -> SubsetError:
        """The error for a node, with its file and line."""
        return SubsetError(f"{self.module.__file__}:{getattr(node, 'lineno', 1)}: {reason}")

    def definition(self, name: str) -> "tuple[Source, ast.stmt, str]":
        """Where a global name is defined, and what it is called there."""
        for statement in reversed(self._tree.body):
            if isinstance(statement, ast.ImportFrom):
                for alias in statement.names:
                    if (alias.asname or alias.name) == name:
                        relative = "." * statement.level + (statement.module or "")
                        origin = resolve_name(relative, self.module.__package__)
                        return source_of(origin).definition(alias.name)
            elif isinstance(statement, ast.FunctionDef | ast.ClassDef):
                if statement.name == name:
                    return self, statement, name
            elif any(
                isinstance(node, ast.Name) and node.id == name and isinstance(node.ctx, ast.Store)
                for node in ast.walk(statement)
            ):
                return self, statement, name
        raise self.refusal(self._tree, f"define {name} at the top level of its module")

    def comment_above(self, node: ast.stmt) -> str:
        """The comment lines that stand directly above a statement."""
        first = self._first_comment_line(node)
        return "\n".join(self._comments[line] for line in range(first, node.lineno))

    def comment_beside(self, node: ast.stmt | ast.expr) -> str:
        """The comments that end the lines of a node."""
        lines = range(node.lineno, (node.end_lineno or node.lineno) + 1)
        return "; ".join(self._comments[line] for line in lines if line in self._comments)

    def follows_blank_line(self, node: ast.stmt) -> bool:
        """Whether a statement, with its comment, starts a paragraph."""
        return not self._lines[self._first_comment_line(node) - 2].strip()

    def _first_comment_line(self, node: ast.stmt) -> int:
        line = node.lineno
        while line - 1 in self._comments and self._lines[line - 2].lstrip().startswith("#"):
            line -= 1
        return line


def source_of(module_name: str) -> Source:
    """The source of a module that has been imported."""
    return _read(sys.modules[module_name])


_read = cache(Source)
