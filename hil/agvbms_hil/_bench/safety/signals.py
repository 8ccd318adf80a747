"""Signals as requests to stop, so that none can cut into the switching off."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# Ctrl-Z is among them, since a suspended runner would leave the load on.
STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP)


@contextmanager
def collect_signals() -> Iterator[list[int]]:
    """Gives a list, to which each signal is added and does nothing else."""
    received: list[int] = []
    before = {}
    if threading.current_thread() is threading.main_thread():
        for number in STOPPING:
            if (number, signal.getsignal(number)) != (signal.SIGHUP, signal.SIG_IGN):  # nohup
                before[number] = signal.signal(number, lambda which, _: received.append(which))
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
