"""The main loop under CPython, in virtual time."""

import io
import math
import time

import pytest

from agvbms import Gauge, Profile
from agvbms._saved.slots import Slots
from agvbms._sensors.sensor import Sensor, SensorError
from agvbms._telemetry.message import encode
from agvbms._vehicle.clock import Clock
from agvbms._vehicle.loop import Loop
from agvbms.saved import SavedState
from agvbms_host._profiles.store import read_document
from agvbms_host._vehicle.telemetry.validation import parse_message


class VirtualClock(Clock):
    """Only the source of time is replaced: the arithmetic on ticks is the product's."""

    def __init__(self, start_ms=0, wrap_ms=2**30):
        self.now_ms, self._start_ms, self._wrap_ms = 0, start_ms, wrap_ms

    def ticks_ms(self):
        return (self._start_ms + self.now_ms) % self._wrap_ms % 2**30

    def sleep_ms(self, duration_ms):
        assert 0 < duration_ms <= 1000
        self.now_ms += duration_ms

    def time_s(self):
        return None


class Scripted(Sensor):
    def __init__(self, clock, current_a=lambda now_ms: 1.0):
        self._clock, self._current_a = clock, current_a
        self.voltage_v = 3.8
        self.failure = None
        self.started_ms, self.sampled_ms, self.closed = [], [], 0

    def start(self):
        self.started_ms.append(self._clock.now_ms)
        if self.failure:
            raise self.failure

    def sample(self, elapsed_ms):
        if self.failure:
            raise self.failure
        self.sampled_ms.append(self._clock.now_ms)
        self.current_a = self._current_a(self._clock.now_ms)

    def close(self):
        self.closed += 1


class Link:
    problems = ()

    def __init__(self, on_poll=lambda: None):
        self.messages, self.poll, self.closed = [], on_poll, False

    def send(self, message):
        self.messages.append(parse_message(encode(message)))

    def close(self):
        self.closed = True


class Rig:
    def __init__(
        self, clock=None, *, current_a=lambda now_ms: 1.0, every_s=1, folder=None, **parts
    ):
        document = read_document("panasonic-18650pf")
        document["pack"]["min_cell_v"] = 3.0
        profile = Profile(document)
        self.clock = clock or VirtualClock()
        self.gauge, self.sensor, self.link = Gauge(profile), Scripted(self.clock, current_a), Link()
        self.messages, self.fed_ms = self.link.messages, []
        config = {
            "vehicle_id": "agv-1",
            "sensor": {"sample_hz": 10},
            "telemetry": {"every_s": every_s},
        }
        parts["links"] = [*parts.get("links", ()), self.link]
        parts["saved"] = SavedState(folder, self.gauge) if folder else None
        self.loop = Loop(
            config, profile, self.gauge, self.sensor, self.clock, watchdog=self, **parts
        )

    def feed(self):
        self.fed_ms.append(self.clock.now_ms)

    def run(self, seconds):
        end_s = self.loop.uptime_s + seconds
        while self.loop.uptime_s < end_s:
            self.loop.turn()
        return self.messages[-1]

    def stall(self, duration_ms):
        self.clock.now_ms += duration_ms


def test_a_report_waits_for_the_next_sample_after_a_slow_step():
    rig = Rig(on_step=[lambda loop: rig.stall(110)])
    send = rig.link.send
    rig.link.send = lambda message: (send(message), rig.stall(95))  # with the step, too long
    rig.run(5)
    rig.loop.stop()
    rig.loop.run()  # which sends the last
    assert [message["uptime_s"] for message in rig.messages] == [1, 2, 3, 4, 5]
    assert rig.loop.overruns == 0


def test_a_save_that_erases_flash_twice_misses_no_sample(tmp_path, monkeypatch):
    rig, open_file = Rig(folder=tmp_path, current_a=lambda now_ms: 20.0), Slots._open

    class SlowFile(io.FileIO):
        def write(self, data):
            rig.stall(105)
            return super().write(data)

        def flush(self):
            rig.stall(50)  # once before syncing, and once more on closing

    def open_slow_file(slots, slot, mode):
        return open_file(slots, slot, mode) if mode == "rb" else SlowFile(slots._path(slot), "w")

    monkeypatch.setattr(Slots, "_open", open_slow_file)
    rig.run(30)
    rig.loop.stop()
    rig.loop.run()
    assert (rig.loop.overruns, len(rig.messages)) == (0, 30)
    assert Slots(str(tmp_path)).read().sequence > 10


def test_work_adds_no_drift_and_the_watchdog_is_fed():
    rig = Rig()
    rig.link.poll = lambda: rig.stall(rig.clock.now_ms * 7 % 97)
    assert rig.run(100)["overruns"] == 0
    assert rig.sensor.sampled_ms == list(range(100, 100_001, 100))
    assert rig.fed_ms == list(range(100, 100_001, 500))


def test_samples_are_averaged_into_steps_and_steps_into_messages():
    steps = []
    rig = Rig(
        current_a=lambda now_ms: now_ms / 1000,
        every_s=3,
        on_step=[lambda loop: steps.append((loop.uptime_s, loop.readings.current_a))],
    )
    rig.run(6)
    assert steps == [(second + 1, pytest.approx(second + 0.55)) for second in range(6)]
    assert [message["current_a"] for message in rig.messages] == pytest.approx([1.55, 4.55])
    assert rig.messages[0]["temperature_c"] is None


def test_a_short_stall_loses_no_charge_and_is_counted(tmp_path):
    rig, steady = Rig(folder=tmp_path / "a"), Rig(folder=tmp_path / "b")
    rig.run(5)
    rig.stall(3450)
    last = rig.run(15)
    assert last["overruns"] == 33
    assert rig.sensor.sampled_ms[-1] == 20_000
    assert [message["uptime_s"] for message in rig.messages] == list(range(1, 21))
    expected = steady.run(20)
    assert (last["soc"], last["discharged_ah"]) == (expected["soc"], expected["discharged_ah"])


@pytest.mark.parametrize("stall_s", [3600, 9 * 86400], ids=["an hour", "most of the ticks' period"])
def test_a_long_stall_is_a_gap_that_counts_no_charge(tmp_path, stall_s):
    gaps_s = []
    rig = Rig(folder=tmp_path, on_step=[lambda loop: gaps_s.append(loop.gap_s)])
    rig.run(30)
    rig.stall(1000 * stall_s)
    last = rig.run(stall_s + 1)
    assert (last["uptime_s"], last["problems"]) == (stall_s + 31, ["loop_stalled"])
    assert last["discharged_ah"] == pytest.approx(31 / 3600, abs=1e-4)
    assert gaps_s[-2:] == [0.0, stall_s]


@pytest.mark.parametrize("wrap_ms", [2**30, 2**32])
def test_estimates_and_timeouts_do_not_notice_the_wrap_of_the_clock(wrap_ms):
    """dalathegreat/Battery-Emulator PR 2707: at the wrap, limits expired at once or never."""

    def history(clock):
        rig = Rig(clock, current_a=lambda now_ms: 2.0 + math.sin(now_ms / 700))
        rig.run(8)
        rig.sensor.failure = OSError()
        rig.run(1)
        rig.stall(1500)  # across the wrap, with a retry pending
        rig.run(8)
        rig.sensor.failure = None
        rig.run(30)
        messages = [message | {"boot": 0} for message in rig.messages]
        return messages, rig.sensor.started_ms, rig.sensor.sampled_ms, rig.fed_ms

    assert history(VirtualClock(wrap_ms - 10_000, wrap_ms)) == history(VirtualClock())


@pytest.mark.parametrize(
    ("failure", "problem"),
    [
        (OSError(5), "sensor_missing"),
        (SensorError("sensor_wrong_chip"), "sensor_wrong_chip"),
        (ValueError("bad SCL pin"), "sensor_failed"),
    ],
)
def test_a_failing_sensor_is_reported_and_retried_each_second(failure, problem):
    rig = Rig()
    before = rig.run(30)
    rig.sensor.failure = failure
    during = rig.run(20)
    assert (during["problems"], during["current_a"], during["voltage_v"]) == ([problem], None, None)
    assert "current_missing" in during["faults"]
    assert during["soc"] == pytest.approx(before["soc"], abs=0.02)
    assert rig.sensor.started_ms == [0, *range(30_100, 50_000, 1000)]
    rig.sensor.failure = None
    after = rig.run(20)
    assert (after["problems"], after["faults"], after["current_a"]) == ([], [], 1.0)


def test_one_bad_sample_is_reported_once_and_costs_no_charge():
    rig = Rig(every_s=10)
    rig.run(12)
    rig.sensor.failure = SensorError("sensor_reset")
    rig.sensor.start = lambda: setattr(rig.sensor, "failure", None)
    rig.run(18)
    assert [message["problems"] for message in rig.messages] == [[], ["sensor_reset"], []]
    assert [message["current_a"] for message in rig.messages] == [1.0] * 3


def test_a_failing_link_store_and_hook_leave_the_estimate_alone(tmp_path):
    def explode(*arguments):
        raise MemoryError

    broken = Link(explode)
    broken.send = broken.close = explode
    (tmp_path / "file").touch()
    rig = Rig(folder=tmp_path / "file" / "state", links=[broken], on_step=[explode])
    last = rig.run(120)
    assert set(last["problems"]) == {"link_failed", "hook_failed", "store_failed"}
    assert last["soc"] == Rig().run(120)["soc"]
    rig.loop.stop()
    rig.loop.run()
    assert rig.link.closed


def test_the_weakest_cell_raises_the_low_alert_while_the_pack_looks_fine():
    rig = Rig()

    def alerts_after(seconds, lowest_cell_v):
        rig.sensor.lowest_cell_v = lowest_cell_v
        return [name for name in rig.run(seconds)["alerts"] if name != "low_charge"]

    assert alerts_after(3, 2.9) == alerts_after(10, 3.6) == alerts_after(4, 2.9) == []
    assert alerts_after(1, 2.9) == ["low_voltage"]
    assert rig.messages[-1]["lowest_cell_v"] == 2.9
    assert alerts_after(90, math.nan) == alerts_after(90, 3.1) == ["low_voltage"]
    assert alerts_after(59, 3.3) == ["low_voltage"]
    assert alerts_after(1, 3.3) == []


def test_the_gauge_gets_each_steps_mean_cells_and_a_message_their_worst():
    rig, given = Rig(every_s=2), []
    step = rig.gauge.step
    rig.gauge.step = lambda *pack, **cells: (given.append(cells), step(*pack, **cells))
    sensor = rig.sensor
    sensor.bms_soc = 0.2
    for offset in (0.1, 0.0):
        sensor.lowest_cell_v, sensor.highest_cell_v = 3.7 - offset, 3.9 + offset
        sensor.highest_temperature_c = 30.0 + offset
        for _ in range(15 if offset else 5):
            rig.loop.turn()
    names = ("lowest_cell_v", "highest_cell_v", "highest_temperature_c")
    assert given[1] == pytest.approx(dict(zip(names, (3.65, 3.95, 30.05), strict=True)))
    (message,) = rig.messages
    assert [message[name] for name in (*names, "bms_soc")] == pytest.approx([3.6, 4.0, 30.1, 0.2])


def test_an_open_switch_takes_its_current_limit_to_zero():
    rig = Rig()
    assert rig.run(30)["charge_enabled"] is None
    rig.sensor.charge_enabled, rig.sensor.discharge_enabled = 0.0, 1.0
    message = rig.run(1)
    assert (message["charge_enabled"], message["charge_limit_a"]) == (0, 0)
    assert min(message["discharge_limit_a"], rig.gauge.charge_limit_a) > 0


def test_a_step_is_saved_before_it_is_reported(tmp_path):
    """The kill test counts a loss from the last report, which is fair only in this order."""
    link, behind = Link(), []
    link.send = lambda message: behind.append(abs(message["soc"] - Slots(str(tmp_path)).read().soc))
    Rig(current_a=lambda now_ms: 6.0, folder=tmp_path, links=[link]).run(120)
    assert len(behind) == 120
    assert all(difference < 0.004 for difference in behind)


def test_ctrl_c_saves_and_closes(tmp_path):
    def interrupt(loop):
        if loop.uptime_s == 20:
            raise KeyboardInterrupt

    rig = Rig(folder=tmp_path, on_step=[interrupt])
    with pytest.raises(KeyboardInterrupt):
        rig.loop.run()
    assert (rig.link.closed, rig.sensor.closed) == (True, 1)
    assert Rig(folder=tmp_path).loop.saved.discharged_ah == pytest.approx(20 / 3600, abs=1e-3)


def test_the_real_clock_ticks_and_knows_an_unset_date(monkeypatch):
    clock = Clock()
    began = clock.ticks_ms()
    clock.sleep_ms(30)
    assert 29 <= clock.ticks_diff(clock.ticks_ms(), began) < 60_000
    for now_s, expected in ((1_609_459_300.5, None), (1_800_000_000.5, 1_800_000_000)):
        monkeypatch.setattr(time, "time", lambda now_s=now_s: now_s)
        assert clock.time_s() == expected
