"""Checksummed lines: what damage can and cannot do, and a port that nobody reads."""

import os
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agvbms._telemetry.message import encode
from agvbms._telemetry.serial_link import SerialLink, frame_line
from agvbms_host._vehicle.telemetry.lines import MessageDecoder
from agvbms_host._vehicle.telemetry.validation import parse_message

NOISE = st.binary(max_size=40) | st.lists(
    st.sampled_from([b"$", b"*", b"\r", b"\n", b"{", b"}", b"00000000", b">>> "]), max_size=8
).map(b"".join)


@pytest.fixture(scope="module")
def payloads(sample):
    return [encode({**sample, "sequence": n, "profile": "a$b*00000000\n é"}) for n in range(3)]


def decode(stream, chunk_bytes):
    decoder = MessageDecoder()
    starts = range(0, len(stream), chunk_bytes)
    return [each for at in starts for each in decoder.feed(stream[at : at + chunk_bytes])]


@settings(max_examples=300)
@given(
    edits=st.lists(st.tuples(st.integers(0, 900), st.integers(0, 20), NOISE), max_size=3),
    cut_short=st.integers(0, 14),
    chunk_bytes=st.integers(7, 3000),
)
def test_damage_costs_only_its_own_line_and_never_gives_a_wrong_value(
    payloads, edits, cut_short, chunk_bytes
):
    first, middle, last = map(frame_line, payloads)
    damaged = middle[: len(middle) - cut_short]
    for place, removed, inserted in edits:
        damaged = damaged[:place] + inserted + damaged[place + removed :]
    sent = [parse_message(payload) for payload in payloads]
    received = decode(first + damaged + last, chunk_bytes)
    assert received == (sent if middle[:-2] in damaged else sent[::2])


@given(noise=st.lists(NOISE, min_size=3, max_size=3), chunk_bytes=st.integers(1, 3000))
def test_every_line_is_found_among_arbitrary_bytes(payloads, noise, chunk_bytes):
    stream = b"".join(n + frame_line(payload) for n, payload in zip(noise, payloads, strict=True))
    assert decode(stream, chunk_bytes) == [parse_message(payload) for payload in payloads]


@given(payload=st.binary(max_size=60))
def test_a_good_checksum_alone_does_not_make_a_message(payloads, payload):
    decoder = MessageDecoder()
    assert decoder.feed(frame_line(payload)) == []
    assert decoder.damaged == 1
    assert len(decoder.feed(frame_line(payloads[0]))) == 1


def test_no_flipped_bit_is_accepted(payloads):
    line = frame_line(payloads[0])
    for bit in range(8 * (len(line) - 2)):
        flipped = bytearray(line)
        flipped[bit // 8] ^= 1 << bit % 8
        assert MessageDecoder().feed(bytes(flipped)) == []


def test_a_line_that_never_ends_takes_no_more_memory(payloads):
    decoder = MessageDecoder()
    decoder.feed(b"$")
    tracemalloc.start()
    for _ in range(1000):
        decoder.feed(b"x" * 4096)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 500_000
    assert len(decoder.feed(frame_line(payloads[0]))) == 1


def test_a_port_that_nobody_reads_holds_nothing_up_and_then_gives_the_newest(sample):
    reading, writing = os.pipe()  # a write that did not ask first would block for ever
    with os.fdopen(reading, "rb", 0) as reader, os.fdopen(writing, "wb", 0) as writer:
        link = SerialLink(writer)
        for sequence in range(200):
            link.send({**sample, "sequence": sequence})
        assert link.dropped > 0
        stream = reader.read(1 << 20)
        link.close()
        decoder = MessageDecoder()
        numbers = [each["sequence"] for each in decoder.feed(stream + reader.read(1 << 20))]
        assert decoder.damaged == 0
        assert numbers == sorted(numbers)
        assert (len(numbers), numbers[-1]) == (200 - link.dropped, 199)

        reader.close()
        link.send(sample)
        assert link.problems == ("serial_failed",)
