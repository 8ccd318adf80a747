"""Fixtures for all tests: measured data, outside programs and the command line."""

import contextlib
import io
import json
import os
import shutil
import warnings
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

REPOSITORY = Path(__file__).resolve().parent.parent

# No deadline: an example's first call may compile a kernel.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

INSTALL_COMMANDS = {
    "arm-none-eabi-gcc": "apt-get install gcc-arm-none-eabi libnewlib-arm-none-eabi",
    "micropython": "micromamba install -c conda-forge micropython",
    "mpy-cross": "micromamba install -c conda-forge micropython",
}


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    """Mark the tests that slow.txt lists, and start them first, in its order."""
    lines = (REPOSITORY / "tests" / "slow.txt").read_text(encoding="utf-8").splitlines()
    slow = [REPOSITORY / "tests" / line for line in lines if line and not line.startswith("#")]
    if missing := [str(path) for path in slow if not path.exists()]:
        warnings.warn(f"tests/slow.txt lists what is not there: {missing}", stacklevel=1)
    ranks = {
        file: next((k for k, path in enumerate(slow) if file.is_relative_to(path)), len(slow))
        for file in {item.path for item in items}
    }
    for item in items:
        if ranks[item.path] < len(slow):
            item.add_marker("slow")
    items.sort(key=lambda item: ranks[item.path])


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, since many tests wait for a broker, a browser or a clock."""
    return (os.cpu_count() or 1) + 1


@pytest.fixture(scope="session")
def repository():
    """The root of the checkout."""
    return REPOSITORY


@pytest.fixture(scope="session")
def measured_data():
    """The folder of measured logs: $AGVBMS_DATA, or ../shared/data beside the checkout."""
    folder = Path(os.environ.get("AGVBMS_DATA") or REPOSITORY.parent / "shared" / "data")
    if not folder.is_dir():
        pytest.skip(f"no measured logs at {folder}; set AGVBMS_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def require_tool():
    """`require_tool("gcc")` gives its path, or skips with the command that installs it."""

    def find(program, install=None):
        if path := shutil.which(program):
            return path
        install = install or INSTALL_COMMANDS.get(program, f"apt-get install {program}")
        reason = f"{program} is not on PATH; install it with `{install}`"
        if os.environ.get("AGVBMS_REQUIRE_TOOLS") == "1":
            pytest.fail(reason)
        pytest.skip(reason)

    return find


@dataclass(frozen=True)
class Finished:
    """What a command line did."""

    exit_code: int
    stdout: str
    stderr: str

    def json(self):
        assert self.exit_code == 0, self.stderr
        return json.loads(self.stdout)

    def refusal(self):
        """The message of a command that must have refused its input, in one line."""
        assert self.exit_code == 2, self.stderr
        assert self.stdout == ""
        (line,) = self.stderr.splitlines()
        return line


@pytest.fixture(scope="session")
def cli():
    """`cli("replay", path, ...)` runs the command line in this process, and gives a Finished."""
    from agvbms_host._cli.main import main

    def run(*arguments):
        stdout, stderr = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(stdout), contextlib.redirect_stderr(stderr):
            exit_code = main([str(argument) for argument in arguments])
        return Finished(exit_code, stdout.getvalue(), stderr.getvalue())

    return run
