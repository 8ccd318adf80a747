"""Alerts: conditions of the pack that call for action, as opposed to faults of its sensors.

Each clears at another level than raised it, so that a reading near a threshold alerts once.
"""

import math

from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.language import NAN, State, kernel
from agvbms._kernels.base.pack import Pack
from agvbms._kernels.model.cells import Cells, cells_room_below_v
from agvbms._kernels.outputs.plausibility import SCREEN_LOWEST_C

LOW_CHARGE = 1
LOW_VOLTAGE = 2
HIGH_VOLTAGE = 4
LOW_TEMPERATURE = 8
HIGH_TEMPERATURE = 16
FULL_CHARGE_DUE = 32

# Bit k is named by entry k. Names and bits are public: add to the end only.
ALERT_NAMES = (
    "low_charge",
    "low_voltage",
    "high_voltage",
    "low_temperature",
    "high_temperature",
    "full_charge_due",
)

ALERT_RAISE_S = 5.0
ALERT_CLEAR_S = 60.0
ALERT_RECOVERED_SHARE = 1.05  # of min_v
ALERT_OVER_SHARE = 1.01  # of max_v, which a charger holds on purpose
ALERT_SOC_MARGIN = 0.05
ALERT_MARGIN_C = 5.0
ALERT_JUMP_C = 15.0  # a rise that may be the probe's doing, unless it goes on or lasts ...
ALERT_JUMP_S = 60.0  # ... longer than this
ALERT_HOTTEST_C = 200.0  # a higher reading is a placeholder
ALERT_WIDE_SOC = 0.08  # from the SOC down to its lower bound: worth a full charge ...
ALERT_WIDE_S = 3600.0  # ... once it has lasted this long
ALERT_NARROW_SOC = 0.03


class Alerts(State):
    """The timers count towards raising an alert that is clear, or clearing one that is raised."""

    low_voltage_s: float = 0.0
    high_voltage_s: float = 0.0
    recharged_soc: float = 0.0  # where low_charge clears
    hottest_c: float = NAN  # the last reading
    jumped_s: float = 0.0  # how long ago it jumped, while that is not believed
    wide_s: float = 0.0


def alert_names(alerts: int) -> "tuple[str, ...]":
    """The names of the bits that are set."""
    return tuple(name for bit, name in enumerate(ALERT_NAMES) if alerts >> bit & 1)


@kernel
def alerts_debounce(
    estimate: Estimate, alert: int, timer_s: float, step_s: float, bad: bool, recovered: bool
) -> float:
    """Raise or clear an alert whose condition has held without a break. Returns the new timer."""
    raised = (estimate.alerts & alert) != 0
    if not (recovered if raised else bad):
        return 0.0
    if timer_s + step_s < (ALERT_CLEAR_S if raised else ALERT_RAISE_S):
        return timer_s + step_s
    estimate.alerts = estimate.alerts & ~alert if raised else estimate.alerts | alert
    return 0.0


@kernel
def alerts_watch_voltage(
    alerts: Alerts, estimate: Estimate, pack: Pack, cells: Cells, voltage_v: float
) -> None:
    """Call at every step. An unknown voltage raises nothing and clears nothing."""
    room_v = cells_room_below_v(cells, pack, voltage_v)
    cell_is_lost = math.isnan(cells.dip_v) and cells.low_offset_v != 0.0
    highest_v = voltage_v + max(cells.high_offset_v, 0.0)
    alerts.low_voltage_s = alerts_debounce(
        estimate,
        LOW_VOLTAGE,
        alerts.low_voltage_s,
        pack.step_s,
        room_v <= 0.0,
        room_v > (ALERT_RECOVERED_SHARE - 1.0) * pack.min_v and not cell_is_lost,
    )
    alerts.high_voltage_s = alerts_debounce(
        estimate,
        HIGH_VOLTAGE,
        alerts.high_voltage_s,
        pack.step_s,
        highest_v > ALERT_OVER_SHARE * pack.max_v,
        highest_v <= pack.max_v,
    )


@kernel
def alerts_watch_charge(
    alerts: Alerts, estimate: Estimate, low_soc: float, cutoff_soc: float
) -> None:
    """Alert at the user's level, or sooner where load or cold will bring cut-off sooner."""
    level = max(low_soc, cutoff_soc + ALERT_SOC_MARGIN)
    if estimate.soc <= level:
        estimate.alerts |= LOW_CHARGE
        alerts.recharged_soc = max(alerts.recharged_soc, min(0.98, level + ALERT_SOC_MARGIN))
    elif estimate.soc >= alerts.recharged_soc:
        estimate.alerts &= ~LOW_CHARGE
        alerts.recharged_soc = 0.0


@kernel
def alerts_watch_interval(alerts: Alerts, estimate: Estimate, elapsed_s: float) -> None:
    """Ask for a full charge once the interval has long cost more than one would."""
    reserve = estimate.soc - estimate.soc_low
    alerts.wide_s = (
        min(alerts.wide_s + elapsed_s, ALERT_WIDE_S) if reserve > ALERT_WIDE_SOC else 0.0
    )
    if alerts.wide_s >= ALERT_WIDE_S:
        estimate.alerts |= FULL_CHARGE_DUE
    elif reserve < ALERT_NARROW_SOC and estimate.soc_low > 0.0:
        estimate.alerts &= ~FULL_CHARGE_DUE


@kernel
def alerts_watch_heat(
    alerts: Alerts, estimate: Estimate, hottest_c: float, high_c: float, step_s: float
) -> None:
    """Call at every step. A broken probe jumps once, where a failing pack goes on rising."""
    if not SCREEN_LOWEST_C < hottest_c < ALERT_HOTTEST_C:
        return
    rise_c = hottest_c - alerts.hottest_c
    alerts.hottest_c = hottest_c
    if alerts.jumped_s > 0.0:
        believed = abs(rise_c) > 1.0 or alerts.jumped_s >= ALERT_JUMP_S
        alerts.jumped_s = 0.0 if believed else alerts.jumped_s + step_s
    elif rise_c > ALERT_JUMP_C:
        alerts.jumped_s = step_s
    if hottest_c >= high_c and alerts.jumped_s == 0.0:
        estimate.alerts |= HIGH_TEMPERATURE
    elif hottest_c < high_c - ALERT_MARGIN_C:
        estimate.alerts &= ~HIGH_TEMPERATURE


@kernel
def alerts_watch_cold(estimate: Estimate, temperature_c: float, low_c: float) -> None:
    """An unknown temperature raises nothing and clears nothing."""
    if temperature_c <= low_c:
        estimate.alerts |= LOW_TEMPERATURE
    elif temperature_c > low_c + ALERT_MARGIN_C:
        estimate.alerts &= ~LOW_TEMPERATURE


@kernel
def alerts_skip(alerts: Alerts) -> None:
    """A gap breaks whatever condition was being timed."""
    alerts.low_voltage_s = 0.0
    alerts.high_voltage_s = 0.0
    alerts.hottest_c = NAN
    alerts.jumped_s = 0.0
