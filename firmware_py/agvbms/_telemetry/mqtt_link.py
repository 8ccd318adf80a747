"""Telemetry over MQTT: delivered in order and at least once, while the backlog lasts."""

import json
import os
import time

from agvbms._telemetry import topics
from agvbms._telemetry.backlog import Backlog, PackedBacklog
from agvbms._telemetry.connection import MICROPYTHON, Connection, read_secret, tls_context
from agvbms._telemetry.link import Link
from agvbms._telemetry.mqtt_session import RefusedError, Session, connect_packet
from agvbms._telemetry.stopwatch import Stopwatch
from agvbms._typing import Any, Callable, Message, Table, TypeAlias

Mapper: TypeAlias = "Callable[[Message], Table]"

DEFAULT_BACKLOG = 120 if MICROPYTHON else 86_400
_DEFAULT_KEEPALIVE_S = 30
_FIRST_RETRY_MS = 1000
_LONGEST_RETRY_MS = 30_000
# When a Pico's network stack runs out of its few kilobytes, even a non-blocking write waits for
# up to 10 s, which is longer than the watchdog. So a dead link is given little to hold.
_MOST_UNACKNOWLEDGED = 4 if MICROPYTHON else 32
_TURN_MS = 3
_CLOSING_MS = 2000
_FAILURES = (OSError, ValueError, MemoryError, RefusedError)


def open_mqtt(
    vehicle_id: str, settings: Table, wifi: Table | None = None, backlog: Backlog | None = None
) -> "MqttLink":
    """The link that the configuration's [mqtt] and [wifi] tables describe."""
    network: Any
    if not MICROPYTHON:
        from agvbms._telemetry.system_network import SystemNetwork

        network = SystemNetwork()
    elif wifi:
        from agvbms._telemetry.wifi import Wifi

        network = Wifi(wifi)
    else:
        from agvbms._telemetry.lookup import NumericNetwork

        network = NumericNetwork()
    return MqttLink(vehicle_id, settings, network, backlog)


def uses_tls(settings: Table) -> bool:
    """Whether an [mqtt] table asks for TLS."""
    return bool(settings.get("tls") or settings.get("ca_file") or settings.get("certificate_file"))


def broker_port(settings: Table) -> int:
    """The port in an [mqtt] table, or the usual one."""
    return settings.get("port") or (8883 if uses_tls(settings) else 1883)


def broker_secret(settings: Table) -> bytes | None:
    """The password from its file, or the one that a command line's environment gave."""
    given = settings.get("username") and settings.get("password")
    return given.encode() if given else read_secret(settings.get("password_file"))


class MqttLink(Link):
    """No method raises when the network fails."""

    def __init__(
        self, vehicle_id: str, settings: Table, network: Any, backlog: Backlog | None = None
    ) -> None:
        """`network.poll()` names its problem or gives ""; `network.look_up` begins a lookup."""
        self._port = broker_port(settings)
        self.address = f"{settings['host']}:{self._port}"
        self._vehicle_id = vehicle_id
        self._settings = settings
        self._network = network
        self._mappers = _mappers(settings)
        wanted = settings.get("backlog") or DEFAULT_BACKLOG
        self.backlog = PackedBacklog(wanted) if backlog is None else backlog
        self._reduced = backlog is None and self.backlog.capacity < wanted
        self._problem = ""
        self._overflowed = False
        self._context: Any = None
        self._in_tls_setup = False
        self._lookup: Any = None
        self._session: Session | None = None
        self._next = 0  # the first message of the backlog that this session has not sent
        self._acknowledged = 0  # the first that was not acknowledged before the last ping
        self._state = topics.ONLINE
        self._announced = ""
        self._latest: Message | None = None
        self._mappers_done = 0
        self._failures = 0
        self._retry_ms = 0
        self._waited = Stopwatch()
        self._turn = Stopwatch()

    @property
    def connected(self) -> bool:
        """Whether the broker has let us in."""
        return self._session is not None and self._session.accepted

    @property
    def problems(self) -> tuple[str, ...]:  # type: ignore[override]
        """The names of what is wrong now."""
        names = (self._problem, "backlog_full" * self._overflowed, "backlog_cut" * self._reduced)
        return tuple(name for name in names if name)

    def send(self, message: Message) -> None:
        """Queue a message, and publish it if that can be done at once."""
        dropped = self.backlog.dropped
        self.backlog.append(message)
        self._overflowed = self.backlog.dropped > dropped
        if self._mappers:
            self._latest, self._mappers_done = message, 0
        self.poll()

    def announce(self, state: str) -> None:
        """Choose what the status topic says while we are connected."""
        self._state = state

    def poll(self) -> None:
        try:
            network_problem = self._network.poll()
            if network_problem:
                self._hang_up()
                self._problem = self.reason = network_problem
                self._failures = self._retry_ms = 0
            elif self._session is None:
                self._dial()
            if self._session is not None:
                self._converse(self._session)
        except _FAILURES as error:
            self._fail(error)

    def close(self) -> None:
        """Spend up to two seconds on delivering the backlog and saying goodbye."""
        closing = Stopwatch()
        while self._session is not None and closing.elapsed_ms() < _CLOSING_MS:
            session = self._session
            if not self.backlog or closing.elapsed_ms() > _CLOSING_MS * 3 // 4:
                self._state = topics.OFFLINE
            settled = session.can_publish() and not (session.unacknowledged or session.pinged)
            if settled and self._announced == topics.OFFLINE:
                try:
                    session.disconnect()
                except _FAILURES:
                    pass
                break
            self.poll()
            time.sleep(0.002)
        self._hang_up()

    def _dial(self) -> None:
        settings = self._settings
        if self._lookup is None:
            if self._waited.elapsed_ms() < self._retry_ms:
                return
            self._lookup = self._network.look_up(settings["host"], self._port)
        addresses = self._lookup.poll()
        if not addresses:
            return
        self._lookup = None
        if uses_tls(settings) and self._context is None:
            self._in_tls_setup = True
            self._context = tls_context(
                settings.get("ca_file"), settings.get("certificate_file"), settings.get("key_file")
            )
            self._in_tls_setup = False
        keepalive_s = int(settings.get("keepalive_s") or _DEFAULT_KEEPALIVE_S)
        greeting = connect_packet(
            "agvbms-" + self._vehicle_id,
            keepalive_s,
            topics.topic(self._vehicle_id, topics.STATUS),
            topics.status_payload(self._vehicle_id, topics.LOST),
            settings.get("username"),
            broker_secret(settings),
        )
        connection = Connection(
            addresses[self._failures % len(addresses)],
            self._context,
            settings.get("server_name") or settings["host"],
        )
        self._session = Session(connection, greeting, keepalive_s)
        self._next = self._acknowledged = self.backlog.oldest()
        self._announced = ""

    def _converse(self, session: Session) -> None:
        self._turn.restart()
        session.poll()
        if not session.accepted:
            return
        self._problem = self.reason = ""
        self._failures = 0
        self._release_delivered(session)
        while session.can_publish() and self._publish_next(session):
            if self._turn.elapsed_ms() >= _TURN_MS:
                break

    def _release_delivered(self, session: Session) -> None:
        """Forget a message only once the broker has outlived its acknowledgement by a ping.

        Mosquitto acknowledges first, and then forwards and saves. A crash between would lose it.
        """
        if session.pinged:
            return
        self.backlog.release_before(self._acknowledged)
        numbers = [number for _, number in session.unacknowledged if number is not None]
        acknowledged = numbers[0] if numbers else self._next
        if acknowledged > self.backlog.first and session.can_publish():
            self._acknowledged = acknowledged
            session.ping()

    def _publish_next(self, session: Session) -> bool:
        self._next = max(self._next, self.backlog.oldest())
        has_room = len(session.unacknowledged) < _MOST_UNACKNOWLEDGED
        if has_room and self._announced != self._state:
            self._announced = self._state
            payload = topics.status_payload(self._vehicle_id, self._state)
            session.publish_acknowledged(self._topic(topics.STATUS), payload, retain=True)
        elif self._latest is not None:
            # The vehicle wants the present state, so these go ahead of any backlog.
            if len(session.unacknowledged) >= _MOST_UNACKNOWLEDGED // 2:
                return False
            leaf, mapper = self._mappers[self._mappers_done]
            payload = json.dumps(mapper(self._latest)).encode()
            self._mappers_done += 1
            if self._mappers_done == len(self._mappers):
                self._latest = None
            session.publish(self._topic(leaf), payload)
        elif has_room and self._next < self.backlog.end and self._state != topics.OFFLINE:
            payload = self.backlog.payload(self._next)
            session.publish_acknowledged(self._topic(topics.TELEMETRY), payload, self._next)
            self._next += 1
        else:
            return False
        return True

    def _topic(self, leaf: str) -> str:
        return topics.topic(self._vehicle_id, leaf)

    def _fail(self, error: Exception) -> None:
        session = self._session
        self._problem, self.reason = "mqtt_down", str(error) or type(error).__name__
        if isinstance(error, RefusedError):
            self._problem = "mqtt_refused"
        elif self._in_tls_setup or (
            self._context and session and session.connection.reached and not session.accepted
        ):
            self._problem = "mqtt_tls_failed"
            self._context = None  # read the certificates again: they may have been renewed
            self._in_tls_setup = False
        self._hang_up()
        # Chance spreads out a fleet that lost its broker at the same moment.
        longest_ms = min(_LONGEST_RETRY_MS, _FIRST_RETRY_MS << min(self._failures, 5))
        self._retry_ms = longest_ms * (256 + os.urandom(1)[0]) // 512
        self._failures += 1
        self._waited.restart()

    def _hang_up(self) -> None:
        if self._lookup is not None:
            self._lookup.close()
        if self._session is not None:
            self._session.connection.close()
        self._lookup = self._session = None


def _mappers(settings: Table) -> list[tuple[str, Mapper]]:
    """The further topics. Their modules cost a board no heap unless they are asked for."""
    mappers: list[tuple[str, Mapper]] = []
    version = settings.get("vda5050")
    if version:
        from agvbms._telemetry.vda5050 import state_fragment

        mappers.append((topics.VDA_5050, lambda message: state_fragment(message, version)))
    if settings.get("ros"):
        from agvbms._telemetry.ros import battery_state

        mappers.append((topics.ROS, battery_state))
    return mappers
