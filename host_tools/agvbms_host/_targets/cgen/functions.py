"""One kernel as a C function."""

import ast
import inspect
import math
from collections.abc import Callable, Iterator
from typing import Any

from agvbms._kernels.base.language import State, Vector
from agvbms_host._targets.cgen import flow
from agvbms_host._targets.cgen.counters import counter_names, with_private_counters
from agvbms_host._targets.cgen.expressions import Binding, Expressions, Program, Signature
from agvbms_host._targets.cgen.source import source_of
from agvbms_host._targets.cgen.spelling import (
    INDENT,
    SCALAR_TYPES,
    block_comment,
    code_lines,
    identifier,
    literal,
)

_PARAMETER_TYPES: tuple[type, ...] = (*SCALAR_TYPES, Vector, State)
_COMPOUND_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
_COMPOUND_OPERATORS |= {ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "^"}


class Function:
    """A kernel's `signature`, its C `text` and the `state_classes` that it names."""

    def __init__(self, program: Program, kernel: Callable[..., Any]) -> None:
        self.source, node, _ = source_of(kernel.__module__).definition(kernel.__name__)
        assert isinstance(node, ast.FunctionDef)
        self.node = node = with_private_counters(self.source, node)
        self.state_classes: list[type[State]] = []
        docstring = ast.get_docstring(node)
        body = node.body[docstring is not None :]
        parameters, self._result = self._annotated_types(kernel)
        if self._result and not flow.always_returns(body):
            raise self.source.refusal(node, f"{node.name} can end without returning a value")

        stored = flow.mentions(body, ast.Store)
        self._expressions = Expressions(program, self.source, {*parameters, *stored})
        self._expressions.variables.update(parameters)
        self._changed = self._written_through()
        changed = frozenset(self._changed & parameters.keys())
        self.signature = Signature(identifier(node.name), parameters, self._result, changed)

        counters = counter_names(node)
        local_names = [
            name for name in dict.fromkeys(stored) if name not in (*parameters, *counters)
        ]
        statements = self._block(body, INDENT, local_names)
        read = flow.mentions(body, ast.Load)
        unused = [f"{INDENT}(void){identifier(name)};" for name in parameters if name not in read]
        declarations = ", ".join(self._declaration(name) for name in parameters) or "void"
        result = SCALAR_TYPES[self._result] if self._result else "void"
        self._comment = block_comment(docstring or "")
        self._head = f"{result} {self.signature.name}({declarations})"
        self._body = ["{", *unused, *statements, "}"]

    def callees(self) -> list[Signature]:
        """One entry for each call of a kernel."""
        calls = (node for node in ast.walk(self.node) if isinstance(node, ast.Call))
        return list(filter(None, map(self._expressions.callee, calls)))

    def text(self, callers: int) -> str:
        """The definition, for a function that is called from so many places."""
        # At -Os GCC underrates the size of float divisions and comparisons, and copies them.
        bulky = any(isinstance(node, ast.Div | ast.If) for node in ast.walk(self.node))
        on_floats = float in self.signature.parameters.values()
        hint = "INLINE_UNLESS_SMALL " * (callers > 1 and bulky and on_floats)
        return "\n".join([*self._comment, *code_lines(f"static {hint}{self._head}"), *self._body])

    def _annotated_types(self, kernel: Callable[..., Any]) -> tuple[dict[str, type], type | None]:
        types = inspect.get_annotations(kernel, eval_str=True)
        names = [argument.arg for argument in self.node.args.args]
        if self.node.args.defaults or list(types) != [*names, "return"]:
            raise self.source.refusal(
                self.node, "annotate the result and each parameter, and give none a default"
            )
        result = types.pop("return")
        if result is not None and result not in SCALAR_TYPES:
            raise self.source.refusal(self.node, "a kernel returns a float, int, bool or None")
        for name, kind in types.items():
            if not (isinstance(kind, type) and issubclass(kind, _PARAMETER_TYPES)):
                raise self.source.refusal(self.node, f"{name} is no scalar, vector or state")
        return types, result

    def _written_through(self) -> set[str]:
        """The pointers that cannot be const: those written through, and those they alias."""
        written: set[str] = set()
        aliases: list[tuple[str, ast.expr]] = []
        for node in ast.walk(self.node):
            match node:
                case ast.Attribute(ctx=ast.Store()) | ast.Subscript(ctx=ast.Store()):
                    written.update(flow.roots(node))
                case ast.Call() if callee := self._expressions.callee(node):
                    for name, argument in zip(callee.parameters, node.args, strict=False):
                        if name in callee.changed:
                            written.update(flow.roots(argument))
                case (
                    ast.Assign(targets=[ast.Name(id=alias)], value=origin)
                    | ast.AnnAssign(target=ast.Name(id=alias), value=ast.expr() as origin)
                ):
                    aliases.append((alias, origin))
        for _ in aliases:  # no chain of aliases is longer
            written.update(
                [
                    root
                    for alias, origin in aliases
                    if alias in written
                    for root in flow.roots(origin)
                ]
            )
        return written

    def _declaration(self, name: str, fixed: bool = False) -> str:
        kind = self._expressions.variables[name]
        if kind in SCALAR_TYPES:
            return f"{'const ' * fixed}{SCALAR_TYPES[kind]} {identifier(name)}"
        if issubclass(kind, State):
            self.state_classes.append(kind)
        target = "float" if kind is Vector else identifier(kind.__name__)
        return f"{'const ' * (name not in self._changed)}{target} *{identifier(name)}"

    def _block(self, block: flow.Block, indent: str, undeclared: list[str]) -> list[str]:
        """The statements, with each local declared in the narrowest block that can hold it."""
        inner = [name for name in undeclared if flow.can_be_local_to_inner_blocks(block, name)]
        waiting = [name for name in undeclared if name not in inner]
        for name in waiting:  # the same name may have had another type in another block
            self._expressions.variables.pop(name, None)
        lines: list[str] = []
        for statement in block:
            new = [name for name in waiting if name in flow.mentions([statement])]
            waiting = [name for name in waiting if name not in new]
            if lines and self.source.follows_blank_line(statement):
                lines.append("")
            lines += block_comment(self.source.comment_above(statement), indent)
            if isinstance(statement, ast.If | ast.For):
                compound = self._branches if isinstance(statement, ast.If) else self._loop
                body = compound(statement, indent, inner)  # type: ignore[arg-type]
                lines += [indent + self._early_declaration(block, name) for name in new] + body
            else:
                code = self._simple_statement(statement)
                for name in new:
                    fixed = flow.mentions(block, ast.Store).count(name) == 1
                    code = self._declaration(name, fixed) + code.removeprefix(identifier(name))
                if code:
                    lines += code_lines(code, indent, self.source.comment_beside(statement))
            read = flow.mentions(block, ast.Load)
            lines += [f"{indent}(void){identifier(name)};" for name in new if name not in read]
        return lines

    def _early_declaration(self, block: flow.Block, name: str) -> str:
        if not flow.needs_earlier_value(block, name):
            return f"{self._declaration(name)};"
        # Python would raise if this value were ever read, but a C compiler cannot know that.
        kind = self._expressions.variables[name]
        return (
            f"{self._declaration(name)} = {literal(kind(0)) if kind in SCALAR_TYPES else 'NULL'};"
        )

    def _simple_statement(self, statement: ast.stmt) -> str:
        match statement:
            case (
                ast.Assign(targets=[target], value=value)
                | ast.AnnAssign(target=target, value=ast.expr() as value)
            ):
                self._check_order(target, alone=False)
                self._check_order(value, alone=not isinstance(target, ast.Subscript))
                return self._assignment(target, value)
            case ast.AugAssign(target=target, op=operator, value=value):
                self._check_order(target, alone=False)
                self._check_order(value, alone=isinstance(target, ast.Name))
                whole = ast.copy_location(ast.BinOp(target, operator, value), statement)
                code = self._assignment(target, whole)
                if type(operator) not in _COMPOUND_OPERATORS:
                    return code
                place = self._expressions.value(target)
                change = self._expressions.converted(value, place.kind)
                return f"{place.code} {_COMPOUND_OPERATORS[type(operator)]}= {change.code};"
            case ast.Expr(value=ast.Call() as call) if self._expressions.callee(call):
                self._check_order(call)
                result = self._expressions.value(call)
                return f"{'(void)' * (result.kind in SCALAR_TYPES)}{result.code};"
            case ast.Return(value=None) if not self._result:
                return "return;"
            case ast.Return(value=ast.expr() as value) if self._result:
                self._check_order(value)
                return f"return {self._expressions.converted(value, self._result).code};"
            case ast.Break():
                return "break;"
            case ast.Continue():
                return "continue;"
            case ast.Pass():
                return ""
        first_line = ast.unparse(statement).partition("\n")[0]
        raise self.source.refusal(statement, f"`{first_line}` is outside the kernel subset")

    def _assignment(self, target: ast.expr, value: ast.expr) -> str:
        variables = self._expressions.variables
        if isinstance(target, ast.Name) and target.id not in variables:
            kind = self._expressions.value(value).kind
            if kind is type(None):
                raise self.source.refusal(value, f"`{ast.unparse(value)}` gives no value")
            variables[target.id] = kind
        place = self._expressions.value(target)
        if place.kind not in SCALAR_TYPES and not isinstance(target, ast.Name):
            # Python would share it where Numba and C would copy it.
            raise self.source.refusal(target, "copy a vector or a state one number at a time")
        return f"{place.code} = {self._expressions.converted(value, place.kind).code};"

    def _check_order(self, node: ast.expr, alone: bool = True) -> None:
        """Refuse a change of state amid an expression, whose parts C evaluates in any order."""
        callee = self._expressions.callee(node) if isinstance(node, ast.Call) else None
        if callee and callee.changed and not alone:
            raise self.source.refusal(
                node, f"{callee.name} changes state: call it in a statement of its own"
            )
        parts = [part for part in ast.iter_child_nodes(node) if isinstance(part, ast.expr)]
        ordered = isinstance(node, ast.BoolOp | ast.IfExp)
        repeated = isinstance(node, ast.Compare) and len(node.ops) > 1
        for part in parts:
            harmless = not any(self._reads_state(other) for other in parts if other is not part)
            self._check_order(part, alone and not repeated and (ordered or harmless))

    def _reads_state(self, node: ast.expr) -> bool:
        """Whether a kernel could change the value, as it cannot that of a local or a constant."""
        return any(
            isinstance(part, ast.Subscript)
            or (isinstance(part, ast.Attribute) and not self._expressions.names(part.value, math))
            or (isinstance(part, ast.Call) and self._expressions.callee(part))
            for part in ast.walk(node)
        )

    def _branches(self, node: ast.If, indent: str, undeclared: list[str]) -> list[str]:
        lines: list[str] = []
        keyword, rest = "if", [node]
        while len(rest) == 1 and isinstance(branch := rest[0], ast.If):
            if lines and self.source.comment_above(branch) and branch.col_offset > node.col_offset:
                break  # an `if` with its own comment inside `else`
            self._check_order(branch.test)
            head = f"{keyword} ({self._expressions.condition(branch.test).code}) {{"
            lines += code_lines(head, indent, self.source.comment_beside(branch.test))
            lines += self._block(branch.body, indent + INDENT, undeclared)
            keyword, rest = "} else if", branch.orelse  # type: ignore[assignment]
        if rest:
            lines += [f"{indent}}} else {{", *self._block(list(rest), indent + INDENT, undeclared)]
        return [*lines, f"{indent}}}"]

    def _loop(self, node: ast.For, indent: str, undeclared: list[str]) -> list[str]:
        match node:
            case ast.For(
                target=ast.Name(id=counter),
                iter=ast.Call(func=function, args=arguments, keywords=[]),
                orelse=[],
            ) if self._expressions.names(function, range) and 1 <= len(arguments) <= 3:
                self._check_order(node.iter)
            case _:
                raise self.source.refusal(node, "a loop is `for name in range(...)`, without else")
        variables = self._expressions.variables
        head = "; ".join(self._loop_clauses(node, identifier(counter), arguments))
        variables[counter] = int
        body = self._block(node.body, indent + INDENT, undeclared)
        del variables[counter]
        comment = self.source.comment_beside(node.iter)
        return [*code_lines(f"for ({head}) {{", indent, comment), *body, f"{indent}}}"]

    def _loop_clauses(self, node: ast.For, counter: str, bounds: list[ast.expr]) -> Iterator[str]:
        if len(bounds) == 1:
            bounds = [ast.Constant(0), *bounds]
        start, stop, step = (
            self._expressions.converted(bound, int) for bound in [*bounds, ast.Constant(1)][:3]
        )
        if not step.known:
            raise self.source.refusal(node, "the step of a range is a constant other than 0")
        # Python reads the end of a range once.
        moved = set(flow.mentions([bounds[1]])) & set(flow.mentions(node.body, ast.Store))
        steady = not moved and not self._reads_state(bounds[1])
        end = stop.within(Binding.SUM)
        if steady:
            yield f"int32_t {counter} = {start.code}"
        else:
            end = f"{counter}_end"
            while end in flow.mentions([self.node]):
                end += "_"
            yield f"int32_t {counter} = {start.code}, {end} = {stop.code}"
        yield f"{counter} {'<' if step.known > 0 else '>'} {end}"
        yield {"1": f"++{counter}", "-1": f"--{counter}"}.get(
            step.code, f"{counter} += {step.code}"
        )
