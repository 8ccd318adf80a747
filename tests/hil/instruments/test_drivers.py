"""One contract for every driver against its emulator, and each protocol's own traps."""

import dataclasses
from contextlib import ExitStack

import pytest
from tests.support.benches import LOADS, RESISTORS_OHM, SUPPLIES

from agvbms_hil._emulators.rig import DEVICES, Rig
from agvbms_hil._emulators.timeline import VirtualTimeline
from agvbms_hil._emulators.wire import FAULTS
from agvbms_hil._instruments.catalogue import all_drivers, make_driver
from agvbms_hil._instruments.clock import sleep_until
from agvbms_hil._instruments.connection import Connection
from agvbms_hil._instruments.drivers.bk8500 import frame
from agvbms_hil._instruments.kinds import Duty
from agvbms_hil._instruments.port import InstrumentError, PortBusyError
from agvbms_hil._instruments.switching_off import switch_off
from agvbms_host._simulation.battery import PackDesign

VARYING = Duty(peak_a=2.0, steady=False, working_v=7.3, cutoff_v=5.0, longest_s=600.0)
STEADY = dataclasses.replace(VARYING, steady=True)
every_driver = pytest.mark.parametrize("name", all_drivers())


class Wired:
    """A driver, and its emulator on a half-full pack of six NiCd cells."""

    def __init__(self, stack, name, **settings):
        self.clock = VirtualTimeline()
        self.rig = stack.enter_context(Rig(PackDesign("nicd", 6, 2.4), 0.5, self.clock))
        resistors = {"resistors_ohm": RESISTORS_OHM, "resistors_w": (50.0,) * 5}
        self.device = self.rig.add_device(Connection(name, "", **resistors, **settings))
        self.driver = make_driver(self.device.connection, self.clock)
        stack.callback(self.driver.port.close)
        self.driver.synchronise()

    def start(self, duty=VARYING):
        """Gives the current that should now flow."""
        load = self.driver.role == "load"
        self.armed = self.driver.prepare(duty) if load else self.driver.prepare(9.3, 0.24)
        assert self.true_a() == 0
        self.driver.switch(True)
        return duty.peak_a if load else -0.24

    def true_a(self, after_s=0.3):
        sleep_until(self.clock, self.clock.now_s() + after_s)
        return self.rig.catch_up().current_a


@pytest.fixture
def wire():
    with ExitStack() as stack:
        yield lambda name, **settings: Wired(stack, name, **settings)


def test_every_driver_has_an_emulator_and_a_place_in_these_tests():
    assert set(all_drivers()) == set(DEVICES) == {*LOADS, *SUPPLIES}


@every_driver
def test_it_switches_sets_and_measures(wire, name):
    bench = wire(name)
    driver = bench.driver
    assert driver.identity
    assert not driver.is_on()
    tolerance = 0.001 if driver.measures else 0.12
    assert bench.start() == pytest.approx(bench.true_a(), rel=tolerance)
    reading = driver.read()
    assert reading.on
    if driver.measures:
        assert reading.current_a == pytest.approx(bench.true_a(0), abs=0.002)
        assert reading.voltage_v == pytest.approx(bench.rig.circuit.voltage_v, abs=0.02)
    if driver.role == "load":
        for current_a in (0.7, 0.0, 1.4):
            driver.set_current(current_a, 7.3)
            assert bench.true_a() == pytest.approx(current_a, rel=tolerance)
            assert driver.is_on()
    assert switch_off([driver], bench.clock) == {}
    assert bench.true_a() == 0


@every_driver
def test_it_switches_off_what_was_switched_on_at_the_front_panel(wire, name):
    bench = wire(name)
    bench.device.adjust(on=True)
    assert switch_off([bench.driver], bench.clock) == {}
    assert not bench.device.on


@every_driver
@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_line_is_an_error_within_the_timeout_and_then_recovers(wire, name, fault):
    bench = wire(name)
    bench.start()
    bench.rig.fail(bench.device, fault)
    began_s = bench.clock.now_s()
    with pytest.raises(InstrumentError, match=bench.device.wire.port):
        bench.driver.read()
    assert bench.clock.now_s() - began_s < 1.3
    bench.rig.recover(bench.device)
    assert switch_off([bench.driver], bench.clock) == {}
    assert bench.true_a() == 0


@every_driver
def test_a_setting_that_was_lost_is_noticed(wire, name):
    bench = wire(name)
    bench.start()
    bench.true_a()
    obey, ignored = bench.device.obey, (b"OFF", b"OUT0", b"\x6e", frame(0, 0x21, 0))
    success = frame(0, 0x12, 0x80) * (name == "bk8500")
    bench.device.obey = lambda sent: success if sent.strip().endswith(ignored) else obey(sent)
    with pytest.raises(InstrumentError, match="reads back as on"):
        bench.driver.switch(False)
    assert "still reports that it is on" in str(switch_off([bench.driver], bench.clock))


@every_driver
def test_a_port_that_another_program_holds_is_refused(wire, name):
    bench = wire(name)
    with pytest.raises(PortBusyError):
        make_driver(bench.device.connection, bench.clock).identify()


@pytest.mark.parametrize("name", LOADS)
@pytest.mark.parametrize("duty", [VARYING, STEADY], ids=["varying", "steady"])
@pytest.mark.parametrize(("cutoff_v", "longest_s"), [(5.0, 60.0), (6.0, 30_000.0)])
def test_a_load_that_is_left_alone_stops_just_where_it_claims_to(
    wire, name, duty, cutoff_v, longest_s
):
    bench = wire(name)
    bench.start(dataclasses.replace(duty, cutoff_v=cutoff_v, longest_s=longest_s))
    stops = name in ("rigol-dl3000", "bk8500") or (name == "kel103" and duty.steady)
    assert bool(bench.armed) == bench.driver.arms_cutoff(duty.steady) == stops
    assert bench.true_a(50) > 1
    assert (bench.true_a(30 if longest_s == 60 else 2400) == 0) == stops


@pytest.mark.parametrize("name", ["rigol-dl3000", "bk8500", "kel103"])
def test_own_cutoff_can_be_declined_after_a_run_that_used_it(wire, name):
    bench = wire(name)
    bench.start(dataclasses.replace(STEADY, longest_s=10.0))
    bench.driver.switch(False)
    bench.driver.connection = dataclasses.replace(bench.driver.connection, own_cutoff=False)
    bench.start(STEADY)
    assert bench.armed == {}
    assert bench.true_a(60) == pytest.approx(2.0)


def test_the_bk8500_frames_are_those_of_its_manual(wire):
    bench = wire("bk8500")
    bench.start()
    heard, obey = {}, bench.device.obey
    bench.device.obey = lambda sent: heard.setdefault(sent, obey(sent))
    bench.driver.set_current(2.5, 7.0)
    request = bytes.fromhex("AA 00 2A A8 61 00 00" + " 00" * 18 + " DD")
    success = bytes.fromhex("AA 00 12 80" + " 00" * 21 + " 3C")
    assert next(iter(heard.items())) == (request, success)


def test_a_bk8500_answers_only_to_its_address_and_goes_off_from_local(wire):
    bench = wire("bk8500", address=7)
    bench.start()
    with pytest.raises(InstrumentError, match="bad parameter"):
        bench.driver.set_current(31.0, 7.0)
    bench.device.remote = False
    bench.driver.switch(False)
    assert bench.true_a() == 0
    bench.driver.connection = dataclasses.replace(bench.driver.connection, address=0)
    with pytest.raises(InstrumentError, match="no reply"):
        bench.driver.identify()


def test_a_kel103_that_clamps_in_silence_is_noticed(wire):
    bench = wire("kel103")
    bench.device.settings[":CURR:UPP"] = 1.5
    with pytest.raises(InstrumentError, match=r"reads back as 1\.5, not 2"):
        bench.start()
    assert bench.true_a() == 0


def test_a_rigol_takes_its_high_range_when_it_needs_it(wire):
    bench = wire("rigol-dl3000")
    bench.start(dataclasses.replace(VARYING, peak_a=4.5))
    assert bench.true_a() == pytest.approx(4.5)


@pytest.mark.parametrize("text", ["nan", "inf", "1_0", "1e999", "", "1.0.0", "2.5V"])
def test_what_is_no_plain_number_is_not_a_measurement(wire, text):
    bench = wire("scpi-load")
    bench.device.obey = lambda _: f"{text}\n".encode()
    with pytest.raises(InstrumentError, match="answers :MEAS:VOLT"):
        bench.driver.read()


def test_another_instrument_on_the_same_port_does_not_confirm_for_the_first(wire):
    bench = wire("rigol-dl3000")
    bench.device.identity = "RIGOL TECHNOLOGIES,DL3021,ANOTHER,00.01.05"
    assert "the identity reads back" in str(switch_off([bench.driver], bench.clock))


@pytest.mark.parametrize(
    "identity",
    [
        b"KORADKA3005PV2.0",
        b"KORADKA3005PV2.0\xbc",
        b"RND 320-KA3005P V5.5",
        b"TENMA 72-2540 V2.1",
        b"VELLEMANPS3005DV2.0",
        b"VELLEMANPS3005DV1.3",
        b"VELLEMANLABPS3005DV2.0",
        b"S-LS-31 V2.0",
    ],
)
def test_each_brand_of_ka3005p_charges_and_confirms_that_it_is_off(wire, monkeypatch, identity):
    """The replies and the quirks are those that libsigrok's korad-kaxxxxp driver knows."""
    monkeypatch.setattr(DEVICES["ka3005p"], "identity", identity)
    bench = wire("ka3005p")
    assert bench.driver.ratings.max_a == 5
    assert bench.start() == pytest.approx(bench.driver.read().current_a, abs=0.002)
    assert switch_off([bench.driver], bench.clock) == {}
    assert bench.device.obey(b"*IDN?") == identity + b"\x01"

    # The watchdog starts from nothing, and commands before it asks.
    bench.driver.port.close()
    bench.device.adjust(on=True)
    watchdog = make_driver(bench.device.connection, bench.clock)
    assert switch_off([watchdog], bench.clock) == {}
    watchdog.port.close()
    assert not bench.device.on
