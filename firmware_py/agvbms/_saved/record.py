"""The saved record and its bytes. docs/saved-state.md gives the layout.

It holds physical quantities, not the estimator's internals, so that any release can use it.
Later versions may only add fields after these.
"""

import struct
from binascii import crc32

from agvbms._kernels.base.language import NAN

FORMAT_VERSION = 1
LONGEST_BYTES = 512

_MAGIC = b"AGVS"
_HEAD = "<4sHH"  # the magic, the version, and the length with the checksum
_HEAD_BYTES = 8
_CHECKSUM_BYTES = 4
_WHOLE_NUMBERS = (
    "sequence",
    "boot",
    "time_s",
    "sensor_crc",
    "discharged_mah",
    "charged_mah",
    "discharged_mwh",
    "operating_ms",
)
_FLOATS = (
    "profile_capacity_ah",
    "profile_middle_v",
    "profile_middle_ohm",
    "soc",
    "soc_sigma",
    "unsaved_soc",
    "offset_a",
    "offset_sigma_a",
    "gain",
    "gain_sigma",
    "offset_gain_correlation",
    "resistance_scale",
    "resistance_sigma",
    "bias_v",
    "bias_sigma_v",
    "sweeps",
    "capacity_age_s",
)
_BODY = "<8q17f"
_RECORD_BYTES = 144


class Record:
    """One save. A float that is unknown is NaN."""

    def __init__(self) -> None:
        self.sequence = 0  # counts saves
        self.boot = 0
        self.time_s = -1  # Unix time; negative without a clock
        self.sensor_crc = 0
        self.discharged_mah = self.charged_mah = self.discharged_mwh = self.operating_ms = 0
        self.profile_capacity_ah = self.profile_middle_v = self.profile_middle_ohm = NAN
        self.soc = self.soc_sigma = NAN
        self.unsaved_soc = 0.0  # the change to expect between this save and a power cut
        self.offset_a = self.offset_sigma_a = NAN
        self.gain = self.gain_sigma = self.offset_gain_correlation = NAN
        self.resistance_scale = self.resistance_sigma = NAN
        self.bias_v = self.bias_sigma_v = NAN
        self.sweeps = self.capacity_age_s = NAN


def encode_record(record: Record) -> bytes:
    """The bytes of a record."""
    values = [getattr(record, name) for name in _WHOLE_NUMBERS + _FLOATS]
    data = struct.pack(_HEAD, _MAGIC, FORMAT_VERSION, _RECORD_BYTES) + struct.pack(_BODY, *values)
    return data + struct.pack("<I", crc32(data))


def decode_record(data: bytes) -> "Record | None":
    """The record at the start of `data`, or None if it is not whole."""
    if len(data) < _RECORD_BYTES:
        return None
    magic, version, length = struct.unpack_from(_HEAD, data)
    if magic != _MAGIC or version < 1 or not _RECORD_BYTES <= length <= len(data):
        return None
    end = length - _CHECKSUM_BYTES
    if struct.unpack_from("<I", data, end)[0] != crc32(data[:end]):
        return None
    record = Record()
    for name, value in zip(_WHOLE_NUMBERS + _FLOATS, struct.unpack_from(_BODY, data, _HEAD_BYTES)):
        setattr(record, name, value)
    return record
