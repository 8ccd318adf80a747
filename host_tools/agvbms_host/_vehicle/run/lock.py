"""The lock on a running gauge's folder, which holds its saved state and its socket."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from agvbms_host._cli import console
from agvbms_host._errors import ToolError


@contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Keep a second gauge out of the folder. Gives whether the folder is there at all."""
    import fcntl

    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            usable = True
        except BlockingIOError as error:
            raise ToolError(
                f"{folder}: another `agvbms run` is using it. Stop that one, or give this one a "
                "state_folder of its own."
            ) from error
        except OSError as error:
            console.warn(f"{folder}: cannot be used ({error.strerror}). Set state_folder.")
            usable = False
        yield usable
