"""The MQTT link against real Mosquitto, under CPython and under real MicroPython."""

import json
import random
import socket
import time
from pathlib import Path

import pytest
from tests.support.mosquitto import free_port, make_certificate, wait_until

from agvbms._telemetry.backlog import REPEATED
from agvbms_host._vehicle.telemetry.certificates import for_board
from agvbms_host._vehicle.telemetry.validation import parse_message, parse_status

PASSWORD = "correct horse ü"
# As in docs/reference/fleet-server.md
RECOMMENDED_SAVING = ["autosave_on_changes false", "autosave_interval 5"]


class Publisher:
    def __init__(self, process):
        self.process = process

    def send(self, count):
        self.process.stdin.write(b"%d\n" % count)
        return json.loads(self.process.stdout.readline())

    def wait_for(self, key, value):
        def reached():
            time.sleep(0.02)
            return self.send(0)[key] == value

        wait_until(reached, f"{key} to be {value}")
        return self.send(0)


@pytest.fixture(params=["cpython", "micropython"])
def start(request, start_script, sample):
    def start(port, **settings):
        if request.param == "micropython":
            for key in {"ca_file", "certificate_file", "key_file"} & settings.keys():
                der = Path(settings[key] + ".der")
                der.write_bytes(for_board(settings[key]))
                settings[key] = str(der)
        job = {"message": sample, "mqtt": {"host": "127.0.0.1", "port": port, **settings}}
        return Publisher(start_script(request.param, "publisher.py", job))

    return start


def sequences(subscriber):
    """In order of first arrival: QoS 1 may repeat a message."""
    numbers = [parse_message(each)["sequence"] for each in subscriber.payloads("telemetry")]
    return list(dict.fromkeys(numbers))


def states(subscriber):
    return [parse_status(each) for each in subscriber.payloads("status")]


def wait_for_sequence(subscriber, last):
    wait_until(lambda: last in sequences(subscriber), f"message {last}")


def test_nothing_is_lost_or_reordered_when_the_broker_dies_with_messages_in_flight(
    start, make_broker
):
    with make_broker(settings=RECOMMENDED_SAVING) as broker:
        subscriber = broker.subscribe()
        publisher = start(broker.port, backlog=100)
        publisher.send(10)
        wait_for_sequence(subscriber, 9)
        publisher.wait_for("waiting", 0)
        broker.freeze()
        publisher.send(30)  # into the socket, and never acknowledged
        broker.kill()
        publisher.wait_for("problems", ["mqtt_down"])
        assert publisher.send(70)["waiting"] == 100
        broker.start()
        wait_for_sequence(subscriber, 109)
        assert sequences(subscriber) == list(range(110))
        assert publisher.wait_for("waiting", 0)["problems"] == []


def test_what_a_broker_acknowledged_and_lost_in_a_crash_is_sent_again(start, make_broker):
    with make_broker(settings=["autosave_on_changes false", "autosave_interval 3600"]) as broker:
        subscriber = broker.subscribe()
        subscriber.close()  # its session stays, and its queue is only in the broker's RAM
        publisher = start(broker.port)
        publisher.send(40)
        publisher.wait_for("waiting", 0)
        broker.kill()
        broker.start()
        subscriber.client.reconnect()
        subscriber.client.loop_start()
        publisher.send(1)
        wait_for_sequence(subscriber, 40)
        assert sequences(subscriber) == list(range(40 - REPEATED, 41))


def test_a_full_backlog_keeps_the_newest_and_says_so(start, make_broker):
    with make_broker() as broker:
        subscriber = broker.subscribe()
        broker.kill()
        publisher = start(broker.port, backlog=20)
        assert "backlog_full" not in publisher.send(20)["problems"]
        assert "backlog_full" in publisher.send(30)["problems"]
        broker.start()
        wait_for_sequence(subscriber, 49)
        assert sequences(subscriber) == list(range(30, 50))
        publisher.wait_for("waiting", 0)
        assert publisher.send(1)["problems"] == []


def test_the_will_tells_a_crash_from_an_orderly_stop(start, make_broker):
    with make_broker() as broker:
        subscriber = broker.subscribe()
        crashing = start(broker.port)
        wait_until(lambda: states(subscriber) == ["online"], "online")
        crashing.process.kill()
        wait_until(lambda: states(subscriber) == ["online", "lost"], "the will")

        stopping = start(broker.port)
        stopping.wait_for("connected", True)
        stopping.send(40)
        stopping.process.stdin.write(b"close\n")
        assert stopping.process.wait(60) == 0
        wait_until(lambda: "offline" in states(subscriber), "the goodbye")
        assert sequences(subscriber) == list(range(40))
        latecomer = broker.subscribe()
        wait_until(lambda: states(latecomer), "the retained status")
        assert states(latecomer) == ["offline"]


def test_a_silent_broker_is_noticed_and_never_waited_for(start, make_broker):
    with make_broker() as broker:
        subscriber = broker.subscribe()
        publisher = start(broker.port, keepalive_s=1)
        publisher.wait_for("connected", True)
        broker.freeze()
        publisher.send(50)  # the publisher goes on answering while the broker is frozen
        assert "silent" in publisher.wait_for("problems", ["mqtt_down"])["reason"]
        broker.thaw()
        wait_for_sequence(subscriber, 49)
        assert sequences(subscriber) == list(range(50))


def test_a_corrected_password_is_taken_up_without_a_restart(start, make_broker, tmp_path):
    secret = tmp_path / "password"
    secret.write_text("wrong\n")
    with make_broker(users={"agv": PASSWORD}) as broker:
        subscriber = broker.subscribe()
        publisher = start(broker.port, username="agv", password_file=str(secret))
        publisher.send(3)
        reason = publisher.wait_for("problems", ["mqtt_refused"])["reason"]
        assert "password" in reason
        secret.write_bytes(PASSWORD.encode() + b"\r\n")
        wait_for_sequence(subscriber, 2)


def test_tls_with_a_password_and_a_client_certificate(start, make_broker, tmp_path):
    (tmp_path / "password").write_text(PASSWORD, encoding="utf-8")
    with make_broker(users={"agv": PASSWORD}, tls=True, client_certificates=True) as broker:
        make_certificate(broker.folder, "agv7", "authority")
        subscriber = broker.subscribe()
        publisher = start(
            broker.port,
            username="agv",
            password_file=str(tmp_path / "password"),
            ca_file=str(broker.ca_file),
            server_name="localhost",
            certificate_file=str(broker.folder / "agv7.pem"),
            key_file=str(broker.folder / "agv7.key"),
        )
        publisher.send(20)
        publisher.wait_for("waiting", 0)
        wait_for_sequence(subscriber, 19)
        broker.kill()
        publisher.send(20)
        broker.start()
        wait_for_sequence(subscriber, 39)
        assert sequences(subscriber) == list(range(40))


@pytest.mark.parametrize(
    ("authority", "name"), [("stranger", "localhost"), ("authority", "another-broker")]
)
def test_tls_refuses_a_broker_that_cannot_prove_its_name(start, make_broker, authority, name):
    with make_broker(tls=True) as broker:
        make_certificate(broker.folder, "stranger")
        ca_file = str(broker.folder / f"{authority}.pem")
        publisher = start(broker.port, ca_file=ca_file, server_name=name)
        publisher.send(1)
        status = publisher.wait_for("problems", ["mqtt_tls_failed"])
        assert "certificate" in status["reason"].lower()
        assert status["waiting"] == 1
        assert "agvbms-agv7" not in broker.log_file.read_text()


def test_a_tls_handshake_that_gets_no_answer_does_not_hold_the_caller(
    start, tmp_path, require_tool
):
    require_tool("openssl")
    make_certificate(tmp_path, "authority")
    with socket.create_server(("127.0.0.1", 0)) as mute:
        mute.settimeout(60)
        publisher = start(mute.getsockname()[1], ca_file=str(tmp_path / "authority.pem"))
        peer, _ = mute.accept()
        with peer:
            assert peer.recv(1) == b"\x16"  # a TLS handshake record
            status = publisher.send(5)
            assert (status["waiting"], status["problems"]) == (5, [])


def test_another_kind_of_server_on_the_port_is_named(start):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        publisher = start(server.getsockname()[1])
        peer, _ = server.accept()
        with peer:
            peer.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")
            assert "not MQTT" in publisher.wait_for("problems", ["mqtt_down"])["reason"]


def test_the_battery_objects_appear_on_our_own_topics_only(start, make_broker, sample):
    with make_broker() as broker:
        subscriber = broker.subscribe("#")
        start(broker.port, vda5050="3.0", ros=True).send(1)
        wait_for_sequence(subscriber, 0)
        assert {message.topic for message in subscriber.messages} == {
            f"agvbms/v1/agv7/{leaf}" for leaf in ("status", "telemetry", "vda5050", "battery_state")
        }
        supply = json.loads(subscriber.payloads("vda5050")[0])["powerSupply"]
        assert supply["stateOfCharge"] == pytest.approx(100 * sample["soc"], abs=0.01)
        assert json.loads(subscriber.payloads("battery_state")[0])["current"] == -1.0


def test_a_boards_heap_does_not_grow_with_messages_or_reconnections(
    start_script, make_broker, sample
):
    with make_broker(settings=["persistence false"]) as broker:
        job = {"message": sample, "mqtt": {"host": broker.host, "port": broker.port, "ros": True}}
        publisher = Publisher(start_script("micropython", "publisher.py", job))
        heaps = []
        for _ in range(3):
            for _ in range(3):
                publisher.send(100)
                publisher.wait_for("waiting", 0)
            heaps.append(publisher.send(0)["heap"])
            broker.kill()
            broker.start()
        assert abs(heaps[-1] - heaps[0]) < 1024


def test_a_board_puts_little_into_a_link_that_has_died(start_script, sample):
    """A Pico's network stack blocks for up to 10 s once its few kilobytes are full."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        mqtt = {"host": "127.0.0.1", "port": server.getsockname()[1], "vda5050": "3.0", "ros": True}
        job = {"message": sample, "mqtt": mqtt}
        publisher = Publisher(start_script("micropython", "publisher.py", job))
        peer, _ = server.accept()
        with peer:
            peer.sendall(b"\x20\x02\x00\x00")
            publisher.wait_for("connected", True)
            for _ in range(50):
                publisher.send(1)
            publisher.process.kill()
            assert 1000 < len(peer.makefile("rb").read()) < 4000


def test_a_certificate_that_cannot_be_read_is_a_problem_and_not_a_crash(start_script, sample):
    mqtt = {"host": "127.0.0.1", "port": free_port(), "ca_file": __file__}
    publisher = Publisher(
        start_script("micropython", "publisher.py", {"message": sample, "mqtt": mqtt})
    )
    assert "invalid cert" in publisher.wait_for("problems", ["mqtt_tls_failed"])["reason"]


def test_a_message_is_sent_again_if_the_broker_dies_just_after_acknowledging_it(start):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        publisher = start(server.getsockname()[1])
        publisher.send(1)
        for _ in range(2):
            peer, _ = server.accept()
            with peer:
                peer.settimeout(60)
                peer.sendall(b"\x20\x02\x00\x00")
                heard = b""
                while not heard.endswith(b'"problems":[]}'):
                    heard += peer.recv(4096)
                assert b'"sequence":0,' in heard
                peer.sendall(b"\x40\x02\x00\x01\x40\x02\x00\x02")
                assert peer.recv(2) == b"\xc0\x00"  # a ping, which is never answered


@pytest.mark.soak
def test_fifty_kills_of_the_broker_at_random_moments(start, make_broker):
    """This broker saves its queue at once, but not what is on its way to the subscriber."""
    chance, sent = random.Random(5), 0
    with make_broker() as broker:
        subscriber = broker.subscribe()
        publisher = start(broker.port, backlog=1000)
        for _ in range(50):
            # Such a broker is slow: without this wait, the bursts overfill the backlog.
            publisher.wait_for("waiting", 0)
            publisher.wait_for("connected", True)
            counts = chance.randrange(1, 60), chance.randrange(20)
            publisher.send(counts[0])
            time.sleep(chance.uniform(0.0, 0.1))
            broker.kill()
            assert "backlog_full" not in publisher.send(counts[1])["problems"]
            sent += sum(counts)
            broker.start()
        wait_for_sequence(subscriber, sent - 1)
        assert sequences(subscriber) == list(range(sent))
