"""The kernels in a real MicroPython interpreter, fed through a pipe."""

import os
import struct
import subprocess
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from agvbms import Profile
from agvbms._blob import blob_fields
from agvbms._kernels.gauge import Options
from agvbms_host._arrays import Floats
from agvbms_host._errors import ToolError
from agvbms_host._profiles.store import parameters_of
from agvbms_host._targets.runtimes import micropython_loop
from agvbms_host._targets.runtimes.firmware import firmware_sources, lay_out
from agvbms_host._targets.runtimes.programs import failure, find_program
from agvbms_host._targets.runtimes.runner import Runner

INSTALL_MICROPYTHON = "Install it with `micromamba install -c conda-forge micropython`."

_OUTPUT_DTYPE = np.dtype([(name, np.float64) for name in micropython_loop.OUTPUT_NAMES])


class MicroPythonRunner(Runner):
    """A gauge in the `micropython` on PATH."""

    def __init__(self, profile: Profile, options: Options) -> None:
        self._program = find_program("micropython", INSTALL_MICROPYTHON)
        with ExitStack() as held:
            folder = Path(held.enter_context(tempfile.TemporaryDirectory(prefix="agvbms-")))
            loop = Path(micropython_loop.__file__).read_bytes()
            lay_out({**firmware_sources(), "loop.py": loop}, folder)
            self._messages = folder / "stderr.txt"
            try:
                self._process = subprocess.Popen(
                    [self._program, "-X", "heapsize=32M", "loop.py"],  # a batch is held whole
                    cwd=folder,
                    env={**os.environ, "MICROPYPATH": "."},
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=held.enter_context(self._messages.open("wb")),
                )
            except OSError as error:
                raise ToolError(f"{self._program} could not be run: {error}") from error
            held.callback(self._stop)
            fields = blob_fields(options, parameters_of(profile))
            self._exchange(np.hstack([getattr(state, name) for _, state, name in fields]), 0)
            self._held = held.pop_all()

    def run_batch(self, rows: Floats) -> NDArray[np.void]:
        padding = np.full((len(rows), micropython_loop.ROW_WIDTH - rows.shape[1]), np.nan)
        answer = self._exchange(np.hstack((rows, padding)), len(rows) * _OUTPUT_DTYPE.itemsize)
        return np.frombuffer(answer, _OUTPUT_DTYPE)

    def _exchange(self, numbers: Floats, answer_bytes: int) -> bytes:
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        with suppress(BrokenPipeError):
            self._process.stdin.write(struct.pack("<I", numbers.size))
            self._process.stdin.write(numbers.astype("<f8").tobytes())
            self._process.stdin.flush()
            answer: bytes = self._process.stdout.read(answer_bytes)
            if len(answer) == answer_bytes:
                return answer
        self._stop()
        messages = self._messages.read_text(errors="replace")
        raise ToolError(failure(self._program, self._process.returncode, messages))

    def _stop(self) -> None:
        if self._process.returncode is None:
            try:
                self._process.communicate(timeout=1.0)  # it ends when its input does
            except subprocess.TimeoutExpired:
                self._process.kill()
                self._process.wait()

    def close(self) -> None:
        """End the interpreter and remove its files."""
        self._held.close()
