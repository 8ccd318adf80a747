"""The simulated pack and its sensors, and the gauge's profile for it."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agvbms import Profile
from agvbms_host._arrays import Floats
from agvbms_host._hybrid.vehicle import Vehicle
from agvbms_host._profiles.scaling import scale_document
from agvbms_host._profiles.store import read_document
from agvbms_host._simulation import two_rc
from agvbms_host._simulation.sensors import SensorErrors

CELL_PROFILE = Path(__file__).with_name("cell_profile.json")
TEMPERATURE_C = 25.0

# The gauge's profile was fitted to other logs of the same two-RC cell.
_RESISTANCE_SCALE = 1.05  # the pack has aged since its profile was fitted

_CURRENT_NOISE_RATE = 0.0025  # 0.2 A in 80 Ah
_CELL_NOISE_V = 0.002
# What the drive believes that it draws is a poor measure of current.
_DRIVING_GAIN = 0.95
_CHARGING_GAIN = 1.04
_GAIN_NOISE = 0.02
_REPORT_NOISE_RATE = 0.01
_UNKNOWN_LOAD_RATE = 0.01  # auxiliaries that nobody reports, which come and go ...
_UNKNOWN_LOAD_S = 900.0  # ... over this long


@dataclass(frozen=True)
class Fault:
    """What the sensors read above the truth from `at_s` on, reached over `ramp_s`."""

    current_a: float = 0.0
    cell_voltage_v: float = 0.0
    at_s: float = 0.0
    ramp_s: float = 0.0

    @property
    def present(self) -> bool:
        """Whether any sensor goes wrong."""
        return bool(self.current_a or self.cell_voltage_v)

    def share(self, steps: int) -> Floats:
        """How much of the fault is there in each second."""
        return np.clip((np.arange(steps) + 1.0 - self.at_s) / max(self.ramp_s, 1.0), 0.0, 1.0)


def pack_profile(vehicle: Vehicle) -> Profile:
    """What `agvbms fit` made of the cell's logs, scaled to the vehicle's pack."""
    cell = read_document(CELL_PROFILE)
    return Profile(scale_document(cell, vehicle.cells_series, vehicle.capacity_ah))


class DriveReport:
    """The current that the drive believes it drew, second by second."""

    def __init__(self, capacity_ah: float, steps: int, seed: int) -> None:
        self._capacity_ah = capacity_ah
        self._noise = iter(np.random.RandomState([seed, 1]).standard_normal((steps, 3)).tolist())
        self._unknown_load = 1.0  # in standard deviations

    def next_a(self, true_a: float) -> float:
        """The figure for the next second."""
        in_gain, in_reading, in_load = next(self._noise)
        decay = math.exp(-1.0 / _UNKNOWN_LOAD_S)
        self._unknown_load = decay * self._unknown_load + math.sqrt(1.0 - decay**2) * in_load
        gain = (_CHARGING_GAIN if true_a < 0.0 else _DRIVING_GAIN) + _GAIN_NOISE * in_gain
        rate = _REPORT_NOISE_RATE * in_reading + _UNKNOWN_LOAD_RATE * self._unknown_load
        return float(gain * true_a + rate * self._capacity_ah)


class SimulatedPack:
    """A pack that starts rested, behind noisy and perhaps faulty sensors."""

    def __init__(
        self, vehicle: Vehicle, soc0: float, early_steps: int, steps: int, fault: Fault, seed: int
    ) -> None:
        """The fault's clock starts after `early_steps`."""
        self.soc = soc0
        self._vehicle = vehicle
        self._cell = two_rc.TwoRcCell()
        share = np.concatenate([np.zeros(early_steps), fault.share(steps)])
        noise = np.random.RandomState([seed, 0]).standard_normal((len(share), 2)).T
        sensors = SensorErrors(
            current_noise_a=_CURRENT_NOISE_RATE * vehicle.capacity_ah, voltage_noise_v=_CELL_NOISE_V
        )
        faults = np.outer([fault.current_a, fault.cell_voltage_v, 0.0], share)
        self._errors = iter(sensors.read(faults, noise).T.tolist())

    def draw(self, current_a: float) -> tuple[float, float]:
        """Give a current for a second, and answer with the readings of current and voltage."""
        vehicle = self._vehicle
        self.soc -= current_a * vehicle.soc_per_a
        cell_a = _RESISTANCE_SCALE * current_a * two_rc.CAPACITY_AH / vehicle.capacity_ah
        cell_v = float(two_rc.ocv_v(self.soc)) - self._cell.overpotential_v(cell_a)
        error_a, error_v, _ = next(self._errors)
        return current_a + error_a, (cell_v + error_v) * vehicle.cells_series
