"""The node itself: what it hears, and which clock it goes by. It runs on the loop's thread."""

import time
from collections.abc import Sequence
from typing import Any

from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import BatteryState

from agvbms._vehicle.clock import Clock
from agvbms_host._cli import console
from agvbms_host._errors import InputError
from agvbms_host._vehicle.ros_node.battery_topic import BatteryTopic

DEPTH = 1000  # for a bag that is played fast
_SPIN_EVERY_MS = 50
_LOOK_EVERY_MS = 1000
_MOST_QUEUED_MS = 86_400_000
_CLOCK_STEP_MS = 500


class GaugeNode:
    """`rclpy` is the real node, for a link to publish from."""

    def __init__(self, arguments: Sequence[str], output: str, topic: BatteryTopic | None) -> None:
        """`output` names the topic to publish, before remapping."""
        self.topic, self._clock = topic, Clock()
        source = topic.name if topic else output
        self._context = Context()  # our own, which leaves the signals to us
        try:
            self._context.init(["agvbms", *arguments])
            self.rclpy = Node("agvbms", context=self._context)
            names = [self.rclpy.resolve_topic_name(name) for name in (output, source)]
        except Exception as error:  # rclpy's errors have no common class
            self._context.try_shutdown()
            reason = " ".join(str(error).split()).partition(", at /")[0][:200]
            raise InputError(f"ROS refuses to start: {reason}. Check its arguments.") from error
        self.output_name, self.source_name = names
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.rclpy)
        if topic and self.source_name == self.output_name:
            self.close()
            raise InputError(f"the gauge would read its own {self.output_name}. Rename one topic.")
        self.is_simulated = bool(self.rclpy.get_parameter("use_sim_time").value)
        self._source = source
        self._subscription: Any = None
        self._is_reliable, self._has_told_sign, self._received = True, False, 0
        self._spun_ms = self._looked_ms = self._ticks_ms = self._clock.ticks_ms()
        self._ros_ms = self._now_ms()

    def stamp_ms(self) -> int:
        """The time that the latest estimate is for."""
        return (self.topic and self.topic.stamp_ms) or self._now_ms()

    def spin(self, wait_s: float) -> None:
        """Deliver what has arrived, after waiting this long at most for the first."""
        ticks_ms, since = self._clock.ticks_ms(), self._clock.ticks_diff
        if not wait_s and since(ticks_ms, self._spun_ms) < _SPIN_EVERY_MS:
            return
        if self.topic and not self._subscription:
            self._ticks_ms, self._ros_ms = ticks_ms, self._now_ms()  # starting up was no silence
            self._subscribe()
        elif self.topic and since(ticks_ms, self._looked_ms) >= _LOOK_EVERY_MS:
            self._looked_ms = ticks_ms
            self._match_publishers()
        end_s, idle_turns = time.monotonic() + _SPIN_EVERY_MS / 1000, 0
        # The executor takes one thing at a time, so /clock may come between two of our messages.
        while idle_turns < 3 and not (self.topic and self.topic.queued_ms > _MOST_QUEUED_MS):
            received = self._received
            self._executor.spin_once(wait_s)
            wait_s, idle_turns = 0.0, idle_turns + 1 if received == self._received else 0
            if time.monotonic() > end_s and self._received != received:
                break
        self._tell_time()
        self._spun_ms = self._clock.ticks_ms()

    def close(self) -> None:
        """Leave the graph."""
        self._executor.shutdown()
        self.rclpy.destroy_node()
        self._context.try_shutdown()

    def _now_ms(self) -> int:
        return int(self.rclpy.get_clock().now().nanoseconds) // 1_000_000

    def _subscribe(self) -> None:
        if self._subscription:
            self.rclpy.destroy_subscription(self._subscription)
        policy = ReliabilityPolicy.RELIABLE if self._is_reliable else ReliabilityPolicy.BEST_EFFORT
        self._subscription = self.rclpy.create_subscription(
            BatteryState, self._source, self._take, QoSProfile(depth=DEPTH, reliability=policy)
        )

    def _match_publishers(self) -> None:
        """A reliable subscription would never hear a sensor's best-effort publisher."""
        is_reliable = all(
            publisher.qos_profile.reliability == ReliabilityPolicy.RELIABLE
            for publisher in self.rclpy.get_publishers_info_by_topic(self.source_name)
        )
        if self._is_reliable and not is_reliable:
            self._is_reliable = False
            self._subscribe()

    def _take(self, state: Any) -> None:
        assert self.topic
        self._received += 1
        self._tell_time()
        self.topic.receive(state)
        if self.topic.polarity.is_reversed and not self._has_told_sign:
            self._has_told_sign = True
            console.warn(
                f"{self.source_name} counts discharge as positive, against ROS's rule. The gauge "
                'allows for it; current_positive = "discharge" spares it the search.'
            )

    def _tell_time(self) -> None:
        ticks_ms, ros_ms = self._clock.ticks_ms(), self._now_ms()
        real_span_ms = max(0, self._clock.ticks_diff(ticks_ms, self._ticks_ms))
        ros_span_ms = ros_ms - self._ros_ms
        if self.topic and self.is_simulated and self.topic.has_heard:
            self.topic.pass_time(max(0, ros_span_ms) if self._ros_ms else 0)  # 0 until /clock comes
        elif self.topic:
            was_set = not self.is_simulated and abs(ros_span_ms - real_span_ms) > _CLOCK_STEP_MS
            self.topic.pass_time(real_span_ms, was_set=was_set)
        self._ticks_ms, self._ros_ms = ticks_ms, ros_ms
