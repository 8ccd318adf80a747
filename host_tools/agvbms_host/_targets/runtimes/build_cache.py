"""A cache of compiled libraries. Loading one runs it, so only the user may write there."""

import hashlib
import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

Build = Callable[[Path], Path]  # from a folder with the source files, to the library in it


@contextmanager
def cached_library(files: dict[str, str], recipe: str, build: Build) -> Iterator[Path]:
    """Give the library for some source files and a recipe, calling `build` unless it is cached.

    Without a private, writable cache, the library lasts only as long as the block.
    """
    cache, key = _private_folder(), _digest(repr((files, recipe)).encode())
    for path in cache.glob(f"{key}-*") if cache else ():
        if path.name == _file_name(key, path):  # a damaged library would crash the process
            yield path
            return
    with tempfile.TemporaryDirectory(prefix="agvbms-build-", dir=cache) as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        built = build(Path(folder))
        yield built.replace((cache or built.parent) / _file_name(key, built))


def _file_name(key: str, library: Path) -> str:
    return f"{key}-{_digest(library.read_bytes())}{library.suffix}"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


def _private_folder() -> Path | None:
    try:
        base = Path(os.environ.get("XDG_CACHE_HOME", ""))
        folder = (base if base.is_absolute() else Path.home() / ".cache") / "agvbms"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):  # the latter if the user has no home
        return None
    mine = not hasattr(os, "getuid") or status.st_uid == os.getuid()
    shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return folder if mine and not shared and os.access(folder, os.W_OK) else None
