"""Putting a Linux vehicle's parts around the firmware's main loop."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from agvbms._telemetry.message import NAME_LIST_KEYS
from agvbms._telemetry.mqtt_link import MqttLink, open_mqtt
from agvbms._vehicle.assembly import make_loop
from agvbms._vehicle.clock import Clock
from agvbms._vehicle.loop import Loop
from agvbms.saved import SavedState
from agvbms_host._cli import console
from agvbms_host._format import percent
from agvbms_host._profiles.store import resolve_profile
from agvbms_host._vehicle.config.problems import REMEDIES
from agvbms_host._vehicle.live_socket import SocketLink
from agvbms_host._vehicle.outputs.choice import link_openers
from agvbms_host._vehicle.run.log_files import LogFiles
from agvbms_host._vehicle.run.ports import LinuxPorts
from agvbms_host._vehicle.run.recorder import Recorder
from agvbms_host._vehicle.run.sensors import open_sensor
from agvbms_host._vehicle.run.wall_clock import is_true_time
from agvbms_host._vehicle.state_folder import locked
from agvbms_host._vehicle.systemd import Notifier
from agvbms_host._vehicle.telemetry.changes import Changes, link_troubles
from agvbms_host._vehicle.telemetry.validation import Message


@contextmanager
def assemble(config: dict[str, Any], folder: Path, clock: Clock) -> Iterator[Loop]:
    """The loop for a checked configuration, ready to run, with its state in `folder`."""
    with ExitStack() as stack:
        profile, ports, notifier = resolve_profile(config["profile"]), LinuxPorts(), Notifier()
        scratch = stack.enter_context(_scratch(config))
        sensor = open_sensor(config, scratch, ports)
        openers = link_openers(config)
        has_folder = stack.enter_context(locked(folder))

        from agvbms.jit import JitGauge
        from agvbms_host._cli.compiling import announce_compiling

        with announce_compiling():
            gauge = JitGauge(profile, **config["gauge"])
        now_s = clock.time_s()
        trusted_s = now_s if now_s and is_true_time(now_s) else None
        saved = SavedState(folder, gauge, trusted_s, config["sensor_identity"])
        recorder = mqtt = None
        if recording := config["recording"]:
            files = LogFiles(
                Path(recording["folder"]),
                config["vehicle_id"],
                round(1e6 * recording["max_mb"]),
                3600.0 * recording["file_hours"],
            )
            recorder = Recorder(files, profile.step_s)
            stack.callback(recorder.close)
        links = [open_link() for open_link in openers]
        explainers = [*links, *filter(None, [recorder])]
        if config["mqtt"]:
            links.append(mqtt := open_mqtt(config["vehicle_id"], config["mqtt"]))
        try:
            links += [SocketLink(folder)] if has_folder else []
        except OSError as error:
            console.warn(f"{folder}: has no socket for `agvbms watch` ({error.strerror or error}).")
        links.append(_Journal(notifier, ports, mqtt, explainers, folder))
        notifier.notify("READY=1")
        yield make_loop(
            config,
            profile,
            gauge,
            sensor,
            clock,
            watchdog=notifier,
            links=links,
            saved=saved,
            every_cell=bool(recorder),
            on_step=[recorder] if recorder else [],
        )


def check_parts(config: dict[str, Any]) -> None:
    """Refuse what is wrong with a DBC file, a log or a link, without opening any device."""
    link_openers(config)
    with _scratch(config) as scratch:
        open_sensor(config, scratch)


@contextmanager
def _scratch(config: dict[str, Any]) -> Iterator[Path]:
    """Only a played log needs one, and a vehicle's disk may be read-only."""
    if config["sensor"]["type"] != "log":
        yield Path()
        return
    with tempfile.TemporaryDirectory(prefix="agvbms-") as name:
        yield Path(name)


class _Journal:
    """A link to whoever looks after the service: its log, and `systemctl status`."""

    problems = ()

    def __init__(
        self,
        notifier: Notifier,
        ports: LinuxPorts,
        mqtt: MqttLink | None,
        explainers: list[Any],
        folder: Path,
    ) -> None:
        """Each of `explainers` has `problems`, and one `reason` for them."""
        self._notifier, self._ports, self._mqtt = notifier, ports, mqtt
        self._explainers, self._folder = explainers, folder
        self._changes = Changes()
        self._status = ""

    def send(self, message: Message) -> None:
        reasons = link_troubles(self._mqtt) if self._mqtt else {}
        reasons["store_failed"] = f"{self._folder} cannot be written"
        reasons |= {name: part.reason for part in self._explainers for name in part.problems}
        reasons |= dict.fromkeys(
            ("sensor_missing", "sensor_silent", "sensor_garbled"), self._ports.reason
        )
        names = [name for key in NAME_LIST_KEYS for name in message[key]]
        self._changes.tell({name: reasons.get(name) or REMEDIES.get(name, "") for name in names})
        charge = percent(message["soc"], 0)
        status = ", ".join([f"charge {charge}", *names])
        if status != self._status:
            self._status = status
            self._notifier.notify(f"STATUS={status}")

    def poll(self) -> None:
        pass

    def close(self) -> None:
        self._notifier.notify("STOPPING=1")
