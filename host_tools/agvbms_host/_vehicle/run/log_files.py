"""A folder of native logs that never grows past its cap."""

import os
import re
from contextlib import suppress
from datetime import UTC, datetime
from io import FileIO
from pathlib import Path

HEADER = b"time_s,current_a,voltage_v,temperature_c\n"
_FILES_IN_THE_CAP = 10  # so that making room costs a tenth of the history at most
_REPAIRED_TAIL_BYTES = 1 << 16


class LogFiles:
    """One vehicle's files. It never touches another. Its methods raise OSError."""

    def __init__(self, folder: Path, vehicle_id: str, cap_bytes: int, file_s: float) -> None:
        self._folder, self._cap_bytes, self._file_s = folder, cap_bytes, file_s
        self._stem = vehicle_id.replace(":", "-").lstrip(".-") or "vehicle"
        # The number gives the order, since a clock can be wrong.
        self._name = re.compile(
            rf"{re.escape(self._stem)}_(\d{{6,}})_(\d{{8}}T\d{{6}}Z|undated)\.csv"
        )
        self._older: list[tuple[Path, int]] = []
        self._older_bytes = self._written_bytes = 0
        self._began_s, self._header = 0.0, HEADER
        self._file: FileIO | None = None

    @property
    def is_open(self) -> bool:
        """Whether a file has been begun."""
        return self._file is not None

    def is_due(self, time_s: float) -> bool:
        """Whether a row of this time belongs in a new file."""
        full = self._written_bytes >= self._cap_bytes // _FILES_IN_THE_CAP
        return full or time_s - self._began_s >= self._file_s

    def begin(self, time_s: float, *, dated: bool, header: bytes = HEADER) -> None:
        """Start the next file."""
        self.close()
        self._folder.mkdir(parents=True, exist_ok=True)
        found = sorted(
            (int(match[1]), path)
            for path in self._folder.iterdir()
            if (match := self._name.fullmatch(path.name)) and path.is_file()
        )
        if found:
            with suppress(PermissionError):
                _repair(found[-1][1])
        self._older = [(path, path.stat().st_size) for _, path in found if path.exists()]
        self._older_bytes = sum(size for _, size in self._older)
        date = f"{datetime.fromtimestamp(time_s, UTC):%Y%m%dT%H%M%SZ}" if dated else "undated"
        number = found[-1][0] + 1 if found else 1
        self._file = FileIO(self._folder / f"{self._stem}_{number:06d}_{date}.csv", "x")
        self._began_s, self._written_bytes, self._header = time_s, 0, header

    def write(self, row: bytes) -> None:
        """Add a whole row or nothing, after deleting the oldest files if room is needed."""
        assert self._file
        data = row if self._written_bytes else self._header + row
        try:
            while (
                self._older
                and self._older_bytes + self._written_bytes + len(data) > self._cap_bytes
            ):
                path, size = self._older[0]
                path.unlink(missing_ok=True)
                self._older_bytes -= size
                del self._older[0]
            if not os.fstat(self._file.fileno()).st_nlink:
                raise OSError("the file was deleted while it was being written")
            if self._file.write(data) != len(data):
                raise OSError("the disk is full")
        except OSError:
            with suppress(OSError):
                self._file.truncate(self._written_bytes)
            self.close()
            raise
        self._written_bytes += len(data)

    def close(self) -> None:
        """Finish the present file, if there is one."""
        file, self._file = self._file, None
        if file:
            with file:
                if self._written_bytes:
                    os.fsync(file.fileno())
                else:
                    Path(str(file.name)).unlink(missing_ok=True)


def _repair(path: Path) -> None:
    """After a power cut a file may end in half a row or in zeros, or have no rows at all."""
    with path.open("r+b") as file:
        size = file.seek(0, os.SEEK_END)
        start = file.seek(max(0, size - _REPAIRED_TAIL_BYTES))
        tail = file.read().partition(b"\0")[0]
        whole = start + tail.rfind(b"\n") + 1
        if whole < size:
            file.truncate(whole)
    if not start and tail.count(b"\n") <= 1:
        path.unlink()
