"""The message, its strict reader, and the packed form in which it waits."""

import json
import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agvbms import Gauge
from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.language import field_names
from agvbms._telemetry.backlog import PackedBacklog
from agvbms._telemetry.message import ESTIMATE_KEYS, KEYS, READING_KEYS, Reporter, encode
from agvbms_host._vehicle.telemetry.lines import MessageDecoder
from agvbms_host._vehicle.telemetry.validation import MessageError, check_message, parse_message

JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)


def test_the_message_carries_every_output_of_the_gauge(sample, working_gauge):
    assert set(field_names(Estimate)) <= set(KEYS) == set(sample)
    received = parse_message(encode(sample))
    for key in ESTIMATE_KEYS:
        value = getattr(working_gauge, key)
        assert received[key] == (None if math.isnan(value) else pytest.approx(value, rel=1e-5))
    assert (received["time_s"], received["discharged_ah"]) == (1_800_000_001, 123456.7891)


def test_a_line_that_the_first_release_sent_is_still_read():
    (message,) = MessageDecoder().feed((Path(__file__).parent / "version1.line").read_bytes())
    assert (message["vehicle_id"], message["soc"], message["voltage_v"]) == ("a", 0.745105, None)


def test_each_start_numbers_its_messages_afresh_under_another_boot(profile, working_gauge):
    first, second = Reporter("agv7", profile), Reporter("agv7", profile)
    messages = [reporter.message(working_gauge, 1) for reporter in (first, first, second)]
    assert [message["sequence"] for message in messages] == [0, 1, 0]
    assert messages[0]["boot"] == messages[1]["boot"] != messages[2]["boot"]


def test_unknown_values_stay_unknown_through_the_backlog(profile):
    """PX4/PX4-Autopilot PR 27929: a missing time remaining was taken for zero seconds."""
    message = Reporter("agv7", profile).message(
        Gauge(profile), 0, current_a=math.nan, voltage_v=math.inf, temperature_c=0.0
    )
    backlog = PackedBacklog(1)
    backlog.append(message)
    for payload in (encode(message), backlog.payload(0)):
        received = parse_message(payload)
        for key in ("soc", "time_to_empty_s", "current_a", "voltage_v", "time_s", "charged_ah"):
            assert received[key] is None
        assert received["temperature_c"] == 0.0


@given(
    readings=st.lists(
        st.fixed_dictionaries(
            {
                **dict.fromkeys(READING_KEYS, st.none() | st.floats(-1e6, 1e6, width=32)),
                "time_s": st.none() | st.integers(0, 2**32 - 2),
                "problems": st.sets(st.sampled_from(["mqtt_down", "store_failed", "state_lost"])),
            }
        ),
        min_size=1,
        max_size=25,
    ),
    capacity=st.integers(1, 20),
)
def test_the_backlog_gives_back_its_newest_messages(sample, readings, capacity):
    messages = [
        {**sample, **each, "sequence": number, "problems": sorted(each["problems"])}
        for number, each in enumerate(readings)
    ]
    backlog = PackedBacklog(capacity)
    for message in messages:
        backlog.append(message)
    assert backlog.dropped == backlog.first == max(0, len(messages) - capacity)
    for number in range(backlog.first, backlog.end):
        received = parse_message(backlog.payload(number))
        received["problems"].sort()
        for key, value in messages[number].items():
            rounded = isinstance(value, float)
            assert received[key] == (pytest.approx(value, rel=1e-5) if rounded else value)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("soc", 80),
        ("soc", "0.8"),
        ("soc", True),
        ("soc_low", 1.0),
        ("time_to_empty_s", -1),
        ("current_a", math.nan),
        ("voltage_v", 10**400),
        ("sequence", 1.5),
        ("sequence", None),
        ("boot", 2**63),
        ("time_s", 1.8e12),
        ("vehicle_id", "a/#"),
        ("format_version", 2),
        ("faults", ["<b>"]),
        ("alerts", "low_charge"),
        ("profile", "\0"),
    ],
)
def test_a_bad_value_is_refused_by_its_key(sample, key, value):
    with pytest.raises(MessageError, match=key):
        check_message({**sample, key: value})


@pytest.mark.parametrize(
    "payload", [b"", b"[]", b"[" * 8000, b"\xff", b" " * 9000, b"1" * 5000, b'{"soc":NaN}']
)
def test_what_is_no_message_is_refused(payload):
    with pytest.raises(MessageError):
        parse_message(payload)


def test_a_key_given_twice_is_refused(sample):
    with pytest.raises(MessageError, match="twice"):
        parse_message(encode(sample)[:-1] + b',"soc":0.1}')


def test_keys_of_a_later_release_are_kept_and_missing_ones_are_unknown():
    heading = {"format_version": 1, "vehicle_id": "a", "boot": 1, "sequence": 0, "uptime_s": 0}
    message = check_message({**heading, "power_w": 5})
    assert (message["power_w"], message["soc"], message["faults"]) == (5, None, [])


@given(key=st.sampled_from(KEYS), value=JSON_VALUES)
def test_any_value_is_refused_or_read_as_it_was_sent(sample, key, value):
    try:
        message = parse_message(json.dumps({**sample, key: value}))
    except MessageError:
        return
    assert message[key] == value or message[key] == float(value)
    assert message["soc"] is None or 0 <= message["soc"] <= 1
    json.dumps(message, allow_nan=False)
