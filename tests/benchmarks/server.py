"""The fleet server under 1,000 vehicles at 1 Hz, each with its own connection to real Mosquitto.

AGVBMS_BENCHMARK_S shortens the five minutes, and AGVBMS_BENCHMARK_DATABASE=postgres changes
the database. Meanwhile one operator's page is open, Prometheus scrapes, and dispatch advises.
It needs Linux, for /proc.
"""

import json
import os
import resource
import socket
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import numpy as np
import sqlalchemy as sa
from tests.host.fleet.server.process import BROKER_SETTINGS, ServerProcess, eventually
from tests.support.mosquitto import Mosquitto, find_mosquitto, wait_until
from tests.support.postgres import Postgres, find_postgres
from tests.support.table import have, print_head, print_row, target

from agvbms._telemetry import message as layout
from agvbms._telemetry import topics
from agvbms._telemetry.mqtt_session import connect_packet
from agvbms_host._fleet.server.store.database import Database

VEHICLES = 1000
DURATION_S = int(os.environ.get("AGVBMS_BENCHMARK_S", "300"))
ON_POSTGRES = os.environ.get("AGVBMS_BENCHMARK_DATABASE") == "postgres"
FLAT = 0.05  # the most that memory may grow over the second half

_SLICES = 50  # of each second, so that the fleet does not speak at one instant
_HOT_EVERY_S = 250  # for each vehicle, so four overheat in each second
_LOOK_EVERY_S = 0.1
_CONNACK_BYTES = 4


class Vehicles:
    """Only as much of MQTT as publishing at QoS 1 takes, to leave the processors to the server."""

    def __init__(self, stack, port):
        self.names = [f"agv-{number:04}" for number in range(VEHICLES)]
        self.overheated_s = {}  # when it was published, by vehicle and the message's time
        self.worst_lag_s = 0.0
        self._sockets = []
        for name in self.names:
            connection = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            will = topics.topic(name, topics.STATUS), topics.status_payload(name, topics.LOST)
            connection.sendall(connect_packet(f"agvbms-{name}", 600, *will, None, None))
            self._sockets.append(connection)
        for connection in self._sockets:
            assert connection.recv(_CONNACK_BYTES, socket.MSG_WAITALL) == b"\x20\x02\x00\x00"
        # Every key that a real message has, to six digits.
        fixed = dict.fromkeys(layout.ESTIMATE_KEYS + layout.TOTAL_KEYS, 0.912345)
        fixed |= {"format_version": 1, "boot": 1, "profile": "pack", "chemistry": "nmc"}
        fixed |= {"overruns": 0, "rejected_readings": 0, "time_to_full_s": None}
        fixed |= {"current_a": 12.3456, "voltage_v": 25.4321, "lowest_cell_v": 3.61234}
        fixed |= {key: [] for key in layout.NAME_LIST_KEYS}
        for key in ("soc", "soc_low", "soc_high"):
            del fixed[key]
        self._fixed = json.dumps(fixed, separators=(",", ":"))[1:-1]

    def publish(self):
        start_s = time.monotonic()
        for second in range(DURATION_S):
            for part in range(_SLICES):
                early_s = start_s + second + part / _SLICES - time.monotonic()
                self.worst_lag_s = max(self.worst_lag_s, -early_s)
                time.sleep(max(early_s, 0.0))
                for number in range(part, VEHICLES, _SLICES):
                    self._send(number, second)
        for connection in self._sockets:  # the acknowledgements have waited in its buffer
            assert len(connection.recv(4 * DURATION_S, socket.MSG_WAITALL)) == 4 * DURATION_S

    def _send(self, number, second):
        name, now_s = self.names[number], int(time.time())
        is_hot = (second + number // 4) % _HOT_EVERY_S == 0
        soc = 0.3 + 0.6 * number / VEHICLES - 1e-4 * second
        payload = (
            f'{{"vehicle_id":"{name}","sequence":{second},"uptime_s":{second},"time_s":{now_s},'
            f'"soc":{soc:.6f},"soc_low":{soc - 0.02:.6f},"soc_high":{soc + 0.02:.6f},'
            f'"temperature_c":{55.5 if is_hot else 25.5},{self._fixed}}}'
        ).encode()
        topic = topics.topic(name, topics.TELEMETRY).encode()
        body = struct.pack(">H", len(topic)) + topic + struct.pack(">H", second + 1) + payload
        if is_hot:
            self.overheated_s[name, now_s] = time.monotonic()
        self._sockets[number].sendall(bytes([0x32, len(body) & 127 | 128, len(body) >> 7]) + body)


def watch_alerts(server, stop):
    """When each alert could first be read back from the database."""
    seen_s = {}
    with httpx.Client(base_url=server.http.base_url, timeout=60, trust_env=False) as http:
        while not stop.wait(_LOOK_EVERY_S):
            for alert in http.get("alerts?limit=40").json():
                if alert["kind"] == "temperature":
                    key = alert["vehicle_id"], round(alert["raised_s"])
                    seen_s.setdefault(key, time.monotonic())
        for alert in http.get("alerts?limit=10000").json():  # any that a burst pushed off the page
            seen_s.setdefault((alert["vehicle_id"], round(alert["raised_s"])), time.monotonic())
    return seen_s


def use_as_a_plant_does(server, names, stop):
    """Gives the server's memory in each second."""
    wait_until(lambda: stop.wait(1) or server.metric("agvbms_messages_total") >= VEHICLES, "them")
    missions = [{"duration_s": 300, "vehicle_id": name} for name in names[VEHICLES // 2 :]]
    missions += [{"duration_s": 300}] * 20
    server.http.post("missions", json=missions).raise_for_status()
    memory_mb = []
    while not stop.wait(1.0):
        server.http.get("fleet").raise_for_status()
        if len(memory_mb) % 15 == 0:
            server.http.get(f"{server.url}/metrics").raise_for_status()
        memory_mb.append(sum(map(resident_mb, family(server.process.pid))))
    return memory_mb


def family(process_id):
    lists = Path(f"/proc/{process_id}/task").glob("*/children")
    children = []
    for path in lists:
        with suppress(OSError):  # a thread has ended
            children += map(int, path.read_text().split())
    return [process_id, *children]


def resident_mb(process_id):
    pages = int(Path(f"/proc/{process_id}/statm").read_text().split()[1])
    return pages * resource.getpagesize() / 1e6


def processor_s(process_id):
    figures = Path(f"/proc/{process_id}/stat").read_text().rpartition(")")[2].split()
    return (int(figures[11]) + int(figures[12])) / os.sysconf("SC_CLK_TCK")


def stored(location):
    """How many readings there are, and the database's size."""
    size = (
        "SELECT pg_database_size(current_database())"
        if ON_POSTGRES
        else "SELECT page_count * page_size FROM pragma_page_count(), pragma_page_size()"
    )
    database = Database(location)
    with database.reading() as connection:
        figures = [connection.scalar(sa.text(it)) for it in ("SELECT count(*) FROM readings", size)]
    database.close()
    return figures


def print_tables(folder):
    if not have(find_mosquitto(), *[find_postgres()] * ON_POSTGRES):
        return
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(4 * VEHICLES, hard)), hard))
    sent, stop = VEHICLES * DURATION_S, threading.Event()
    with ExitStack() as stack:
        location = str(folder / "fleet.db")
        if ON_POSTGRES:
            location = stack.enter_context(Postgres()).new_database()
        broker = stack.enter_context(Mosquitto(folder / "broker", settings=BROKER_SETTINGS))
        options = "--broker", f"mqtt://127.0.0.1:{broker.port}", "--database", location
        server = stack.enter_context(ServerProcess(folder, *options))
        server.wait_for_links()
        eventually(lambda: server.get("decision")["time_s"], "dispatch to start")
        vehicles = Vehicles(stack, broker.port)
        pool = stack.enter_context(ThreadPoolExecutor(2))
        stack.callback(stop.set)
        alerts = pool.submit(watch_alerts, server, stop)
        plant = pool.submit(use_as_a_plant_does, server, vehicles.names, stop)

        own, *workers = family(server.process.pid)
        groups = [own], workers, [broker._process.pid]
        before_s = [sum(map(processor_s, group)) for group in groups]
        began_s = time.monotonic()
        vehicles.publish()
        with suppress(TimeoutError):
            wait_until(lambda: stop.wait(1) or stored(location)[0] >= sent, "the last messages")
        stop.set()
        cores = [
            (sum(map(processor_s, group)) - used_s) / (time.monotonic() - began_s)
            for group, used_s in zip(groups, before_s, strict=True)
        ]
        seen_s, memory_mb = alerts.result(), plant.result()
        count, size_bytes = stored(location)

    delays_s = [seen_s.get(key, np.inf) - at_s for key, at_s in vehicles.overheated_s.items()]
    median_s, worst_s = np.percentile(delays_s, [50, 99], method="higher")
    half = len(memory_mb) // 2
    middle_mb, end_mb = np.median(memory_mb[half:][:5]), np.median(memory_mb[-5:])
    database = "PostgreSQL" if ON_POSTGRES else "SQLite"
    print_head(f"{VEHICLES:,} vehicles for {DURATION_S} s, on {database}", "Measured", "Target")
    print_row("Messages stored", f"{count:,} of {sent:,}", target("all", count == sent))
    print_row(
        f"From publishing to a stored alert, of {len(delays_s):,}",
        f"median {median_s:.2f} s, 99th percentile {worst_s:.2f} s",
        target("99 % within 1 s", worst_s <= 1),
    )
    print_row(
        "Memory with dispatch's process, halfway and at the end",
        f"{middle_mb:.0f} MB, {end_mb:.0f} MB",
        target(f"within {100 * FLAT:.0f} %", end_mb <= (1 + FLAT) * middle_mb),
    )
    print_row("Cores used: server, dispatch, Mosquitto", ", ".join(f"{n:.2f}" for n in cores), "")
    print_row("Database", f"{size_bytes / max(count, 1):.0f} bytes a message", "")
    print_row(
        "The vehicles' worst lag behind 1 Hz",
        f"{vehicles.worst_lag_s:.2f} s",
        target("under 1 s", vehicles.worst_lag_s < 1),
    )
