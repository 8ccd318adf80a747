"""A kernel's expressions, typed and written in C."""

import ast
import builtins
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

from agvbms._kernels.base.language import KERNELS, State, Vector, VectorField, field_names
from agvbms_host._targets.cgen.constants import Constants, number
from agvbms_host._targets.cgen.source import Source, SubsetError
from agvbms_host._targets.cgen.spelling import SCALAR_TYPES, identifier, literal
from agvbms_host._targets.cgen.structs import field_type

# Those that CPython, MicroPython, Numba and C99 all have.
_ONE_ARGUMENT = """
    acos acosh asin asinh atan atanh cos cosh erf erfc expm1 fabs log10 log2 sin sinh sqrt tan tanh
"""
_REAL_FUNCTIONS = dict.fromkeys(_ONE_ARGUMENT.split(), 1) | {"atan2": 2, "copysign": 2, "pow": 2}
_ROUNDINGS = ("floor", "ceil", "trunc")
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_COMPARISONS |= {ast.Eq: "==", ast.NotEq: "!="}
_BIT_OPERATORS = {ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "^"}
_BIT_OPERATORS |= {ast.LShift: "<<", ast.RShift: ">>"}


class Binding(IntEnum):
    """How tightly C code holds together. Coarser than C's rules, so that it never surprises."""

    LOOSE = 0  # conditional, logical and bitwise operators
    COMPARISON = 1
    SUM = 2
    PRODUCT = 3
    UNARY = 4
    ATOM = 5


_ARITHMETIC = {
    ast.Add: ("+", Binding.SUM),
    ast.Sub: ("-", Binding.SUM),
    ast.Mult: ("*", Binding.PRODUCT),
    ast.Div: ("/", Binding.PRODUCT),
}


@dataclass(frozen=True)
class Value:
    """C code and its Python type. The code of a state or a vector is a pointer."""

    code: str
    kind: type
    binding: Binding = Binding.ATOM
    known: float | None = None  # the value, if it is a constant
    length: int | None = None  # of a vector, unless it came as an argument

    def within(self, binding: int) -> str:
        """The code as an operand that must hold together at least so tightly."""
        return self.code if self.binding >= binding else f"({self.code})"


@dataclass(frozen=True)
class Signature:
    """What a caller needs to know of a kernel."""

    name: str
    parameters: dict[str, type]
    result: type | None
    changed: frozenset[str]  # the parameters that it writes through


@dataclass
class Program:
    """What the kernels of one C file share."""

    signature_of: Callable[[Callable[..., Any]], Signature]
    read_through: dict[tuple[type, str], str]  # the macro that wraps each read of some fields
    constants: Constants = field(default_factory=Constants)
    support: set[str] = field(default_factory=set)


class Expressions:
    """Translates the expressions of one kernel."""

    def __init__(self, program: Program, source: Source, local_names: set[str]) -> None:
        self.variables: dict[str, type] = {}
        self._program = program
        self._source = source
        self._local_names = local_names

    def value(self, node: ast.expr) -> Value:
        """Any expression."""
        match node:
            case ast.Constant(value=int() | float() as known):
                return Value(number(self._source, node, known), type(known), known=known)
            case ast.Name():
                return self._name(node)
            case ast.Attribute():
                return self._attribute(node)
            case ast.Subscript():
                return self._element(node)
            case ast.UnaryOp():
                return self._unary(node)
            case ast.BinOp():
                return self._binary(node)
            case ast.BoolOp():
                if any(self.value(operand).kind is not bool for operand in node.values):
                    raise self._source.refusal(node, "outside a condition, and/or take bools")
                return self.condition(node)
            case ast.Compare():
                return self._comparison(node)
            case ast.IfExp():
                return self._choice(node)
            case ast.Call():
                return self._call(node)
        raise self._outside(node)

    def converted(self, node: ast.expr, kind: type) -> Value:
        """An expression where `kind` is needed. Only an int turns into a float unasked."""
        value = self.value(node)
        if (value.kind, kind) == (int, float):
            return _as_float(value)
        if value.kind is not kind:
            raise self._source.refusal(
                node, f"`{ast.unparse(node)}` is {value.kind.__name__}, not {kind.__name__}"
            )
        return value

    def condition(self, node: ast.expr) -> Value:
        """An expression's truth."""
        if isinstance(node, ast.BoolOp):
            operator = " && " if isinstance(node.op, ast.And) else " || "
            operands = (self.condition(each).within(Binding.COMPARISON) for each in node.values)
            return Value(operator.join(operands), bool, Binding.LOOSE)
        value = self.value(node)
        if value.kind is bool:
            return value
        value = self._number(node)
        zero = literal(value.kind(0))
        return Value(f"{value.within(Binding.SUM)} != {zero}", bool, Binding.COMPARISON)

    def callee(self, node: ast.Call) -> Signature | None:
        """The kernel that is called, if it is one."""
        function = self._global(node.func)
        if function not in KERNELS:
            return None
        try:
            return self._program.signature_of(function)
        except RecursionError:
            raise self._source.refusal(node, "kernels cannot be recursive") from None

    def names(self, node: ast.expr, thing: object) -> bool:
        """Whether the node is a global or builtin name for `thing`."""
        return self._global(node) is thing

    def _global(self, node: ast.expr) -> Any:
        if not isinstance(node, ast.Name) or node.id in self._local_names:
            return None
        return getattr(self._source.module, node.id, getattr(builtins, node.id, None))

    def _outside(self, node: ast.expr) -> SubsetError:
        return self._source.refusal(node, f"`{ast.unparse(node)}` is outside the kernel subset")

    def _number(self, node: ast.expr) -> Value:
        value = self.value(node)
        if value.kind not in (int, float):
            raise self._source.refusal(node, f"`{ast.unparse(node)}` is not an int or a float")
        return value

    def _alike(self, *nodes: ast.expr) -> list[Value]:
        """Numbers, all as floats if one is."""
        values = [self._number(node) for node in nodes]
        if any(value.kind is float for value in values):
            return [_as_float(value) for value in values]
        return values

    def _support(self, name: str, kind: type, *arguments: Value) -> Value:
        name = f"{name}_{arguments[0].kind.__name__}"
        self._program.support.add(name)
        return _invocation(name, kind, *arguments)

    def _name(self, node: ast.Name) -> Value:
        if node.id in self.variables:
            return Value(identifier(node.id), self.variables[node.id])
        if node.id in self._local_names:
            raise self._source.refusal(node, f"{node.id} is read before it is set")
        known = self._global(node)
        if type(known) not in SCALAR_TYPES:
            raise self._source.refusal(node, f"the global {node.id} is not a number")
        return Value(self._program.constants.name(self._source, node.id), type(known), known=known)

    def _attribute(self, node: ast.Attribute) -> Value:
        if self._global(node.value) is math and node.attr in ("pi", "e", "inf", "nan"):
            return Value(literal(getattr(math, node.attr)), float)
        parent = self.value(node.value)
        if not issubclass(parent.kind, State) or node.attr not in field_names(parent.kind):
            raise self._source.refusal(node, f"{parent.kind.__name__} has no field {node.attr}")
        if parent.code.startswith("&"):
            code = f"{parent.code[1:]}.{identifier(node.attr)}"
        else:
            code = f"{parent.within(Binding.ATOM)}->{identifier(node.attr)}"
        if macro := self._program.read_through.get((parent.kind, node.attr)):
            code = f"{macro}({code})"
        kind, default = field_type(parent.kind, node.attr), getattr(parent.kind, node.attr)
        if issubclass(kind, State):
            return Value(f"&{code}", kind, Binding.UNARY)
        return Value(
            code, kind, length=default.length if isinstance(default, VectorField) else None
        )

    def _element(self, node: ast.Subscript) -> Value:
        vector, index = self.converted(node.value, Vector), self.converted(node.slice, int)
        if index.known is not None and not 0 <= index.known < (vector.length or math.inf):
            raise self._source.refusal(node, "an index runs from 0 to below the vector's length")
        return Value(f"{vector.within(Binding.ATOM)}[{index.code}]", float)

    def _unary(self, node: ast.UnaryOp) -> Value:
        if isinstance(node.op, ast.Not):
            return Value(
                f"!{self.condition(node.operand).within(Binding.ATOM)}", bool, Binding.UNARY
            )
        if isinstance(node.op, ast.Invert):
            bits = self.converted(node.operand, int)
            return Value(f"~{bits.within(Binding.ATOM)}", int, Binding.UNARY)
        value = self._number(node.operand)
        if isinstance(node.op, ast.UAdd):
            return value
        known = None if value.known is None else -value.known
        return Value(f"-{value.within(Binding.ATOM)}", value.kind, Binding.UNARY, known)

    def _binary(self, node: ast.BinOp) -> Value:
        operator = type(node.op)
        if operator in _BIT_OPERATORS:
            left, right = self.converted(node.left, int), self.converted(node.right, int)
            chained = isinstance(node.left, ast.BinOp) and type(node.left.op) is operator
            first = left.code if chained else left.within(Binding.UNARY)
            code = f"{first} {_BIT_OPERATORS[operator]} {right.within(Binding.UNARY)}"
            return Value(code, int, Binding.LOOSE)
        left, right = self._alike(node.left, node.right)
        if operator in _ARITHMETIC:
            symbol, binding = _ARITHMETIC[operator]
            if operator is ast.Div:
                left, right = _as_float(left), _as_float(right)
            # Brackets stay: in floating point the order of a sum may be its whole purpose.
            bracketed = (node.left.lineno, node.left.col_offset) != (node.lineno, node.col_offset)
            code = f"{left.within(binding + bracketed)} {symbol} {right.within(binding + 1)}"
            return Value(code, left.kind, binding)
        if operator is ast.FloorDiv:
            return self._support("floor_divide", left.kind, left, right)
        if operator is ast.Mod:
            return self._support("modulo", left.kind, left, right)
        if operator is ast.Pow and left.kind is float:
            # powf is slow, and takes 2 KB of a microcontroller's flash.
            if right.known == 2:
                return self._support("square", float, left)
            if right.known == 3:
                return self._support("cube", float, left)
            if right.known == 4:
                return self._support("square", float, self._support("square", float, left))
            return _invocation("powf", float, left, right)
        raise self._outside(node)

    def _comparison(self, node: ast.Compare) -> Value:
        parts = []
        operands = [node.left, *node.comparators]
        for first, operator, second in zip(operands, node.ops, operands[1:], strict=False):
            if type(operator) not in _COMPARISONS:
                raise self._outside(node)
            if self.value(first).kind is self.value(second).kind is bool:
                left, right = _as_int(self.value(first)), _as_int(self.value(second))
            else:
                left, right = self._alike(first, second)
            symbol = _COMPARISONS[type(operator)]
            parts.append(f"{left.within(Binding.SUM)} {symbol} {right.within(Binding.SUM)}")
        binding = Binding.COMPARISON if len(parts) == 1 else Binding.LOOSE
        return Value(" && ".join(parts), bool, binding)

    def _choice(self, node: ast.IfExp) -> Value:
        first, second = self.value(node.body), self.value(node.orelse)
        if first.kind is not second.kind:
            first, second = self._alike(node.body, node.orelse)
        test = self.condition(node.test).within(Binding.COMPARISON)
        code = f"{test} ? {first.within(Binding.SUM)} : {second.within(Binding.SUM)}"
        return Value(code, first.kind, Binding.LOOSE)

    def _call(self, node: ast.Call) -> Value:
        if node.keywords:
            raise self._source.refusal(node, "pass arguments by position")
        if signature := self.callee(node):
            if len(node.args) != len(signature.parameters):
                count = len(signature.parameters)
                raise self._source.refusal(node, f"{signature.name} takes {count} arguments")
            arguments = map(self.converted, node.args, signature.parameters.values())
            return _invocation(signature.name, signature.result or type(None), *arguments)
        if name := self._math_name(node):
            return self._math_call(node, name)
        function = self._global(node.func)
        if operands := self._clamp_operands(node):
            return self._support("clamp", float, *operands)
        if function in (min, max) and len(node.args) == 2:
            left, right = self._alike(*node.args)
            return self._support(function.__name__, left.kind, left, right)
        if function is abs and len(node.args) == 1:
            value = self._number(node.args[0])
            if value.kind is int:
                return self._support("abs", int, value)
            return _invocation("fabsf", float, value)
        if function in (int, float, bool) and len(node.args) == 1:
            return self._cast(node.args[0], function)
        raise self._outside(node)

    def _clamp_operands(self, node: ast.Call) -> list[Value]:
        """The three floats of `min(max(value, lowest), highest)`, or none for any other call."""
        match node.args:
            case [ast.Call(func=inner, args=[value, lowest], keywords=[]), highest] if self.names(
                node.func, min
            ) and self.names(inner, max):
                operands = self._alike(value, lowest, highest)
                return operands if operands[0].kind is float else []
        return []

    def _cast(self, node: ast.expr, kind: type) -> Value:
        if kind is bool:
            return self.condition(node)
        if kind is float and isinstance(node, ast.Call) and self._math_name(node) in _ROUNDINGS:
            return self._rounded(node)  # no detour through 32 bits
        value = self.value(node)
        value = _as_int(value) if value.kind is bool else self._number(node)
        if kind is float:
            return _as_float(value)
        return value if value.kind is int else self._support("truncate", int, value)

    def _math_name(self, node: ast.Call) -> str:
        if isinstance(node.func, ast.Attribute) and self._global(node.func.value) is math:
            return node.func.attr
        return ""

    def _math_call(self, node: ast.Call, name: str) -> Value:
        if name in _ROUNDINGS:
            return self._support("truncate", int, self._rounded(node))
        arguments = [self.converted(argument, float) for argument in node.args]
        if name in ("isnan", "isinf", "isfinite") and len(arguments) == 1:
            return _invocation(name, bool, *arguments)
        if name in ("exp", "log") and len(arguments) == 1:
            return self._support(name, float, *arguments)
        if _REAL_FUNCTIONS.get(name) == len(arguments):
            return _invocation(f"{name}f", float, *arguments)
        raise self._outside(node)

    def _rounded(self, node: ast.Call) -> Value:
        if len(node.args) != 1:
            raise self._outside(node)
        return _invocation(f"{self._math_name(node)}f", float, self.converted(node.args[0], float))


def _invocation(name: str, kind: type, *arguments: Value) -> Value:
    return Value(f"{name}({', '.join(argument.code for argument in arguments)})", kind)


def _as_float(value: Value) -> Value:
    if value.kind is float:
        return value
    if value.code.lstrip("-").isdigit():
        return Value(f"{value.code}.0f", float, value.binding, value.known)
    return Value(f"(float){value.within(Binding.ATOM)}", float, Binding.UNARY, value.known)


def _as_int(truth: Value) -> Value:
    # C's isnan and its kin promise only "not zero".
    return Value(f"{truth.within(Binding.COMPARISON)} ? 1 : 0", int, Binding.LOOSE)
