"""Progress and time left, from a thread: a terminal that blocks must not hold up the runner."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from agvbms_hil._bench.run.recorder import Recorder
from agvbms_hil._bench.setup.plan import Plan
from agvbms_host._format import clock

_REDRAW_S = 0.5
_PLAIN_LINE_S = 30.0
_ERASE_LINE = "\r\x1b[K"


@contextmanager
def show_progress(plan: Plan, recorder: Recorder) -> Iterator[None]:
    """A terminal gets one line that changes; a CI log gets a line now and then."""
    done, stream = threading.Event(), sys.stderr

    def keep_showing() -> None:
        shown_s, terminal = time.monotonic(), stream.isatty()
        with suppress(OSError, ValueError):
            while not done.wait(_REDRAW_S):
                if terminal:
                    print(_ERASE_LINE + describe(plan, recorder), end="", file=stream, flush=True)
                elif time.monotonic() - shown_s >= _PLAIN_LINE_S:
                    shown_s = time.monotonic()
                    print(describe(plan, recorder), file=stream, flush=True)
            print(_ERASE_LINE * terminal, end="", file=stream, flush=True)

    thread = threading.Thread(target=keep_showing, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join(2 * _REDRAW_S)


def describe(plan: Plan, recorder: Recorder) -> str:
    """One line of under 80 columns."""
    number, sample = len(recorder.stages), recorder.latest
    if not number:
        return "Waiting for the boards"
    stage = recorder.stages[number - 1]
    left_s = max(0.0, plan[number - 1].expected_s - (sample.time_s - stage.from_s))
    left_s += sum(later.expected_s for later in plan[number:])
    share = sample.time_s / max(sample.time_s + left_s, 1.0)
    temperature = f" {sample.temperature_c:.0f} C".replace(" nan C", "")
    return (
        f"{number}/{len(plan)} {stage.name}  {sample.voltage_v:.2f} V {sample.current_a:z.2f} A"
        f"{temperature} {recorder.drawn_ah - stage.drawn_before_ah:z.3f} Ah  "
        f"{share:.0%}, {clock(left_s)} left"
    )
