"""Plain tables that invite a confident, wrong reading."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from agvbms_host import InputError
from agvbms_host._logs.reader import read_log
from agvbms_host._logs.table.options import LogOptions

CURRENT_A = np.repeat([0.85, 12.5] * 10 + [-8.0] * 4, 5)
VOLTAGE_V = np.round(27.4 - 0.02 * CURRENT_A, 3)
READINGS = list(zip(range(len(CURRENT_A)), CURRENT_A.tolist(), VOLTAGE_V.tolist(), strict=True))
PLAIN = "Time (s),Current (A),Voltage (V)"


@pytest.fixture
def read(tmp_path):
    def write_and_read(header, row, **options):
        path = tmp_path / "log.csv"
        path.write_text("\n".join([header, *(row(*one) for one in READINGS), ""]), "utf-8")
        return read_log(path, LogOptions(**options))

    return write_and_read


@pytest.mark.parametrize("spelling", ["%H:%M:%S PST", "%H:%M:%S AEST", "%I:%M:%S %p PDT"])
def test_a_zone_is_not_taken_for_am_or_pm(read, spelling):
    start = datetime(2026, 1, 14, 11, tzinfo=UTC)
    log = read(
        "Time,Current (A),Voltage (V)",
        lambda t, i, v: f"{start + timedelta(minutes=2 * t):%Y-%m-%d {spelling}},{i},{v}",
    )
    assert_allclose(log.time_s - start.timestamp(), 120 * np.arange(len(READINGS)))


@pytest.mark.parametrize("pack", ["Vbat", "U", "Volts", "Pack volts", "Total voltage"])
def test_a_cell_voltage_is_not_taken_for_the_pack(read, pack):
    table = f"Time (s),Current (A),{pack},Cell voltage", lambda t, i, v: f"{t},{i},{v},{v / 8}"
    with pytest.raises(InputError, match="--column voltage=NAME"):
        read(*table)
    assert_allclose(read(*table, columns={"voltage": pack}).voltage_v, VOLTAGE_V)


def test_a_set_point_is_not_taken_for_the_actual_current(read):
    with pytest.raises(InputError, match="--column current=NAME"):
        read(f"{PLAIN},Actual current (A)", lambda t, i, v: f"{t},{2 * i},{v},{i}")


def test_the_coldest_cell_is_not_taken_for_minutes(read):
    log = read("Seconds,Current (A),Voltage (V),Tmin", lambda t, i, v: f"{t},{i},{v},{t / 100}")
    assert log.time_s[-1] == len(READINGS) - 1


@pytest.mark.parametrize("name", ["Day", "Date (UTC)", "Log date"])
def test_a_night_between_rows_is_seen_under_other_names_for_the_date(read, name):
    log = read(
        f"{name},Time,Current (A),Voltage (V)",
        lambda t, i, v: f"2026-01-{14 + t // 60},09:{t // 60:02}:{t % 60:02},{i},{v}",
    )
    assert log.time_s[-1] - log.time_s[0] == 86400 + len(READINGS) - 1


def thousandths(value):
    return f"{round(1000 * value):,}".replace(",", ".")


def test_points_in_millivolts_may_group_thousands(read):
    table = (
        "Zeit (s);Strom (mA);Spannung (mV)",
        lambda t, i, v: f"{t};{thousandths(i)};{thousandths(v)}",
    )
    with pytest.raises(InputError, match="--decimal"):
        read(*table)
    assert_allclose(read(*table, decimal="comma").current_a, CURRENT_A)


def test_one_garbled_number_does_not_turn_points_into_thousands(read):
    log = read(PLAIN, lambda t, i, v: f"{t},{i:.3f},{v:.3f}" + ".912" * (t == 60))
    assert_allclose(log.voltage_v[:60], VOLTAGE_V[:60])


@pytest.mark.parametrize(
    "words", [("Charging", "Driving"), ("Laden", "Entladen"), ("Charge", "Décharge")]
)
def test_unsigned_current_follows_other_words_for_the_state(read, words):
    log = read(f"{PLAIN},State", lambda t, i, v: f"{t},{abs(i)},{v},{words[i > 0]}")
    assert_allclose(log.current_a, CURRENT_A)


def test_a_stated_sign_that_overrides_the_state_is_remarked_on(read):
    def row(time_s, current_a, voltage_v):
        return f"{time_s},{abs(current_a)},{voltage_v},{'Discharge' if current_a > 0 else 'Charge'}"

    log = read(f"{PLAIN},State", row, sign="discharge-positive")
    assert any("leave --sign out" in note for note in log.notes)


def test_a_later_stage_of_a_charge_is_not_taken_for_discharge(read):
    log = read(
        f"{PLAIN},State",
        lambda t, i, v: f"{t},{abs(i)},{27 + abs(i) / 50},{'Charging' if i > 0 else 'Absorption'}",
    )
    assert_allclose(log.current_a, -np.abs(CURRENT_A))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (PLAIN, "Time (s),Voltage (V),Current (A)"),
        (PLAIN, "Time (s),Current (mA),Voltage (V)"),
        ("time_s,current_a,voltage_v", "time_s,voltage_v,current_a"),
    ],
)
def test_joined_files_must_agree_on_their_header(read, first, second):
    with pytest.raises(InputError, match="another header in line 62"):
        read(first, lambda t, i, v: f"{second}\n" * (t == 60) + f"{t},{i},{v}")
    log = read(first, lambda t, i, v: f"{first}\n" * (t == 60) + f"{t},{i},{v}")
    assert_allclose(log.current_a, CURRENT_A)
