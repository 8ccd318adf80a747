"""What a kernel's statements read and write, which decides where C declares each local."""

import ast
from collections.abc import Iterable, Iterator

Block = list[ast.stmt]


def mentions(nodes: Iterable[ast.AST], context: type[ast.expr_context] | None = None) -> list[str]:
    """Each use of a name within the nodes; with a context, only its loads or its stores."""
    return [
        name.id
        for node in nodes
        for name in ast.walk(node)
        if isinstance(name, ast.Name) and (context is None or isinstance(name.ctx, context))
    ]


def roots(node: ast.expr) -> Iterator[str]:
    """The variables that a place such as `a.b[k]` may lie in."""
    match node:
        case ast.Name(id=name):
            yield name
        case ast.Attribute(value=parent) | ast.Subscript(value=parent):
            yield from roots(parent)
        case ast.IfExp(body=first, orelse=second):
            yield from roots(first)
            yield from roots(second)


def assigns(statement: ast.stmt, name: str) -> bool:
    """Whether the statement is `name = ...`."""
    match statement:
        case ast.Assign(targets=[ast.Name(id=target)]) | ast.AnnAssign(target=ast.Name(id=target)):
            return target == name
    return False


def needs_earlier_value(block: Block, name: str) -> bool:
    """Whether some path through the block reads `name` before it assigns it."""
    return _follow(block, name)[0]


def _follow(block: Block, name: str) -> tuple[bool, bool]:
    """Whether a path reads the name unassigned, and whether none reaches the end unassigned."""
    for statement in block:
        if name in read_first(statement):
            return True, False
        if assigns(statement, name) or isinstance(statement, ast.Return | ast.Break | ast.Continue):
            return False, True
        branches = [_follow(inner, name) for inner in _inner_blocks(statement)]
        if any(reads for reads, _ in branches):
            return True, False
        if isinstance(statement, ast.If) and all(settled for _, settled in branches):
            return False, True
    return False, False


def can_be_local_to_inner_blocks(block: Block, name: str) -> bool:
    """Whether no value of `name` passes into or out of the branches and loops of a block."""
    return all(
        isinstance(statement, ast.If | ast.For)
        and name not in read_first(statement)
        and not any(needs_earlier_value(inner, name) for inner in _inner_blocks(statement))
        for statement in block
        if name in mentions([statement])
    )


def always_returns(block: Block) -> bool:
    """Whether no path runs off the end of the block."""
    return any(
        isinstance(statement, ast.Return)
        or (isinstance(statement, ast.If) and all(map(always_returns, _inner_blocks(statement))))
        for statement in block
    )


def _inner_blocks(statement: ast.stmt) -> list[Block]:
    return [statement.body, statement.orelse] if isinstance(statement, ast.If | ast.For) else []


def read_first(statement: ast.stmt) -> list[str]:
    """The names that a statement reads before any block inside it runs."""
    match statement:
        case ast.If(test=head) | ast.For(iter=head):
            return mentions([head])
        case ast.AugAssign():
            return mentions([statement])
    return mentions([statement], ast.Load)
