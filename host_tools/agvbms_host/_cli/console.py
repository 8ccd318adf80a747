"""Results go to stdout; messages and progress to stderr. No text is ever taken as markup."""

import json
import math
import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TextIO

from agvbms_host._format import printable

_PLAIN_PROGRESS_EVERY_S = 10.0


def result(text: str) -> None:
    """Print to stdout."""
    _write(sys.stdout, text)


def print_fields(fields: Mapping[str, str], indent: str = "  ") -> None:
    """Print labels and values to stdout, in two columns."""
    width = max(map(len, fields), default=0)
    for label, value in fields.items():
        result(f"{indent}{label:<{width}}  {value}")


def print_json(document: Any) -> None:
    """Print one JSON document to stdout, with NaN and infinities as null."""
    result(json.dumps(_plain(document), indent=2, allow_nan=False))


def message(text: str) -> None:
    """Print to stderr."""
    _write(sys.stderr, text)


def warn(text: str) -> None:
    """Tell the user of something that may make the result wrong."""
    message(f"warning: {text}")


def error(text: str) -> None:
    """Tell the user why there is no result."""
    message(f"error: {text}")


@contextmanager
def progress(description: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """Show long work. Call the function that this gives with each amount done, out of `total`.

    A terminal gets a bar that vanishes afterwards; a CI log gets a line now and then.
    """
    if not sys.stderr.isatty():
        yield _PlainProgress(description, total).advance
        return

    from rich import progress as bars
    from rich.console import Console

    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        console=Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(printable(description), total=total)
        yield lambda amount: bar.advance(task, amount)


class _PlainProgress:
    def __init__(self, description: str, total: float | None) -> None:
        self._description = description
        self._total = total
        self._done = 0.0
        self._shown_at_s = time.monotonic()

    def advance(self, amount: float) -> None:
        self._done += amount
        finished = self._total and self._done > 0.99 * self._total
        if not finished and time.monotonic() - self._shown_at_s >= _PLAIN_PROGRESS_EVERY_S:
            self._shown_at_s = time.monotonic()
            share = f"{self._done / self._total:.0%}" if self._total else "still working"
            message(f"{self._description}: {share}")


def _write(stream: TextIO, text: str) -> None:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    stream.write(printable(text).encode(encoding, "backslashreplace").decode(encoding) + "\n")
    stream.flush()


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):  # NumPy's arrays and scalars, without importing NumPy
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
