"""The saved record and its bytes. Later versions may only add floats at the end."""

import struct
from array import array
from binascii import crc32

from agvbms._kernels.base.language import NAN
from agvbms._kernels.base.memory import SAVED_FLOATS, SAVED_SOC

FORMAT_VERSION = 2
LONGEST_BYTES = 2048

MAGIC = b"AGVS"
_HEAD = "<4sHH"  # the magic, the version, and the length with the checksum
_HEAD_BYTES = 8
_CHECKSUM_BYTES = 4
TOTALS = ("discharged_mah", "charged_mah", "discharged_mwh", "operating_ms")
WHOLE_NUMBERS = ("sequence", "boot", "time_s", "sensor_crc") + TOTALS
_FLOATS_AT = _HEAD_BYTES + 8 * len(WHOLE_NUMBERS)
VERSION_1_BYTES = 144
RECORD_BYTES = _FLOATS_AT + 4 * SAVED_FLOATS + _CHECKSUM_BYTES

# When a save is due, in Python and in C.
SAVE_EVERY_SOC = 0.004
SAVE_EVERY_S = 3600.0
# A sensor gone wild must not wear the flash out: saves are drawn from an allowance.
SAVES_A_SECOND = 3000.0 / 86400.0
MOST_SAVES_IN_HAND = 600.0
# Readings beyond these are left out of the totals.
MOST_C_RATE, MOST_V = 100.0, 1e4


class Record:
    """One save. A float that is unknown is NaN."""

    def __init__(self) -> None:
        self.sequence = 0  # counts saves
        self.boot = 0
        self.time_s = -1  # Unix time; negative without a clock
        self.sensor_crc = 0
        self.discharged_mah = self.charged_mah = self.discharged_mwh = self.operating_ms = 0
        self.memory = array("f", [NAN] * SAVED_FLOATS)  # _kernels/base/memory.py lists them

    @property
    def soc(self) -> float:
        """The SOC that was saved."""
        return self.memory[SAVED_SOC]


def encode_record(record: Record) -> bytes:
    """The bytes of a record."""
    data = struct.pack(_HEAD, MAGIC, FORMAT_VERSION, RECORD_BYTES)
    data += struct.pack("<8q", *[getattr(record, name) for name in WHOLE_NUMBERS])
    data += bytes(record.memory)  # every machine that the gauge runs on is little-endian
    return data + struct.pack("<I", crc32(data))


def decode_record(data: bytes) -> Record | None:
    """The record at the start of `data`, or None if it is not whole."""
    if len(data) < VERSION_1_BYTES:
        return None
    magic, version, length = struct.unpack_from(_HEAD, data)
    if magic != MAGIC or version < 1 or not VERSION_1_BYTES <= length <= len(data):
        return None
    end = length - _CHECKSUM_BYTES
    if struct.unpack_from("<I", data, end)[0] != crc32(data[:end]):
        return None
    record = Record()
    for name, value in zip(WHOLE_NUMBERS, struct.unpack_from("<8q", data, _HEAD_BYTES)):
        setattr(record, name, value)
    for place in range(min((end - _FLOATS_AT) // 4, SAVED_FLOATS)):
        record.memory[place] = struct.unpack_from("<f", data, _FLOATS_AT + 4 * place)[0]
    return record
