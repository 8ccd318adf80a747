"""Numba's cache is never stale, and the compiled step allocates nothing."""

import json
import os
import pickle
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core.errors import NumbaError
from tests.support.workloads import everything_on

from agvbms._kernels.gauge import ESTIMATOR_NAMES
from agvbms._numba import compile_cached

KERNEL = """
from agvbms._kernels.base.language import kernel
GAIN = {gain}
@kernel
def amplify(x: float) -> float:
    return GAIN {operator} x
"""
LOOP = """
from agvbms._numba import compile_cached
from amplifier import amplify
def loop(x):
    return amplify(x)
compiled = compile_cached(loop)
print([compiled(5.0), len(compiled.stats.cache_hits)])
"""

# Numba's own modules keep what they have imported already.
LATER_NUMBA = """
import numba.core.ccallback
numba.__version__ = "0.99.0"
del numba.core.caching.FunctionCache
numba.core.codegen = None
"""

# The product compiles without Numba's allocator, under which the counters could never move.
# So this switches it on, for the loop and for every kernel.
COUNT_ALLOCATIONS = """
import json, pickle, numpy as np
from agvbms import _numba
_numba.COMPILE_OPTIONS.update(_nrt=True)
_numba.ESTIMATOR_NAMES = ()  # none is left out, so that one compilation serves all
from numba.core.runtime import rtsys
from agvbms_host._targets.runtimes import open_runner

def wasteful(steps):
    return [np.ones(3) for _ in range(steps)]

def allocations(work, *arguments):
    before = rtsys.get_allocation_stats().alloc
    work(*arguments)
    return rtsys.get_allocation_stats().alloc - before

with open("work.pickle", "rb") as file:
    profile, choices, readings = pickle.load(file)
control = _numba.compile_cached(wasteful)
control(1)
counts = {"control": [allocations(control, steps) for steps in (1, 2000)]}
for index, options in enumerate(choices):
    run = open_runner("numba", profile, options).run_batch
    counts[index] = [allocations(run, readings[:, :steps].T.copy()) for steps in (1, 1, 2000)][1:]
print(json.dumps(counts))
"""


def run_script(folder, text, **environment):
    if not (folder / "script.py").exists():  # writing it again would make Numba drop its cache
        (folder / "script.py").write_text(text)
    inherited = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-B", "script.py"],
        cwd=folder,
        env=inherited | environment,
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(done.stdout)


def test_the_cache_is_used_until_a_kernel_or_a_constant_in_another_file_changes(tmp_path):
    answers = []
    for gain, operator in (("2.0", "*"), ("2.0", "*"), ("3.0", "*"), ("3.0", "+")):
        (tmp_path / "amplifier.py").write_text(KERNEL.format(gain=gain, operator=operator))
        answers.append(run_script(tmp_path, LOOP))
    assert answers == [[10.0, 0], [10.0, 1], [15.0, 0], [8.0, 0]]


@pytest.mark.parametrize(("user_cache", "hits"), [("cache", 1), ("__pycache__/cache", 0)])
def test_it_works_where_the_install_folder_cannot_be_written(tmp_path, user_cache, hits):
    (tmp_path / "__pycache__").write_text("stops even root from making the folder")
    (tmp_path / "amplifier.py").write_text(KERNEL.format(gain="2.0", operator="*"))
    for _ in range(1 + hits):
        answer = run_script(tmp_path, LOOP, XDG_CACHE_HOME=str(tmp_path / user_cache))
    assert answer == [10.0, hits]


def test_a_numba_with_other_internals_still_compiles_and_caches(tmp_path):
    (tmp_path / "amplifier.py").write_text(KERNEL.format(gain="2.0", operator="*"))
    answers = [run_script(tmp_path, LATER_NUMBA + LOOP) for _ in range(2)]
    assert answers == [[10.0, 0], [10.0, 1]]


def cut_short(data):
    return data[: len(data) // 2]


def with_a_hole(data):
    return data[: len(data) // 3] + bytes(64) + data[len(data) // 3 + 64 :]


def test_a_damaged_cache_is_compiled_again_and_mended(tmp_path):
    (tmp_path / "amplifier.py").write_text(KERNEL.format(gain="2.0", operator="*"))
    assert run_script(tmp_path, LOOP) == [10.0, 0]
    for pattern, damage in (("*.nbi", cut_short), ("*.nbc", cut_short), ("*.nbc", with_a_hole)):
        (path,) = (tmp_path / "__pycache__").glob(pattern)
        path.write_bytes(damage(path.read_bytes()))
        assert run_script(tmp_path, LOOP) == [10.0, 0]
    assert run_script(tmp_path, LOOP) == [10.0, 1]
    for path in (tmp_path / "__pycache__").iterdir():  # neither to be read nor replaced
        path.unlink()
        path.mkdir()
    assert run_script(tmp_path, LOOP) == [10.0, 0]


def test_all_that_is_cached_goes_through_the_forgiving_cache(repository):
    sources = [*repository.glob("host_tools/**/*.py"), *repository.glob("hil/**/*.py")]
    assert [path for path in sources if "cache=True" in path.read_text(encoding="utf-8")] == []


def test_the_compiled_step_allocates_nothing(shift, tmp_path):
    readings = shift.readings[:, :2000].copy()
    readings[0, 700], readings[1:, 900:920] = 3600.0, np.nan
    choices = [everything_on(estimator) for estimator in ESTIMATOR_NAMES]
    (tmp_path / "work.pickle").write_bytes(pickle.dumps((shift.profile, choices, readings)))
    counts = run_script(tmp_path, COUNT_ALLOCATIONS, NUMBA_NRT_STATS="1", NUMBA_OPT="0")
    few, many = counts.pop("control")
    assert many >= few + 1999
    assert len(counts) == len(choices)
    for few, many in counts.values():  # each call wraps its arguments, however many steps it takes
        assert many == few


def allocating(length):
    return np.zeros(length).sum()


def test_code_that_would_allocate_does_not_compile():
    assert numba.njit(allocating)(3) == 0.0
    with pytest.raises(NumbaError):
        compile_cached(allocating)(3)
