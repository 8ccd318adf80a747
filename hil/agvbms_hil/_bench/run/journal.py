"""Files that grow by whole lines, and are never far ahead of the disk."""

import os
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

_SYNC_EVERY_S = 1.0


class Journal:
    """A CSV file with no buffer of ours, so that killing the process loses nothing."""

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self.path = path
        self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND, 0o666)
        self._length = 0
        self._failure: OSError | None = None
        self._closing = threading.Event()
        # On a thread, since a slow card can take seconds over it.
        self._syncer = threading.Thread(target=self._keep_syncing, daemon=True)
        self._syncer.start()
        self.append(",".join(columns))

    def append(self, line: str) -> None:
        """Raises OSError, and then leaves the file ending on a whole line."""
        if self._failure:
            raise self._failure
        data = rest = f"{line}\n".encode()
        try:
            while rest:
                rest = rest[os.write(self._descriptor, rest) :]
        except OSError as error:
            self._failure = error
            with suppress(OSError):
                os.ftruncate(self._descriptor, self._length)
            raise
        self._length += len(data)

    def close(self) -> None:
        """Sync for the last time."""
        if not self._closing.is_set():
            self._closing.set()
            self._syncer.join()
            with suppress(OSError):
                os.close(self._descriptor)

    def _keep_syncing(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(_SYNC_EVERY_S)
            try:
                os.fsync(self._descriptor)
            except OSError as error:
                self._failure = error
