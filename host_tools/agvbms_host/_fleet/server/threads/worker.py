"""Runs heavy sums in another process, where they cannot hold up ingest or bring it down."""

import multiprocessing
import os
import signal
import threading
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

T = TypeVar("T")

_LOOK_EVERY_S = 0.1


class WorkerError(RuntimeError):
    """The call failed, or was cut short. The next one gets a new process if it needs one."""


class Worker:
    """One process, started on first use, for one thread."""

    def __init__(self, stop: threading.Event, *, niceness: int = 0) -> None:
        self._stop = stop
        self._niceness = niceness
        self._process: BaseProcess | None = None

    def call(self, timeout_s: float, function: Callable[..., T], *arguments: Any) -> T:
        """What `function` gives there."""
        try:
            if self._process is None:
                self._start()
            self._pipe.send((function, arguments))
            for _ in range(round(timeout_s / _LOOK_EVERY_S)):
                if self._stop.is_set() or self._pipe.poll(_LOOK_EVERY_S):
                    break
            if not self._pipe.poll():
                raise TimeoutError
            failure, result = self._pipe.recv()
        except (OSError, EOFError) as error:
            self.close()
            ending = "took too long" if isinstance(error, TimeoutError) else "lost its process"
            raise WorkerError(f"it {ending}.") from error
        if failure:
            raise WorkerError(failure)
        return result  # type: ignore[no-any-return]

    def close(self) -> None:
        """End the process, which frees its memory."""
        if self._process:
            self._process.kill()
            self._process.join()
            self._pipe.close()
            self._process = None

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")  # a fork would copy locks and connections
        self._pipe, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs, self._niceness), daemon=True)
        process.start()
        theirs.close()
        self._process = process


def _serve(pipe: Connection, niceness: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the server's to handle
    if hasattr(os, "nice"):
        os.nice(niceness)
    try:
        while True:
            function, arguments = pipe.recv()
            try:
                answer = "", function(*arguments)
            except Exception as error:  # noqa: BLE001 (the server reports it)
                answer = traceback.format_exception_only(error)[-1].strip(), None
            pipe.send(answer)
    except (EOFError, OSError):
        pass  # the server has gone
