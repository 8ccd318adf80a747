"""Logs and profiles that do not belong together."""

import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import agvbms_host
from agvbms._kernels.model.tables import Circuit, circuit_resistance_ohm, model_read
from agvbms_host._logs.reader import read_log
from agvbms_host._logs.table.log import Log
from agvbms_host._profiles.datasheet import Datasheet, datasheet_document
from agvbms_host._profiles.plausibility import CurrentCheck, VoltageCheck
from agvbms_host._profiles.store import parameters_of


def warnings_for(replay, log):
    return replay(log, "--json").json()["logs"][0]["warnings"]


@pytest.mark.parametrize("factor", [1 / 7, 0.5, 2, 1000, -1])
def test_another_packs_voltage_is_refused(replay, save, hour, factor):
    done = replay(save(hour.with_columns(pl.col("voltage_v") * factor)), "-o", "out.csv")
    assert "is for a pack of" in done.refusal()


def test_a_dead_voltage_sensor_is_a_fault_and_no_refusal(replay, save, hour):
    (summary,) = replay(save(hour.with_columns(voltage_v=0.0)), "--json").json()["logs"]
    assert "voltage_out_of_range" in summary["faults"]


def test_voltage_that_is_wrong_for_a_part_of_the_log_is_a_warning(replay, save, hour):
    log = hour.with_columns(pl.col("voltage_v") * np.where(np.arange(len(hour)) < 2700, 1, 2))
    assert "25% of voltages are out of range" in warnings_for(replay, save(log))[0]


@pytest.mark.parametrize(
    ("factor", "expected"),
    [
        (1, []),
        (1.5, []),
        (-1, ["wrong sign"]),
        (10, ["too large"]),
        (0.1, ["too small"]),
        (-1000, ["wrong sign", "too large"]),
    ],
)
def test_wrong_sign_and_scale_are_warned_of(replay, save, hour, factor, expected):
    log = save(hour.with_columns(pl.col("current_a") * factor))
    (summary,) = replay(log, "--json").json()["logs"]
    for warning, words in zip(summary["warnings"], expected, strict=True):
        assert words in warning
    assert ("about the current" in summary["hindsight"]["next_step"]) == bool(expected)


def test_noise_at_rest_is_no_evidence(replay, save, hour):
    noise = np.random.default_rng(0).normal(0, 0.05, (2, len(hour)))
    assert (
        warnings_for(replay, save(hour.with_columns(current_a=noise[0], voltage_v=26 + noise[1])))
        == []
    )


def test_time_in_milliseconds_is_warned_of(replay, save, hour):
    (warning,) = warnings_for(replay, save(hour.with_columns(pl.col("time_s") * 1000)))
    assert "time_s is in seconds" in warning


@pytest.mark.parametrize(
    ("folder", "builtin"),
    [
        ("panasonic_18650pf", "panasonic-18650pf"),
        ("lg_18650hg2", "lg-18650hg2"),
        ("samsung_inr18650_20r", "samsung-inr18650-20r"),
        ("a123_lfp_uccs", "a123-lfp"),
        ("lead_acid_12v", "lead-acid-12v"),
    ],
)
def test_measured_logs_are_warned_of_only_when_spoiled(measured_data, folder, builtin):
    profile = agvbms_host.load_profile(builtin)

    def warnings(log):
        checks = VoltageCheck(log.name, profile), CurrentCheck(profile)
        for check in checks:
            check.add(log)
        return [warning for check in checks for warning in check.warnings()]

    logs = [read_log(path) for path in (measured_data / folder).glob("*.csv.gz")]
    for log in logs:
        assert warnings(log) == warnings(replace(log, temperature_c=log.time_s * np.nan)) == []
    driven = [log for log in logs if not any(slow in log.name for slow in ("ocv", "capacity"))]
    assert driven
    for log in driven:
        sign, scale = warnings(replace(log, current_a=-1000 * log.current_a))
        assert "wrong sign" in sign
        assert "too large" in scale


@pytest.mark.parametrize("factor", [0.2, 0.6, 1, 1.4, 4])
def test_a_steady_current_several_times_off_is_a_matter_of_scale(factor):
    """There is no step to judge by, only the charge that takes the voltage from full to empty."""
    profile = agvbms_host.load_profile("panasonic-18650pf")
    model, soc = parameters_of(profile).model, np.linspace(1, 0.05, 500)
    voltage_v = np.interp(soc, model.ocv_soc, model.ocv_v) - 0.04
    time_s = (1 - soc) * profile.capacity_ah * 3600
    check = CurrentCheck(profile)
    check.add(Log("steady", time_s, np.full(500, float(factor)), voltage_v, np.full(500, 25.0)))
    expected = {0.2: ["too small, a matter of scale"], 4: ["too large, a matter of scale"]}
    for warning, words in zip(check.warnings(), expected.get(factor, []), strict=True):
        assert words in warning


@pytest.mark.parametrize(("share", "warned"), [(1 / 7, False), (7, False), (1 / 30, True)])
def test_a_datasheets_resistance_is_not_held_against_a_pack(tmp_path, share, warned):
    (path := tmp_path / "pack.json").write_text(
        json.dumps(datasheet_document(Datasheet("lfp", 8, 100)))
    )
    profile, current_a = agvbms_host.load_profile(path), np.repeat([0.0, 200.0] * 10, 5)
    model, circuit = parameters_of(profile).model, Circuit()
    model_read(circuit, model, 0.5, 25.0)
    ohm = share * circuit_resistance_ohm(circuit, model, model.working_a)
    check = CurrentCheck(profile)
    check.add(Log("steps", np.arange(100.0), current_a, 26 - ohm * current_a, np.full(100, 25.0)))
    assert len(check.warnings()) == warned
