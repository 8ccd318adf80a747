"""A cache on disk that can be damaged without harm. It leans on Numba's internals."""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core import caching, serialize


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Machine code is stored with a checksum, since loading damaged code can kill the process."""

    def save(self, key: Any, data: Any) -> None:
        stored = serialize.dumps((key, data))
        super().save(key, (zlib.crc32(stored), stored))

    def load(self, key: Any) -> Any:
        if not (found := super().load(key)):
            return None
        if zlib.crc32(found[1]) != found[0]:
            raise ValueError("damaged")
        stored_key, data = pickle.loads(found[1])
        return data if stored_key == key else None  # two writers can pick one file's name


class CheckedCache(caching.FunctionCache):  # type: ignore[misc]
    """A cache that is damaged, or cannot be written, costs a compilation and nothing else."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # unpickling damaged bytes can raise anything
            return super().load_overload(signature, context)
        with suppress(OSError):
            self.flush()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, result)
