"""Two files, written in turn, so that a power cut can spoil only the older record.

This needs no atomic rename, which FAT lacks.
"""

import os
from errno import ENOENT

from agvbms._saved.record import LONGEST_BYTES, Record, decode_record, encode_record
from agvbms._typing import IO, Callable

_NAMES = ("state-a", "state-b")


class Slots:
    """The two files in one folder. Reading and writing may raise OSError."""

    def __init__(self, folder: str) -> None:
        self._folder = folder.rstrip("/") or folder or "."
        self._next = 0
        self.damaged = False  # whether a file was there, but no whole record
        self.may_commit: Callable[[], bool] = lambda: True  # if not, `commit` has to follow
        self.uncommitted: tuple[IO[bytes], bool] | None = None  # the file, and whether it is new

    def read(self) -> Record | None:
        """The newest whole record."""
        newest, found = None, False
        for slot in (0, 1):
            file = self._open(slot, "rb")
            if file is not None:
                with file:
                    record = decode_record(file.read(LONGEST_BYTES))
                found = True
                if record is not None and (newest is None or record.sequence > newest.sequence):
                    newest, self._next = record, 1 - slot
        self.damaged = found and newest is None
        return newest

    def write(self, record: Record) -> None:
        """Replace the older record. After a failure the same file is tried again."""
        self.commit()
        data = encode_record(record)
        # Writing in place leaves the file system's own tables alone.
        file = self._open(self._next, "r+b")
        created = file is None
        if file is None:
            self._make_folder()
            file = open(self._path(self._next), "wb")  # noqa: SIM115
        try:
            if file.write(data) != len(data):
                raise OSError("short write")
        except OSError:
            file.close()
            raise
        self.uncommitted = file, created
        if self.may_commit():
            self.commit()

    def commit(self) -> None:
        """Make the written record last. On a board, this and the writing may each erase flash."""
        if self.uncommitted is None:
            return
        (file, created), self.uncommitted = self.uncommitted, None
        with file:
            if hasattr(os, "fsync"):  # MicroPython commits on closing
                file.flush()
                os.fsync(file.fileno())
        if created and hasattr(os, "O_DIRECTORY"):
            descriptor = os.open(self._folder, os.O_DIRECTORY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        self._next = 1 - self._next

    def _path(self, slot: int) -> str:
        return self._folder.rstrip("/") + "/" + _NAMES[slot]

    def _open(self, slot: int, mode: str) -> IO[bytes] | None:
        try:
            return open(self._path(slot), mode)
        except OSError as error:
            if error.errno != ENOENT:
                raise
            return None

    def _make_folder(self) -> None:
        try:
            os.stat(self._folder)
        except OSError:
            os.mkdir(self._folder)
