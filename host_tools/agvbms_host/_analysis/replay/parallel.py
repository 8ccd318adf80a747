"""Many jobs at once: on this machine's cores, or on a Dask cluster."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from dataclasses import replace
from typing import TypeVar

from agvbms_host._analysis.replay.engine import Advance
from agvbms_host._analysis.replay.job import Job, Outcome, attempt
from agvbms_host._errors import InputError, ToolError

CONNECT_TIMEOUT_S = 10
WORKER_TIMEOUT_S = 300  # an adaptive cluster starts workers only once it has work
_POLL_S = 0.2

_Job = TypeVar("_Job")
_Outcome = TypeVar("_Outcome")


def run_on_threads(
    work: Callable[[_Job, Advance], _Outcome],
    jobs: Sequence[_Job],
    advance: Advance,
    threads: int | None = None,
) -> list[_Outcome]:
    """Do the jobs on threads, one for each core by default; outcomes are in the jobs' order.

    Parsing, stepping and writing all release the GIL, and threads need no start-up of their own.
    """
    threads = min(len(jobs), threads or usable_cores())
    if threads <= 1:
        return [work(job, advance) for job in jobs]
    stopping = threading.Event()

    def advance_or_stop(share: float) -> None:
        if stopping.is_set():
            raise CancelledError
        advance(share)

    pool = ThreadPoolExecutor(threads)
    try:
        futures = [pool.submit(work, job, advance_or_stop) for job in jobs]
        # Polars' own handler for Ctrl-C restarts a wait that has no timeout.
        while wait(futures, timeout=_POLL_S).not_done:
            pass
        return [future.result() for future in futures]
    finally:
        # After Ctrl-C, each running job unwinds at its next batch and removes its partial file.
        stopping.set()
        pool.shutdown(cancel_futures=True)


def run_on_cluster(jobs: Sequence[Job], advance: Advance, address: str) -> list[Outcome]:
    """Do the jobs on Dask workers, which must see the same files at the same paths."""
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            "--scheduler needs the extra agvbms[dask]: run `pip install distributed`."
        ) from error
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(
            f"--scheduler {address}: is not an address. Write it as tcp://HOST:PORT."
        ) from error
    except (OSError, RuntimeError) as error:
        raise ToolError(
            f"no Dask scheduler answers at {address}. Check the address, and that it is running."
        ) from error
    with client:
        futures = client.map(attempt, [_absolute(job) for job in jobs], pure=False)
        try:
            client.wait_for_workers(1, timeout=WORKER_TIMEOUT_S)
        except TimeoutError as error:
            raise ToolError(
                f"the Dask scheduler at {address} has no workers. Start one with `dask worker`."
            ) from error
        job_of = dict(zip(futures, jobs, strict=True))
        outcomes: dict[object, Outcome] = {}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                outcomes[future] = future.result()
            except Exception as error:  # noqa: BLE001 - whatever befell one worker, keep the rest
                outcomes[future] = ToolError(
                    f"{job_of[future].log}: failed on the cluster ({type(error).__name__}: "
                    f"{error}). Check that every worker has this release of agvbms."
                )
            advance(1.0)
        return [outcomes[future] for future in futures]


def usable_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _absolute(job: Job) -> Job:
    return replace(job, log=job.log.absolute(), output=job.output and job.output.absolute())
