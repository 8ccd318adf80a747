"""The stored format."""

import struct
from binascii import crc32

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agvbms._kernels.base.memory import SAVED_SOC
from agvbms._saved.record import Record, decode_record, encode_record
from agvbms._saved.slots import Slots

VERSION_1 = bytes.fromhex(
    "4147565301009000e110000000000000070000000000000000d2496b0000000000000000"
    "00000000f4f3052a010000009a79072a010000000034e23004000000008e765749000000"
    "0000c07f0000c07f0000c07f0000203f0ad7233c000000000000003fcdcc4c3d0000a03f"
    "0ad7233c000000000000c03fcdcc4c3d000000006f12033b00006144000061452a3cb878"
)


def test_a_version_1_record_restores_everything(start, tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state" / "state-a").write_bytes(VERSION_1)
    record = decode_record(VERSION_1)
    assert encode_record(record)[8:140] == VERSION_1[8:140]
    vehicle = start(now_s=1_800_000_060)
    gauge, saved = vehicle.gauge, vehicle.saved
    assert (gauge.soc, gauge.soh) == pytest.approx((0.625, 0.8), abs=0.002)
    assert gauge.current_offset_a == pytest.approx(0.5, abs=0.01)
    assert (saved.boot, saved.discharged_ah, saved.charged_ah) == (8, 5_000_000.5, 5_000_100.25)
    assert (saved.discharged_wh, saved.operating_s) == (18_000_000.0, 315_000_000.0)


def test_a_later_version_that_adds_fields_still_opens():
    body = encode_record(decode_record(VERSION_1))[8:-4] + bytes(8)
    data = b"AGVS" + struct.pack("<HH", 3, len(body) + 12) + body
    assert decode_record(data + struct.pack("<I", crc32(data))).memory[SAVED_SOC] == 0.625


def test_a_record_is_too_long_for_the_first_release_to_misread():
    assert len(encode_record(Record())) > 512  # it read no more, and wanted the checksum in them


@given(st.binary(max_size=600), st.sampled_from([0, 4, 8, 100]))
def test_arbitrary_bytes_are_no_record(noise, kept):
    assert decode_record(VERSION_1[:kept] + noise) is None


@given(st.integers(0, len(VERSION_1) - 1), st.integers(0, 8), st.binary(max_size=8))
def test_a_damaged_record_gives_way_to_the_older_one(tmp_path_factory, at, dropped, inserted):
    damaged = VERSION_1[:at] + inserted + VERSION_1[at + dropped :]
    folder = tmp_path_factory.mktemp("state")
    (folder / "state-a").write_bytes(encode_record(Record()))
    (folder / "state-b").write_bytes(damaged)
    whole = encode_record(decode_record(VERSION_1) if damaged.startswith(VERSION_1) else Record())
    assert encode_record(Slots(str(folder)).read()) == whole
