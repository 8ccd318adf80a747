"""What every runner promises, and how the outside programs fail."""

import os
import subprocess
import sys

import numpy as np
import pytest
from tests.support.workloads import everything_on

from agvbms_host._errors import InputError, ToolError
from agvbms_host._targets.runtimes import open_runner
from agvbms_host._targets.runtimes.build_cache import cached_library
from agvbms_host._targets.runtimes.runner import BATCH_STEPS


def test_a_runner_keeps_its_state_between_calls(shift, runtime):
    workload = shift.first(BATCH_STEPS + 300)
    whole = workload.run(runtime, everything_on())
    with open_runner(runtime, shift.profile, everything_on()) as runner:
        parts = [runner.run(*part) for part in np.hsplit(workload.readings, [0, 1, 137])]
    for name, column in whole.items():
        np.testing.assert_array_equal(np.concatenate([part[name] for part in parts]), column)
    assert (whole["soc"].dtype, whole["faults"].dtype) == (np.float64, np.int64)


def test_a_skip_widens_the_interval(shift, runtime):
    skip_s, *readings = shift.first(1500).readings.copy()
    skip_s[-1], readings[1][-1] = np.nan, np.nan
    with open_runner(runtime, shift.profile, everything_on("ekf")) as runner:
        outputs = runner.run(skip_s, *readings)
    before, after = (outputs["soc_high"] - outputs["soc_low"])[-2:]
    assert after > before + 0.1


def test_readings_of_unequal_length_are_refused(shift):
    with open_runner("numba", shift.profile, everything_on()) as runner:  # noqa: SIM117
        with pytest.raises(ValueError, match="one length"):
            runner.run(np.zeros(9), np.zeros(9), np.zeros(2), np.zeros(9))


def test_an_unknown_runtime_is_refused(shift):
    with pytest.raises(InputError, match="choose from numba, c, micropython, python"):
        open_runner("rust", shift.profile, everything_on())


def test_a_missing_micropython_is_named_with_its_remedy(shift, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ToolError, match=r"micropython is not on PATH\. Install it with"):
        open_runner("micropython", shift.profile, everything_on())


def test_a_micropython_that_dies_is_quoted(shift, monkeypatch, tmp_path):
    (tmp_path / "micropython").write_text("#!/bin/sh\necho MemoryError >&2\nexit 1\n")
    (tmp_path / "micropython").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ToolError, match="failed with status 1: MemoryError"):
        shift.first(10).run("micropython", everything_on())


@pytest.mark.parametrize(
    ("compiler", "message"),
    [("no-such-cc", "no-such-cc is not on PATH. Install a C compiler"), ("false", "status 1")],
)
def test_a_missing_or_failing_compiler_is_a_tool_error(tmp_path, compiler, message):
    script = "from agvbms_host._targets.runtimes.c_runner import _load; _load()"
    environment = {**os.environ, "CC": compiler, "XDG_CACHE_HOME": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=False
    )
    assert "ToolError" in done.stderr
    assert message in done.stderr.splitlines()[-1]
    assert not list((tmp_path / "agvbms").iterdir())


class TestBuildCache:
    @pytest.fixture(autouse=True)
    def _cache(self, monkeypatch, tmp_path):
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
        self.folder, self.builds = tmp_path / "agvbms", 0

    def fetch(self, recipe):
        def build(folder):
            self.builds += 1
            (folder / "built").write_text(f"library of {recipe}")
            return folder / "built"

        with cached_library({}, recipe, build) as path:
            assert path.read_text() == f"library of {recipe}"
            return path

    def test_each_recipe_is_built_once(self):
        paths = {self.fetch(recipe) for recipe in "abab"}
        assert self.builds == 2
        assert set(self.folder.iterdir()) == paths
        assert self.folder.stat().st_mode & 0o077 == 0

    def test_a_damaged_library_is_built_again(self):
        self.fetch("a").write_text("libr")
        self.fetch("a")
        assert self.builds == 2

    def test_a_folder_that_others_can_write_is_not_used(self):
        self.fetch("a")
        self.folder.chmod(0o777)
        assert not self.fetch("a").exists()
        assert self.builds == 2

    def test_it_builds_where_no_cache_can_be_made(self):
        self.folder.write_text("in the way")
        assert not self.fetch("a").exists()
