"""Blobs, records and routes in C, under the sanitisers and beside Python."""

import shutil
import struct
import subprocess
from binascii import crc32
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from fixtures.month import simulated_working_days
from hypothesis import given, settings
from hypothesis import strategies as st
from tests.support.workloads import from_log, simulated_shift

from agvbms import Gauge, Profile, ProfileError, load_profile
from agvbms._blob import blob_fields
from agvbms._saved.record import RECORD_BYTES, decode_record, encode_record
from agvbms._saved.slots import Slots
from agvbms.route import check_route
from agvbms.saved import SavedState
from agvbms_host import CompiledGauge
from agvbms_host._logs.reader import read_log
from agvbms_host._profiles.store import builtin_names, parameters_of, resolve_profile
from agvbms_host._targets.bundle.targets import blob_of, c_files
from agvbms_host._targets.runtimes.firmware import lay_out

OK, DAMAGED, OTHER_RELEASE = "012"
PROFILE = simulated_shift().profile
BLOB = blob_of(PROFILE)
NOW_S = 1_800_000_000  # as in sanitised.c


@pytest.fixture(scope="module")
def ask(tmp_path_factory, require_tool):
    folder = tmp_path_factory.mktemp("sanitised")
    lay_out(c_files(PROFILE), folder)
    shutil.copy(Path(__file__).with_name("sanitised.c"), folder)
    flags = "-O1 -ffp-contract=off -fsanitize=address,undefined -fno-sanitize-recover=all"
    command = [require_tool("gcc"), *flags.split(), "sanitised.c", "agvbms.c", "-lm"]
    subprocess.run(command, cwd=folder, check=True)
    with subprocess.Popen(folder / "a.out", stdin=subprocess.PIPE, stdout=subprocess.PIPE) as c:

        def ask(kind, data):
            c.stdin.write(struct.pack("<II", ord(kind), len(data)) + data)
            c.stdin.flush()
            return c.stdout.readline().decode().split()

        yield ask
    assert c.returncode == 0


def sealed(data):
    """With a right length and checksum, so that the parser behind them is reached."""
    data = data[:6] + struct.pack("<H", len(data) + 4) + data[8:]
    return data + struct.pack("<I", crc32(data))


@st.composite
def damaged(draw, whole):
    data = bytearray(whole)
    places = st.integers(0, 120) | st.integers(0, len(data) - 1)
    for place in draw(st.sets(places, max_size=4)):
        data[place] ^= draw(st.integers(1, 255))
    return bytes(data[: draw(places)] if data == whole or draw(st.booleans()) else data)


def python_status(blob):
    try:
        Profile(blob)
    except ProfileError as error:
        return DAMAGED if "damaged" in str(error) else OTHER_RELEASE
    return OK


@pytest.mark.parametrize("name", builtin_names())
def test_a_blob_holds_its_profiles_numbers_and_texts(name, tmp_path):
    profile = resolve_profile(name)
    (tmp_path / "pack.bin").write_bytes(blob_of(profile))
    loaded = load_profile(tmp_path / "pack.bin")
    for (key, ours, field), (_, theirs, _) in zip(
        blob_fields(parameters_of(loaded)), blob_fields(parameters_of(profile)), strict=True
    ):
        assert type(getattr(ours, field)) is type(getattr(theirs, field)), key
        np.testing.assert_array_equal(getattr(ours, field), np.float32(getattr(theirs, field)), key)
    public = {key: value for key, value in vars(profile).items() if not key.startswith("_")}
    assert {key: getattr(loaded, key) for key in public} == pytest.approx(public)


def test_c_loads_a_blob_to_the_bytes_of_the_built_in_profile(ask):
    assert ask("B", BLOB) == ask("B", BLOB + b"\xff" * 999) == [OK, "1"]


@pytest.mark.parametrize(
    ("blob", "status"),
    [
        (sealed(BLOB[:-4] + struct.pack("<IIf", crc32(b"pack.new_key"), 4, 1.0)), OK),
        (sealed(BLOB[:4] + b"\x02" + BLOB[5:-4]), OTHER_RELEASE),
        (sealed(BLOB[:-16]), OTHER_RELEASE),
        (sealed(BLOB[:-8] + struct.pack("<f", np.nan)), DAMAGED),
        (b"\xff" * 8192, DAMAGED),
        (b"", DAMAGED),
    ],
    ids=["a new key", "a new version", "a lost key", "NaN", "erased flash", "empty"],
)
def test_both_languages_judge_a_blob_alike(ask, blob, status):
    assert (ask("B", blob), python_status(blob)) == ([status, "1"], status)


@settings(max_examples=300)
@given(damaged(BLOB))
def test_a_damaged_blob_is_refused_and_changes_nothing(ask, blob):
    assert (ask("B", blob), python_status(blob)) == ([DAMAGED, "1"], DAMAGED)


@settings(max_examples=300)
@given(damaged(BLOB[:-4]))
def test_a_wrong_blob_with_a_right_checksum_is_never_overrun(ask, blob):
    status, as_expected = ask("B", sealed(blob))
    assert status == OK or as_expected == "1"
    python_status(sealed(blob))  # raises nothing else


@pytest.mark.parametrize(
    "legs",
    [
        [(600, 10, 0), (60, -20, 0), (300, 2, 400)],
        [(60, 5, 0), (7200, 12, 0)],
        [(60, 5, 0), (72_000, 12, 0)],
        [(30, 900, 0)],
    ],
)
def test_a_route_is_judged_as_in_python(ask, legs):
    gauge = Gauge(PROFILE)
    for _ in range(60):
        gauge.step(5.0, 25.9, 20.0)
    verdict = check_route(gauge, legs, 0.1)
    go, reason, leg, failed_at_s, *figures = ask("L", np.float32(legs).tobytes())
    assert (go == "1", ("", "reserve", "voltage")[int(reason)]) == (verdict.go, verdict.reason)
    assert int(leg) == (-1 if verdict.go else verdict.failed_leg)
    assert float(failed_at_s) == pytest.approx(verdict.failed_at_s, rel=0.02, nan_ok=True)
    names = (
        "soc_start soc_end soc_margin voltage_end_v lowest_voltage_v voltage_margin_v soc_needed"
    )
    expected = [getattr(verdict, name) for name in names.split()]
    assert list(map(float, figures)) == pytest.approx(expected, rel=1e-3, abs=2e-3, nan_ok=True)


@pytest.mark.parametrize("legs", [[], [(0, 1, 0)], [(9, np.nan, 0)], [(9, 1, np.inf)]])
def test_a_route_that_makes_no_sense_does_not_go(ask, legs):
    go, reason, *_, soc_needed = ask("L", np.float32(legs).tobytes())
    assert (go, reason, soc_needed) == ("0", "-1", "nan")


def restored_in_python(record, folder):
    Path(folder, "state-a").write_bytes(record)
    gauge = Gauge(PROFILE)
    return gauge, SavedState(folder, gauge, NOW_S, "shunt")


@cache
def pythons_record():
    with TemporaryDirectory() as folder:
        gauge, saved = restored_in_python(b"", folder)
        for row in simulated_shift().readings[1:, :900].T.tolist():
            gauge.step(*row)
            saved.after_step(*row[:2], NOW_S)
        saved.save(NOW_S - 60)
        records = [path.read_bytes() for path in Path(folder).iterdir()]
    return max(records, key=lambda record: decode_record(record).sequence)


def test_c_restores_pythons_record_and_python_restores_cs(ask, tmp_path):
    record = pythons_record()
    status, sequence, changed, soc, answer, soc_then = ask("R", record + b"\xff" * 99)
    gauge, saved = restored_in_python(record, tmp_path)
    assert (status, int(sequence), changed) == (OK, decode_record(record).sequence, "0")
    assert float(soc) == pytest.approx(gauge.soc, abs=1e-5)
    for _ in range(40):
        gauge.step(5.0, 25.9, 20.0)
        saved.after_step(5.0, 25.9, NOW_S)
    saved.save(NOW_S)

    answer = bytes.fromhex(answer)
    theirs, ours = decode_record(answer), saved._record
    assert encode_record(theirs) == answer
    np.testing.assert_allclose(theirs.memory, ours.memory, rtol=0.02, atol=2e-4)
    assert (theirs.boot, theirs.time_s, theirs.sensor_crc) == (2, NOW_S, ours.sensor_crc)
    assert theirs.discharged_mah == ours.discharged_mah > 0
    (tmp_path / "again").mkdir()
    gauge, saved = restored_in_python(answer, tmp_path / "again")
    assert (gauge.soc, saved.notices) == (pytest.approx(float(soc_then), abs=1e-4), ())


def test_c_restores_a_record_of_version_1(ask, tmp_path):
    record = pythons_record()
    record = sealed(record[:4] + b"\x01" + record[5:140])
    status, _, _, soc, *_ = ask("R", record)
    expected = restored_in_python(record, tmp_path)[0].soc
    assert (status, float(soc)) == (OK, pytest.approx(expected, abs=1e-5))


@settings(max_examples=300)
@given(st.data())
def test_a_damaged_record_is_refused_as_if_there_were_none(ask, data):
    record = data.draw(damaged(pythons_record()))
    answer = ask("R", record)
    assert (answer, answer[:2], decode_record(record)) == (ask("R", b""), [DAMAGED, "-1"], None)


@settings(max_examples=300)
@given(st.data())
def test_a_wrong_record_with_a_right_checksum_is_never_overrun(ask, data):
    record = sealed(data.draw(damaged(pythons_record()[:-4])))
    status, *_, answer, _ = ask("R", record)
    assert (status == OK) == (decode_record(record) is not None)
    assert len(answer) == 2 * RECORD_BYTES


def repeated_shifts():
    """The pack is charged each night, while the gauge is off, and its shunt reads a little high."""
    day = simulated_shift().readings + np.array([[0.0], [0.2], [0.0], [0.0]])
    day[0, 0] = 86_400 - day.shape[1]
    return np.tile(day, 7)


def working_days():
    log = read_log(simulated_working_days("nmc", 31))
    readings = from_log(simulated_shift().document, log).readings
    return readings[:, : np.flatnonzero(readings[0])[6]]


@pytest.mark.parametrize("clock", ["W", "w"], ids=["with a clock", "without"])
@pytest.mark.parametrize(
    "week", [repeated_shifts, pytest.param(working_days, marks=pytest.mark.soak)]
)
def test_a_week_of_nightly_restarts_stays_with_a_gauge_that_ran_on(ask, week, clock):
    readings = week()
    worst, starts, saves, *_ = ask(clock, readings.T.astype("<f4").tobytes())
    print(f"at most {100 * float(worst):.3f} points apart; {saves} saves")
    assert float(worst) < 0.005
    assert int(starts) == 1 + np.count_nonzero(readings[0, 1:]) >= 7
    assert int(saves) > 500


def with_bad_readings():
    readings = simulated_shift().readings.copy()
    readings[1, 100:110], readings[1, 200], readings[2, 300:310] = np.nan, np.inf, -np.inf
    return readings


def parked_for_a_day():
    return np.tile([[0.0], [0.0], [25.9], [20.0]], 86_400)


def gone_wild_for_half_a_day():
    readings = parked_for_a_day()[:, :43_200]
    readings[1] = np.tile(np.repeat([5.0, -5.0], 20), 1080) * PROFILE.capacity_ah
    readings[2, 1:] = np.nan
    return readings


@pytest.mark.parametrize("duty", [with_bad_readings, parked_for_a_day, gone_wild_for_half_a_day])
def test_c_counts_the_totals_and_saves_as_often_as_python(ask, duty, tmp_path, monkeypatch):
    readings, writes = duty(), []
    monkeypatch.setattr(Slots, "write", lambda _, record: writes.append(record.sequence))
    gauge = CompiledGauge(PROFILE)
    saved = SavedState(tmp_path, gauge)
    for row in readings[1:].T.tolist():
        gauge.step(*row)
        saved.after_step(*row[:2])
    _, _, saves, *thousandths = ask("w", readings.T.astype("<f4").tobytes())
    totals = saved.discharged_ah, saved.charged_ah, saved.discharged_wh, saved.operating_s
    assert [int(total) / 1000 for total in thousandths] == pytest.approx(totals, rel=1e-5, abs=1e-3)
    assert 20 < int(saves) == pytest.approx(len(writes), abs=3)
