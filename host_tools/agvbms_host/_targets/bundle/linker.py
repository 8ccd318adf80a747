"""Joins the kernels into one MicroPython module, so that they fit a small heap.

MicroPython keeps every name in RAM, once as text and again in each module that imports it. One
module has no imports, and a constant that is written out where it is used needs no name.
"""

import ast
import math
from importlib import import_module
from typing import Any

from agvbms_host._targets.cgen import flow
from agvbms_host._targets.cgen.source import SubsetError

_PACKAGE = "agvbms._kernels"
_FOLDER = "agvbms/_kernels/"
_LINKED = "agvbms/_kernels.py"


def link_kernels(sources: dict[str, bytes], *, native: bool) -> dict[str, bytes]:
    """The package's sources, with one module in place of the kernels' folder.

    If `native`, the kernels are marked for MicroPython's machine-code emitter.
    """
    trees = {name: ast.parse(source, name) for name, source in sources.items()}
    users = {name: tree for name, tree in trees.items() if not name.startswith(_FOLDER)}
    imports = [
        node
        for tree in users.values()
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and _kernel_module(node)
    ]
    linker = _Linker(trees, exported={alias.name for node in imports for alias in node.names})
    for name in sorted(trees.keys() - users.keys()):
        if not name.endswith("__init__.py"):
            linker.add(name)
    for node in imports:
        node.module = _PACKAGE
    for statement in linker.statements:
        match statement:
            case ast.FunctionDef(decorator_list=[ast.Name(id="kernel")]):
                statement.decorator_list = [_expression("micropython.native")] * native
    linked = {**users, _LINKED: ast.Module(linker.statements, [])}
    return {name: ast.unparse(tree).encode() for name, tree in linked.items()}


def _kernel_module(node: ast.ImportFrom) -> str:
    """The path of the kernel module that a statement imports from, or ""."""
    path = f"{node.module}".replace(".", "/") + ".py"
    return path if path.startswith(_FOLDER) else ""


def _expression(code: str) -> ast.expr:
    return ast.parse(code, mode="eval").body


class _Linker:
    """Collects each module's statements after those of the modules that it imports."""

    def __init__(self, trees: dict[str, ast.Module], exported: set[str]) -> None:
        self.statements: list[ast.stmt] = []
        self._waiting = dict(trees)
        self._exported = exported
        self._globals: dict[str, Any] = {}

    def add(self, path: str) -> None:
        if path not in self._waiting:
            return
        tree = self._waiting.pop(path)
        module = import_module(path.removesuffix(".py").replace("/", "."))
        public = {name: value for name, value in vars(module).items() if not name.startswith("__")}
        numbers = {
            name: value
            for name, value in public.items()
            if type(value) in (int, float, bool) and math.isfinite(value)
        }
        for name, value in public.items():
            kept = name not in numbers or name in self._exported
            if kept and self._globals.setdefault(name, value) is not value:
                raise SubsetError(f"{path}: another kernel module has a global named {name}")
        for statement in tree.body:
            if isinstance(statement, ast.ImportFrom) and (origin := _kernel_module(statement)):
                self.add(origin)
                self.statements += [
                    ast.parse(f"{alias.asname} = {alias.name}").body[0]
                    for alias in statement.names
                    if alias.asname and alias.asname not in numbers
                ]
            elif not _defines_only(statement, numbers.keys() - self._exported):
                self.statements.append(_Inliner(numbers).visit(statement))


def _defines_only(statement: ast.stmt, names: set[str]) -> bool:
    is_assignment = isinstance(statement, ast.Assign | ast.AnnAssign)
    return is_assignment and names.issuperset(flow.mentions([statement], ast.Store))


class _Inliner(ast.NodeTransformer):
    """Writes out named numbers."""

    def __init__(self, numbers: dict[str, float]) -> None:
        self._numbers = numbers

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        local = {argument.arg for argument in ast.walk(node) if isinstance(argument, ast.arg)}
        local.update(flow.mentions([node], ast.Store))
        visible = {name: value for name, value in self._numbers.items() if name not in local}
        return _Inliner(visible).generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self._numbers and isinstance(node.ctx, ast.Load):
            return _expression(repr(self._numbers[node.id]))
        return node
