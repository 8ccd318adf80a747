"""What the readers that lean on a library share."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout

import numpy as np
from polars.exceptions import PanicException

from agvbms_host._arrays import Floats
from agvbms_host._errors import InputError

_STALE_INTERVALS = 3.0


@contextmanager
def refusing_damage(origin: str, problem: str, remedy: str) -> Iterator[None]:
    """Damage surfaces as the error of whichever decoder meets it, so any becomes InputError."""
    try:
        yield
    except InputError:
        raise
    except (Exception, PanicException) as error:
        raise InputError(f"{origin}: {problem} ({brief(error)}). {remedy}.") from error


@contextmanager
def decoding(what: str, extra: str, origin: str) -> Iterator[io.StringIO]:
    """Run a maker's library, keeping what it prints. Its failures become InputError."""
    with refusing_damage(origin, f"cannot be read as {what}", "Copy it again"):
        try:
            with redirect_stdout(io.StringIO()) as printed, redirect_stderr(printed):
                yield printed
        except ImportError as error:
            raise InputError(
                f"{origin}: is {what}, which needs an extra: run `pip install 'agvbms[{extra}]'`."
            ) from error


def brief(error: Exception) -> str:
    """A library's error, short enough for a message."""
    return str(error).partition("\n")[0][:100] or type(error).__name__


def nearest(time_s: Floats, sent_s: Floats, values: Floats) -> Floats:
    """At each time, the value of another message that was sent nearest it, unless that is stale."""
    if not len(sent_s):
        return np.full(len(time_s), np.nan)
    order = np.argsort(sent_s, kind="stable")
    sent_s, values = sent_s[order], values[order]
    chosen = np.searchsorted((sent_s[1:] + sent_s[:-1]) / 2, time_s)
    usual_s = np.median(np.diff(sent_s)) if len(sent_s) > 1 else 0.0
    fresh = np.abs(sent_s[chosen] - time_s) <= _STALE_INTERVALS * usual_s
    return np.where(fresh, values[chosen], np.nan)
