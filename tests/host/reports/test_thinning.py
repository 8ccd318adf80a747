"""What a trace keeps of a log, whatever its length and however it is chunked."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agvbms._kernels.base.faults import CURRENT_BIAS
from agvbms_host._reports.envelope import Envelope
from agvbms_host._reports.replay.episodes import MOST_SPANS
from agvbms_host._reports.replay.page import report_page
from agvbms_host._reports.replay.trace import Trace

ROWS = st.lists(
    st.tuples(st.floats(0.002, 1e5), st.floats(-1e6, 1e6, width=32) | st.just(np.nan)),
    min_size=1,
    max_size=120,
)


def traced(chunk_rows, **columns):
    trace = Trace("log", 600.0)
    for start in range(0, len(columns["time_s"]), chunk_rows):
        trace.add({name: values[start : start + chunk_rows] for name, values in columns.items()})
    trace.finish({})
    return trace


def spans(episodes):
    return list(zip(episodes.start_s.tolist(), episodes.end_s.tolist(), strict=True))


@given(ROWS, st.integers(1, 40), st.integers(1, 30))
def test_each_slice_holds_the_extremes_of_its_rows_however_they_arrive(rows, limit, chunk_rows):
    steps_s, values = np.array(rows).T
    time_s = np.cumsum(steps_s)
    whole, chunked = Envelope(1, limit), Envelope(1, limit)
    whole.add(time_s, values[None])
    for start in range(0, len(rows), chunk_rows):
        chunked.add(time_s[start : start + chunk_rows], values[None, start : start + chunk_rows])

    assert len(chunked.first_s) <= limit
    np.testing.assert_array_equal(chunked.first_s, whole.first_s)
    inside = (chunked.first_s[:, None] <= time_s) & (time_s <= chunked.last_s[:, None])
    assert (inside.sum(axis=0) == 1).all()
    np.testing.assert_array_equal(chunked.low[0], [np.fmin.reduce(values[k]) for k in inside])
    np.testing.assert_array_equal(chunked.high[0], [np.fmax.reduce(values[k]) for k in inside])


@pytest.mark.parametrize("chunk_rows", [1, 7, 1000])
def test_events_keep_their_times_across_chunks_and_stop_at_a_gap(chunk_rows):
    time_s = np.concatenate([np.arange(300.0), np.arange(2000.0, 2100.0)])
    current_a = np.full(400, 5.0)
    current_a[11:14] = -8.0  # braking
    current_a[20:95] = -0.1  # a shunt's offset at rest
    current_a[101:201] = -20.0
    faults = np.where((time_s > 250) & (time_s <= 2010), CURRENT_BIAS, 0)
    capacity_ah = np.full(400, 40.0)
    events = traced(
        chunk_rows, time_s=time_s, current_a=current_a, faults=faults, capacity_ah=capacity_ah
    ).events

    assert {key: spans(found) for key, found in events.items() if found.count} == {
        ("fault", "current_bias"): [(250, 299), (2000, 2010)],
        ("charging", "charging"): [(100, 200)],
        ("gap", "gap in the log"): [(299, 2000)],
    }


def test_a_chattering_fault_is_counted_exactly_in_bounded_space():
    time_s = np.arange(50_000.0)
    faults = np.where((time_s % 2 == 1) & (abs(time_s - 25_000) > 5000), CURRENT_BIAS, 0)
    found = traced(3000, time_s=time_s, faults=faults).events["fault", "current_bias"]

    assert found.count == found.total_s == 20_000
    assert len(found.start_s) == MOST_SPANS
    assert (found.start_s[0], found.end_s[-1]) == (0, 49_999)
    assert not any(start < 25_000 < end for start, end in spans(found))


def test_a_trace_stops_growing_and_can_cross_between_processes():
    def size(rows):
        time_s = np.arange(float(rows))
        return len(pickle.dumps(traced(50_000, time_s=time_s, current_a=np.sin(time_s))))

    assert size(1_280_000) < 1.01 * size(160_000)


def test_many_logs_share_one_allowance():
    time_s = np.arange(80_000.0)
    columns = {"time_s": time_s, "current_a": np.random.default_rng(0).normal(10, 5, len(time_s))}

    def size(count):
        trace = Trace("agv", 600.0, count)
        trace.add(columns)
        trace.finish({})
        return len(report_page([trace] * count, "pack", "default"))

    assert size(20) < 2 * size(1)
