"""The VE.Direct decoder, and the driver against the emulated monitor."""

import math
import re
import subprocess
from itertools import combinations, pairwise
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tests.support.chips.vedirect import VeDirectShunt, encode_block

from agvbms._sensors.sensor import SensorError
from agvbms._sensors.vedirect import VeDirect
from agvbms._sensors.vedirect_blocks import BlockReader
from agvbms_host._targets.runtimes.firmware import firmware_sources, lay_out

HEX_FRAME = b":7FF0F0040\n"
readings = st.tuples(st.integers(0, 70_000), st.integers(-500_000, 500_000))
piece_lengths = st.integers(1, 300)


def live_block(reading):
    return encode_block([("PID", "0xA389"), ("V", reading[0]), ("I", reading[1]), ("Alarm", "OFF")])


def decode(data, piece_length=256):
    """The (V, I) of each block that the driver would accept."""
    reader, found = BlockReader(), []
    for start in range(0, len(data), piece_length):
        for block in reader.feed(data[start : start + piece_length]):
            if b"V" in block.fields and b"I" in block.fields:
                found.append((block.number(b"V"), block.number(b"I")))
        assert len(reader.unfinished) <= 1024
    return found


def test_the_emulator_gives_the_checksum_of_a_worked_example():
    block = encode_block([("V", 25600), ("I", -12500)])
    assert block == b"\r\nV\t25600\r\nI\t-12500\r\nChecksum\t\xac"
    assert decode(block) == [(25600, -12500)]


@pytest.mark.parametrize("piece_length", [1, 7, 4096])
def test_every_checksum_byte_is_taken_as_one_even_before_a_hex_frame(piece_length):
    blocks = {}
    for length in range(1, 20):
        for letter in range(33, 127):
            block = encode_block([("V", 1), ("I", 2), ("X", "z" * length + chr(letter))])
            blocks[block[-1]] = block
    assert len(blocks) == 256
    for between in (b"", HEX_FRAME):
        assert decode(between.join(blocks.values()), piece_length) == [(1, 2)] * 256


@pytest.mark.parametrize("sent", [(25600, -12500), (25601, 7)])
def test_a_hex_frame_may_come_between_any_two_bytes(sent):
    block = live_block(sent)
    for cut in range(len(block) + 1):
        for piece_length in (1, 500):
            assert decode(block[:cut] + HEX_FRAME + block[cut:], piece_length) == [sent]


@given(st.lists(readings, max_size=8), piece_lengths)
def test_how_the_bytes_are_split_changes_nothing(sent, piece_length):
    assert decode(b"".join(map(live_block, sent)), piece_length) == sent


scraps = st.sampled_from([b"\r\n", b"\t", b":", b"\n", b"Checksum\t", b"\r\nV\t1", b":A0", b"\xff"])


@settings(max_examples=300)
@given(st.lists(st.binary(max_size=700) | scraps, max_size=12), readings, piece_lengths)
def test_arbitrary_bytes_give_no_reading_and_cost_at_most_the_next_block(junk, sent, piece_length):
    found = decode(b"".join(junk) + live_block(sent) * 3, piece_length)
    assert found in ([sent] * 2, [sent] * 3)


@settings(max_examples=300)
@given(st.lists(readings, min_size=5, max_size=5), st.data(), piece_lengths)
def test_a_changed_lost_or_added_byte_never_gives_a_wrong_value(sent, data, piece_length):
    blocks = list(map(live_block, sent))
    place = data.draw(st.integers(0, len(blocks[1]) - 1))
    byte = data.draw(st.binary(max_size=1))
    blocks[1] = blocks[1][:place] + byte + blocks[1][place + data.draw(st.integers(0, 1)) :]
    found = decode(b"".join(blocks), piece_length)
    assert set(found) <= set(sent)
    assert (found[0], found[-2:]) == (sent[0], sent[-2:])


def test_a_run_of_lost_bytes_hardly_ever_splices_a_wrong_value():
    """One splice in 256 has the right sum. Most of those are malformed; the rest cannot be told."""
    sent = [(25_000 + 37 * k, -9_000 - 411 * k) for k in range(40)]
    wrong = cuts = 0
    for first, second in pairwise(sent):
        stream = live_block(first) + live_block(second)
        for start in range(len(stream) // 2):
            for length in range(2, len(stream) // 2, 3):
                cuts += 1
                wrong += bool(set(decode(stream[:start] + stream[start + length :])) - set(sent))
    print(f"{wrong} wrong values from {cuts} cuts")
    assert wrong < cuts / 2000


def test_two_errors_that_cancel_in_the_sum_are_caught_if_they_break_the_form():
    block = bytearray(live_block((25600, -12500)))
    block[block.index(b"256")] ^= 0x80
    block[block.index(b"125")] ^= 0x80
    assert sum(block) % 256 == 0
    assert decode(bytes(block)) == []


def test_a_lost_checksum_costs_only_its_own_block():
    assert decode(live_block((1, 2))[:-1] + live_block((3, 4))) == [(3, 4)]


@pytest.mark.parametrize("value", ["---", "", "-", "1e3", "+5", " 5", "1_0", "9" * 30])
def test_what_is_not_a_plain_number_is_unknown(value):
    ((voltage, current),) = decode(live_block((value, 7)))
    assert math.isnan(voltage)
    assert current == 7


@pytest.fixture
def capture(measured_data):
    return (measured_data / "exports" / "victron_bmv.vedirect").read_bytes()


def test_a_real_capture_decodes_whole(capture):
    blocks = BlockReader().feed(capture)
    assert len(blocks) == len(re.findall(rb"\nChecksum\t.", capture, re.DOTALL)) > 900
    assert all(block.fields for block in blocks)
    pairs = re.findall(rb"\nV\t(\d+)\r\nI\t(-?\d+)\r", capture[: capture.rindex(b"Checksum")])
    assert decode(capture, 13) == [(int(voltage), int(current)) for voltage, current in pairs]


def test_micropython_decodes_the_real_capture_alike(capture, require_tool, tmp_path):
    script = (
        "from agvbms._sensors.vedirect_blocks import BlockReader\n"
        "reader, file = BlockReader(), open('capture', 'rb')\n"
        "while data := file.read(61):\n"
        "    for block in reader.feed(data):\n"
        "        b'V' in block.fields and print(block.number(b'V'), block.number(b'I'))\n"
    )
    lay_out({**firmware_sources(), "capture": capture}, tmp_path)
    command = [require_tool("micropython"), "-c", script]
    lines = subprocess.check_output(command, cwd=tmp_path, text=True, timeout=120).splitlines()
    assert [tuple(map(float, line.split())) for line in lines] == decode(capture)


@pytest.fixture
def shunt():
    return VeDirectShunt()


@pytest.fixture
def driver(shunt):
    driver = VeDirect(SimpleNamespace(uart=lambda settings, baud: shunt), {})
    driver.start()
    return driver


def test_the_driver_turns_the_sign_and_holds_a_block_until_the_next(shunt, driver):
    driver.sample(500)
    assert math.isnan(driver.current_a)
    for second in range(12):  # with history blocks and HEX frames between
        shunt.elapse(1000, 12.5 - second * 5, 25.6, 31.0 if second else math.nan)
        for _ in range(2):
            driver.sample(500)
            assert (driver.current_a, driver.voltage_v) == (12.5 - second * 5, 25.6)
        assert driver.temperature_c == 31.0 if second else math.isnan(driver.temperature_c)


@pytest.mark.parametrize(
    ("sent", "problem"),
    [
        (b"", "sensor_silent"),
        (live_block((1, 2))[:-1] + b"?", "sensor_garbled"),
        (encode_block([("V", 12000), ("I", 900), ("VPV", 30000), ("CS", 3)]), "sensor_wrong_chip"),
    ],
)
def test_a_reading_goes_stale_and_the_reason_is_named(shunt, driver, sent, problem):
    shunt.elapse(1000, 3.0, 25.0, 20.0)
    driver.sample(1000)
    for _ in range(3):
        shunt.inject(sent)
        driver.sample(1000)
        assert driver.current_a == 3.0
    with pytest.raises(SensorError, match=problem):
        driver.sample(1000)


def readings_after(driver, shunt, data):
    shunt.inject(data)
    driver.sample(1)
    return driver.voltage_v, driver.current_a


def test_a_splice_that_passes_the_checksum_is_caught_by_its_power(shunt, driver):
    """Every run of lost bytes that leaves the sum right, over blocks that carry their power."""

    def block(voltage_mv, current_ma):
        power_w = round(voltage_mv * current_ma / 1e6)
        return encode_block([("V", voltage_mv), ("I", current_ma), ("P", power_w), ("AR", 0)])

    sent = [(25_000 + 37 * k, -9_000 - 411 * k) for k in range(200)]
    spliced = 0
    for first, second in pairwise(sent):
        stream = block(*first) + block(*second)
        true = [pytest.approx((mv / 1000, -ma / 1000), rel=0.005) for mv, ma in (first, second)]
        for start, end in combinations(range(len(stream)), 2):
            if sum(stream[start:end]) % 256 == 0:
                damaged = stream[:start] + stream[end:]
                spliced += bool(set(decode(damaged)) - {first, second})
                driver.start()
                found = readings_after(driver, shunt, block(*first) + damaged)
                assert found in true
    print(f"{spliced} splices passed the checksum")
    assert spliced > 20


def test_a_monitor_that_reckons_its_power_otherwise_loses_one_block(shunt, driver):
    block = encode_block([("V", 25_000), ("I", -2000), ("P", -70)])
    idle = encode_block([("V", 26_000), ("I", 0), ("P", 0)])
    assert readings_after(driver, shunt, idle + block) == (26.0, 0.0)
    assert readings_after(driver, shunt, block) == (25.0, 2.0)
