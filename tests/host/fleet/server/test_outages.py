"""Vehicles are not blamed for the time in which the server could not hear them."""

import json
import threading
from contextlib import contextmanager

from tests.host.fleet.server.messages import telemetry
from tests.host.fleet.server.process import eventually

from agvbms_host._fleet.server.threads import broker as broker_module
from agvbms_host._fleet.server.threads.broker import BrokerLink
from agvbms_host._fleet.server.threads.configuration import Broker

TOPIC = "agvbms/v1/a/telemetry"


@contextmanager
def running(link):
    stop = threading.Event()
    thread = threading.Thread(target=link.run, args=(stop,))
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def publish(broker, messages):
    vehicle = broker.subscribe("nothing")
    for message in messages:
        vehicle.client.publish(TOPIC, json.dumps(message), 1).wait_for_publish(300)
    vehicle.close()


def wait_for_readings(rig, count):
    eventually(lambda: rig.rows("SELECT count(*) FROM readings") == [(count,)], "the readings")


def test_a_broker_outage_silences_no_vehicle_and_its_backlog_is_judged(rig, make_broker):
    attempts = []

    class Counted(BrokerLink):
        def _connect(self, client):
            attempts.append(rig.now_s)
            super()._connect(client)

    with (
        make_broker() as broker,
        running(Counted(Broker(broker.host, broker.port), rig.engine, "test")),
    ):
        eventually(lambda: not rig.engine.problems, "the subscription")
        publish(broker, [telemetry("a", rig.now_s)])
        wait_for_readings(rig, 1)
        broker.kill()
        for _ in range(3):
            rig.now_s += 40
            eventually(lambda: attempts.count(rig.now_s) >= 2, "a failure to connect")
        rig.tick()
        assert rig.alerts("") == []

        broker.start()
        eventually(lambda: not rig.engine.problems, "the subscription")
        hot = telemetry("a", rig.now_s - 100, temperature_c=52.0)
        publish(broker, [hot, telemetry("a", rig.now_s)])
        wait_for_readings(rig, 3)
        assert rig.alerts("") == [("a", "temperature")]
        rig.now_s += 61
        rig.tick()
        assert rig.alerts() == [("a", "silence")]


def test_a_backlog_that_takes_minutes_to_read_is_judged_whole(rig, make_broker, monkeypatch):
    monkeypatch.setattr(broker_module, "_MOST_AT_ONCE", 1)

    class Slow(BrokerLink):
        def _hand_over(self):
            super()._hand_over()
            rig.now_s += 20
            rig.tick()

    with make_broker() as broker:
        link = Slow(Broker(broker.host, broker.port), rig.engine, "test")
        with running(link):
            eventually(lambda: not rig.engine.problems, "the subscription")
        heat_c = [25.0] * 8 + [52.0, 25.0]
        then_s = rig.now_s - 600
        publish(broker, [telemetry("a", then_s + k, temperature_c=c) for k, c in enumerate(heat_c)])
        with running(link):
            wait_for_readings(rig, len(heat_c))
    assert rig.alerts("") == [("a", "temperature")]
