"""Writing files whole: a reader sees the old file or the new one, never a part."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from agvbms_host._errors import InputError

PathLike = str | os.PathLike[str]


@contextmanager
def write_whole(path: PathLike) -> Iterator[Path]:
    """Give an empty temporary file, which becomes `path` if the block ends without an error.

    Missing folders are made. A device or pipe, which cannot be replaced, is given as it is.
    """
    try:
        if Path(path).is_dir():
            raise InputError(f"{path}: is a folder. Give the name of a file to write.")
        if Path(path).exists() and not Path(path).is_file():
            yield Path(path)
            return
        target = Path(os.path.realpath(path))  # write through a link, not over it
        temporary = target.with_name(f".partial-{secrets.token_hex(6)}{target.suffix}")
        with _folder_for(target):
            try:
                temporary.touch(exist_ok=False)
                yield temporary
                if target.exists():
                    shutil.copymode(target, temporary)
                temporary.replace(target)
            finally:
                temporary.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}). Choose another place."
        ) from error


def write_text(path: PathLike, text: str) -> None:
    """Write `text` whole, as UTF-8."""
    with write_whole(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")


def refuse_overwriting(outputs: Iterable[PathLike], inputs: Iterable[PathLike]) -> None:
    """Raise InputError if an output is one of the inputs, under any name."""
    sources = {identity: path for path in inputs if (identity := _identity(path))}
    for output in outputs:
        if (identity := _identity(output)) and identity in sources:
            raise InputError(
                f"{output}: writing there would destroy the input {sources[identity]}. "
                "Choose another place for the output."
            )


def _identity(path: PathLike) -> tuple[int, int] | None:
    try:
        status = Path(path).stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


@contextmanager
def _folder_for(path: Path) -> Iterator[None]:
    missing = [folder for folder in path.parents if not folder.exists()]
    if missing:
        path.parent.mkdir(parents=True, exist_ok=True)
    try:
        yield
    except BaseException:
        with suppress(OSError):
            for folder in missing:
                folder.rmdir()
        raise
