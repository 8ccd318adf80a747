"""A port that stalls, as a Pico's USB does once its cable is pulled."""

import pytest

from agvbms._telemetry.outlet import Outlet


class Usb:
    """The port and its clock. Each look at the clock takes a little time."""

    def __init__(self):
        self.now_ms = self.frames_ms = self.stalled_ms = 0.0
        self.is_plugged_in = True

    def wait(self, span_ms):
        self.now_ms += span_ms
        self.frames_ms += span_ms * self.is_plugged_in

    def ticks_ms(self):
        self.wait(0.05)
        return int(self.now_ms)

    def ticks_diff(self, later, earlier):
        return later - earlier

    def frame(self):
        return int(self.frames_ms) % 2048

    def write(self, data):
        if self.is_plugged_in:
            return len(data)
        self.wait(500)
        self.stalled_ms += 500
        return 0


@pytest.fixture
def usb(monkeypatch):
    monkeypatch.setattr("agvbms._telemetry.stopwatch._TICKS", usb := Usb())
    return usb


def lines_taken(outlet, usb, seconds):
    return sum(bool(usb.wait(1000) or outlet.write(b"line")) for _ in range(seconds))


def test_a_port_that_stalls_is_tried_ever_less_often_and_comes_back(usb):
    outlet = Outlet(usb)
    assert lines_taken(outlet, usb, 10) == 10
    usb.is_plugged_in = False
    assert lines_taken(outlet, usb, 3600) == 0
    assert 0 < usb.stalled_ms < 0.01 * 3_600_000
    usb.is_plugged_in = True
    assert lines_taken(outlet, usb, 100) >= 40
    assert lines_taken(outlet, usb, 10) == 10


def test_with_a_frame_counter_it_never_stalls_and_comes_back_at_once(usb):
    outlet = Outlet(usb, usb.frame)
    assert lines_taken(outlet, usb, 10) == 10
    usb.wait(400)
    usb.is_plugged_in = False
    assert (lines_taken(outlet, usb, 100), usb.stalled_ms) == (0, 0)
    usb.is_plugged_in = True
    assert lines_taken(outlet, usb, 10) == 10


def test_a_frame_counter_that_never_counts_silences_nothing(usb):
    assert lines_taken(Outlet(usb, lambda: 0), usb, 10) == 10
