"""Joins the kernels into one MicroPython module, so that they fit a small heap.

MicroPython keeps every name in RAM, once as text and again in each module that imports it. One
module has no imports, and a constant that is written out where it is used needs no name.
"""

import ast
import math
from collections.abc import Iterator, Set
from importlib import import_module
from typing import Any

from agvbms._kernels.gauge import ESTIMATOR_NAMES
from agvbms_host._targets.cgen import flow
from agvbms_host._targets.cgen.source import SubsetError

_PACKAGE = "agvbms._kernels"
_FOLDER = "agvbms/_kernels/"
_LINKED = "agvbms/_kernels.py"
_TRIP = "agvbms/_route/trip.py"
_NATIVE = "agvbms._native"
_TYPING = "agvbms._typing"


def imported_names(sources: dict[str, bytes]) -> set[str]:
    """What the package's own modules import from kernels."""
    return {
        alias.name
        for name, source in sources.items()
        if not name.startswith((_FOLDER, _TRIP))
        for node in _imports(ast.parse(source, name), (_FOLDER, _TRIP))
        for alias in node.names
    }


def link_kernels(
    sources: dict[str, bytes], native: Set[str] = frozenset(), only_estimator: str | None = None
) -> dict[str, bytes]:
    """The package's sources, with one module in place of the kernels' folder.

    It holds only what the rest reaches. The names in `native` come from the native module. With
    `only_estimator`, that one runs whatever the options say, and the others are left out.
    """
    # In bytecode, the route's kernels stay apart: few programs want them in RAM.
    folders = (_FOLDER, _TRIP) if native else (_FOLDER,)
    trees = {name: ast.parse(source, name) for name, source in sources.items()}
    users = {name: tree for name, tree in trees.items() if not name.startswith(folders)}
    imports = [node for tree in users.values() for node in _imports(tree, folders)]
    exported = {alias.name for node in imports for alias in node.names} - native
    linker = _Linker(trees, folders, exported)
    for name in sorted(trees.keys() - users.keys()):
        if not name.endswith("__init__.py"):
            linker.add(name)
    for node in imports:
        node.module = _PACKAGE
    for statement in linker.statements:
        match statement:
            case ast.FunctionDef(decorator_list=[ast.Name(id="kernel")]):
                statement.decorator_list = []
    if only_estimator:
        chooser = _Chooser(ESTIMATOR_NAMES.index(only_estimator))
        linker.statements = list(map(chooser.visit, linker.statements))
    linked = {name: _Redirector(native).visit(tree) for name, tree in users.items()}
    linked[_LINKED] = ast.Module(_reached(linker.statements, exported), [])
    return {name: ast.unparse(tree).encode() for name, tree in linked.items()}


def _imports(tree: ast.AST, folders: tuple[str, ...]) -> list[ast.ImportFrom]:
    nodes = (node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom))
    return [node for node in nodes if _path(node).startswith(folders)]


def _path(node: ast.ImportFrom) -> str:
    return f"{node.module}".replace(".", "/") + ".py"


def _reached(statements: list[ast.stmt], exported: Set[str]) -> list[ast.stmt]:
    """The statements, less the definitions that nothing exported comes to use."""
    definitions: dict[str, list[ast.stmt]] = {}
    kept = []
    for statement in statements:
        match statement:
            case (
                ast.FunctionDef(name=name)
                | ast.ClassDef(name=name)
                | ast.Assign(targets=[ast.Name(id=name)])
            ) if name not in exported and not name.endswith("_problem"):  # found by its section
                definitions.setdefault(name, []).append(statement)
            case _:
                kept.append(statement)
    for statement in kept:  # which grows meanwhile
        for name in _used_names(statement):
            kept += definitions.pop(name, [])
    return [statement for statement in statements if statement in kept]


def _used_names(node: ast.AST) -> Iterator[str]:
    """Annotations do not count, since MicroPython drops them."""
    if isinstance(node, ast.Name):
        yield node.id
    notes = getattr(node, "annotation", None), getattr(node, "returns", None)
    for child in ast.iter_child_nodes(node):
        if child not in notes:
            yield from _used_names(child)


class _Chooser(ast.NodeTransformer):
    """Keeps, of each branch on the estimator, the side that one of them takes."""

    def __init__(self, estimator: int) -> None:
        self._estimator = estimator

    def visit_If(self, node: ast.If) -> ast.AST | list[ast.stmt]:
        self.generic_visit(node)
        match node.test:
            case ast.Compare(ast.Attribute(attr="estimator"), [ast.Eq()], [ast.Constant(number)]):
                return (node.body if number == self._estimator else node.orelse) or [ast.Pass()]
        return node


class _Redirector(ast.NodeTransformer):
    """Rewrites a module that uses kernels, taking some names from the native module."""

    def __init__(self, native: Set[str]) -> None:
        self._native = native

    def visit_Assign(self, node: ast.Assign) -> ast.Assign:
        """`ast.unparse` would bracket the right of `a, b = c, d`, which then makes a tuple."""
        match node:
            case ast.Assign(targets=[ast.Tuple()], value=ast.Tuple(elts=[_, _, *_] as values)):
                node.value = ast.Name(", ".join(map(ast.unparse, values)))
        return node

    def visit_ImportFrom(self, node: ast.ImportFrom) -> list[ast.ImportFrom]:
        if node.module == _TYPING:  # only annotations use it, and each name would cost RAM
            return []
        if node.module != _PACKAGE:
            return [node]
        return [
            ast.ImportFrom(module, names, 0)
            for module, is_native in ((_NATIVE, True), (_PACKAGE, False))
            if (names := [one for one in node.names if (one.name in self._native) == is_native])
        ]


class _Linker:
    """Collects each module's statements after those of the modules that it imports."""

    def __init__(
        self, trees: dict[str, ast.Module], folders: tuple[str, ...], exported: set[str]
    ) -> None:
        self._folders = folders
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
            if isinstance(statement, ast.ImportFrom) and _imports(statement, self._folders):
                self.add(_path(statement))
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
            return ast.parse(repr(self._numbers[node.id]), mode="eval").body
        return node
