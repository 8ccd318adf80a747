"""How names, numbers, comments and long lines are written in C."""

import math
import re
import textwrap

import numpy as np

WIDTH = 100
INDENT = "    "
SCALAR_TYPES: dict[type, str] = {float: "float", int: "int32_t", bool: "bool"}

# Legal in Python, but keywords of C or C++, or taken by the standard headers that we include.
_TAKEN_WORDS = """
    alignas alignof asm auto bitand bitor bool case catch char compl concept const constexpr
    decltype default delete do double enum explicit export extern false float friend goto inline
    int long mutable namespace new noexcept nullptr operator private protected public register
    requires restrict short signed sizeof static struct switch template this throw true typedef
    typeid typename typeof union unsigned using virtual void volatile xor errno linux unix
    isfinite isinf isnan memset signbit DOMAIN HUGE INFINITY NAN NULL OVERFLOW SING UNDERFLOW
"""
_TAKEN = frozenset(_TAKEN_WORDS.split())


def identifier(name: str) -> str:
    """A Python name, with an underscore added if C has taken it."""
    return f"{name}_" if name in _TAKEN else name


def literal(value: float) -> str:
    """A bool, an int32 or a float32. Raises ValueError if the number does not fit."""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int):
        if abs(value) >= 2**31:
            raise ValueError(f"{value} does not fit in 32 bits")
        return str(value)
    if math.isnan(value):
        return "NAN"
    if math.isinf(value):
        return "INFINITY" if value > 0 else "-INFINITY"
    with np.errstate(over="ignore"):
        single = np.float32(value)
    if np.isinf(single):
        raise ValueError(f"{value} does not fit in float32")
    # The fewest digits that give the same float32, in Python's notation.
    return f"{float(np.format_float_scientific(single))!r}f"


def inline_comment(text: str) -> str:
    """Any text as a comment on one line."""
    return f"/* {_harmless(text)} */"


def block_comment(text: str, indent: str = "") -> list[str]:
    """Any text as the lines of a comment. Its own line breaks are kept."""
    width = WIDTH - len(indent) - len(" * ")
    lines = [
        part for line in text.splitlines() for part in textwrap.wrap(_harmless(line), width) or [""]
    ]
    if len(lines) == 1 and len(lines[0]) + len(" */") <= width:
        return [f"{indent}/* {lines[0]} */"]
    if not lines:
        return []
    return [f"{indent}/*", *(f"{indent} * {line}".rstrip() for line in lines), f"{indent} */"]


def _harmless(text: str) -> str:
    """Text that cannot end a comment, open another, join lines or form a trigraph."""
    text = "".join(letter if letter.isprintable() else " " for letter in text).replace("\\", "/")
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text)


def code_lines(code: str, indent: str = "", comment: str = "") -> list[str]:
    """A statement, broken where it is least deeply nested, and its comment."""
    if comment and len(line := f"{indent}{code} {inline_comment(comment)}") <= WIDTH:
        return [line]
    lines = block_comment(comment, indent)
    margin = indent
    while len(margin) + len(code) > WIDTH and (cut := _best_break(code, WIDTH - len(margin))):
        lines.append(margin + code[:cut])
        code, margin = code[cut + 1 :], indent + 2 * INDENT
    return [*lines, margin + code]


_BREAKS = re.compile(r"((?<=[,;]) )|( (?=[?:] ))|( (?=\|\| |&& ))|( (?=[-+|] ))|( (?=[*/] ))")


def _best_break(code: str, room: int) -> int:
    def awkwardness(space: re.Match[str]) -> tuple[bool, int, int, int]:
        before = code[: space.start()]
        depth = sum(map(before.count, "([")) - sum(map(before.count, ")]"))
        return len(before) < room // 3, depth, space.lastindex or 0, -len(before)

    spaces = [space for space in _BREAKS.finditer(code) if space.start() <= room]
    return min(spaces, key=awkwardness).start() if spaces else 0
