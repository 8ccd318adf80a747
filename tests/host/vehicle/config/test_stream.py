"""The stream of raw samples."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agvbms._vehicle.stream import COUNTER_PERIOD, sample_line
from agvbms_host._vehicle.config.stream import Sample, StreamDecoder

LINES = [sample_line(k, 10 * (k + 1), k / 4, 25.0, 20.0) for k in range(6)]
SAMPLES = [Sample(k, (k + 1) / 100, k / 4, 25.0, 20.0) for k in range(6)]


def test_a_line_of_version_1_opens():
    (sample,) = StreamDecoder().feed(b"#S1,41,420,-12.50000,25.6000,*ecd96a00\n")
    assert sample[:4] == (41, 0.42, -12.5, 25.6)
    assert math.isnan(sample.temperature_c)


@given(
    st.integers(0, len(LINES[2]) - 1), st.binary(max_size=40), st.integers(0, 9), st.integers(1, 99)
)
def test_damage_gives_no_wrong_sample_and_is_counted(place, junk, cut, piece_length):
    data = b"".join([*LINES[:2], LINES[2][:place], junk, LINES[2][place + cut :], *LINES[3:]])
    decoder, found = StreamDecoder(), []
    for start in range(0, len(data), piece_length):
        found += decoder.feed(data[start : start + piece_length])
    assert found in (SAMPLES, SAMPLES[:2] + SAMPLES[3:])
    assert decoder.lost == len(SAMPLES) - len(found)


def test_the_counters_run_on_through_their_wraps_and_a_restart():
    last = COUNTER_PERIOD - 1
    sent = [(last - 1, last - 9), (last, 0), (1, 20), (0, 10), (1, 20)]
    decoder = StreamDecoder()
    found = decoder.feed(b"".join(sample_line(*counters, 0.0, 1.0, 2.0) for counters in sent))
    assert [sample.number - last for sample in found] == [-1, 0, 2, 3, 4]
    times_s = [sample.time_s - found[0].time_s for sample in found]
    assert times_s == pytest.approx([0.0, 0.01, 0.03, 0.04, 0.05])
    assert (decoder.lost, decoder.restarts, decoder.damaged) == (1, 1, 0)
