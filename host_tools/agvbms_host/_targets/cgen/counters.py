"""Loop counters, which Python shares with the whole function and C keeps to their loop."""

import ast
from copy import deepcopy

from agvbms_host._targets.cgen import flow
from agvbms_host._targets.cgen.source import Source


def counter_names(node: ast.AST) -> list[str]:
    """The counter of each loop within the node."""
    return flow.mentions(loop.target for loop in ast.walk(node) if isinstance(loop, ast.For))


def with_private_counters(source: Source, function: ast.FunctionDef) -> ast.FunctionDef:
    """A copy in which no counter shares its name with another variable."""
    function = deepcopy(function)
    parameters = [argument.arg for argument in function.args.args]
    stored, counters = flow.mentions([function], ast.Store), counter_names(function)
    taken = {*parameters, *flow.mentions([function])}
    for name in dict.fromkeys(counters):
        _refuse_leaks(source, function.body, name, leaked=False)
        if name not in parameters and stored.count(name) == counters.count(name):
            continue
        private = f"each_{name}"
        while private in taken:
            private += "_"
        for loop in ast.walk(function):
            if isinstance(loop, ast.For) and name in flow.mentions([loop.target]):
                for node in (
                    inner for part in (loop.target, *loop.body) for inner in ast.walk(part)
                ):
                    if isinstance(node, ast.Name) and node.id == name:
                        node.id = private
    return function


def _refuse_leaks(source: Source, block: flow.Block, name: str, leaked: bool) -> bool:
    """Give whether `name` may hold a finished loop's count after the block."""
    for statement in block:
        if leaked and name in flow.read_first(statement):
            raise source.refusal(statement, f"the counter {name} is read after its loop")
        if isinstance(statement, ast.If):
            branches = (statement.body, statement.orelse)
            leaked = True in [_refuse_leaks(source, branch, name, leaked) for branch in branches]
        elif isinstance(statement, ast.For):
            leaked = leaked or name in counter_names(statement)
            if name not in flow.mentions([statement.target]):
                _refuse_leaks(source, statement.body, name, leaked)
            elif name in flow.mentions(statement.body, ast.Store):
                raise source.refusal(statement, f"the counter {name} is set inside its loop")
        elif flow.assigns(statement, name):
            leaked = False
    return leaked
