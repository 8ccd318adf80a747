"""One simulated vehicle: a battery, imperfect sensors, the real gauge, and what it is doing."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from agvbms import Profile, load_profile
from agvbms._gauge import make_options
from agvbms._kernels.base.faults import fault_names
from agvbms_host._arrays import Floats
from agvbms_host._fleet.dispatch.inputs import Reading
from agvbms_host._fleet.warehouse import work
from agvbms_host._simulation.battery import PackDesign
from agvbms_host._simulation.cells import CELLS
from agvbms_host._simulation.powered import ON_CHARGER, PoweredBattery
from agvbms_host._simulation.sensors import SensorErrors
from agvbms_host._targets.runtimes import open_runner
from agvbms_host._targets.runtimes.runner import BATCH_STEPS

PROFILE_PATH = Path(__file__).with_name("simulated_pack.json")
CELLS_SERIES = 7
RATED_AH = 40.0
MIN_V, MAX_V = 3.0 * CELLS_SERIES, 4.2 * CELLS_SERIES
CHARGER_A = 0.8 * RATED_AH

_STANDBY = np.full(BATCH_STEPS, work.STANDBY_W)
_CHARGING = np.full(BATCH_STEPS, ON_CHARGER)
_NOTHING = np.zeros(BATCH_STEPS)


def make_battery(soc: float, soh: float = 1.0, ambient_c: float = 22.0) -> PoweredBattery:
    """The truth about one pack, which no policy sees. Ageing cuts capacity and adds resistance."""
    ohm = CELLS["nmc"].ohm_ah * CELLS_SERIES / RATED_AH * (1.0 + 2.0 * (1.0 - soh))
    design = PackDesign("nmc", CELLS_SERIES, soh * RATED_AH, ohm, ambient_c=ambient_c)
    return PoweredBattery(design, soc, MIN_V, MAX_V, CHARGER_A)


@cache
def pack_profile() -> Profile:
    """What every vehicle's gauge is told: the profile of a new pack."""
    return load_profile(str(PROFILE_PATH))


@dataclass(frozen=True, kw_only=True)
class Traits(SensorErrors):
    """What sets one vehicle apart. Neither its gauge nor dispatch is told."""

    soh: float = 1.0
    drag: float = 1.0
    ambient_c: float = 22.0
    current_noise_a: float = 0.05
    voltage_noise_v: float = 0.005
    temperature_noise_c: float = 0.1


class SimulatedVehicle:
    """It works through the power that it is given, then stands by or charges. A step is 1 s."""

    def __init__(
        self, vehicle_id: str, traits: Traits, soc: float, random: np.random.Generator
    ) -> None:
        self.vehicle_id, self.traits = vehicle_id, traits
        self.battery = make_battery(soc, traits.soh, traits.ambient_c)
        self.time_s = 0
        self.on_charger = False  # once its present drive is over
        self.is_stranded = False  # until it is put on a charger
        self.strandings = 0
        self.has_voltage = True  # False while the sense wire is off
        self.estimate: Any = None  # the gauge's latest record
        self.sensed = np.full(3, np.nan)  # the latest current, voltage and temperature
        self.discharged_ah = self.charged_ah = 0.0
        self._gauge = open_runner("numba", pack_profile(), make_options())
        self._power_w = np.empty(0)
        # Drawing noise afresh would cost as much as the gauge does, so it is read round and round.
        self._noise = random.standard_normal((3, 3 * BATCH_STEPS))

    @property
    def busy_until_s(self) -> int:
        """When its present drive ends."""
        return self.time_s + len(self._power_w)

    def drive(self, power_w: Floats) -> None:
        """Add to what it has to do."""
        self._power_w = np.concatenate([self._power_w, power_w])

    def pause(self, seconds: int) -> None:
        """Stand still, and then go on."""
        self._power_w = np.concatenate([np.full(seconds, work.STANDBY_W), self._power_w])

    def halt(self) -> None:
        """Give up the present drive."""
        self._power_w = self._power_w[:0]

    def advance(self, until_s: int) -> None:
        """Run the battery and the gauge up to a time."""
        while self.time_s < until_s:
            steps = min(until_s - self.time_s, BATCH_STEPS)
            if len(self._power_w):
                power_w, self._power_w = self._power_w[:steps], self._power_w[steps:]
            elif self.on_charger:
                power_w, self.is_stranded = _CHARGING[:steps], False
            else:
                power_w = (_NOTHING if self.is_stranded else _STANDBY)[:steps]
            readings = self.battery.draw(power_w)
            if readings.shape[1] < len(power_w):
                self.is_stranded = True
                self.strandings += 1
                self.halt()
            self._sense(readings)

    def warm_up(self, random: np.random.Generator, soc: float) -> None:
        """Work three cycles, so that the gauge has met its pack. Then the clock starts again."""
        for top_soc in (0.97, 0.9, soc):
            while self.battery.soc > 0.25:
                job = work.draw_job(random, "", 0.0, size=0.3)
                self.drive(work.power_of(job, self.traits.drag, is_blocked=False))
                self.advance(self.busy_until_s + 120)
            self.on_charger = True
            while self.battery.soc < top_soc:
                self.advance(self.time_s + 60)
            self.on_charger = False
            self.advance(self.time_s + 900)
        self.time_s = 0
        self.battery.begin_record()

    def reading(self) -> Reading:
        """What its telemetry says now."""
        estimate = self.estimate
        return Reading(
            self.vehicle_id,
            self.time_s,
            float(estimate["soc"]),
            float(estimate["soc_low"]),
            float(self.sensed[2]),
            float(estimate["soh"]),
            float(estimate["capacity_ah"]),
            self.discharged_ah,
            self.charged_ah,
            fault_names(int(estimate["faults"])) if estimate["faults"] else (),
        )

    def _sense(self, readings: Floats) -> None:
        steps = readings.shape[1]
        if not steps:
            return
        first = self.time_s % (2 * BATCH_STEPS)
        readings = self.traits.read(readings, self._noise[:, first : first + steps])
        if not self.has_voltage:
            readings[1] = np.nan
        rows = np.zeros((steps, 4))  # no time is skipped
        rows[:, 1:] = readings.T
        self.estimate = self._gauge.run_batch(rows)[-1]
        self.sensed = readings[:, -1]
        self.discharged_ah += float(np.maximum(readings[0], 0.0).sum()) / 3600
        self.charged_ah -= float(np.minimum(readings[0], 0.0).sum()) / 3600
        self.time_s += steps


def draw_fleet(
    random: np.random.Generator, names: Sequence[str], lowest_soc: float
) -> list[SimulatedVehicle]:
    """Vehicles that are warmed up. Health runs from 0.7, for the first, to 1."""
    all_traits = [
        Traits(
            soh=soh,
            drag=random.uniform(0.9, 1.15),
            ambient_c=random.uniform(15.0, 28.0),
            current_offset_a=random.uniform(-0.3, 0.3),
            current_gain=random.uniform(0.98, 1.02),
            voltage_offset_v=random.uniform(-0.02, 0.02),
        )
        for soh in (0.7 + 0.3 * np.linspace(0, 1, len(names)) ** 0.7).tolist()
    ]
    fleet = []
    for name, traits in zip(names, all_traits, strict=True):
        fleet.append(SimulatedVehicle(name, traits, 0.8, random))
        fleet[-1].warm_up(random, random.uniform(lowest_soc, 0.9))
    return fleet
