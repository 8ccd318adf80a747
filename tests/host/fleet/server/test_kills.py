"""The real server, broker and database, each killed under load."""

import json
import socket
import threading

import pytest
import sqlalchemy as sa
from tests.host.fleet.server import busy_plant
from tests.host.fleet.server.busy_plant import BusyPlant
from tests.host.fleet.server.messages import telemetry
from tests.host.fleet.server.process import BROKER_SETTINGS, ServerProcess, eventually
from tests.support.postgres import PASSWORD as DATABASE_PASSWORD

from agvbms_host._fleet.server.store.database import Database
from agvbms_host._fleet.server.threads.broker import BrokerLink
from agvbms_host._fleet.server.threads.configuration import Broker


def stored_sequences(location):
    """By vehicle: how many there are, and the last."""
    query = "SELECT vehicle_id, count(*), max(sequence) FROM readings WHERE source = 'gauge'"
    database = Database(location)
    with database.reading() as connection:
        rows = connection.execute(sa.text(f"{query} GROUP BY vehicle_id")).all()
    database.close()
    return {name: (count, last) for name, count, last in rows}


def kill_amid_a_post(plant, victim):
    """At the worst moment: a robot has taken a mission, and the server has not yet heard so."""
    first, killed = threading.Lock(), threading.Event()

    def take_it_and_kill(work):
        answer = work()
        if first.acquire(blocking=False):
            victim.kill()
            killed.set()
        return answer

    for mir in plant.mirs:
        mir.meddle["POST"] = take_it_and_kill
    assert killed.wait(300)


def wait_for(plant, figure, more, what):
    goal = figure() + more
    eventually(lambda: plant.raise_failures() or figure() >= goal, what)


@pytest.mark.parametrize(
    ("victim_name", "storage", "kills"),
    [
        ("server", "sqlite", 2),
        ("broker", "sqlite", 2),
        ("database", "postgres", 2),
        pytest.param("server", "sqlite", 12, marks=pytest.mark.soak),
        pytest.param("server", "postgres", 12, marks=pytest.mark.soak),
        pytest.param("broker", "postgres", 12, marks=pytest.mark.soak),
        pytest.param("database", "postgres", 12, marks=pytest.mark.soak),
    ],
)
def test_a_kill_loses_nothing_and_dispatches_nothing_twice(
    request, tmp_path, make_broker, victim_name, storage, kills
):
    postgres = request.getfixturevalue("postgres") if storage == "postgres" else None
    location = postgres.new_database() if postgres else str(tmp_path / "fleet.db")
    environment = busy_plant.ENVIRONMENT | {"AGVBMS_DATABASE": location}
    server = ServerProcess(tmp_path, "--config", "fleet.toml", environment=environment)
    with make_broker(settings=BROKER_SETTINGS) as broker, BusyPlant(broker) as plant:
        (tmp_path / "fleet.toml").write_text(plant.configuration())
        victim = {"server": server, "broker": broker, "database": postgres}[victim_name]
        with server:
            server.wait_for_links()
            server.http.put("control", json={"enabled": True}).raise_for_status()
            plant.start(server.url)
            if victim is broker:
                saved = broker.folder / "mosquitto.db"
                eventually(
                    lambda: saved.exists() and b"+/telemetry" in saved.read_bytes(),
                    "the broker to save the server's subscription",
                )
            for kill in range(kills):
                wait_for(plant, lambda: len(plant.finished), 3, "missions to be done")
                if kill % 2:
                    victim.kill()
                else:
                    kill_amid_a_post(plant, victim)
                try:
                    wait_for(plant, plant.sent.total, 100, "messages during the outage")
                finally:
                    victim.start()
                server.wait_for_links()
            wait_for(plant, lambda: len(plant.finished), 3, "missions to be done again")
            eventually(lambda: len(plant.seen_alerts) >= 10, "alerts")
            plant.wind_down()
            eventually(plant.is_quiet, "the vehicles to empty their backlogs")

            whole = {name: (count, count - 1) for name, count in plant.sent.items()}
            eventually(lambda: stored_sequences(location) == whole, "every message, once")

            def settled():
                plant.raise_failures()
                return all(it["state"] == "held" for it in server.get("missions?state=open"))

            eventually(settled, "every mission to be driven")
            missions = server.get("missions?limit=10000")
            alerts = server.get("alerts?limit=10000")

    assert {mission["id"] for mission in missions} == plant.submitted
    for mission in missions:
        if mission["mir_mission_id"]:
            # Held: the robot has it, but wrote over its tag while the server was away.
            assert mission["state"] in ("done", "held"), mission
            assert plant.times_posted()[mission["id"]] == 1, mission
        else:
            assert mission["state"] == "done"
            assert plant.granted[mission["id"]] == {mission["vehicle_id"]}
    assert plant.seen_alerts <= {alert["id"] for alert in alerts}
    overheated = sorted(alert["vehicle_id"] for alert in alerts if alert["kind"] == "temperature")
    assert overheated == sorted(plant.overheatings.elements())
    log = server.log_file.read_text()
    assert "Traceback" not in log
    assert DATABASE_PASSWORD not in log


def test_what_a_dying_broker_sent_is_read_although_it_cannot_be_acknowledged(rig, make_broker):
    with make_broker(settings=["persistence false"]) as broker:
        vehicle = broker.subscribe("nothing").client

        def publish(topic="agvbms/v1/a/telemetry"):
            vehicle.publish(topic, json.dumps(telemetry("a", rig.now_s)), 1).wait_for_publish(300)

        class Unlucky(BrokerLink):
            def _acknowledge(self, connection):
                if self._unacknowledged:
                    self._unacknowledged[0][0].result()
                    for _ in range(20):
                        publish()
                    publish("elsewhere")  # the broker has now forwarded the others
                    connection.shutdown(socket.SHUT_WR)
                    broker.kill()
                return super()._acknowledge(connection)

        stop = threading.Event()
        link = Unlucky(Broker(broker.host, broker.port), rig.engine, "test")
        thread = threading.Thread(target=link.run, args=(stop,))
        thread.start()
        try:
            eventually(lambda: not rig.engine.problems, "the subscription")
            publish()
            eventually(lambda: rig.engine.problems, "the broker to be missed")
        finally:
            stop.set()
            thread.join()
    rig.tick()
    assert rig.rows("SELECT count(*) FROM readings") == [(21,)]
