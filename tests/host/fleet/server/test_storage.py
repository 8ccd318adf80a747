"""Each of these runs on SQLite and on PostgreSQL, but for those about files."""

import sqlite3
import threading
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from tests.host.fleet.server.messages import telemetry
from tests.host.fleet.server.rig import START_S

from agvbms_host._errors import InputError
from agvbms_host._fleet.server.protocols.telemetry import read_telemetry
from agvbms_host._fleet.server.store import database as database_module
from agvbms_host._fleet.server.store import history, schema, state
from agvbms_host._fleet.server.store.database import Database, InUseError
from agvbms_host._fleet.server.store.housekeeping import DAY_S, Retention
from agvbms_host._fleet.server.threads import engine


def assert_up_to_date(database):
    with database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


def test_a_new_database_has_the_tables_that_the_code_uses(make_rig, location):
    assert_up_to_date(make_rig(location).database)


def test_a_newer_database_is_refused_and_so_is_a_second_server(location, monkeypatch):
    monkeypatch.setattr(database_module, "_LOCK_WAIT_S", 0.1)
    first = Database(location)
    first.open()
    with pytest.raises(InUseError, match="another fleet server"):
        Database(location).open()
    with first.writing() as connection:
        connection.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
    first.close()
    monkeypatch.undo()
    with pytest.raises(InputError, match="revision 9999, from a newer agvbms"):
        Database(location).open()


def test_another_programs_tables_are_left_alone(tmp_path):
    with sqlite3.connect(tmp_path / "shop.db") as connection:
        connection.execute("CREATE TABLE orders (id)")
    with pytest.raises(InputError, match="another program's tables"):
        Database(str(tmp_path / "shop.db")).open()


def test_everything_is_there_after_a_restart_and_a_repeat_changes_nothing(make_rig, location):
    rig = make_rig(location)
    rig.teach("short", 0.05, times=4)
    hot = telemetry("a", rig.now_s, temperature_c=55.0)
    assert rig.post("telemetry", [hot, hot]) == {"stored": 1, "duplicates": 1, "rejected": []}
    rig.post("missions", [{"id": name, "kind": "short", "vehicle_id": "a"} for name in "zyx"])
    rig.post("missions/y/start", {"vehicle_id": "a"})
    rig.post(f"alerts/{rig.get('alerts')[0]['id']}/acknowledge", {"by": "night shift"})
    rig.ask("PATCH", "vehicles/a", {"name": "Grüße 🔋"})
    rig.control()
    rig.tick()
    before = rig.get("fleet")

    rig.restart()
    rig.tick()
    assert rig.post("telemetry", hot)["duplicates"] == 1
    after = rig.get("fleet")
    assert after["vehicles"][0].pop("stale")  # until it is heard again
    assert not before["vehicles"][0].pop("stale")
    assert after == before
    assert [step["mission_id"] for step in after["vehicles"][0]["queue"]] == ["y", "z", "x"]
    assert after["alerts"][0]["acknowledged_by"] == "night shift"
    rig.report("a", temperature_c=56.0)
    assert rig.alerts("") == [("a", "temperature")]


def test_summaries_count_each_reading_once_however_late_it_comes(make_rig, location, monkeypatch):
    monkeypatch.setattr(history, "BITE_ROWS", 50)
    rig = make_rig(location)
    rig.now_s += 200
    messages = [
        telemetry(
            "a", START_S + second, current_a=second, temperature_c=None if second < 60 else 30
        )
        for second in range(180)
    ]
    messages[100]["temperature_c"] = 42.0
    for part in (messages[::2], messages):
        rig.post("telemetry", part)
        rig.tidy()
    minutes = rig.get(f"vehicles/a/history?from_s={START_S}&to_s={START_S + 180}&points=3")
    assert minutes["time_s"] == [START_S + 30, START_S + 90, START_S + 150]
    assert minutes["current_a"] == pytest.approx([29.5, 89.5, 149.5])
    assert minutes["temperature_c"] == pytest.approx([None, 30.2, 30.0])
    assert minutes["highest_temperature_c"] == [None, 42.0, 30.0]
    assert rig.rows("SELECT current_a_count FROM summaries") == [(60,)] * 3
    fine = rig.get(f"vehicles/a/history?from_s={START_S}&to_s={START_S + 180}&points=18")
    assert fine["current_a"] == pytest.approx([4.5 + 10 * step for step in range(18)])


def test_retention_takes_readings_then_summaries_and_never_what_is_open(make_rig, location):
    rig = make_rig(location, retention=Retention(1, 10, 5))
    rig.report("a", temperature_c=60.0)
    rig.report("a", temperature_c=20.0, faults=["voltage_stuck"])
    rig.post("missions", [{"id": name, "kind": "k"} for name in ("open", "closed")])
    rig.post("missions/closed/cancel")

    def counts(after_days):
        rig.now_s = START_S + after_days * DAY_S
        rig.tidy()
        tables = ("readings", "summaries", "missions", "alerts WHERE id NOT LIKE 'silence-' || '%'")
        return [rig.rows(f"SELECT count(*) FROM {table}")[0][0] for table in tables]

    assert counts(0.9) == [2, 1, 2, 2]
    assert counts(1.1) == [0, 1, 2, 2]
    old = rig.get(f"vehicles/a/history?from_s={START_S}&to_s={START_S + 60}")
    assert old["temperature_c"] == [40.0]
    # It has left the memory by now, and its id must still be taken.
    assert rig.post("missions", {"id": "closed", "kind": "k"})["state"] == "cancelled"
    assert rig.post("missions/closed/cancel")["state"] == "cancelled"
    rig.post("missions/closed/start", {"vehicle_id": "a"}, 409)
    assert counts(5.1) == [0, 1, 1, 1]
    assert counts(10.1) == [0, 0, 1, 1]
    rig.report("a")  # with the table empty, its row must not take an id that was summarised
    assert counts(10.1)[:2] == [1, 1]


def test_a_commit_that_fails_is_repeated_and_its_alert_raised_once(make_rig, location, monkeypatch):
    rig = make_rig(location)
    rig.report("a")
    save, failures = state.save_changes, [2]

    def save_and_fail(connection, fleet):
        save(connection, fleet)
        if failures[0]:
            failures[0] -= 1
            raise sa.exc.OperationalError("COMMIT", None, OSError("the disk is full"))

    monkeypatch.setattr(state, "save_changes", save_and_fail)
    rig.report("a", temperature_c=51.0)
    assert failures == [0]
    assert rig.rows("SELECT temperature_c FROM readings ORDER BY id") == [(25.0,), (51.0,)]
    assert rig.alerts("") == [("a", "temperature")]
    assert rig.get("fleet")["problems"] == {}


def test_a_database_of_the_first_release_opens(make_rig, tmp_path):
    with sqlite3.connect(tmp_path / "old.db") as connection:
        connection.executescript((Path(__file__).parent / "samples" / "fleet-1.sql").read_text())
    rig = make_rig(tmp_path / "old.db")
    assert_up_to_date(rig.database)
    rig.now_s += 300
    rig.tick()
    fleet = rig.get("fleet")
    vehicle = next(each for each in fleet["vehicles"] if each["id"] == "agv-1")
    assert fleet["control"]
    assert (vehicle["name"], vehicle["soc"], vehicle["soh"]) == ("First", 0.8, 0.93)
    assert [step["mission_id"] for step in vehicle["queue"]] == ["running", "queued"]
    first, second = (step["soc_after"] for step in vehicle["queue"])
    assert first - second == pytest.approx(0.05, abs=0.005)  # as it had learned
    alert, *silences = fleet["alerts"]
    assert {each["kind"] for each in silences} == {"silence"}
    assert [each["vehicle_id"] for each in silences] == [each["id"] for each in fleet["vehicles"]]
    assert (alert["kind"], alert["acknowledged_by"]) == ("temperature", "night shift")
    assert len(rig.get("missions?state=done")) == 3
    assert rig.get("vehicles/agv-1/history?points=10")["soc"] == [0.8]
    with rig.engine.looking() as state_:
        assert state_.missions["on-mir"].placement.entry_id == 12


def test_pages_miss_nothing_of_what_was_made_at_one_moment(make_rig, location):
    rig = make_rig(location)
    for batch in "ba":
        rig.now_s += 1
        rig.post("missions", [{"id": f"{batch}{k}", "kind": "trip"} for k in range(5)])
    found = rig.get("missions?limit=3")
    while page := rig.get(f"missions?limit=3&after={found[-1]['id']}"):
        found += page
    assert [each["id"] for each in found] == [f"{it}{k}" for it in "ab" for k in range(4, -1, -1)]


def test_the_extremes_of_a_valid_message_are_stored_and_summarised(make_rig, location):
    """A value that the database refused would come back from the broker for ever."""
    rig = make_rig(location)
    for time_s in (5e-324, 0, 2.5e11):
        extremes = {"current_a": -3e38, "voltage_v": 3e38, "boot": 2**53, "uptime_s": 2.5e11}
        rig.store([telemetry("a", time_s, 5e-324, **extremes)])
    rig.tidy()
    assert rig.rows("SELECT count(*) FROM readings") == [(3,)]
    assert rig.get("vehicles/a/history?points=10")["voltage_v"] == [3e38]


def test_a_database_that_hangs_is_on_show_and_commands_are_refused(rig, monkeypatch):
    release = threading.Event()
    rig.engine.change(lambda _: None).result()
    monkeypatch.setattr(state, "save_changes", lambda *_: release.wait(300))
    monkeypatch.setattr(engine, "_STALLED_S", 0.0)
    waiting = rig.engine.store([read_telemetry(telemetry("a", rig.now_s), rig.now_s)])
    assert "nothing has been stored" in rig.get("fleet")["problems"]["database"]
    rig.post("missions", {"kind": "trip"}, 503)
    assert not waiting.done()
    monkeypatch.undo()
    release.set()
    assert waiting.result() == ["stored"]


@pytest.mark.parametrize("suffixes", [["", "-wal", "-shm", "-lock"], [""], ["-wal"]])
@pytest.mark.parametrize("replaced", [False, True])
def test_nothing_is_acknowledged_once_the_file_has_gone(make_rig, tmp_path, suffixes, replaced):
    rig = make_rig()
    rig.post("missions", {"id": "kept", "kind": "trip"})
    for suffix in suffixes:
        Path(rig.location + suffix).unlink()
        if replaced:
            Path(rig.location + suffix).touch()
    rig.post("missions", {"id": "lost", "kind": "trip"}, 503)
    rig.tidy()
    rig.post("telemetry", telemetry("a", rig.now_s), 503)
    assert rig.http.get("/ready").status_code == 503
    (copy,) = tmp_path.glob("fleet.db.rescued-*[0-9]")
    assert f"copied to {copy}" in rig.get("fleet")["problems"]["database"]
    assert [each["id"] for each in make_rig(copy).get("missions")] == ["kept"]


def test_a_postgresql_database_of_the_first_release_keeps_its_rows(make_rig, postgres):
    location = postgres.new_database()
    old = Database(location)
    old.open()
    cells = ("lowest_cell_v", "highest_cell_v", "bms_soc")
    later = [("readings", name) for name in (*cells, "highest_temperature_c", "fingerprint")]
    later += [("summaries", f"{name}_{part}") for name in cells for part in ("sum", "count")]
    figures = ", ".join(["48"] * 7 + ["60"] * 7)
    with old.writing() as connection:
        for statement in (
            *(f"ALTER TABLE {table} DROP COLUMN {name}" for table, name in later),
            "DROP TABLE outbox",
            "UPDATE alembic_version SET version_num = '0001'",
            f"INSERT INTO summaries VALUES ('a', {START_S - 60}, {figures}, 30)",
        ):
            connection.execute(sa.text(statement))
    old.close()
    rig = make_rig(location)
    assert_up_to_date(rig.database)
    rig.report("a", lowest_cell_v=3.2)
    rig.tidy()
    series = rig.get("vehicles/a/history?points=60")
    assert (series["soc"], series["lowest_cell_v"]) == ([0.8, 0.8], [None, 3.2])
