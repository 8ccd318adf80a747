"""The fleet's alerts. Each is raised once, and stays open until its own rule clears it."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from math import isfinite, isnan, nan
from typing import Literal

from agvbms_host._fleet.dispatch.energy import Outcome
from agvbms_host._fleet.dispatch.forecast import QueueForecast
from agvbms_host._fleet.dispatch.inputs import Reading
from agvbms_host._fleet.dispatch.settings import Settings
from agvbms_host._format import counted, duration, percent

Kind = Literal[
    "yellow", "red", "temperature", "sensor_fault", "health", "silence", "not_charging", "cells"
]
Severity = Literal["warning", "critical"]

_CRITICAL: tuple[Kind, ...] = ("red", "temperature", "not_charging")
_COOLING_C = 5.0
_RED_CLEARANCE = 0.02
_HEALTH_CLEARANCE = 0.05
_FAULT_FREE_S = 60.0
_STALL_S = 600.0  # or the time in which the chargers should add three points
_STALL_GAIN_SOC = 0.009  # just under the step of a whole percentage
_STALL_LOSS_SOC = 0.02
_STALL_BELOW_SOC = 0.05  # so near its target, a charge may rightly be over
_TRICKLE_PER_H = 0.02  # of the capacity; a smaller current may be the sensor's offset
_NO_TEMPERATURE = "temperature_missing"
_NO_SOC = "soc_missing"


@dataclass(frozen=True, slots=True)
class Alert:
    """`message` and `numbers` describe the moment at which it was raised, `present_` now.

    More kinds may come. `present_s` is null once it has cleared.
    """

    id: str
    vehicle_id: str
    kind: str
    severity: Severity
    raised_s: float
    message: str
    numbers: Mapping[str, float | None]
    clears_when: str
    cleared_s: float | None = None
    acknowledged_s: float | None = None
    acknowledged_by: str = ""
    present_s: float | None = None
    present_message: str = ""
    present_numbers: Mapping[str, float | None] = field(default_factory=dict)

    @property
    def closed_s(self) -> float | None:
        """As the store calls `cleared_s`."""
        return self.cleared_s


@dataclass(slots=True)
class _Watch:
    """What is remembered of one vehicle. Its next reading or tick sets the times that are NaN."""

    open: dict[str, Alert] = field(default_factory=dict)  # by kind
    heard_s: float = nan
    read_s: float = nan  # of its newest reading
    fault_s: float = nan
    temperature_s: float = nan  # when each was last known
    soc_s: float = nan
    # Of a charge's last headway: the time, the SOC, and whether it had docked.
    gain: tuple[float, float, bool] | None = None


class AlertRules:
    """Every `on_` method gives the alerts that it raised or cleared, which is usually none."""

    def __init__(self, settings: Settings, active: Iterable[Alert] = ()) -> None:
        """`active` are the alerts that were open before a restart."""
        self._settings = settings
        self._watches: defaultdict[str, _Watch] = defaultdict(_Watch)
        self._ticked_s = nan
        self._raised_ms: dict[tuple[str, Kind], int] = {}
        for alert in active:
            self._watches[alert.vehicle_id].open[alert.kind] = alert

    def active(self) -> list[Alert]:
        """The open alerts: critical before warning, unacknowledged first, then oldest first."""
        return sorted(
            (alert for watch in self._watches.values() for alert in watch.open.values()),
            key=lambda a: (a.severity != "critical", a.acknowledged_s is not None, a.raised_s),
        )

    def is_open(self, vehicle_id: str, kind: Kind) -> bool:
        """Whether a vehicle has such an alert."""
        return vehicle_id in self._watches and kind in self._watches[vehicle_id].open

    def acknowledge(self, alert_ids: Collection[str], by: str, now_s: float) -> list[Alert]:
        """Note who has seen those that are open. They stay so, and the first name stays too."""
        seen = [
            alert
            if alert.acknowledged_s
            else replace(alert, acknowledged_s=now_s, acknowledged_by=by)
            for alert in self.active()
            if alert.id in alert_ids
        ]
        for alert in seen:
            self._watches[alert.vehicle_id].open[alert.kind] = alert
        return seen

    def expect(self, vehicle_id: str, now_s: float) -> None:
        """Count a vehicle's silence from now, unless it is counted already."""
        if isnan(self._watches[vehicle_id].heard_s):
            self._watches[vehicle_id].heard_s = now_s

    def forget(self, vehicle_id: str, now_s: float) -> list[Alert]:
        """Stop watching a vehicle that has left the fleet, and clear its alerts."""
        watch = self._watches.pop(vehicle_id, _Watch())
        return [_cleared(alert, now_s) for alert in watch.open.values()]

    def on_reading(self, reading: Reading) -> list[Alert]:
        """Temperature and sensor faults, and the end of a silence, from a vehicle's newest."""
        now_s, watch = reading.time_s, self._watches[reading.vehicle_id]
        self.expect(reading.vehicle_id, now_s)
        limit_s, gap_s = self._settings.silence_s, now_s - watch.read_s
        if self._is_backlog(reading):
            return []  # it says nothing about the present
        if gap_s < 0:  # a clock was set back
            watch.fault_s, watch.gain = watch.fault_s + gap_s, None
        if gap_s < 0 or gap_s >= limit_s:
            # A sensor is not to blame for the time in which the whole vehicle was silent.
            watch.temperature_s += gap_s
            watch.soc_s += gap_s
        watch.heard_s = watch.read_s = now_s
        return (
            self._clear(reading.vehicle_id, "silence", now_s)
            + self._check_temperature(watch, reading)
            + self._check_sensors(watch, reading)
        )

    def on_charging(self, reading: Reading, is_docked: bool, is_sent: bool) -> list[Alert]:
        """A vehicle says that it charges, or was sent to, and gains nothing."""
        now_s, soc, settings = reading.time_s, reading.soc, self._settings
        watch = self._watches[reading.vehicle_id]
        if not (is_docked or is_sent) or soc >= settings.charge_to_soc - _STALL_BELOW_SOC:
            watch.gain = None
            return self._clear(reading.vehicle_id, "not_charging", now_s)
        if isnan(soc):
            return []
        if watch.gain is None or is_docked > watch.gain[2]:
            watch.gain = now_s, soc, is_docked
        since_s, from_soc, has_docked = watch.gain
        # A gauge may correct its SOC downwards amid a sound charge, but the current shows it.
        is_taking = is_docked and reading.current_a < -_TRICKLE_PER_H * reading.capacity_ah
        if is_taking or soc >= from_soc + _STALL_GAIN_SOC:
            watch.gain = now_s, soc, is_docked
            return self._clear(reading.vehicle_id, "not_charging", now_s)
        if not has_docked:
            watch.gain = since_s, soc, False  # the way there costs charge
        limit_s = max(_STALL_S, 0.03 * 3600 / settings.charge_soc_per_h) * (1 if is_docked else 2)
        is_losing = is_docked and soc <= from_soc - _STALL_LOSS_SOC and not reading.current_a < 0
        is_stalled = is_losing or now_s - since_s >= limit_s or "not_charging" in watch.open
        if not is_stalled or self._is_backlog(reading):  # which counts once it has caught up
            return []
        return self._raise(
            reading.vehicle_id,
            "not_charging",
            now_s,
            f"It {'says that it charges' if is_docked else 'was sent to charge'}, but has gained "
            f"nothing in {duration(now_s - since_s)} and is at {percent(soc)}. Look at "
            f"{'the contacts and the charger' if is_docked else 'its way to the charger'}.",
            {"soc": soc, "stalled_s": now_s - since_s, "current_a": reading.current_a},
            "it gains charge, or leaves the charger",
        )

    def on_cells(self, vehicle_id: str, now_s: float, advice: str, **numbers: float) -> list[Alert]:
        """A pack's cells call for balancing or a repair, or with no advice do not."""
        if not advice:
            return self._clear(vehicle_id, "cells", now_s)
        clears_when = "an assessment finds the cells alike, or the pack is replaced"
        return self._raise(vehicle_id, "cells", now_s, advice, numbers, clears_when)

    def on_tick(self, now_s: float) -> list[Alert]:
        """Silence."""
        limit_s, self._ticked_s = self._settings.silence_s, now_s
        changed = []
        for vehicle_id, watch in self._watches.items():
            if not watch.heard_s <= now_s:  # not yet set, or the clock was set back
                watch.heard_s = now_s
            silent_s = now_s - watch.heard_s
            if silent_s >= limit_s:
                changed += self._raise(
                    vehicle_id,
                    "silence",
                    now_s,
                    f"Nothing heard for {duration(silent_s)}; the limit is {duration(limit_s)}.",
                    {"silent_s": silent_s, "limit_s": limit_s},
                    "it is heard again",
                )
        return changed

    def on_outcome(self, outcome: Outcome) -> list[Alert]:
        """Yellow: several missions in a row cost more than they should."""
        if not outcome.judged:
            return []
        limit, needed = self._settings.yellow_ratio, self._settings.yellow_missions
        latest = outcome.ratios[-needed:]
        if latest[-1] <= limit:
            return self._clear(outcome.vehicle_id, "yellow", outcome.time_s)
        if len(latest) < needed or min(latest) <= limit:
            return []
        return self._raise(
            outcome.vehicle_id,
            "yellow",
            outcome.time_s,
            f"{counted(needed, 'mission')} in a row used over {100 * limit:.0f} % of the expected "
            f"charge. The last took {percent(outcome.drop)} of the pack, against "
            f"{percent(outcome.expected_drop)}. Look for an obstacle, a brake or a heavier load.",
            {
                "drop": outcome.drop,
                "expected_drop": outcome.expected_drop,
                "limit_ratio": limit,
                "missions": needed,
            },
            f"a mission uses no more than {100 * limit:.0f} % of the expected charge",
        )

    def on_forecast(self, forecast: QueueForecast, now_s: float) -> list[Alert]:
        """Red: its work cannot be finished above the reserve."""
        reserve, steps = self._settings.reserve_soc, forecast.steps
        if not steps or forecast.soc_after_low >= reserve + _RED_CLEARANCE:
            return self._clear(forecast.vehicle_id, "red", now_s)
        failing = next((index for index, step in enumerate(steps) if not step.affordable), None)
        is_open = self.is_open(forecast.vehicle_id, "red")
        if isnan(forecast.soc_after_low) or (failing is None and not is_open):
            return []
        step, failing = (steps[-1], len(steps)) if failing is None else (steps[failing], failing)
        return self._raise(
            forecast.vehicle_id,
            "red",
            now_s,
            f"It can afford {failing} of its {counted(len(steps), 'mission')}. After "
            f"{step.title} it may be down to {percent(max(step.soc_after_low, 0.0))}, and the "
            f"reserve is {percent(reserve)}.",
            {
                "affordable_missions": failing,
                "missions": len(steps),
                "soc_after_low": step.soc_after_low,
                "reserve_soc": reserve,
            },
            f"its work would end above {percent(reserve + _RED_CLEARANCE)}, or it has none left",
        )

    def on_health(
        self,
        vehicle_id: str,
        now_s: float,
        soh: float,
        soh_high: float = nan,
        remaining_days: float = nan,
    ) -> list[Alert]:
        """Failing health: surely below the limit, or expected to reach the end of its life soon."""
        limit, days = self._settings.failing_soh, self._settings.failing_days
        if soh >= limit + _HEALTH_CLEARANCE and not remaining_days <= 2 * days:
            return self._clear(vehicle_id, "health", now_s)
        is_worn = (soh if isnan(soh_high) else soh_high) <= limit
        if remaining_days <= days and not is_worn:
            finding = f"it should reach the end of its life in {remaining_days:.0f} days"
        elif is_worn or (self.is_open(vehicle_id, "health") and not isnan(soh)):
            finding = f"the limit is {percent(limit)}"
        else:
            return []
        return self._raise(
            vehicle_id,
            "health",
            now_s,
            f"The pack holds {percent(soh)} of its rated charge; {finding}.",
            {"soh": soh, "soh_high": soh_high, "limit": limit, "remaining_days": remaining_days},
            f"health is at least {percent(limit + _HEALTH_CLEARANCE)}, with no end of life "
            f"foreseen within {2 * days:.0f} days",
        )

    def _check_temperature(self, watch: _Watch, reading: Reading) -> list[Alert]:
        hot_c, temperature_c = self._settings.hot_c, reading.temperature_c
        if temperature_c < hot_c - _COOLING_C:
            return self._clear(reading.vehicle_id, "temperature", reading.time_s)
        if isnan(temperature_c) or (temperature_c < hot_c and "temperature" not in watch.open):
            return []
        return self._raise(
            reading.vehicle_id,
            "temperature",
            reading.time_s,
            f"The pack is at {temperature_c:.1f} °C; the limit is {hot_c:g} °C.",
            {"temperature_c": temperature_c, "limit_c": hot_c},
            f"it is below {hot_c - _COOLING_C:g} °C",
        )

    def _check_sensors(self, watch: _Watch, reading: Reading) -> list[Alert]:
        now_s, faults = reading.time_s, reading.faults
        # Only a reading that was once given can go missing: many robots have no thermometer.
        if not isnan(reading.temperature_c):
            watch.temperature_s = now_s
        elif self._is_missing(watch, watch.temperature_s, _NO_TEMPERATURE):
            faults = (*faults, _NO_TEMPERATURE)
        if not isnan(reading.soc):
            watch.soc_s = now_s
        elif self._is_missing(watch, watch.soc_s, _NO_SOC):
            faults = (*faults, _NO_SOC)
        if faults or isnan(watch.fault_s):
            watch.fault_s = now_s
        if not faults:
            if "sensor_fault" not in watch.open or now_s - watch.fault_s >= _FAULT_FREE_S:
                return self._clear(reading.vehicle_id, "sensor_fault", now_s)
            faults = (f"none for {duration(now_s - watch.fault_s)}",)
        message = f"Sensor trouble: {', '.join(faults)}. Its charge reads {percent(reading.soc)}"
        if not isnan(reading.soc_low):
            message += f", and may be as low as {percent(reading.soc_low)}"
        return self._raise(
            reading.vehicle_id,
            "sensor_fault",
            now_s,
            f"{message}.",
            {"soc": reading.soc, "soc_low": reading.soc_low},
            f"no fault has been reported for {duration(_FAULT_FREE_S)}",
        )

    def _is_backlog(self, reading: Reading) -> bool:
        return self._ticked_s - reading.time_s >= self._settings.silence_s

    def _is_missing(self, watch: _Watch, known_s: float, fault: str) -> bool:
        if isnan(known_s):  # after a restart, only the open alert remembers that it was given
            return "sensor_fault" in watch.open and fault in watch.open["sensor_fault"].message
        return watch.heard_s - known_s >= self._settings.silence_s

    def _raise(
        self,
        vehicle_id: str,
        kind: Kind,
        now_s: float,
        message: str,
        numbers: dict[str, float],
        clears_when: str,
    ) -> list[Alert]:
        """Open an alert. One that is open already takes these as its present figures."""
        watch = self._watches[vehicle_id]
        numbers = {name: value for name, value in numbers.items() if isfinite(value)}
        is_new = kind not in watch.open
        if is_new:
            # Two alerts of one kind within a millisecond still need different names.
            stamp = max(round(1000 * now_s), self._raised_ms.get((vehicle_id, kind), -1) + 1)
            self._raised_ms[vehicle_id, kind] = stamp
            alert_id = f"{kind}-{stamp}-{vehicle_id}"
            severity: Severity = "critical" if kind in _CRITICAL else "warning"
            watch.open[kind] = Alert(
                alert_id, vehicle_id, kind, severity, now_s, message, numbers, clears_when
            )
        watch.open[kind] = replace(
            watch.open[kind], present_s=now_s, present_message=message, present_numbers=numbers
        )
        return [watch.open[kind]] if is_new else []

    def _clear(self, vehicle_id: str, kind: Kind, now_s: float) -> list[Alert]:
        if not self.is_open(vehicle_id, kind):
            return []
        return [_cleared(self._watches[vehicle_id].open.pop(kind), now_s)]


def _cleared(alert: Alert, now_s: float) -> Alert:
    return replace(alert, cleared_s=now_s, present_s=None, present_message="", present_numbers={})
