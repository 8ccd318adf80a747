"""Keeps a board on Wi-Fi and its clock set, without ever waiting for either."""

import os
import time

from agvbms._telemetry.connection import read_secret
from agvbms._telemetry.lookup import Lookup, Question
from agvbms._telemetry.stopwatch import Stopwatch
from agvbms._typing import Any, Table

_REJOIN_MS = 30_000
_CLOCK_RETRY_MS = 15_000  # the shortest interval that RFC 4330 allows
_CLOCK_REFRESH_MS = 3_600_000
# An ESP32 says "WiFi Out of Memory", or gives the number of ESP_ERR_NO_MEM.
_NO_MEMORY_WORDS = ("Memory", "0x0101", "NO_MEM")
_SNTP_4_CLIENT = b"\x23"
_FROM_1900_TO_2000_S = 3_155_673_600
_FROM_1970_TO_2000_S = 946_684_800


class Wifi:
    """The network of a Pico W or an ESP32."""

    name_server_port = 53
    time_server_port = 123

    def __init__(self, settings: Table) -> None:
        self._settings = settings
        self._radio: Any = None
        self._problem = "wifi_down"
        self._joining: Stopwatch | None = None
        self._clock_due_ms = 0
        self._clock_waited = Stopwatch()
        self._lookup: Lookup | None = None
        self._question: Question | None = None
        self._request = b""

    def poll(self) -> str:
        """Do what is due, and name the problem if there is no network."""
        if self._radio is None or not self._radio.isconnected():
            self._stop_asking(0)
            if self._joining is None or self._joining.elapsed_ms() > _REJOIN_MS:
                self._joining = Stopwatch()
                self._join()
            return self._problem
        self._joining = None
        if self._settings.get("time_server"):
            try:
                self._keep_time()
            except OSError:
                self._stop_asking(_CLOCK_RETRY_MS)
        return ""

    def look_up(self, host: str, port: int) -> Lookup:
        """Begin to find a host's address."""
        return Lookup(host, port, (self._radio.ifconfig()[3], self.name_server_port))

    def _join(self) -> None:
        self._problem = "wifi_down"
        try:
            import network

            if self._radio is None:
                self._radio = network.WLAN(network.STA_IF)
            else:
                self._radio.disconnect()  # an ESP32 refuses to begin while it is still trying
            self._radio.active(True)
            password = read_secret(self._settings.get("password_file"))
            self._radio.connect(self._settings["ssid"], password.decode() if password else None)
        except (ImportError, AttributeError, MemoryError, OSError, RuntimeError) as error:
            self._radio = None  # this board has no radio, or it failed: try again later
            if any(word in repr(error) for word in _NO_MEMORY_WORDS):
                self._problem = "wifi_no_memory"

    def _keep_time(self) -> None:
        if self._question is not None:
            answer = self._question.poll()
            if answer:
                _set_clock(seconds_since_2000(answer, self._request))
                self._stop_asking(_CLOCK_REFRESH_MS)
        elif self._lookup is not None:
            addresses = self._lookup.poll()
            if addresses:
                # The server repeats the last eight bytes, which marks its answer as ours.
                self._request = _SNTP_4_CLIENT + bytes(39) + os.urandom(8)
                self._question = Question(addresses[0][-1], self._request)
        elif self._clock_waited.elapsed_ms() >= self._clock_due_ms:
            self._lookup = self.look_up(self._settings["time_server"], self.time_server_port)

    def _stop_asking(self, for_ms: int) -> None:
        for waiting in (self._lookup, self._question):
            if waiting is not None:
                waiting.close()
        self._lookup = self._question = None
        self._clock_due_ms = for_ms
        self._clock_waited.restart()


def seconds_since_2000(answer: bytes, request: bytes) -> int:
    """The time in an SNTP server's answer (RFC 4330), which is good until 2136."""
    if len(answer) < 48 or answer[24:32] != request[40:48]:
        raise OSError("not our answer")
    if answer[0] >> 6 == 3 or answer[0] & 7 != 4 or not 0 < answer[1] < 16:
        raise OSError("the server does not know the time")
    return (int.from_bytes(answer[40:44], "big") - _FROM_1900_TO_2000_S) % (1 << 32)


def _set_clock(since_2000_s: int) -> None:
    import machine

    counts_from_1970 = time.gmtime(0)[0] == 1970
    now = time.gmtime(since_2000_s + (_FROM_1970_TO_2000_S if counts_from_1970 else 0))
    machine.RTC().datetime((now[0], now[1], now[2], now[6], now[3], now[4], now[5], 0))
