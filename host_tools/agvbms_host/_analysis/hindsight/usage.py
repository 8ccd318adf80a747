"""How a pack has been used, as a warranty claim asks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from agvbms import Profile
from agvbms_host._analysis.hindsight.landmarks import CALM_RATE, CUT_OFF, FULL, Landmark, runs_of
from agvbms_host._analysis.hindsight.ticks import Ticks
from agvbms_host._analysis.rows import screened
from agvbms_host._logs.table.log import Log
from agvbms_host._profiles.store import parameters_of

SOC_EDGES = np.linspace(0.0, 1.0, 11)
TEMPERATURE_EDGES_C = np.arange(-40.0, 111.0, 10.0)
DEEP_SOC = 0.1
COLD_C = 0.0  # a lithium cell that is charged below this plates lithium

_RECOVERED_SOC = 0.2  # a deep discharge is over above this
_CHARGE_RATE = 0.01  # capacities an hour
_LEAST_CHARGE = 0.01  # less, or for less time, is braking
_LEAST_CHARGE_S = 120.0
_PAUSE_S = 600.0  # a charger that stops for no longer has not ended


@dataclass(frozen=True)
class Charge:
    """One charge. Its SOC is the gauge's."""

    start_s: float
    end_s: float
    charged_ah: float
    first_soc: float
    last_soc: float
    lowest_temperature_c: float
    full: bool


@dataclass
class Usage:
    """Totals over the logged time. What passed in a gap is not among them."""

    logged_h: float = 0.0
    discharged_ah: float = 0.0
    charged_ah: float = 0.0
    discharged_wh: float = 0.0
    charged_wh: float = 0.0
    # Keyed by each band's lower edge, in percent or in °C. Bands without time are left out.
    hours_by_soc: dict[str, float] = field(default_factory=dict)
    hours_by_temperature: dict[str, float] = field(default_factory=dict)
    highest_temperature_c: float = math.nan
    deep_discharges: int = 0
    cold_charged_ah: float = 0.0
    charges: list[Charge] = field(default_factory=list)


class UsageRecorder:
    """Give it each chunk of rows, and each section that a Judge has read."""

    def __init__(self, profile: Profile, max_gap_s: float) -> None:
        self.usage = Usage()
        self._profile = profile
        self._max_gap_s = max_gap_s
        self._last_s = math.nan
        self._deep = False

    def add_rows(self, log: Log) -> None:
        """Count charge and energy, row by row, so that braking is not netted off."""
        usage, log = self.usage, screened(log, self._profile)
        step_s, self._last_s = np.diff(log.time_s, prepend=self._last_s), log.time_s[-1]
        moved_ah = np.where(step_s <= self._max_gap_s, np.nan_to_num(log.current_a) * step_s, 0.0)
        moved_ah /= 3600.0
        usual_v = float(np.median(parameters_of(self._profile).model.ocv_v))
        voltage_v = np.nan_to_num(log.voltage_v, nan=usual_v)
        out_ah, in_ah = moved_ah.clip(min=0.0), -moved_ah.clip(max=0.0)
        usage.discharged_ah += float(out_ah.sum())
        usage.charged_ah += float(in_ah.sum())
        usage.discharged_wh += float(out_ah @ voltage_v)
        usage.charged_wh += float(in_ah @ voltage_v)
        for probe_c in (log.temperature_c, log.highest_temperature_c):
            if probe_c is not None:
                hottest_c = np.fmax.reduce(probe_c, initial=usage.highest_temperature_c)
                usage.highest_temperature_c = float(hottest_c)

    def add_section(self, ticks: Ticks, landmarks: Sequence[Landmark]) -> None:
        """Count hours, deep discharges and charges."""
        usage, hours = self.usage, ticks["logged_s"] / 3600.0
        usage.logged_h += float(hours.sum())
        for totals, values, edges in (
            (usage.hours_by_soc, 100.0 * ticks["soc"], 100.0 * SOC_EDGES),
            (usage.hours_by_temperature, ticks["temperature_c"], TEMPERATURE_EDGES_C),
        ):
            for edge, band_h in zip(
                edges, np.histogram(values, edges, weights=hours)[0], strict=False
            ):
                if band_h > 1e-9:
                    totals[f"{edge:.0f}"] = totals.get(f"{edge:.0f}", 0.0) + float(band_h)

        deep = ticks["soc"] < DEEP_SOC
        deep[[one.tick for one in landmarks if one.kind == CUT_OFF]] = True
        # A cut-off under load can come at any SOC, so it takes a charge to end that.
        recovered = (ticks["soc"] > _RECOVERED_SOC) & (ticks["rate"] < 0.0)
        recovered[1:] &= recovered[:-1]
        states = np.append(self._deep, deep[deep | recovered])
        usage.deep_discharges += int(np.sum(states[1:] & ~states[:-1]))
        self._deep = bool(states[-1])

        fulls = np.array([one.tick for one in landmarks if one.kind == FULL])
        for first, last in _charges(ticks):
            own = ticks[first : last + 1]
            in_ah = -self._profile.capacity_ah * own["drawn"]
            usage.cold_charged_ah += float(in_ah[own["temperature_c"] < COLD_C].sum())
            usage.charges.append(
                Charge(
                    float(own["time_s"][0] - own["logged_s"][0]),
                    float(own["time_s"][-1]),
                    float(in_ah.sum()),
                    float(ticks["soc"][first - (first > 0 and not own["gap_s"][0])]),
                    float(own["soc"][-1]),
                    float(np.fmin.reduce(own["temperature_c"])),
                    bool(((first <= fulls) & (fulls <= last)).any()),
                )
            )


def _charges(ticks: Ticks) -> list[tuple[int, int]]:
    """The first and the last tick of each."""
    drawn = np.append(0.0, np.cumsum(ticks["drawn"]))
    clock_s = np.append(0.0, np.cumsum(ticks["logged_s"]))
    found: list[tuple[int, int]] = []
    for first, last in runs_of(ticks["rate"] < 0.0, ticks):
        end = found[-1][1] if found else first
        soon = found and ticks["time_s"][first] - ticks["time_s"][end] <= _PAUSE_S
        if soon and ticks["peak_rate"][end + 1 : first].max(initial=0.0) < CALM_RATE:
            found[-1] = found[-1][0], last
            continue
        seconds, charged = clock_s[last + 1] - clock_s[first], drawn[first] - drawn[last + 1]
        least = max(_LEAST_CHARGE, _CHARGE_RATE * seconds / 3600.0)
        if seconds >= _LEAST_CHARGE_S and charged >= least:
            found.append((first, last))
    return found
