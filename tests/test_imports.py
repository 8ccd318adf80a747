"""Imports run one way: agvbms_hil, then agvbms_host, then agvbms."""

import ast
import graphlib
from functools import cache

import pytest

ROOTS = {"agvbms": "firmware_py", "agvbms_host": "host_tools", "agvbms_hil": "hil"}
# Each part of the host may import only those before it.
HOST_ORDER = [
    *("_errors", "_arrays", "_format", "_files", "_cli", "_logs", "_reports", "_profiles"),
    *("_targets", "_simulation", "_analysis", "_vehicle", "_fleet", "_hybrid"),
]


@cache
def imported_modules(path):
    return list(walk_imports(path))


def walk_imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    ("root", "forbidden"),
    [
        ("firmware_py", {"agvbms_host", "agvbms_hil"}),
        ("host_tools", {"agvbms_hil"}),
        ("hil", set()),
    ],
)
def test_no_package_imports_one_above_it_or_what_is_not_installed(repository, root, forbidden):
    sources = list((repository / root).rglob("*.py"))
    assert sources
    for path in sources:
        imported = {name.partition(".")[0] for name in imported_modules(path)}
        assert not (forbidden | {"fixtures", "tests"}) & imported, path


def test_the_hosts_parts_import_only_those_below_them(repository):
    host = repository / "host_tools" / "agvbms_host"
    for path in host.rglob("*.py"):
        part = path.relative_to(host).parts[0].removesuffix(".py")
        if part in ("__init__", "__main__", "_api"):  # the public names may import anything
            continue
        allowed = HOST_ORDER[: HOST_ORDER.index(part) + 1]
        for name in imported_modules(path):
            package, _, rest = name.partition(".")
            assert package != "agvbms_host" or rest.partition(".")[0] in allowed, (path, name)


def test_no_folders_import_each_other_in_a_circle(repository):
    folders = {
        path.parent.relative_to(repository / root).parts: path.parent
        for root in ROOTS.values()
        for path in (repository / root).rglob("*.py")
    }
    graph = {parts: set() for parts in folders if len(parts) > 1}
    for parts, needs in graph.items():
        for path in folders[parts].glob("*.py"):
            for name in imported_modules(path):
                names = tuple(name.split("."))
                holders = [names[:end] for end in range(len(names) + 1) if names[:end] in graph]
                needs.update(holder for holder in holders[-1:] if holder != parts)
    assert any(graph.values())
    graphlib.TopologicalSorter(graph).prepare()  # raises CycleError, which names the circle
