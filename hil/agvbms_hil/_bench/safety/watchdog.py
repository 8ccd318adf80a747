"""The runner's end of the watchdog, a second process that switches off if the runner cannot."""

import json
import os
import select
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from agvbms_hil._bench.safety import watchdog_process
from agvbms_hil._bench.setup.stop_reason import Stop
from agvbms_hil._instruments.kinds import Instrument
from agvbms_host._errors import ToolError

_START_S = 60.0


class Watchdog:
    """It learns that the runner is gone from a pipe, which the kernel closes however that went."""

    def __init__(self, instruments: Sequence[Instrument], patience_s: float, record: Path) -> None:
        """Returns once it is ready. Raises ToolError."""
        orders = {
            "instruments": [(asdict(one.connection), one.identity) for one in instruments],
            "patience_s": patience_s,
            "record": str(record),
        }
        try:
            # In a session of its own, no key and no hang-up of the terminal reaches it.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", watchdog_process.__name__, json.dumps(orders)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                bufsize=0,
                env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                start_new_session=True,
            )
        except OSError as error:
            raise ToolError(f"the watchdog cannot be started ({error.strerror})") from error
        assert self._process.stdin
        assert self._process.stdout
        self.pid = self._process.pid
        self._pipe = self._process.stdin
        os.set_blocking(self._pipe.fileno(), False)
        with self._process.stdout as answers:
            ready = select.select([answers], [], [], _START_S)[0] and answers.read(1)
        if ready != watchdog_process.READY:
            self._process.kill()
            self._process.wait()
            self._pipe.close()
            raise ToolError("the watchdog did not start, so nothing was switched on")

    def beat(self) -> None:
        """Say that the limits are still being checked. Raises Stop if nobody hears it."""
        try:
            os.write(self._pipe.fileno(), watchdog_process.BEAT)
        except OSError as error:
            raise Stop("guardian_lost", "the watchdog process has died") from error

    def leave(self, all_off: bool) -> None:
        """Dismiss it; or, unless all is off, leave it to go on trying."""
        with suppress(OSError, subprocess.TimeoutExpired), self._pipe:
            if all_off:
                os.write(self._pipe.fileno(), watchdog_process.DISMISSED)
                self._process.wait(_START_S)
