"""Finding and running the outside programs that runtimes and bundles need."""

import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from agvbms_host._errors import ToolError

_TIMEOUT_S = 300


def find_program(name: str, remedy: str) -> str:
    """The path of a program on PATH."""
    if path := shutil.which(name):
        return str(Path(path).absolute())
    raise ToolError(f"{name} is not on PATH. {remedy}")


def run_program(command: Sequence[str | Path], folder: Path) -> str:
    """Run a program in a folder, and give what it printed."""
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_TIMEOUT_S,
            check=False,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise ToolError(f"{command[0]} could not be run: {error}") from error
    if done.returncode != 0:
        raise ToolError(failure(command[0], done.returncode, done.stderr or done.stdout))
    return done.stdout


def failure(program: str | Path, status: int, output: str) -> str:
    """One line on a program that failed."""
    last_words = " ".join(output.split())[-400:] or "it printed nothing"
    return f"{program} failed with status {status}: {last_words}"
