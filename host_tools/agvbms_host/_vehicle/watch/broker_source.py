"""One vehicle's messages from an MQTT broker."""

import queue
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from agvbms._telemetry import topics
from agvbms._telemetry.mqtt_link import broker_port, broker_secret, uses_tls
from agvbms_host._vehicle.telemetry.broker_address import checked_tls
from agvbms_host._vehicle.telemetry.sources import WAIT_S, Source
from agvbms_host._vehicle.telemetry.validation import (
    Message,
    MessageError,
    parse_message,
    parse_status,
)


class BrokerSource(Source):
    """Subscribes under a name of the broker's choosing, so the vehicle keeps its connection."""

    def __init__(self, settings: dict[str, Any], vehicle_id: str) -> None:
        self.name = f"{settings['host']}:{broker_port(settings)}"
        self._vehicle_id = vehicle_id
        self._arrived: queue.SimpleQueue[Message] = queue.SimpleQueue()
        client = self._client = Client(CallbackAPIVersion.VERSION2)
        if settings.get("username"):
            password: Any = broker_secret(settings)  # paho takes bytes as well
            client.username_pw_set(settings["username"], password)
        if uses_tls(settings):
            context: Any = checked_tls(settings, "[mqtt]")
            client.tls_set_context(context)
            if name := settings.get("server_name"):
                # paho has no setting for a name that differs from the host's.
                wrap = context.wrap_socket
                context.wrap_socket = lambda plain, **options: wrap(
                    plain, **{**options, "server_hostname": name}
                )
        client.on_connect = self._connected
        client.on_connect_fail = self._unreachable
        client.on_message = self._take
        client.reconnect_delay_set(1, 5)
        client.connect_async(settings["host"], broker_port(settings))
        client.loop_start()

    def receive(self) -> list[Message]:
        try:
            first = self._arrived.get(timeout=WAIT_S)
        except queue.Empty:
            return []
        return [first, *(self._arrived.get() for _ in range(self._arrived.qsize()))]

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def _connected(self, client: Client, _data: Any, _flags: Any, code: ReasonCode, _: Any) -> None:
        self.trouble = f"{self.name}: the broker refuses us ({code})" if code.is_failure else ""
        leaves = (topics.STATUS, topics.TELEMETRY)
        client.subscribe([(topics.topic(self._vehicle_id, leaf), 0) for leaf in leaves])

    def _unreachable(self, _client: Client, _data: Any) -> None:
        self.trouble = f"{self.name}: cannot connect. Check the address and any certificates"

    def _take(self, _client: Client, _data: Any, packet: MQTTMessage) -> None:
        try:
            if packet.topic.endswith(f"/{topics.STATUS}"):
                state = parse_status(bytes(packet.payload))
                self.trouble = "" if state == topics.ONLINE else f"{self._vehicle_id} is {state}"
            else:
                self._arrived.put(parse_message(bytes(packet.payload)))
        except MessageError:
            self.damaged += 1
