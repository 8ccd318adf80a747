"""A MicroPython board's start-up. It imports only what its configuration uses, to spare RAM."""

import gc
import json

from agvbms._sensors.choice import make_sensor
from agvbms._telemetry.link import Link
from agvbms._telemetry.stopwatch import Stopwatch
from agvbms._typing import Any, Table
from agvbms._vehicle.clock import Clock
from agvbms._vehicle.console import Console
from agvbms._vehicle.ports import BoardPorts, start_watchdog
from agvbms._vehicle.sampler import Sampler

_STATE_FOLDER = "agvbms-state"
_WAIT_FOR_DATE_MS = 10_000
_POLL_MS = 20
_SAMPLES_BETWEEN_DISCARDS = 10


class Application:
    """All that a board runs. Making it touches no sensor, network or saved state."""

    def __init__(self, folder: str) -> None:
        """Load what `agvbms flash` put in this folder. From here on, a hang resets the board."""
        self._watchdog = start_watchdog()
        self._clock, self._console = Clock(), Console()
        self._config = config = _read_configuration(folder)
        self._sensor = make_sensor(config, BoardPorts())
        if config["profile"]:
            from agvbms import Gauge, load_profile

            self._profile = load_profile(folder + "/" + config["profile"])
            self._gauge = Gauge(self._profile, **config["gauge"])
            self._watchdog.feed()
            # Loaded now, so that the trial before an update finds a board that is too small.
            for name in ("agvbms.saved", "agvbms._vehicle.loop"):
                __import__(name)
                gc.collect()
            self._links = self._make_links()
        self._watchdog.feed()

    def run(self) -> None:
        """Run until Ctrl-C, or the end of a recording."""
        if self._config["profile"]:
            self.loop().run()
        else:
            self._only_stream()

    def loop(self) -> Any:
        """Restore the gauge, and put the loop around it."""
        from agvbms._vehicle.loop import Loop
        from agvbms.saved import SavedState

        config, clock = self._config, self._clock
        if config["wifi"] and config["wifi"]["time_server"]:
            self._wait_for_date()
        saved = SavedState(_STATE_FOLDER, self._gauge, clock.time_s(), config["sensor_identity"])
        on_sample = []
        if config["stream"]:
            from agvbms._vehicle.stream import Stream

            on_sample.append(Stream(self._console.output.write))
        gc.collect()
        return Loop(
            config,
            self._profile,
            self._gauge,
            self._sensor,
            clock,
            watchdog=self._watchdog,
            links=self._links,
            on_step=(self._console.discard_input,),
            saved=saved,
            on_sample=on_sample,
        )

    def _make_links(self) -> list[Link]:
        config = self._config
        links: list[Link] = []
        if config["telemetry"]["serial"] and config["stream"]:
            links.append(_WholeLines(self._console.output))
        elif config["telemetry"]["serial"]:
            from agvbms._telemetry.serial_link import SerialLink

            links.append(SerialLink(self._console.output.stream, self._console.output))
        if config["mqtt"]:
            from agvbms._telemetry.mqtt_link import open_mqtt

            links.append(open_mqtt(config["vehicle_id"], config["mqtt"], config["wifi"]))
        return links

    def _wait_for_date(self) -> None:
        """Give the network a moment: with the date, the gauge knows how long it was off."""
        waited = Stopwatch()
        while self._clock.time_s() is None and waited.elapsed_ms() < _WAIT_FOR_DATE_MS:
            try:
                self._links[-1].poll()
            except Exception:  # noqa: BLE001 (the loop reports it, and starts without the date)
                return
            self._watchdog.feed()
            self._clock.sleep_ms(_POLL_MS)

    def _only_stream(self) -> None:
        from agvbms._vehicle.stream import Stream

        period_ms = 1000 // self._config["sensor"]["sample_hz"]
        sampler = Sampler(self._sensor, self._clock, period_ms, self._watchdog)
        send = Stream(self._console.output.write)
        # The threshold that main.py set stands: with so little garbage, a collection is brief.
        while not self._sensor.finished:
            for _ in range(_SAMPLES_BETWEEN_DISCARDS):
                sampler.take()
                send(sampler)
            self._console.discard_input()


class _WholeLines(Link):
    """Telemetry beside the stream, whose samples would cut into a line that was sent in parts."""

    def __init__(self, output: Any) -> None:
        self._output = output

    def send(self, message: Table) -> None:
        from agvbms._telemetry.message import encode
        from agvbms._telemetry.serial_link import frame_line

        self._output.write(frame_line(encode(message)))


def _read_configuration(folder: str) -> Any:
    with open(folder + "/vehicle.json") as file:
        config = json.load(file)
    for name in ("sensor", "mqtt", "wifi"):
        for key, value in (config[name] or {}).items():
            if value and key.endswith("file"):
                config[name][key] = folder + "/" + value
    return config
