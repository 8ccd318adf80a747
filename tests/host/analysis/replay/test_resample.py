"""From rows to fixed steps."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from agvbms_host._logs import resample
from agvbms_host._logs.table.log import Log

NAN = float("nan")

rows = st.lists(
    st.tuples(
        st.sampled_from([0.1, 1.0, 60.0]) | st.floats(0.9, 1.1) | st.floats(0.01, 30.0),
        st.floats(-100.0, 100.0),
    ),
    min_size=1,
    max_size=60,
).map(lambda pairs: (np.cumsum([p[0] for p in pairs]), np.array([p[1] for p in pairs])))


def steps_of(time_s, current_a, step_s=1.0, max_gap_s=600.0, cuts=()):
    """The steps' currents and skips, and each row's step, over all chunks and batches."""
    resampler = resample.Resampler(step_s, max_gap_s)
    currents, skips, step_of_row = [], [], []
    for times, values in zip(np.split(time_s, cuts), np.split(current_a, cuts), strict=True):
        for steps in resampler.batches(Log("log", times, values, values + 1, values + 2)):
            assert_allclose(steps.voltage_v, steps.current_a + 1, atol=1e-9)
            assert_allclose(steps.temperature_c, steps.current_a + 2, atol=1e-9)
            assert len(steps.time_s) <= resample.BATCH_LENGTH
            step_of_row += (steps.step_of_row + len(currents)).tolist()
            currents += steps.current_a.tolist()
            skips += steps.skip_s.tolist()
    return currents, skips, step_of_row


@pytest.mark.parametrize("start_s", [0.0, 0.1, -5.0, 1.7e9 + 0.3])
def test_rows_at_the_step_pass_unchanged(start_s):
    current_a = np.sin(np.arange(100))
    currents, skips, step_of_row = steps_of(start_s + np.arange(100), current_a)
    assert (currents, set(skips), step_of_row) == (current_a.tolist(), {0}, list(range(100)))


def test_faster_rows_are_averaged_and_show_the_last_completed_step():
    currents, _, step_of_row = steps_of(np.cumsum(np.full(22, 0.1)), np.arange(22.0))
    assert currents == pytest.approx([0, 5.5, 15.5])
    assert step_of_row == [0] * 10 + [1] * 10 + [2] * 2


def test_a_slow_row_is_held_over_the_interval_that_ends_at_it():
    assert steps_of(np.array([0, 3, 4.5, 6]), np.array([9.0, 1, 2, 4])) == (
        [9, 1, 1, 1, 2, 3, 4],
        [0] * 7,
        [0, 3, 4, 6],
    )


def test_a_gap_is_skipped_and_the_row_after_it_is_a_step():
    time_s = np.array([0, 2, 2.5, 100.25, 101.25])
    assert steps_of(time_s, np.array([1.0, 2, 3, 4, 5]), max_gap_s=2.0) == (
        [1, 2, 2, 4, 5],
        [0, 0, 0, 97.25, 0],
        [0, 2, 2, 3, 4],
    )


def test_unknown_stays_unknown_unless_the_step_has_other_readings():
    currents, _, _ = steps_of(np.array([0, 2, 2.5, 3]), np.array([1, NAN, NAN, 4]))
    assert_array_equal(currents, [1, NAN, NAN, 4])


@given(rows, st.sampled_from([0.1, 1.0, 2.5]))
def test_charge_is_conserved_at_the_end_of_every_step(log, step_s):
    time_s, current_a = log
    currents, _, _ = steps_of(time_s, current_a, step_s)
    charge_as = np.cumsum(current_a * np.diff(time_s, prepend=time_s[0]))
    ends_s = time_s[0] + step_s * np.arange(1, len(currents))
    assert len(currents) - 1 == int((time_s[-1] - time_s[0]) / step_s + 1e-4)
    assert_allclose(
        np.cumsum(currents[1:]) * step_s, np.interp(ends_s, time_s, charge_as), atol=0.05 * step_s
    )


@given(rows, st.integers(1, 60))
def test_nothing_depends_on_a_later_row(log, kept):
    time_s, current_a = log
    whole = steps_of(time_s, current_a, max_gap_s=20.0)
    start = steps_of(time_s[:kept], current_a[:kept], max_gap_s=20.0)
    for of_start, of_whole in zip(start, whole, strict=True):
        assert of_start == of_whole[: len(of_start)]


@given(rows, st.lists(st.integers(0, 60)).map(sorted), st.integers(1, 9))
def test_chunks_and_batches_change_nothing(log, cuts, batch_length):
    whole = steps_of(*log, max_gap_s=20.0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(resample, "BATCH_LENGTH", batch_length)
        assert steps_of(*log, max_gap_s=20.0, cuts=cuts) == whole


@given(rows, st.integers(0, 60))
def test_the_extremes_are_averaged_like_the_other_readings(rows, cut):
    time_s, values = rows
    resampler = resample.Resampler(1.0, 20.0)
    for times, part in zip(np.split(time_s, [cut]), np.split(values, [cut]), strict=True):
        sparse = np.where(part > 0.0, part, NAN)
        log = Log("log", times, part, sparse, part, lowest_cell_v=part, highest_cell_v=sparse)
        for steps in resampler.batches(log):
            expected = [steps.current_a, steps.voltage_v, steps.current_a * NAN]
            assert_array_equal(steps.extremes.T, expected)


def test_extremes_may_begin_in_a_later_chunk():
    resampler = resample.Resampler(1.0, 600.0)
    ones = np.ones(3)
    (first,) = resampler.batches(Log("log", np.array([0, 1, 1.5]), ones, ones, ones))
    later = Log("log", np.array([2, 3, 4.0]), ones, ones, ones, highest_temperature_c=40 * ones)
    (second,) = resampler.batches(later)
    assert first.extremes is None
    assert second.extremes[:, 2].tolist() == [40, 40, 40]
