"""Logs that no profile was fitted to, untouched and with injected faults.

`pytest -s` prints the figures of docs/validation/diagnose.md.
"""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from fixtures.arrays import log_from_arrays
from tests.support.unfitted_logs import measured_logs, simulated_logs

from agvbms_host._analysis.diagnose.diagnosis import diagnose
from agvbms_host._logs.reader import read_log
from agvbms_host._profiles.store import resolve_profile

RAMP_S = 2400.0


@pytest.fixture(scope="module", params=["kept back", "other measured", "simulated"])
def group(request, repository):
    if request.param == "simulated":
        return request.param, list(simulated_logs(repository))
    data = request.getfixturevalue("measured_data")
    return request.param, list(measured_logs(data, request.param == "kept back"))


def row_at(log, share):
    """The row by which a share of the log's charge has moved."""
    moved = np.cumsum(np.abs(log.current_a) * np.diff(log.time_s, prepend=np.inf).clip(0, 600))
    return np.searchsorted(moved, share * moved[-1])


def alarms(cases):
    return {
        f"{profile.name} {log.name}": found
        for profile, log in cases
        if (found := diagnose(log, profile).findings)
    }


def test_untouched_logs_raise_no_alarm(group):
    name, cases = group
    hours = sum(log.time_s[-1] - log.time_s[0] for _, log in cases) / 3600
    print(f"\n{name}: {len(cases)} logs, {hours:.0f} h")
    assert alarms(cases) == {}


def test_sensors_at_their_tolerances_and_a_start_under_load_seldom_raise_an_alarm(group):
    cases = []
    for index, (profile, log) in enumerate(group[1]):
        rows, sign = slice(row_at(log, 0.3), None), (-1) ** index
        sensors = profile._parameters.sensors
        current_a = log.current_a * (1 + sign * sensors.current_gain)
        current_a += sign * sensors.current_offset_a
        columns = log.time_s, current_a, log.voltage_v, log.temperature_c
        cases.append((profile, log_from_arrays(log.name, *(column[rows] for column in columns))))
    alarmed = list(alarms(cases))
    print(f"\n{group[0]}, at the tolerances: alarms in {alarmed}")
    # In a C/20 test this offset is two thirds of the current, and may fairly be called a drift.
    assert len([name for name in alarmed if "ocv" not in name]) <= 0.05 * len(cases)


def test_a_lead_acid_charger_that_chops_is_no_fault(measured_data):
    """The profile was fitted to most of this log, so it counts in no figure."""
    log = read_log(measured_data / "lead_acid_12v" / "room_ten_days.csv.gz")
    findings = diagnose(log, resolve_profile("lead-acid-12v")).findings
    assert not findings


def outcome(findings, shape, sensor, onset_s):
    if not findings:
        return "missed"
    first = findings[0]
    if first.time_s < onset_s - 10:
        return "wrong"
    if first.sensor == "unknown":
        return "unnamed"
    right = shape == "step" and first.sensor == sensor and first.time_s <= onset_s + 10
    return "named" if right else "wrong"


@pytest.mark.parametrize("shape", ["step", "ramp"])
@pytest.mark.parametrize("sensor", ["voltage", "current"])
def test_injected_faults_are_found(group, shape, sensor):
    name, cases = group
    duties = [case for case in cases if not any(w in case[1].name for w in ("ocv", "capacity"))]
    column = {"voltage": "voltage_v", "current": "current_a"}[sensor]
    counts, errors = Counter(), []
    for index, (profile, log) in enumerate(duties):
        cells = profile._parameters.pack.cells_series
        size = (-1) ** index * (0.1 * cells if sensor == "voltage" else profile.capacity_ah / 4)
        onset_s = log.time_s[row_at(log, 0.3)]
        since_s = log.time_s - onset_s
        fault = size * (since_s >= 0 if shape == "step" else np.clip(since_s / RAMP_S, 0, 1))
        findings = diagnose(
            replace(log, **{column: getattr(log, column) + fault}), profile
        ).findings
        result = outcome(findings, shape, sensor, onset_s)
        counts[result] += 1
        if result == ("named" if shape == "step" else "unnamed"):
            true = np.interp(findings[0].until_s, log.time_s, fault)
            errors.append(abs((getattr(findings[0], column) - true) / size))
    error = np.nanmedian(errors)
    print(f"\n{name}, {sensor} {shape}: {dict(counts)}, median size error {error:.0%}")
    if shape == "step":
        assert counts["named"] >= 0.65 * len(duties)
        assert counts["wrong"] <= 0.1 * len(duties)
        assert error < 0.15
    else:
        assert counts["unnamed"] >= (1 if sensor == "voltage" else 0.5 * len(duties))
        assert error < 0.5
