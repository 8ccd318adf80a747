"""Putting a Linux vehicle's parts around the firmware's main loop."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from agvbms import Gauge, Profile
from agvbms._sensors.choice import make_sensor
from agvbms._telemetry.link import Link
from agvbms._telemetry.message import NAME_LIST_KEYS
from agvbms._telemetry.mqtt_link import MqttLink, open_mqtt
from agvbms._vehicle.clock import Clock
from agvbms._vehicle.loop import Loop
from agvbms.saved import SavedState
from agvbms_host._cli import console
from agvbms_host._format import percent
from agvbms_host._vehicle.config.problems import REMEDIES
from agvbms_host._vehicle.config.vehicle_profile import vehicle_profile
from agvbms_host._vehicle.live_socket import SocketLink
from agvbms_host._vehicle.outputs.choice import link_openers
from agvbms_host._vehicle.ros_node.opening import open_node
from agvbms_host._vehicle.ros_node.paced_loop import PacedLoop, TopicClock
from agvbms_host._vehicle.run.lock import locked
from agvbms_host._vehicle.run.log_files import LogFiles
from agvbms_host._vehicle.run.ports import LinuxPorts
from agvbms_host._vehicle.run.recorder import Recorder
from agvbms_host._vehicle.run.sensors import open_sensor
from agvbms_host._vehicle.run.wall_clock import is_true_time
from agvbms_host._vehicle.stopping import stopped_by_signals
from agvbms_host._vehicle.systemd import Notifier
from agvbms_host._vehicle.telemetry.broker_options import check_credentials
from agvbms_host._vehicle.telemetry.changes import Changes, link_troubles
from agvbms_host._vehicle.telemetry.validation import Message

if TYPE_CHECKING:
    from agvbms_host._vehicle.ros_node.node import GaugeNode

_TOPIC_WAIT_S = 0.05


def serve(config: dict[str, Any], hint: str) -> None:
    """Run until a signal comes."""
    with assemble(config, Clock()) as loop, stopped_by_signals(loop.stop):
        console.message(f"Running {config['vehicle_id']}. {hint}")
        loop.run()


@contextmanager
def assemble(config: dict[str, Any], clock: Clock) -> Iterator[Loop | PacedLoop]:
    """The loop for a checked configuration, ready to run."""
    folder = Path(config["state_folder"])
    with ExitStack() as stack:
        profile, ports, notifier = vehicle_profile(config), LinuxPorts(), Notifier()
        node = stack.enter_context(closing(open_node(config, profile))) if config["ros"] else None
        if node and node.topic:
            sensor = make_sensor(config, ports, node.topic)
            clock = TopicClock(is_simulated=node.is_simulated)
            ports.reason = f"nothing comes on {node.source_name}. Check its name, and timeout_s"
        else:
            sensor = open_sensor(config, ports)
        has_folder = stack.enter_context(locked(folder))

        gauge = _make_gauge(profile, config["gauge"])
        now_s = clock.time_s()
        trusted_s = now_s if now_s and is_true_time(now_s) else None
        saved = recorder = mqtt = None
        if not (node and node.topic and node.is_simulated):  # that pack is not the vehicle's
            saved = SavedState(folder, gauge, trusted_s, config["sensor_identity"])
        if recording := config["recording"]:
            cap_bytes, file_s = round(1e6 * recording["max_mb"]), 3600.0 * recording["file_hours"]
            files = LogFiles(Path(recording["folder"]), config["vehicle_id"], cap_bytes, file_s)
            recorder = Recorder(files, profile.step_s)
            stack.callback(recorder.close)
        links = [open_link() for open_link in link_openers(config)]
        on_step: list[Any] = [recorder] if recorder else []
        explainers = links + on_step
        if node:
            from agvbms_host._vehicle.ros_node.link import RosLink

            links.append(RosLink(node, config["ros"]))
            on_step.append(links[-1])
        if config["mqtt"]:
            links.append(mqtt := open_mqtt(config["vehicle_id"], config["mqtt"]))
        try:
            links += [SocketLink(folder)] if has_folder else []
        except OSError as error:
            console.warn(f"{folder}: has no socket for `agvbms watch` ({error.strerror or error}).")
        links.append(_Journal(notifier, ports, mqtt, explainers, folder))
        notifier.notify("READY=1")
        loop = Loop(
            config,
            profile,
            gauge,
            sensor,
            clock,
            watchdog=notifier,
            links=links,
            saved=saved,
            every_cell=bool(on_step),
            on_step=on_step,
        )
        if node and node.topic:
            wait = partial(_wait_for_topic, node, notifier, mqtt)
            yield PacedLoop(loop, node.topic, wait)
        else:
            yield loop


def _wait_for_topic(node: "GaugeNode", notifier: Notifier, mqtt: MqttLink | None) -> None:
    notifier.feed()
    if mqtt:
        mqtt.poll()
    node.spin(_TOPIC_WAIT_S)


def check_links(config: dict[str, Any], file: Path) -> None:
    """Refuse what is wrong with a link's files or library, without opening it."""
    if config["mqtt"]:
        check_credentials(config["mqtt"], file)
    link_openers(config)


def _make_gauge(profile: Profile, options: dict[str, Any]) -> Gauge:
    """Compiled where Numba is installed and loads, and in plain Python where not."""
    try:
        from agvbms.jit import JitGauge
        from agvbms_host._cli.compiling import announce_compiling
    except (ImportError, OSError):  # the latter if LLVM's library does not suit this system
        return Gauge(profile, **options)
    with announce_compiling():
        return JitGauge(profile, **options)


class _Journal(Link):
    """A link to whoever looks after the service: its log, and `systemctl status`."""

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

    def close(self) -> None:
        self._notifier.notify("STOPPING=1")
