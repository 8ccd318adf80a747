"""The Gauge object, with each estimator."""

import json
import math
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agvbms import Gauge
from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.faults import FAULT_NAMES
from agvbms._kernels.base.language import field_names
from agvbms._kernels.outputs.alerts import ALERT_NAMES


def test_every_output_is_a_read_only_attribute_that_starts_unknown(profile):
    gauge = Gauge(profile, "qb")
    assert math.isnan(gauge.soc)
    assert math.isnan(gauge.time_to_empty_s)
    assert gauge.faults == gauge.alerts == ()
    for name in field_names(Estimate):
        with pytest.raises(AttributeError):
            setattr(gauge, name, getattr(gauge, name))


def test_every_output_fault_and_alert_is_documented(repository):
    page = (repository / "docs" / "reference" / "outputs.md").read_text(encoding="utf-8")
    names = [*field_names(Estimate), *FAULT_NAMES, *ALERT_NAMES]
    assert [name for name in names if f"`{name}`" not in page] == []


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"estimator": "ukf"}, ValueError, "default, qb, ekf"),
        ({"soc0": 80}, ValueError, "soc0 must be from 0 to 1"),
        ({"soc0": "0.5"}, TypeError, "soc0 must be a number"),
        ({"cycle_time_s": 0}, ValueError, "cycle_time_s"),
        ({"cycle_time_s": math.inf}, ValueError, "cycle_time_s"),
        ({"reserve": -0.1}, ValueError, "reserve"),
        ({"low_temperature_c": 60}, ValueError, "below high_temperature_c"),
        ({"cycle_time": 240}, TypeError, "cycle_time_s"),
        ({"profile": "pack.json"}, TypeError, "load_profile"),
    ],
)
def test_bad_arguments_are_refused(profile, arguments, error, words):
    with pytest.raises(error, match=words):
        Gauge(**{"profile": profile} | arguments)


def test_bad_readings_and_gaps_are_refused(profile):
    gauge = Gauge(profile)
    with pytest.raises(TypeError, match="voltage_v"):
        gauge.step(1.0, "26.0")
    with pytest.raises(ValueError, match="negative"):
        gauge.skip(-1)


def test_none_is_nan_and_any_kind_of_number_will_do(profile, estimator):
    first, second = Gauge(profile, estimator), Gauge(profile, estimator, math.nan)
    first.step(np.float32(2), 26)
    first.step(None, None)
    second.step(2.0, 26.0, math.nan)
    second.step(math.nan, math.nan, math.nan)
    assert (first.soc, first.soc_low) == (second.soc, second.soc_low)
    assert type(first.soc) is float


readings = st.floats() | st.none()
steps = st.tuples(
    readings | st.floats(-900, 900), readings | st.floats(9, 37), readings, st.integers(1, 70)
)


@pytest.mark.parametrize("estimator", ["default", "qb", "ekf"])
@given(events=st.lists(steps | steps | st.none() | st.floats(min_value=0), max_size=12))
def test_no_input_breaks_the_outputs(profile, estimator, events):
    gauge = Gauge(profile, estimator, cycle_time_s=240)
    for event in events:
        if isinstance(event, tuple):
            for _ in range(event[3]):
                gauge.step(*event[:3])
        else:
            gauge.skip(event)
        assert math.isnan(gauge.soc) or 0 <= gauge.soc_low <= gauge.soc <= gauge.soc_high <= 1
        for name in ("time_to_empty_s", "time_to_full_s", "usable_wh", "discharge_limit_a"):
            value = getattr(gauge, name)
            assert math.isnan(value) or 0 <= value < math.inf, name
        assert not gauge.time_to_empty_low_s > gauge.time_to_empty_s


@pytest.mark.parametrize("estimator", ["qb", "ekf"])
def test_charge_is_counted_at_the_right_scale(rig, estimator):
    """foxBMS/foxbms-2#75: a spare division made each step a thousand times too small."""
    socs = rig(0.8, estimator).drive(3601, 0.1, voltage_v=None)
    assert socs[0] - socs[-1] == pytest.approx(0.1, abs=1e-4)


@pytest.mark.parametrize("estimator", ["qb", "ekf"])
def test_load_edges_do_not_move_the_estimate(rig, estimator):
    """mowglinext/mowglinext#577 and foxBMS/foxbms-2#82: SOC jumped with load and with charging."""
    pack = rig(0.7, estimator)
    socs = [soc for c_rate in (0, 1, -0.5, 0, -0.5, 1, 0) for soc in pack.drive(300, c_rate)]
    assert np.abs(np.subtract(socs[5:], socs[:-5])).max() < 0.01


@pytest.mark.parametrize("estimator", ["qb", "ekf"])
def test_longer_gaps_widen_the_interval_more_and_count_nothing(rig, estimator):
    """nasa/prog_algs#218: long time steps made models unstable."""
    pack = rig(0.6, estimator)
    pack.drive(900, 0.5)
    gauge, soc, widths = pack.gauge, pack.gauge.soc, []
    for seconds in (0, 10, 600, 86400):
        gauge.skip(seconds)
        widths.append(gauge.soc_high - gauge.soc_low)
        assert gauge.soc == soc
    assert widths[0] < widths[1] < widths[2] <= widths[3] == 1.0


def test_cycles_follow_the_estimator_and_restart_after_charging(rig, estimator):
    pack = rig(0.9, estimator, cycle_time_s=240, reserve=0.2)
    pack.drive(2400, 0.3)
    gauge = pack.gauge
    assert gauge.soc_trend_per_s == pytest.approx(-0.3 / 3600, rel=0.15)
    expected = (gauge.soc_low - 0.2) / (-gauge.soc_trend_per_s * 240)
    assert gauge.cycles_remaining == pytest.approx(math.floor(expected), abs=1)
    pack.drive(300, -0.5)
    assert math.isnan(gauge.cycles_remaining)
    pack.drive(600, 0.6)
    assert gauge.soc_trend_per_s == pytest.approx(-0.6 / 3600, rel=0.25)


PROGRAM = """
import json, sys
from agvbms import Gauge, ProfileError, load_profile
results = []
profile = load_profile(sys.argv[1])
for estimator in ("default", "qb", "ekf"):
    gauge = Gauge(profile, estimator, cycle_time_s=240)
    gauge.skip(None)
    for step in range(300):
        gauge.step(20, 26.0 - step / 1000)
    results.append([gauge.soc, gauge.soc_low, gauge.soc_high, gauge.time_to_empty_s])
    for step in range(10):
        gauge.step(None, 25.7, 60)
    assert "current_missing" in gauge.faults and "high_temperature" in gauge.alerts
del profile, gauge
for path in sys.argv[2:]:
    try:
        load_profile(path)
    except ProfileError as error:
        results.append(str(error))
print(json.dumps(results))
"""


def test_micropython_gives_the_same_outputs_and_refusals(
    document, tmp_path, repository, require_tool
):
    texts = {
        "good": "\ufeff" + json.dumps(document | {"name": 'Ünï "pack"'}, ensure_ascii=False),
        "cut": json.dumps(document)[:900],
        "newer": json.dumps(document | {"format_version": 2}),
        "huge": json.dumps(document | {"pack": document["pack"] | {"min_v": 1e39}}),
        "flat": json.dumps(document | {"qb": document["qb"] | {"ocv_v": [25.0] * 51}}),
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    environment = os.environ | {"MICROPYPATH": str(repository / "firmware_py")}
    micro, plain = (
        json.loads(
            subprocess.check_output(
                [python, "-c", PROGRAM, *texts, "absent"], cwd=tmp_path, env=environment
            )
        )
        for python in (require_tool("micropython"), sys.executable)
    )
    np.testing.assert_allclose(micro[:3], plain[:3], rtol=1e-6)
    assert micro[3:7] == plain[3:7]
    assert micro[7].startswith("absent: cannot be read")
