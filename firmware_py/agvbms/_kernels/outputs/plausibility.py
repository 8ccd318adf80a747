"""Screening of readings, in front of every estimator: a reading that cannot be true becomes NaN.

A stray reading is only counted. A fault is raised when trouble persists, and clears by itself.
"""

import math

from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.faults import (
    CURRENT_MISSING,
    CURRENT_OUT_OF_RANGE,
    CURRENT_STUCK,
    TEMPERATURE_SENSOR,
    VOLTAGE_MISSING,
    VOLTAGE_OUT_OF_RANGE,
    VOLTAGE_STUCK,
)
from agvbms._kernels.base.language import NAN, State, kernel, nested
from agvbms._kernels.base.pack import Pack, Sensors
from agvbms._kernels.model.tables import TABLE_KNOTS
from agvbms._kernels.profile.parameters import Parameters

SCREEN_PERSIST_S = 5.0
SCREEN_PERSIST_STEPS = 3.0
SCREEN_MAX_C_RATE = 20.0  # or twice the largest fitted current, if that is more
SCREEN_LOWEST_SHARE = 0.5  # of min_v
SCREEN_HIGHEST_SHARE = 1.25  # of max_v
SCREEN_JUMP_SHARE = 0.1  # of max_v, and as much again for each 1C that the current moved
SCREEN_LOWEST_C = -40.0  # what most converters report for an open thermistor
SCREEN_HIGHEST_C = 110.0
SCREEN_JUMP_C = 15.0
SCREEN_CREEP_C_PER_S = 0.02
SCREEN_FROZEN_S = 60.0  # a slow logger may hold one reading this long
SCREEN_STUCK_VOLTAGE_EVENT = 0.35  # evidence, of which 1 is proof
SCREEN_STUCK_CURRENT_EVENT = 0.3
SCREEN_STUCK_SOC = 0.4  # even LFP's voltage moves over this much discharge
SCREEN_EVIDENCE_LIFE_S = 3600.0
SCREEN_MAX_COUNT = 1000000000  # within a 32-bit int, and MicroPython's small ones

# The bits of what `screen_step` returns.
SCREEN_CURRENT_PASSED = 1
SCREEN_VOLTAGE_PASSED = 2
SCREEN_TEMPERATURE_PASSED = 4


class Channel(State):
    """What is remembered of the current or the voltage."""

    last: float = NAN  # the last reading that was in range and no spike
    trouble_steps: float = 0.0
    frozen_s: float = 0.0
    evidence: float = 0.0  # that the reading should have moved while it was frozen


class Screen(State):
    """What screening remembers."""

    current: Channel = nested(Channel)
    voltage: Channel = nested(Channel)
    least_ohm: float = 0.0
    least_change_v: float = NAN  # the converter's step, as far as the readings have shown it
    last_c: float = NAN
    temperature_trouble_steps: float = 0.0
    current_spiked: bool = False  # a second reading far from the last is a real change
    voltage_spiked: bool = False
    voltage_jumped_up: bool = False


@kernel
def screen_trouble(
    estimate: Estimate, pack: Pack, steps: float, fault: int, sensor_faults: int
) -> float:
    """Score a step as bad, by naming a `fault`, or as good, with 0. Returns the new score.

    A good step undoes only half of a bad one, so that a loose wire raises the fault too.
    """
    if fault == 0:
        if steps <= 0.5:
            estimate.faults &= ~sensor_faults
        return max(0.0, steps - 0.5)
    limit = max(SCREEN_PERSIST_STEPS, SCREEN_PERSIST_S / pack.step_s)
    if steps + 1.0 >= limit:
        estimate.faults = (estimate.faults & ~sensor_faults) | fault
    return min(limit, steps + 1.0)


@kernel
def screen_judge(
    channel: Channel,
    estimate: Estimate,
    pack: Pack,
    reading: float,
    plausible: bool,
    missing_fault: int,
    range_fault: int,
) -> None:
    """Pass or reject one reading."""
    fault = 0
    if plausible:
        channel.last = reading
    else:
        fault = missing_fault
        if not math.isnan(reading):
            fault = range_fault
            estimate.rejected_readings = min(estimate.rejected_readings + 1, SCREEN_MAX_COUNT)
    if fault != 0 or channel.trouble_steps > 0.0:
        channel.trouble_steps = screen_trouble(
            estimate, pack, channel.trouble_steps, fault, missing_fault | range_fault
        )


@kernel
def screen_frozen(
    channel: Channel, estimate: Estimate, pack: Pack, evidence: float, stuck_fault: int
) -> None:
    """Note that a reading is exactly as before, and any new evidence that it should not be."""
    channel.frozen_s = min(channel.frozen_s + pack.step_s, 2.0 * SCREEN_FROZEN_S)
    channel.evidence = min(max(channel.evidence + evidence, 0.0), 2.0)
    if channel.evidence >= 1.0 and channel.frozen_s > SCREEN_FROZEN_S:
        estimate.faults |= stuck_fault


@kernel
def screen_thaw(channel: Channel, estimate: Estimate, stuck_fault: int) -> None:
    """Note that a reading has moved."""
    channel.frozen_s = 0.0
    channel.evidence = 0.0
    estimate.faults &= ~stuck_fault


@kernel
def screen_start(screen: Screen, profile: Parameters) -> None:
    """Find the least resistance that the pack may have: at its warmest, and half charged."""
    model = profile.model
    entry = (model.temperature_count - 1) * TABLE_KNOTS + (TABLE_KNOTS >> 1)
    series_ohm = model.ohmic_ohm[entry] + 0.5 * model.transfer_ohm[entry]
    screen.least_ohm = series_ohm / (1.0 + 4.0 * profile.prior.resistance_sigma)


@kernel
def screen_voltage_blur_v(screen: Screen, sensors: Sensors) -> float:
    """The change that a voltage reading may hide, or show without cause."""
    blur_v = max(sensors.voltage_error_v, sensors.voltage_step_v)
    return screen.least_change_v if screen.least_change_v > blur_v else blur_v


@kernel
def screen_stuck_current_evidence(screen: Screen, profile: Parameters, change_v: float) -> float:
    """A steady current moves voltage one way; jumps to and fro mean that the load is changing."""
    jump_v = max(2.9 * screen_voltage_blur_v(screen, profile.sensors), 0.004 * profile.pack.max_v)
    hiccups = screen.voltage.last > profile.model.rested_full_v  # as a charger does on a full pack
    if abs(change_v) > jump_v and not hiccups and (change_v > 0.0) != screen.voltage_jumped_up:
        screen.voltage_jumped_up = change_v > 0.0
        return SCREEN_STUCK_CURRENT_EVENT
    return -profile.pack.step_s / SCREEN_EVIDENCE_LIFE_S


@kernel
def screen_stuck_voltage_evidence(screen: Screen, profile: Parameters, change_a: float) -> float:
    """Voltage must answer a step of current or a long discharge, unless it is held at a limit."""
    pack = profile.pack
    free = 1.02 * pack.min_v < screen.voltage.last < 0.99 * pack.max_v
    blur_v = screen_voltage_blur_v(screen, profile.sensors)
    if free and abs(change_a) * screen.least_ohm > 2.0 * blur_v:
        return SCREEN_STUCK_VOLTAGE_EVENT
    fine = blur_v < 0.002 * pack.max_v or blur_v == profile.sensors.voltage_error_v
    if fine and not math.isnan(change_a) and screen.current.last > profile.sensors.current_offset_a:
        return screen.current.last * pack.step_s / (3600.0 * pack.capacity_ah * SCREEN_STUCK_SOC)
    return 0.0


@kernel
def screen_temperature(screen: Screen, estimate: Estimate, pack: Pack, reading_c: float) -> bool:
    """Reject a temperature that is out of range or has jumped. An absent one is no fault."""
    fault = 0
    if reading_c <= SCREEN_LOWEST_C or reading_c >= SCREEN_HIGHEST_C:
        fault = TEMPERATURE_SENSOR
    elif abs(reading_c - screen.last_c) > SCREEN_JUMP_C:
        fault = TEMPERATURE_SENSOR
        # A change that lasts is believed once the pack has had time to make it.
        creep_c = SCREEN_CREEP_C_PER_S * pack.step_s
        screen.last_c += creep_c if reading_c > screen.last_c else -creep_c
    elif not math.isnan(reading_c):
        screen.last_c = reading_c
    if fault != 0:
        estimate.rejected_readings = min(estimate.rejected_readings + 1, SCREEN_MAX_COUNT)
    if fault != 0 or screen.temperature_trouble_steps > 0.0:
        screen.temperature_trouble_steps = screen_trouble(
            estimate, pack, screen.temperature_trouble_steps, fault, TEMPERATURE_SENSOR
        )
    return fault == 0


@kernel
def screen_step(
    screen: Screen,
    estimate: Estimate,
    profile: Parameters,
    current_a: float,
    voltage_v: float,
    temperature_c: float,
) -> int:
    """Say which of one step's readings pass. This relies on comparisons with NaN being false."""
    pack = profile.pack
    current = screen.current
    voltage = screen.voltage
    change_a = current_a - current.last
    change_v = voltage_v - voltage.last

    current_ok = abs(current_a) <= profile.qb.max_current_a
    spike = False
    if not current_ok:  # beyond any that the fit saw, so the voltage has to bear it out
        limit_a = max(SCREEN_MAX_C_RATE * pack.capacity_ah, 2.0 * profile.qb.max_current_a)
        unanswered = abs(change_v) < 0.1 * screen.least_ohm * abs(change_a)
        spike = unanswered and abs(change_a) > pack.capacity_ah and not screen.current_spiked
        current_ok = abs(current_a) <= limit_a and not spike
    screen.current_spiked = spike
    screen_judge(
        current, estimate, pack, current_a, current_ok, CURRENT_MISSING, CURRENT_OUT_OF_RANGE
    )
    if not current_ok:
        change_a = NAN

    voltage_ok = SCREEN_LOWEST_SHARE * pack.min_v <= voltage_v <= SCREEN_HIGHEST_SHARE * pack.max_v
    jump_v = SCREEN_JUMP_SHARE * pack.max_v
    spike = abs(change_v) > jump_v and voltage_ok and not screen.voltage_spiked
    if spike:
        spike = abs(change_v) > jump_v * (1.0 + abs(change_a) / pack.capacity_ah)
        voltage_ok = not spike
    screen.voltage_spiked = spike
    screen_judge(
        voltage, estimate, pack, voltage_v, voltage_ok, VOLTAGE_MISSING, VOLTAGE_OUT_OF_RANGE
    )
    if not voltage_ok:
        change_v = NAN
    if abs(change_v) > 1e-5 * pack.max_v and not abs(change_v) >= screen.least_change_v:
        screen.least_change_v = abs(change_v)

    if change_a == 0.0:
        evidence = screen_stuck_current_evidence(screen, profile, change_v)
        screen_frozen(current, estimate, pack, evidence, CURRENT_STUCK)
    elif current_ok and current.frozen_s > 0.0:
        screen_thaw(current, estimate, CURRENT_STUCK)
    if change_v == 0.0:
        evidence = screen_stuck_voltage_evidence(screen, profile, change_a)
        screen_frozen(voltage, estimate, pack, evidence, VOLTAGE_STUCK)
    elif voltage_ok and voltage.frozen_s > 0.0:
        screen_thaw(voltage, estimate, VOLTAGE_STUCK)

    passed = 0
    if current_ok and (estimate.faults & CURRENT_STUCK) == 0:
        passed |= SCREEN_CURRENT_PASSED
    if voltage_ok and (estimate.faults & VOLTAGE_STUCK) == 0:
        passed |= SCREEN_VOLTAGE_PASSED
    temperature_ok = screen_temperature(screen, estimate, pack, temperature_c)
    return passed | SCREEN_TEMPERATURE_PASSED if temperature_ok else passed


@kernel
def screen_skip(screen: Screen) -> None:
    """After a gap, no reading can be judged by the one before."""
    screen.current.last = NAN
    screen.voltage.last = NAN
    screen.last_c = NAN
