"""The robot, in Cyclone DDS with no ROS: it starts the node, plays it a script, and reports.

Run by test_node.py in a network of its own. Its one argument is a JSON file with `command`,
`rows` and options; it writes what it heard beside that.
"""

import json
import signal
import socket
import subprocess
import sys
import time
from dataclasses import asdict, dataclass
from pathlib import Path

from cyclonedds.core import Policy, Qos
from cyclonedds.domain import Domain, DomainParticipant
from cyclonedds.idl import IdlStruct
from cyclonedds.idl.types import byte, float32, int32, sequence, uint8, uint32
from cyclonedds.pub import DataWriter
from cyclonedds.sub import DataReader
from cyclonedds.topic import Topic

LOOPBACK = (
    "<CycloneDDS><Domain><General><Interfaces><NetworkInterface name='lo'/></Interfaces>"
    "<AllowMulticast>false</AllowMulticast></General><Discovery>"
    "<ParticipantIndex>auto</ParticipantIndex><Peers><Peer address='127.0.0.1'/></Peers>"
    "</Discovery></Domain></CycloneDDS>"
)
RELIABLE = Qos(Policy.Reliability.Reliable(10**10), Policy.History.KeepAll)
PATIENCE_S = 300
MOST_AHEAD_S = 200


@dataclass
class Time(IdlStruct, typename="builtin_interfaces::msg::dds_::Time_"):
    sec: int32
    nanosec: uint32


@dataclass
class Header(IdlStruct, typename="std_msgs::msg::dds_::Header_"):
    stamp: Time
    frame_id: str


@dataclass
class Clock(IdlStruct, typename="rosgraph_msgs::msg::dds_::Clock_"):
    clock: Time


@dataclass
class BatteryState(IdlStruct, typename="sensor_msgs::msg::dds_::BatteryState_"):
    header: Header
    voltage: float32 = 0.0
    temperature: float32 = 0.0
    current: float32 = 0.0
    charge: float32 = 0.0
    capacity: float32 = 0.0
    design_capacity: float32 = 0.0
    percentage: float32 = 0.0
    power_supply_status: uint8 = 0
    power_supply_health: uint8 = 0
    power_supply_technology: uint8 = 0
    present: bool = False
    cell_voltage: sequence[float32] = ()
    cell_temperature: sequence[float32] = ()
    location: str = ""
    serial_number: str = ""


@dataclass
class KeyValue(IdlStruct, typename="diagnostic_msgs::msg::dds_::KeyValue_"):
    key: str
    value: str


@dataclass
class Status(IdlStruct, typename="diagnostic_msgs::msg::dds_::DiagnosticStatus_"):
    level: byte
    name: str
    message: str
    hardware_id: str
    values: sequence[KeyValue]


@dataclass
class Diagnostics(IdlStruct, typename="diagnostic_msgs::msg::dds_::DiagnosticArray_"):
    header: Header
    status: sequence[Status]


def stamp(time_s):
    return Time(*divmod(round(1e3 * time_s) * 10**6, 10**9))


def play(script, node):
    _domain = Domain(0, LOOPBACK)
    robot = DomainParticipant(0)
    best_effort = Qos(Policy.Reliability.BestEffort)
    qos = best_effort if script.get("best_effort") else RELIABLE
    writer = DataWriter(robot, Topic(robot, "rt/battery_state", BatteryState), qos)
    clock = DataWriter(robot, Topic(robot, "rt/clock", Clock), best_effort)
    readers = {
        "states": DataReader(robot, Topic(robot, script["output"], BatteryState), RELIABLE),
        "diagnostics": DataReader(robot, Topic(robot, "rt/diagnostics", Diagnostics), RELIABLE),
    }
    heard = {name: [] for name in readers}

    def wait_until(condition):
        end_s = time.monotonic() + PATIENCE_S
        while not condition():
            assert node.poll() is None, "the node has ended"
            assert time.monotonic() < end_s, "the node does not answer"
            time.sleep(0.01)
            for name, reader in readers.items():
                heard[name] += [
                    asdict(each) for each in reader.take(999) if hasattr(each, "header")
                ]

    def has_reached(time_s):
        return any(each["header"]["stamp"]["sec"] >= time_s for each in heard["diagnostics"][-1:])

    wait_until(lambda: all(reader.get_matched_publications() for reader in readers.values()))
    wait_until(lambda: not script["rows"] or writer.get_matched_subscriptions())
    time.sleep(2.0)  # until the node has matched us as well
    for row in script["rows"]:
        time_s = row.pop("time_s")
        if script.get("simulated"):
            clock.write(Clock(stamp(time_s)))
            time.sleep(0.02)
        if row:
            writer.write(BatteryState(Header(stamp(time_s), ""), **row))
            sent_s = script.setdefault("first_s", time_s)
        if time_s > sent_s + MOST_AHEAD_S:
            wait_until(lambda time_s=time_s: has_reached(time_s - MOST_AHEAD_S))
    wait_until(lambda: has_reached(script["end_s"]) and len(heard["states"]) >= script["count"])
    return heard


def main(path):
    assert [name for _, name in socket.if_nameindex() if name.startswith(("e", "w"))] == []
    script = json.loads(path.read_text())
    node = subprocess.Popen(script["command"])
    try:
        heard = play(script, node)
        node.send_signal(signal.SIGINT)
        heard["status"] = node.wait(PATIENCE_S)
    finally:
        node.kill()
    path.with_suffix(".heard").write_text(json.dumps(heard))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
