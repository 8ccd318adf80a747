"""The folder of a running gauge: its saved state, its socket and its lock."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from agvbms_host._cli import console
from agvbms_host._errors import ToolError


def state_folder(config: dict[str, Any], file: Path) -> Path:
    """The configured folder, or `vehicle.state` beside `vehicle.toml`."""
    return Path(config["state_folder"] or file.absolute().with_name(f"{file.stem}.state"))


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
