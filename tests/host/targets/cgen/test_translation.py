"""Small kernels give the same answers in C as in Python, or are refused with their place."""

import importlib.util
import math
import subprocess
import sys
import textwrap
from contextlib import contextmanager

import numpy as np
import pytest
from cffi import FFI
from hypothesis import given
from hypothesis import strategies as st

from agvbms._kernels.base.language import KERNELS
from agvbms_host._targets.cgen.source import SubsetError
from agvbms_host._targets.cgen.spelling import literal
from agvbms_host._targets.cgen.structs import to_struct
from agvbms_host._targets.cgen.translation import Translation

PREAMBLE = '''\
import math
from agvbms._kernels.base.language import NAN, State, Vector, kernel, nested, vector
from agvbms._kernels.base.counter import Counter, counter_add
SIZE = 4
TABLE = (1.0, 2.0)
class Box(State):
    """Scratch."""
    out: Vector = vector(32)
    cells: Vector = vector(SIZE)  # in order
    sum: Counter = nested(Counter)
    default: int = 3
    flag: bool = False
@kernel
def bump(box: Box) -> int:
    box.default += 1
    return box.default
'''

SAMPLES = '''
# Stays below zero.
LOWEST = -2 * SIZE  # on purpose

@kernel
def total(cells: Vector, unused: float) -> float:
    """Add them up. A docstring may hold */ and ??/ and \\\\."""
    result = 0.0
    for k in range(SIZE):
        result += cells[k]  # one by one
    return result

@kernel
def arithmetic(box: Box, i: int, j: int, x: float, y: float) -> None:
    out = box.out
    out[0] = i / j
    out[1] = i // j
    out[2] = i % j
    out[3] = x // y
    out[4] = x % y
    out[5] = int(x)
    out[6] = math.floor(x) + math.ceil(y) * math.trunc(x)
    out[7] = i - (j - i) - -j - LOWEST
    out[8] = -x**2 + abs(y) ** 3 + abs(i)
    out[9] = min(i, j) + max(x, j) / (2 * y)
    out[10] = (i & j | i ^ ~j) + (i >> 1) + (abs(j) << 2)
    out[11] = 1 if i & 3 == j & 3 else 2 if i < x <= y else 3.5
    out[12] = int(not i) + float(x > 0.0 and y > 0.0 or i == j) + int(math.isinf(x))
    out[13] = x / (y * y) * math.sqrt(abs(x)) + math.asinh(y) + math.pi
    out[14] = float(math.floor(x * 1073741824.0))
    out[15] = int((x > 0.0) != math.isnan(NAN)) + int(bool(y))
    i //= j
    x %= y
    out[16] = i + x
    out[17] = i * j // 3 * 2
    out[18] = y**4 + abs(y) ** 1.5
    out[19] = min(max(x, y), i) + min(max(i, -3), j) + min(max(i, j), y) + max(max(x, y), i)

@kernel
def growth(box: Box, i: int, j: int, x: float, y: float) -> None:
    box.out[0] = math.exp(x)
    box.out[1] = math.log(x)

@kernel
def control(box: Box, i: int, j: int, x: float, y: float) -> None:
    out = box.out
    for k in range(box.default):
        box.default += 1
        out[0] += k
    count = abs(j) % 5
    for k in range(count):
        count += 1
    k = count
    for step in range(SIZE - 1, -1, -1):
        if step == i:
            continue
        elif step < j - 2:
            break
        if step == SIZE - 1:
            earlier = y
        if i > 5 and j < 0:
            out[1] += earlier
            earlier = x * step
        box.cells[step] = x * step
    for step in range(1, 9, 3):
        out[2] += step + k
    if i:
        new = x
    else:
        new = 2
    chosen = box.cells if j > 0 else out
    alias = chosen
    alias[3] += new
    part = box.sum
    counter_add(part, y)
    box.flag = x < y
    if not box.flag or bump(box) > 6:
        kind = 7
        out[4] = kind // 2
    else:
        kind = 0.5
        out[4] = kind
    bump(box)
    out[5] = total(box.cells, y) + part.total + box.default
'''

WARNINGS = ["-Wall", "-Wextra", "-Wdouble-promotion", "-pedantic", "-Wconversion", "-Werror"]
INCLUDES = "#include <math.h>\n#include <stdbool.h>\n#include <stdint.h>\n"
CALLER = """
void call_NAME(void *box, int32_t i, int32_t j, float x, float y)
{
    NAME((Box *)box, i, j, x, y);
}
"""


@contextmanager
def kernels(folder, text):
    path = folder / "sample_kernels.py"
    path.write_text(PREAMBLE + text)
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
        yield module
    finally:
        del sys.modules[path.stem]
        KERNELS[:] = [kernel for kernel in KERNELS if kernel.__module__ != path.stem]


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    with kernels(tmp_path_factory.mktemp("samples"), SAMPLES) as module:
        return module, Translation(module.arithmetic, module.growth, module.control).text([], {})


@pytest.fixture(scope="module")
def compiled(samples, tmp_path_factory, require_tool):
    folder = tmp_path_factory.mktemp("compiled")
    callers = [CALLER.replace("NAME", name) for name in ("arithmetic", "growth", "control")]
    (folder / "samples.c").write_text(INCLUDES + samples[1] + "".join(callers))
    for compiler in (
        [require_tool("g++"), "-x", "c++", "-std=c++11"],
        [require_tool("gcc"), "-std=c99"],
    ):
        command = [*compiler, *WARNINGS, "-O2", "-shared", "-fPIC", "samples.c", "-o", "samples.so"]
        subprocess.run([*command, "-lm"], cwd=folder, check=True)
    ffi = FFI()
    ffi.cdef("".join(caller.partition("{")[0] + ";" for caller in callers))
    return ffi, ffi.dlopen(str(folder / "samples.so"))


whole = st.integers(-20, 20)
eighths = st.integers(-200, 200).map(lambda count: count / 8)  # exact in float32


@pytest.mark.parametrize("name", ["arithmetic", "control"])
@given(whole, whole.filter(bool), eighths, eighths.filter(bool))
def test_c_computes_what_python_does(samples, compiled, name, i, j, x, y):
    (module, _), (ffi, library) = samples, compiled
    box = module.Box()
    struct = to_struct(box)
    getattr(module, name)(box, i, j, x, y)
    getattr(library, f"call_{name}")(ffi.from_buffer(struct), i, j, x, y)
    np.testing.assert_allclose(struct["out"][0], box.out, rtol=1e-5, atol=1e-5)
    np.testing.assert_array_equal(struct["cells"][0], box.cells)
    assert (struct["default"][0], struct["flag"][0]) == (box.default, box.flag)


@pytest.mark.parametrize("x", [3e9, -3e9, math.inf])
def test_int_of_a_huge_number_keeps_its_sign(samples, compiled, x):
    ffi, library = compiled
    struct = to_struct(samples[0].Box())
    library.call_arithmetic(ffi.from_buffer(struct), 1, 1, x, 0.0)
    assert struct["out"][0][5] == math.copysign(2**31, x)


def test_exp_and_log_are_within_two_ulp_over_all_of_float32(samples, compiled):
    ffi, library = compiled
    struct = to_struct(samples[0].Box())
    box, out = ffi.from_buffer(struct), struct["out"][0]
    spread = np.arange(0, 2**32, 65521).astype(np.uint32).view(np.float32)
    edges = [0.0, -0.0, 1.0, 1e-45, 88.72, 88.73, -103.9, 128.0, -128.0, math.inf, -math.inf]
    arguments = np.append(spread, np.float32(edges))
    results = []
    for x in arguments.tolist():
        library.call_growth(box, 0, 0, x, 0.0)
        results.append(out[:2].tolist())
    for got, function in zip(np.float32(results).T, (np.exp, np.log), strict=True):
        with np.errstate(all="ignore"):
            wanted = function(arguments.astype(np.float64)).astype(np.float32)
        finite = np.isfinite(wanted)
        np.testing.assert_array_equal(got[~finite], wanted[~finite])
        np.testing.assert_array_max_ulp(got[finite], wanted[finite], 2)


@pytest.mark.parametrize(
    "expected",
    [
        "static float total(const float *cells, float unused)",
        "static int32_t bump(Box *box)",
        "/* Add them up. A docstring may hold * / and ? ?/ and /. */",
        "result += cells[k]; /* one by one */",
        "/* Stays below zero. */\n#define LOWEST (-8) /* -2 * SIZE; on purpose */",
        "float cells[4]; /* SIZE; in order */",
        "for (int32_t k = 0; k < SIZE; ++k) {",
        "const float term = change - counter->carry;",
        "counter->carry = (total - counter->total) - term;",
    ],
)
def test_the_c_keeps_names_comments_and_constness(samples, expected):
    assert expected in samples[1]


@given(st.floats(width=32, allow_nan=False, allow_infinity=False))
def test_a_literal_gives_back_its_float32(number):
    assert np.float32(literal(number).removesuffix("f")) == np.float32(number)


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("while x > 0.0: x -= 1.0", "outside the kernel subset"),
        ("x, y = 1.0, 2.0", "outside the kernel subset"),
        ("y = [x]", "outside the kernel subset"),
        ("y = 'text'", "outside the kernel subset"),
        ("print(x)", "outside the kernel subset"),
        ("assert x > 0.0", "outside the kernel subset"),
        ("x = round(x)", "outside the kernel subset"),
        ("x = math.log1p(x)", "outside the kernel subset"),
        ("x = math.log(x, 2.0)", "outside the kernel subset"),
        ("x = min(x, 1.0, 2.0)", "outside the kernel subset"),
        ("x = box.default ** 2", "outside the kernel subset"),
        ("return x", "outside the kernel subset"),
        ("x = TABLE[0]", "the global TABLE is not a number"),
        ("x = box.cells[-1]", "an index runs from 0"),
        ("x = box.cells[SIZE]", "an index runs from 0"),
        ("x = box.cells[x]", "`x` is float, not int"),
        ("x = box.missing", "Box has no field missing"),
        ("box.default = x", "`x` is float, not int"),
        ("box.default /= 2", "is float, not int"),
        ("y = 0\ny = x", "`x` is float, not int"),
        ("x = box.flag + 1", "is not an int or a float"),
        ("x = x or 1.0", "and/or take bools"),
        ("box.out = box.cells", "one number at a time"),
        ("x = box.default + bump(box)", "bump changes state"),
        ("box.default += bump(box)", "bump changes state"),
        ("bump(box=box)", "by position"),
        ("bump(box, x)", "bump takes 1 arguments"),
        ("y = counter_add(box.sum, x)", "gives no value"),
        ("sample(box, x)", "cannot be recursive"),
        ("x = 1e-60", "zero in float32"),
        ("x = 1e60", "does not fit in float32"),
        ("box.default = 4000000000", "does not fit in 32 bits"),
        ("y = y + x", "y is read before it is set"),
        ("for cell in box.cells: x += cell", "for name in range"),
        ("for k in range(0, 4, box.default): x += k", "the step of a range is a constant"),
        ("for k in range(4): k = 2", "the counter k is set inside its loop"),
        ("k = 0\nfor k in range(4): x += k\nx = k", "the counter k is read after its loop"),
    ],
)
def test_a_statement_outside_the_subset_is_refused_with_its_file_and_line(tmp_path, body, reason):
    text = "@kernel\ndef sample(box: Box, x: float) -> None:\n" + textwrap.indent(body, "    ")
    assert_refused_at_last_line(tmp_path, text, reason)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("@kernel\ndef sample(x) -> None: pass", "annotate the result and each parameter"),
        ("@kernel\ndef sample(x: float = 1.0) -> None: pass", "give none a default"),
        ("@kernel\ndef sample(x: str) -> None: pass", "x is no scalar, vector or state"),
        ("@kernel\ndef sample(x: Box) -> Box: return x", "a kernel returns a float"),
        ("@kernel\ndef sample(x: float) -> float: x = 1.0", "can end without returning"),
        ("class Bad(State):\n    x: float = 0", "not of its annotated type"),
        ("class Bad(State):\n    x: str = ''", "a field is a float, int, bool"),
        ("class Bad(State):\n    x: float = 0.0\n    y: float", "only annotated fields"),
    ],
)
def test_a_definition_outside_the_subset_is_refused_with_its_file_and_line(tmp_path, text, reason):
    if "Bad" in text:
        text = "@kernel\ndef sample(state: 'Bad') -> None: pass\n" + text
    assert_refused_at_last_line(tmp_path, text, reason)


def assert_refused_at_last_line(folder, text, reason):
    with kernels(folder, text + "\n") as module, pytest.raises(SubsetError) as refusal:
        Translation(module.sample).text([], {})
    line = len((PREAMBLE + text).splitlines())
    assert str(refusal.value).startswith(f"{module.__file__}:{line}: ")
    assert reason in str(refusal.value)
