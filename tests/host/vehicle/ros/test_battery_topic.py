"""What publishers get wrong, without ROS: signs, fields left at 0, and time."""

import math
import random
from types import SimpleNamespace

import pytest

from agvbms import Gauge
from agvbms._vehicle.loop import Loop
from agvbms_host._profiles.store import resolve_profile
from agvbms_host._vehicle.ros_node.battery_topic import BatteryTopic
from agvbms_host._vehicle.ros_node.paced_loop import PacedLoop, TopicClock

START_S = 1_800_000_000
CHARGING, DISCHARGING = 1, 2


class Robot:
    """Publishes to a topic under the real loop, and keeps the telemetry."""

    def __init__(self, **settings):
        profile, clock = resolve_profile("panasonic-18650pf"), TopicClock(is_simulated=True)
        defaults = {"topic": "t", "location": None, "current_positive": "auto", "timeout_s": 15}
        self.topic, self.messages = BatteryTopic(defaults | settings, profile), []
        config = {"vehicle_id": "a", "sensor": {"sample_hz": 10}, "telemetry": {"every_s": 1}}
        link = SimpleNamespace(send=self.messages.append, poll=tuple)
        self.loop = Loop(config, profile, Gauge(profile), self.topic, clock, links=[link])
        self._paced = PacedLoop(self.loop, self.topic, pytest.fail)

    def wait(self, seconds, **flags):
        self.topic.pass_time(round(1000 * seconds), **flags)
        self._catch_up()

    def publish(self, stamp_s, current=-1.0, voltage=3.7, status=0, **fields):
        sec, nanosec = divmod(round(1000 * stamp_s) * 10**6, 10**9)
        blank = {"temperature": 0.0, "percentage": 0.0, "present": False, "location": ""}
        self.topic.receive(
            SimpleNamespace(
                header=SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec)),
                current=current,
                voltage=voltage,
                power_supply_status=status,
                **blank | {"cell_voltage": [], "cell_temperature": []} | fields,
            )
        )
        self._catch_up()

    def _catch_up(self):
        while self.topic.is_ready(100):
            self._paced.turn()

    def column(self, key):
        return [message[key] for message in self.messages]


@pytest.mark.parametrize("sign", [1, -1], ids=["as ROS says", "reversed"])
@pytest.mark.parametrize("status", ["true", "none", "from its own sign"])
def test_the_sign_is_found(sign, status):
    robot, draw = Robot(), random.Random(1)
    drawn_a = [round(draw.uniform(0.5, 4.0), 2) for _ in range(30)]
    for second, current_a in enumerate(drawn_a):
        told = {"true": DISCHARGING, "none": 0}.get(status, DISCHARGING if sign > 0 else CHARGING)
        robot.publish(START_S + second, -sign * current_a, 3.8 - 0.04 * current_a, told)
    # A false status is believed until the voltage has spoken.
    first = 8 if (status, sign) == ("from its own sign", -1) else 0
    assert robot.column("current_a")[first:] == pytest.approx(drawn_a[first:])


def test_a_steady_reversed_current_is_told_by_its_status():
    robot = Robot()
    for second in range(5):
        robot.publish(START_S + second, 2.0, status=DISCHARGING)
    assert robot.column("current_a") == [2.0] * 5


def test_neither_noise_nor_a_late_voltage_nor_braking_turns_a_right_sign():
    for seed in range(100):
        polarity, draw, before_a = Robot().topic.polarity, random.Random(seed), 0.0
        for _ in range(40):
            current_a = draw.uniform(-4.0, 1.0)
            polarity.observe(current_a, 3.8 + seed % 2 * 0.04 * before_a + draw.gauss(0, 0.01), 0)
            before_a = current_a
            assert polarity.sign >= 0
    polarity = Robot().topic.polarity
    for current_a in [-2.0] * 300 + [1.0] * 100:
        polarity.observe(current_a, 3.7, DISCHARGING)
    assert polarity.sign == 1


def test_a_declared_sign_is_obeyed_and_an_untold_one_is_ross_after_a_wait():
    declared, untold = Robot(current_positive="discharge"), Robot()
    for second in range(62):
        declared.publish(START_S + second, 2.0, status=CHARGING)
        untold.publish(START_S + second, 2.0)
    assert (declared.column("current_a"), untold.column("current_a")) == ([2.0] * 62, [-2.0] * 62)


def test_a_zero_is_unknown_until_its_field_has_been_used():
    robot = Robot(current_positive="charge")
    keys = ("voltage_v", "temperature_c", "bms_soc", "lowest_cell_v", "highest_temperature_c")

    def after(second, **fields):
        robot.publish(START_S + second, **fields)
        return [robot.messages[-1][key] for key in keys]

    zeros = {"cell_voltage": [0.0] * 3, "cell_temperature": [0.0, 0.0]}
    assert after(0, voltage=0.0, **zeros) == [None] * 5
    used = {"cell_voltage": [3.7, 3.6, 0.0], "cell_temperature": [-5.0, 0.0], "percentage": 80.0}
    assert after(1, **used) == pytest.approx([3.7, -5, 0.8, 3.6, -5])
    assert after(2, percentage=1.0, **zeros) == pytest.approx([3.7, 0, 0.01, 0, 0])
    assert after(3, cell_voltage=[3.7, math.nan], present=True)[3] is None
    assert after(4, present=False) == [None] * 5


def test_a_current_that_is_always_zero_is_rest_until_the_voltage_moves():
    robot = Robot()
    for second, voltage_v in enumerate([3.9, 3.89, 3.7, 3.9]):
        robot.publish(START_S + second, 0.0, voltage_v)
    assert robot.column("current_a") == [0, 0, None, None]
    assert robot.messages[-1]["problems"] == ["ros_no_current"]


@pytest.mark.parametrize(
    "stamp_s",
    [
        lambda time_s: START_S + time_s,
        lambda time_s: 0,
        lambda time_s: START_S,
        lambda time_s: START_S + int(time_s),
        lambda time_s: 100 + time_s % 20,
        lambda time_s: time_s + START_S * (time_s > 30),
    ],
    ids=["true", "missing", "frozen", "whole seconds", "a bag's loop", "a clock that is set"],
)
def test_a_minute_counts_as_a_minute_whatever_the_stamps(stamp_s):
    robot = Robot(current_positive="charge")
    for quarter in range(241):
        robot.publish(stamp_s(quarter / 4))
        robot.wait(0.25)
    assert robot.column("current_a") == [1.0] * 61


def test_setting_this_computers_clock_moves_no_charge():
    robot = Robot(current_positive="charge")
    robot.publish(START_S)
    robot.wait(1, was_set=True)
    robot.publish(START_S + 300)
    assert robot.loop.uptime_s == 2


@pytest.mark.parametrize("stamp_s", [60, 1], ids=["an outage", "a paused bag"])
def test_silence_is_reported_counts_no_charge_and_ends(stamp_s):
    robot = Robot(current_positive="charge")
    robot.publish(START_S)
    for _ in range(60):
        robot.wait(1)
    assert robot.column("current_a") == [1.0] + [None] * 60
    assert robot.messages[-1]["problems"] == ["sensor_silent"]
    for second in range(3):
        robot.publish(START_S + stamp_s + second)
    assert robot.column("current_a")[61:] == [1.0] * 2
    assert robot.messages[-1]["problems"] == []


def test_a_gap_in_a_bag_is_skipped():
    robot = Robot(current_positive="charge")
    for stamp_s in (0, 1, 7201, 7202):
        robot.publish(START_S + stamp_s)
    assert robot.column("uptime_s") == [1, 2, 7202, 7203]


@pytest.mark.parametrize(("location", "problems"), [(None, ["ros_several_packs"]), ("left", [])])
def test_two_packs_on_one_topic_are_never_mixed(location, problems):
    robot = Robot(current_positive="charge", location=location)
    for second in range(3):
        robot.publish(START_S + second, -1.0, location="left")
        robot.publish(START_S + second + 0.5, -3.0, location="right")
    assert (robot.column("current_a"), robot.messages[-1]["problems"]) == ([1.0] * 3, problems)
