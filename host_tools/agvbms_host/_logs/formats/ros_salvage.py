"""The messages in a ROS 2 recording that was never closed, which the bag library refuses."""

import io
import shutil
import sqlite3
import struct
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import BinaryIO

from lz4.frame import LZ4FrameDecompressor

if sys.version_info >= (3, 14):
    from compression.zstd import ZstdDecompressor, ZstdError
else:
    from backports.zstd import ZstdDecompressor, ZstdError

Recorded = tuple[str, int, bytes]  # a topic, the nanoseconds of recording, and a message in CDR

MCAP = b"\x89MCAP"
_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 3, 4, 5, 6
_DECOMPRESSORS = {b"zstd": ZstdDecompressor, b"lz4": LZ4FrameDecompressor}
_LARGEST_RECORD = 1 << 29


def journal_of(path: Path) -> Path | None:
    """SQLite's write-ahead log, in which the last messages wait until the recorder closes."""
    journal = path.with_name(path.name + "-wal")
    return journal if journal.is_file() and journal.stat().st_size else None


def salvaged(path: Path, message_type: str) -> Iterator[Recorded]:
    """The messages of one type in an MCAP or SQLite file, up to where it is damaged."""
    with path.open("rb") as file:
        if not file.read(8).startswith(MCAP):
            yield from _from_sqlite(path, message_type)
            return
        schemas, topics = set(), {}
        with suppress(struct.error, ZstdError, RuntimeError, KeyError):
            for kind, body in _records(file):
                (number,) = struct.unpack_from("<H", body)
                if kind == _SCHEMA and _sized(body, 2) == message_type.encode():
                    schemas.add(number)
                elif kind == _CHANNEL and struct.unpack_from("<H", body, 2)[0] in schemas:
                    topics[number] = _sized(body, 4).decode(errors="replace")
                elif kind == _MESSAGE and number in topics:
                    yield topics[number], struct.unpack_from("<Q", body, 6)[0], body[22:]


def _records(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """Whole records, those in a chunk that is cut short included."""
    while len(head := file.read(9)) == 9:
        kind, length = struct.unpack("<BQ", head)
        if not kind or length > _LARGEST_RECORD:  # the zeros that a file system leaves, or worse
            return
        body = file.read(length)
        if kind == _CHUNK:
            compression = _sized(body, 28)
            content = body[40 + len(compression) :]
            if compression:
                content = _DECOMPRESSORS[compression]().decompress(content, _LARGEST_RECORD)
            yield from _records(io.BytesIO(content))
        elif len(body) == length and kind in (_SCHEMA, _CHANNEL, _MESSAGE):
            yield kind, body


def _sized(body: bytes, at: int) -> bytes:
    return body[at + 4 : at + 4 + struct.unpack_from("<I", body, at)[0]]


def _from_sqlite(path: Path, message_type: str) -> Iterator[Recorded]:
    with ExitStack() as stack, suppress(sqlite3.DatabaseError):
        address = f"{path.resolve().as_uri()}?immutable=1"
        if journal := journal_of(path):  # to apply it changes the files, so copies are used
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            shutil.copyfile(journal, folder / "bag-wal")
            address = Path(shutil.copyfile(path, folder / "bag")).as_uri()
        database = stack.enter_context(closing(sqlite3.connect(address, uri=True)))
        database.execute("PRAGMA writable_schema = ON")  # or a short file does not open at all
        topics = dict(
            database.execute("SELECT id, name FROM topics WHERE type = ?", [message_type])
        )
        for topic, time_ns, data in database.execute(
            "SELECT topic_id, timestamp, data FROM messages"
        ):
            if topic in topics:
                yield topics[topic], time_ns, data
