"""Subscribes to an MQTT 5 broker, and acknowledges each message only once it is stored."""

import json
import logging
import select
import ssl
import threading
import time
from collections import deque
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from agvbms._telemetry import topics
from agvbms_host._errors import InputError
from agvbms_host._fleet.server.protocols import vda5050
from agvbms_host._fleet.server.protocols.telemetry import read_telemetry
from agvbms_host._fleet.server.state.refusals import UnavailableError
from agvbms_host._fleet.server.state.report import Report, Source, label
from agvbms_host._fleet.server.threads.configuration import Broker
from agvbms_host._fleet.server.threads.engine import Engine
from agvbms_host._vehicle.telemetry.validation import MAX_MESSAGE_BYTES, parse_status

LINK = "broker"

_KEEP_ALIVE_S = 15
_SESSION_S = 7 * 86_400  # how long the broker keeps messages for a server that is down
_IN_FLIGHT = 10_000  # the default of 20 would allow 20 messages a commit
_LARGEST_PACKET_BYTES = 8 * 1024 * 1024  # the broker itself discards anything larger
_PUBACK = b"\x40\x02"  # then the packet's number
_MOST_AT_ONCE = 1000
_PAUSE_S = 0.02
_RETRY_S = 0.5
_COMPLAIN_EVERY_S = 10.0

_log = logging.getLogger(__name__)


class BrokerLink:
    """One thread reads and acknowledges, so acknowledgements keep their order and connection."""

    def __init__(self, broker: Broker, engine: Engine, server_id: str) -> None:
        self._broker = broker
        self._engine = engine
        self._client_id = f"agvbms-{server_id}"  # the session belongs with the database
        self._arrived: list[MQTTMessage] = []
        self._unacknowledged: deque[tuple[Future[Any], list[int]]] = deque()
        self._refusal = ""
        self._complained_s = -_COMPLAIN_EVERY_S
        engine.problems[LINK] = f"connecting to {broker.address}"

    def run(self, stop: threading.Event) -> None:
        """Stay connected until `stop` is set."""
        while not stop.is_set():
            client = self._new_client()
            try:
                self._connect(client)
                problem = self._serve(client, stop)
            except UnavailableError as error:
                problem = f"not reading, since {error}"
            except OSError as error:
                problem = f"cannot be reached ({error.strerror or error})."
            if not stop.is_set():
                self._engine.set_problem(LINK, f"{self._broker.address} {problem}")
                self._engine.excuse_silence()
            with suppress(OSError):
                client.disconnect()
            if connection := client.socket():
                connection.close()
            stop.wait(_RETRY_S)

    def _new_client(self) -> Client:
        # Packet numbers belong to one connection: what was not acknowledged will come again.
        self._arrived, self._unacknowledged = [], deque()
        self._refusal = ""
        client = Client(
            CallbackAPIVersion.VERSION2,
            self._client_id,
            protocol=MQTTProtocolVersion.MQTTv5,
            manual_ack=True,
        )
        if self._broker.user:
            client.username_pw_set(self._broker.user, self._broker.password)
        if self._broker.tls:
            client.tls_set_context(self._broker.tls)
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = lambda _client, _data, message: self._arrived.append(message)
        return client

    def _connect(self, client: Client) -> None:
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval = _SESSION_S
        properties.ReceiveMaximum = _IN_FLIGHT
        properties.MaximumPacketSize = _LARGEST_PACKET_BYTES
        host, port = self._broker.host, self._broker.port
        client.connect(host, port, _KEEP_ALIVE_S, clean_start=False, properties=properties)

    def _on_connect(
        self, client: Client, _data: Any, _flags: Any, reason: ReasonCode, _properties: Any
    ) -> None:
        if reason.is_failure:
            self._refusal = f"refused the connection: {reason}."
            return
        filters = [topics.topic("+", topics.TELEMETRY), topics.topic("+", topics.STATUS)]
        for prefix in self._broker.vda5050_prefixes:
            filters += [f"{prefix}/+/+/state", f"{prefix}/+/+/connection"]
        client.subscribe([(topic, 1) for topic in filters])

    def _on_subscribe(
        self, _client: Client, _data: Any, _mid: int, reasons: list[ReasonCode], _properties: Any
    ) -> None:
        refused = next((reason for reason in reasons if reason.is_failure), None)
        problem = refused and f"{self._broker.address} refused a subscription: {refused}."
        self._engine.set_problem(LINK, problem or None)

    def _serve(self, client: Client, stop: threading.Event) -> str:
        while not stop.is_set():
            alive = self._read(client)
            if self._arrived:
                self._hand_over()
            if not alive or (client.want_write() and client.loop_write()) or client.loop_misc():
                return self._refusal or "closed the connection."
            if not client.want_write() and not self._acknowledge(client.socket()):
                self._read_the_rest(client)
                return "closed the connection."
        return ""

    def _acknowledge(self, connection: Any) -> bool:
        """All that is stored, in one write. paho would close the socket, unread, if that failed."""
        packets = bytearray()
        while self._unacknowledged and self._unacknowledged[0][0].done():
            stored, packet_ids = self._unacknowledged.popleft()
            stored.result()
            for packet_id in packet_ids:
                packets += _PUBACK + packet_id.to_bytes(2, "big")
        if not packets:
            return True
        connection.settimeout(_KEEP_ALIVE_S)
        try:
            connection.sendall(packets)
        except OSError:
            return False
        finally:
            connection.setblocking(False)
        return True

    def _read_the_rest(self, client: Client) -> None:
        """A broker that has died may have sent the only copies, since it saves none in flight."""
        while True:
            self._read(client)
            if not self._arrived:
                return
            self._hand_over()

    def _read(self, client: Client) -> bool:
        """Read what has come. Pausing first makes one wake-up serve many messages."""
        connection = client.socket()
        if connection is None:
            return False
        if not _readable(connection):
            time.sleep(_PAUSE_S)
        for _ in range(_MOST_AT_ONCE):
            count = len(self._arrived)
            if client.loop_read() or client.socket() is None:
                return False
            if len(self._arrived) == count:
                break
        return True

    def _hand_over(self) -> None:
        messages, self._arrived = self._arrived, []
        if len(messages) >= _MOST_AT_ONCE and self._engine.is_excusing_silence:
            self._engine.excuse_silence()  # it is still reading what came during an outage
        now_s = self._engine.clock()
        reports: list[Report] = []
        for message in messages:
            try:
                topic = message.topic
            except UnicodeDecodeError:
                topic = ""
            own = topic.endswith(("/telemetry", "/status"))
            try:
                if len(message.payload) > (MAX_MESSAGE_BYTES if own else vda5050.LARGEST_BYTES):
                    self._drop(own, "oversized", topic, f"it has {len(message.payload):,} bytes.")
                elif topic.endswith(("/telemetry", "/state")):
                    reports.append(self._report(topic, message, now_s))
                elif message.payload:  # an empty one only clears what was retained
                    self._engine.store(reports)  # first, to keep their order
                    reports = []
                    self._note_connection(topic, own, bytes(message.payload))
            except (ValueError, RecursionError) as error:
                reason = str(error) if isinstance(error, InputError) else "it is not valid JSON."
                self._drop(own, "malformed", topic, reason)
        # A dropped message is acknowledged too, in its turn, or it would come back for ever.
        stored = self._engine.store(reports)
        self._unacknowledged.append((stored, [each.mid for each in messages if each.qos]))

    def _report(self, topic: str, message: MQTTMessage, now_s: float) -> Report:
        if topic.endswith("/telemetry"):
            report = read_telemetry(bytes(message.payload), now_s)
        else:
            live = not (message.qos or message.retain)
            report = vda5050.read_state(json.loads(message.payload), now_s, live=live)
        # The broker's access rules guard topics, so one vehicle must not speak for another.
        if report.vehicle_id != topic.split("/")[-2]:
            raise InputError("it names another vehicle than its topic does.")
        return report

    def _note_connection(self, topic: str, own: bool, payload: bytes) -> None:
        if own:
            connected = parse_status(payload) == topics.ONLINE
        else:
            document = json.loads(payload)
            if not isinstance(document, dict) or "connectionState" not in document:
                raise InputError("connectionState is missing.")
            connected = document["connectionState"] == "ONLINE"
        if not connected:
            vehicle_id = topic.split("/")[-2]
            source: Source = "gauge" if own else "vda5050"
            self._engine.change(lambda fleet: fleet.disconnect(vehicle_id, source), hurry=False)

    def _drop(self, own: bool, reason: str, topic: str, why: str) -> None:
        detail = f"{label(topic)}: {why}"
        self._engine.metrics.drop("gauge" if own else "vda5050", reason, detail)
        if time.monotonic() - self._complained_s >= _COMPLAIN_EVERY_S:
            self._complained_s = time.monotonic()
            _log.warning("dropped a message on %s", detail)


def _readable(connection: Any) -> bool:
    if isinstance(connection, ssl.SSLSocket) and connection.pending():
        return True
    return bool(select.select([connection], [], [], 0)[0])
