"""The recent duty: what the vehicle has been drawing, and whether it is now on a charger."""

import math

from agvbms._kernels.base.language import State, kernel
from agvbms._kernels.base.pack import Pack, Sensors
from agvbms._kernels.outputs.block import Block

DUTY_MEMORY_S = 1800.0  # a few rounds of a typical route
DUTY_PEAK_WINDOW_S = 900.0  # a peak is remembered for one to two of these
DUTY_BRIEF_PEAK = 0.5  # how much of a step's rise above its block counts as a ten-second peak
DUTY_RECENT_S = 100.0
DUTY_SETTLE_S = 60.0
DUTY_CHARGER_S = 60.0  # braking never lasts this long
DUTY_PARKED_S = 1200.0  # after this much idling the old duty says nothing about the next
DUTY_IDLE_C_RATE = 0.01
DUTY_SIGNIFICANCE = 1.5
DUTY_MOST_NOISE_C_RATE = 0.4  # a higher peak is a load, however light the mean


class Duty(State):
    """Means that leave out time on a charger, so that they are ready again when it is unplugged."""

    span_s: float = 0.0  # how much time the means cover, up to DUTY_MEMORY_S
    mean_a: float = 0.0
    mean_v: float = 0.0
    peak_a: float = 0.0  # over this window and the last
    window_peak_a: float = 0.0
    window_s: float = 0.0
    recent_a: float = 0.0  # stands for the present polarisation; includes charging
    idle_s: float = 0.0
    charging_s: float = 0.0  # how long charge has flowed in without a break
    charging_a: float = 0.0  # its mean if it may yet prove to be braking; then its present value


@kernel
def duty_forget(duty: Duty) -> None:
    """Begin again."""
    duty.span_s = 0.0
    duty.mean_a = 0.0
    duty.peak_a = 0.0
    duty.window_peak_a = 0.0
    duty.window_s = 0.0


@kernel
def duty_average(duty: Duty, current_a: float, voltage_v: float, elapsed_s: float) -> None:
    """A plain mean at first, which turns into an exponential one."""
    duty.span_s = min(DUTY_MEMORY_S, duty.span_s + elapsed_s)
    share = elapsed_s / duty.span_s
    duty.mean_a += share * (current_a - duty.mean_a)
    if not math.isnan(voltage_v):
        duty.mean_v += share * (voltage_v - duty.mean_v)


@kernel
def duty_on_charger(duty: Duty) -> bool:
    """Whether charge has flowed in for longer than braking could explain."""
    return duty.charging_s >= DUTY_CHARGER_S


@kernel
def duty_is_draining(duty: Duty, pack: Pack) -> bool:
    """Whether the mean is a real discharge: above idling, and more than noise of that peak."""
    if duty.span_s < DUTY_SETTLE_S or duty.mean_a < DUTY_IDLE_C_RATE * pack.capacity_ah:
        return False
    noise_a = min(DUTY_SIGNIFICANCE * duty.peak_a, DUTY_MOST_NOISE_C_RATE * pack.capacity_ah)
    return duty.mean_a * duty.mean_a * duty.span_s > noise_a * noise_a * pack.step_s


@kernel
def duty_add(
    duty: Duty, pack: Pack, sensors: Sensors, block: Block, current_a: float, voltage_v: float
) -> None:
    """Take in a block that has a current. `current_a` is its mean, less any learned offset."""
    elapsed_s = block.steps * pack.step_s
    idle_a = DUTY_IDLE_C_RATE * pack.capacity_ah
    duty.recent_a += elapsed_s / DUTY_RECENT_S * (current_a - duty.recent_a)
    if abs(duty.recent_a) < 1e-6 * idle_a:
        duty.recent_a = 0.0  # or a long rest would make it subnormal, which can be very slow
    # Both must say so, lest a wrongly learned offset turn a rest into a charge.
    reading_a = block.current_sum_a / block.known_steps
    # With a margin, since a sensor at its declared worst is still no charger.
    if max(current_a, reading_a) < -max(idle_a, 1.05 * sensors.current_offset_a):
        duty.charging_s = min(DUTY_CHARGER_S, duty.charging_s + elapsed_s)
        share = 1.0 if duty_on_charger(duty) else elapsed_s / duty.charging_s
        duty.charging_a += share * (current_a - duty.charging_a)
        return
    if duty.charging_s > 0.0 and not duty_on_charger(duty):
        duty_average(duty, duty.charging_a, voltage_v, duty.charging_s)
    duty.charging_s = 0.0

    duty.idle_s = min(DUTY_PARKED_S, duty.idle_s + elapsed_s) if current_a < idle_a else 0.0
    if duty.idle_s >= DUTY_PARKED_S or (duty.idle_s > 0.0 and duty.span_s == 0.0):
        duty_forget(duty)
        return
    duty_average(duty, current_a, voltage_v, elapsed_s)
    duty.window_s += elapsed_s
    if duty.window_s > DUTY_PEAK_WINDOW_S:
        duty.peak_a = duty.window_peak_a
        duty.window_peak_a = 0.0
        duty.window_s = 0.0
    peak_a = current_a + DUTY_BRIEF_PEAK * (block.peak_a - current_a)
    duty.window_peak_a = max(duty.window_peak_a, peak_a)
    duty.peak_a = max(duty.peak_a, peak_a)
