"""The VDA 5050 and ROS 2 forms, against the standard's schemas and ROS's own message type."""

import json
import math
import os
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rosbags.typesys import Stores, get_typestore

from agvbms import Gauge
from agvbms._kernels.base.faults import FAULT_NAMES
from agvbms._kernels.outputs.alerts import ALERT_NAMES
from agvbms._telemetry.message import Reporter
from agvbms._telemetry.ros import battery_state
from agvbms._telemetry.vda5050 import state_fragment

VERSIONS = {"2.0": "batteryState", "2.1": "batteryState", "3.0": "powerSupply"}
VARIATIONS = st.fixed_dictionaries(
    {
        "soc": st.floats(0, 1),
        "soh": st.none() | st.floats(0, 1.3),
        "current_a": st.none() | st.floats(-500, 500),
        "voltage_v": st.none() | st.floats(0, 100),
        "time_to_full_s": st.none() | st.floats(0, 1e5),
        "alerts": st.lists(st.sampled_from(ALERT_NAMES), unique=True),
        "faults": st.lists(st.sampled_from(FAULT_NAMES), unique=True),
    }
)


@pytest.fixture(scope="module", params=VERSIONS)
def standard(request, repository):
    """A version, and a validator for the part of its state that we fill in."""
    folder = Path(os.environ.get("AGVBMS_VDA5050") or repository.parent / "shared" / "vda5050")
    path = folder / f"{request.param}.0" / "state.schema"
    if not path.is_file():
        pytest.skip(f"no schema at {path}; set AGVBMS_VDA5050 to the folder of their versions")
    schema = json.loads(path.read_text(encoding="utf-8"))
    battery = VERSIONS[request.param]
    described = schema.get("definitions", {}).get(battery) or schema["properties"][battery]
    described["additionalProperties"] = False  # or a misspelt optional key would pass
    schema["required"] = [battery, "errors"]
    return request.param, jsonschema.Draft202012Validator(schema)


@given(variation=VARIATIONS)
def test_the_battery_object_and_errors_follow_the_schema(standard, sample, variation):
    version, validator = standard
    fragment = state_fragment({**sample, **variation}, version)
    validator.validate(json.loads(json.dumps(fragment, allow_nan=False)))
    assert len(fragment["errors"]) == len(variation["alerts"] + variation["faults"])


def test_the_schema_would_refuse_another_versions_object(standard, sample):
    version, validator = standard
    assert not validator.is_valid(state_fragment(sample, "2.1" if version == "3.0" else "3.0"))


@pytest.mark.parametrize(("soc", "percent"), [(0.8, 80), (0.008, 0.8), (1.0, 100)])
def test_charge_is_a_percentage_in_vda_5050_and_a_fraction_in_ros(sample, soc, percent):
    """VDA5050/VDA5050#248: fleet managers and vehicles disagreed on the scale of charge."""
    message = {**sample, "soc": soc}
    assert state_fragment(message, "2.0")["batteryState"]["batteryCharge"] == percent
    assert state_fragment(message, "3.0")["powerSupply"]["stateOfCharge"] == percent
    assert battery_state(message)["percentage"] == soc


def test_an_unknown_charge_is_never_exported_as_empty(profile):
    """PX4/PX4-Autopilot PR 27929: a missing estimate was taken for a real zero."""
    message = Reporter("agv7", profile).message(Gauge(profile), 0)
    fragment = state_fragment(message, "2.1")
    assert "batteryState" not in fragment
    assert [error["errorType"] for error in fragment["errors"]] == ["batteryChargeUnknown"]
    state = battery_state(message)
    assert [state[key] for key in ("percentage", "charge", "current", "voltage")] == [None] * 4
    assert state["power_supply_status"] == state["power_supply_health"] == 0


def test_braking_is_not_reported_as_charging_but_a_charger_is(profile):
    gauge, reporter = Gauge(profile), Reporter("agv7", profile)

    def charging_after(seconds, current_a):
        for _ in range(seconds):
            gauge.step(current_a, 3.7 - 0.04 * current_a, 25.0)
        message = reporter.message(gauge, 0, current_a=current_a)
        charging = state_fragment(message, "2.1")["batteryState"]["charging"]
        assert (battery_state(message)["power_supply_status"] == 1) == charging
        return charging

    duty = [(120, 1.0), (10, -1.0), (30, 1.0), (90, -1.0), (1, 1.0)]
    assert [charging_after(*leg) for leg in duty] == [False, False, False, True, False]


def test_the_fields_make_a_real_ros_message(sample):
    store = get_typestore(Stores.ROS2_HUMBLE)
    kind = store.types["sensor_msgs/msg/BatteryState"]
    message = {**sample, "temperature_c": None, "alerts": ["low_voltage", "high_temperature"]}
    fields = {k: math.nan if v is None else v for k, v in battery_state(message).items()}
    stamp = store.types["builtin_interfaces/msg/Time"](**fields["header"]["stamp"])
    fields["header"] = store.types["std_msgs/msg/Header"](stamp, fields["header"]["frame_id"])
    for key in ("cell_voltage", "cell_temperature"):
        fields[key] = np.array(fields[key], np.float32)
    state = store.deserialize_cdr(
        store.serialize_cdr(kind(**fields), kind.__msgtype__), kind.__msgtype__
    )
    assert (state.current, state.header.stamp.sec) == (-1.0, sample["time_s"])
    assert math.isnan(state.temperature)
    assert state.charge == pytest.approx(state.percentage * state.capacity)
    assert state.power_supply_status == kind.POWER_SUPPLY_STATUS_DISCHARGING
    assert state.power_supply_health == kind.POWER_SUPPLY_HEALTH_OVERHEAT
    assert state.power_supply_technology == kind.POWER_SUPPLY_TECHNOLOGY_LION

    for change, key, constant in [
        ({"current_a": -1.0, "time_to_full_s": 900.0}, "status", "STATUS_CHARGING"),
        ({"current_a": -1.0}, "status", "STATUS_NOT_CHARGING"),
        ({"current_a": 0.0}, "status", "STATUS_NOT_CHARGING"),
        ({"current_a": 0.0, "soc": 1.0}, "status", "STATUS_FULL"),
        ({}, "health", "HEALTH_GOOD"),
        ({"alerts": ["high_voltage"]}, "health", "HEALTH_OVERVOLTAGE"),
        ({"alerts": ["low_temperature"]}, "health", "HEALTH_COLD"),
        ({"alerts": ["low_voltage"]}, "health", "HEALTH_UNSPEC_FAILURE"),
        ({"chemistry": "lfp"}, "technology", "TECHNOLOGY_LIFE"),
        ({"chemistry": "nicd"}, "technology", "TECHNOLOGY_NICD"),
        ({"chemistry": "nimh"}, "technology", "TECHNOLOGY_NIMH"),
    ]:
        expected = getattr(kind, f"POWER_SUPPLY_{constant}")
        assert battery_state({**sample, **change})[f"power_supply_{key}"] == expected
