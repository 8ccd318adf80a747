"""Imports run one way: agvbms_hil, then agvbms_host, then agvbms."""

import ast

import pytest


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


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
        assert not (forbidden | {"fixtures", "tests"}) & set(imported_packages(path)), path
