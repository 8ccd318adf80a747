import math

import numpy as np
import pytest

from agvbms._kernels.outputs.trend import (
    Trend,
    trend_cycles,
    trend_follow,
    trend_restart,
    trend_update,
)

TWO_DUTIES = 0.9 - np.cumsum([0.0] + [2e-5] * 7200 + [4e-5] * 3600)


def fitted(forgetting, number=float):
    trend = Trend()
    trend_restart(trend, TWO_DUTIES[0])
    for name, value in vars(trend).items():
        setattr(trend, name, number(value))
    for soc in TWO_DUTIES[1:]:
        trend_update(trend, number(soc), number(1.0), number(forgetting))
    return trend


def test_the_line_follows_a_change_of_duty():
    trend = fitted(0.998)
    assert trend.level == pytest.approx(0.61205, abs=1e-5)
    assert trend.slope_per_s == pytest.approx(-3.988e-5, abs=1e-8)


def test_without_forgetting_it_lags():
    assert fitted(1.0).slope_per_s == pytest.approx(-2.519e-5, abs=1e-8)


def test_float32_is_enough_because_the_line_is_centred_on_the_present():
    trend = fitted(0.998, np.float32)
    assert trend.slope_per_s.dtype == np.float32
    assert trend.slope_per_s == pytest.approx(-3.988e-5, rel=0.005)


def test_one_update_in_ten_seconds_gives_the_same_line():
    trend = Trend()
    for soc in TWO_DUTIES[::10]:
        trend_follow(trend, soc, 10.0)
    assert trend.level == pytest.approx(0.61205, abs=2e-5)
    assert trend.slope_per_s == pytest.approx(-3.988e-5, abs=2e-8)


def test_a_jump_of_the_estimate_is_not_taken_for_a_slope():
    trend = Trend()
    for soc in np.concatenate([TWO_DUTIES[:1000:10], TWO_DUTIES[1000:1200:10] - 0.3]):
        trend_follow(trend, soc, 10.0)
    assert trend.slope_per_s == pytest.approx(-2e-5, rel=0.01)


@pytest.mark.parametrize(
    ("level", "slope_per_s", "cycle_time_s", "cycles"),
    [
        (0.612, -4e-5, 240.0, 41),
        (0.1, -4e-5, 240.0, 0),
        (0.612, -4e-5, 1.0, 300),
        (0.612, 0.0, 240.0, math.nan),
        (0.612, 1e-5, 240.0, math.nan),
        (0.612, -4e-5, math.nan, math.nan),
    ],
)
def test_cycles_are_whole_or_unknown(level, slope_per_s, cycle_time_s, cycles):
    trend = Trend()
    trend.level, trend.slope_per_s = level, slope_per_s
    assert trend_cycles(trend, 0.012, 0.2, cycle_time_s) == pytest.approx(cycles, nan_ok=True)
