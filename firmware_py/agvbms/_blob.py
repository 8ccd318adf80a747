"""A profile as bytes, which C and a board load at once. docs/reference/c-api.md gives the layout.

Each value is filed under the CRC-32 of its name, so a reader passes over those that it lacks.
"""

import math
import struct
from array import array
from binascii import crc32

from agvbms._kernels.base.language import State, field_names
from agvbms._kernels.profile.parameters import Parameters
from agvbms._native import native_parameters
from agvbms._typing import Any, Iterator

MAGIC = b"AGVP"
FORMAT_VERSION = 1
TEXT_NAMES = ("name", "chemistry", "credit")

_HEAD = "<4sHH"  # the magic, the version, and the length with the checksum
_HEAD_BYTES = _ENTRY_HEAD_BYTES = 8
_CHECKSUM_BYTES = 4
_LONGEST_TEXT = 2000  # characters, which keeps the length within 16 bits
_OTHER_RELEASE = "is from another release of agvbms"


def blob_fields(*states: State, prefix: str = "") -> Iterator[tuple[str, State, str]]:
    """Each scalar or vector of a profile: its dotted name, its section and its name there."""
    for state in states:
        for name in sorted(field_names(type(state))):  # the same order under any interpreter
            field = getattr(state, name)
            if isinstance(field, State):
                yield from blob_fields(field, prefix=prefix + name + ".")
            else:
                yield prefix + name, state, name


def encode_blob(parameters: Parameters, about: Any) -> bytes:
    """The blob of a profile's numbers. `about` has its texts, and `illustrative`."""
    body = bytearray()

    def add(key: str, data: bytes) -> None:
        body.extend(struct.pack("<II", crc32(key.encode()), len(data)))
        body.extend(data + bytes(-len(data) % 4))

    for name in TEXT_NAMES:
        add(name, getattr(about, name)[:_LONGEST_TEXT].encode("utf-8", "replace"))
    add("illustrative", struct.pack("<i", about.illustrative))
    for key, section, name in blob_fields(parameters):
        field = getattr(section, name)
        add(key, bytes(field) if isinstance(field, array) else struct.pack(_format(field), field))
    length = _HEAD_BYTES + len(body) + _CHECKSUM_BYTES
    data = struct.pack(_HEAD, MAGIC, FORMAT_VERSION, length) + body
    return data + struct.pack("<I", crc32(data))


def decode_blob(blob: bytes, about: Any) -> Parameters:
    """A blob's numbers. Its texts are set on `about`. Raises ValueError with what is wrong."""
    entries = _entries(memoryview(blob))
    for name in TEXT_NAMES:
        setattr(about, name, str(_entry(entries, name), "utf-8"))
    about.illustrative = any(_entry(entries, "illustrative"))
    if native_parameters:
        parameters = native_parameters(blob)
        if parameters is None:
            raise ValueError(_OTHER_RELEASE)
        return parameters
    parameters = Parameters()
    for key, section, name in blob_fields(parameters):
        field, data = getattr(section, name), _entry(entries, key)
        if len(data) != 4 * (len(field) if isinstance(field, array) else 1):
            raise ValueError(_OTHER_RELEASE)
        if isinstance(field, array):
            field[:] = values = array("f", data)
        else:
            values = struct.unpack(_format(field), data)  # type: ignore[assignment]
            setattr(section, name, type(field)(values[0]))
        if not all(map(math.isfinite, values)):
            raise ValueError("is damaged")
    return parameters


def _format(scalar: float) -> str:
    return "<f" if isinstance(scalar, float) else "<i"


def _entries(blob: memoryview) -> dict[int, memoryview]:
    if len(blob) < _HEAD_BYTES:
        raise ValueError("is damaged")
    magic, version, length = struct.unpack_from(_HEAD, blob)
    end = length - _CHECKSUM_BYTES
    whole = magic == MAGIC and end >= _HEAD_BYTES and length <= len(blob)
    if not whole or struct.unpack_from("<I", blob, end)[0] != crc32(blob[:end]):
        raise ValueError("is damaged")
    if version != FORMAT_VERSION:
        raise ValueError(_OTHER_RELEASE)
    entries, start = {}, _HEAD_BYTES
    while start + _ENTRY_HEAD_BYTES <= end:
        key, size = struct.unpack_from("<II", blob, start)
        start += _ENTRY_HEAD_BYTES
        if start + size <= end and key not in entries:
            entries[key] = blob[start : start + size]
        start += size + -size % 4
    return entries


def _entry(entries: dict[int, memoryview], name: str) -> bytes:
    key = crc32(name.encode())
    if key not in entries:
        raise ValueError(_OTHER_RELEASE)
    return bytes(entries[key])
