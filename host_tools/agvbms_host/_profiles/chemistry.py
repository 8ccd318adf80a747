"""What is known of each chemistry before any log is read. Voltages are one cell's."""

from dataclasses import dataclass
from itertools import pairwise
from statistics import median

from agvbms_host._errors import InputError

CURVE_SOC = (0.0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97, 1.0)


@dataclass(frozen=True)
class Chemistry:
    """Typical figures. They fill what the logs leave open, and give way to measurements."""

    min_v: float
    max_v: float
    curve_v: tuple[float, ...]  # open-circuit voltage at CURVE_SOC
    rested_full_v: float  # a resting cell above this is full
    charged_margin_v: float  # a charger within this of max_v is in its last phase
    charged_rate: float = 0.05  # ... and done once its current is below this C-rate
    working_rate: float = 1.0  # the C-rate that counts as a solid load
    charge_efficiency: float = 1.0
    ohm_ah: float = 0.075  # a cell's resistance after ten seconds, times its capacity
    hysteresis_v: float = 0.02
    capacity_spread: float = 1.0  # how far packs are from their nameplate, against lithium's

    @property
    def slope_v(self) -> float:
        """How far the voltage usually rises for a unit of SOC."""
        steps = zip(pairwise(self.curve_v), pairwise(CURVE_SOC), strict=True)
        return median((v1 - v0) / (soc1 - soc0) for (v0, v1), (soc0, soc1) in steps)

    @property
    def flat(self) -> bool:
        """Whether voltage says little of SOC."""
        return self.slope_v < 0.5

    @property
    def charges_to_its_curve(self) -> bool:
        """Whether a full cell rests at its charger's voltage, so a higher one fills it more."""
        return self.max_v - self.curve_v[-1] < 0.05


CHEMISTRIES = {
    "nmc": Chemistry(
        2.8,
        4.2,
        (3.0, 3.2, 3.35, 3.45, 3.54, 3.61, 3.66, 3.73, 3.82, 3.91, 4.0, 4.08, 4.14, 4.19),
        rested_full_v=4.155,
        charged_margin_v=0.025,
    ),
    "nca": Chemistry(
        2.5,
        4.2,
        (2.9, 3.1, 3.26, 3.35, 3.47, 3.55, 3.61, 3.68, 3.78, 3.87, 3.95, 4.06, 4.13, 4.18),
        rested_full_v=4.15,
        charged_margin_v=0.025,
    ),
    "lco": Chemistry(
        2.75,
        4.2,
        (3.1, 3.45, 3.62, 3.68, 3.73, 3.77, 3.79, 3.82, 3.87, 3.93, 4.0, 4.08, 4.15, 4.19),
        rested_full_v=4.16,
        charged_margin_v=0.025,
    ),
    "lfp": Chemistry(
        2.5,
        3.65,
        (2.6, 2.87, 3.07, 3.2, 3.24, 3.28, 3.295, 3.3, 3.305, 3.32, 3.335, 3.34, 3.36, 3.5),
        rested_full_v=3.4,
        charged_margin_v=0.17,
        hysteresis_v=0.025,
    ),
    "lto": Chemistry(
        1.5,
        2.7,
        (1.8, 2.0, 2.08, 2.12, 2.16, 2.19, 2.22, 2.25, 2.29, 2.35, 2.42, 2.51, 2.6, 2.67),
        rested_full_v=2.64,
        charged_margin_v=0.03,
        ohm_ah=0.03,
        hysteresis_v=0.005,
    ),
    "lead-acid": Chemistry(
        1.75,
        2.45,
        (1.87, 1.89, 1.91, 1.93, 1.96, 1.985, 2.01, 2.035, 2.06, 2.08, 2.1, 2.125, 2.145, 2.16),
        rested_full_v=2.16,
        charged_margin_v=0.2,  # down to a float charge
        charged_rate=0.025,
        working_rate=0.2,
        charge_efficiency=0.93,
        ohm_ah=0.1,
        capacity_spread=2.5,
    ),
    "nicd": Chemistry(
        1.0,
        1.55,
        (1.05, 1.13, 1.17, 1.2, 1.225, 1.24, 1.25, 1.26, 1.27, 1.28, 1.295, 1.32, 1.36, 1.4),
        rested_full_v=1.38,
        charged_margin_v=0.1,
        charged_rate=0.12,
        charge_efficiency=0.85,
        ohm_ah=0.04,
        hysteresis_v=0.03,
        capacity_spread=2.0,
    ),
    "nimh": Chemistry(
        1.0,
        1.55,
        (1.05, 1.14, 1.19, 1.22, 1.25, 1.27, 1.28, 1.29, 1.3, 1.31, 1.325, 1.35, 1.39, 1.42),
        rested_full_v=1.4,
        charged_margin_v=0.1,
        charged_rate=0.12,
        charge_efficiency=0.85,
        ohm_ah=0.04,
        hysteresis_v=0.03,
        capacity_spread=2.0,
    ),
}


def known_chemistry(name: str) -> Chemistry:
    """The chemistry that a user names."""
    if name not in CHEMISTRIES:
        raise InputError(f"--chemistry {name!r} is unknown. Choose from {', '.join(CHEMISTRIES)}.")
    return CHEMISTRIES[name]
