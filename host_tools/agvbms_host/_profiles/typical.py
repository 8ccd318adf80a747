"""The open-circuit curves of several makes, from which a typical one and its spread follow.

The measured curves are the discharge branches of the built-in profiles, plus a typical hysteresis.
The others are named after the parameter sets from which PyBaMM computes them.
"""

import numpy as np

from agvbms._kernels.model.learned import correction_soc
from agvbms._kernels.model.prior import CORRECTION_KNOTS
from agvbms_host._arrays import Floats
from agvbms_host._profiles.chemistry import CHEMISTRIES, CURVE_SOC

CORRECTION_SOC = np.array([correction_soc(knot) for knot in range(CORRECTION_KNOTS)])

# Each make's chemistry, and one cell's millivolts at CURVE_SOC. Measured ones are in lower case.
# fmt: off
MAKES = {
    "panasonic-18650pf": ("nca", (2853, 3175, 3285, 3333, 3441, 3553, 3609, 3667, 3771, 3872, 3956, 4065, 4120, 4177)),
    "Kim2011": ("nca", (2900, 3143, 3198, 3252, 3375, 3493, 3598, 3684, 3766, 3870, 3976, 4074, 4151, 4190)),
    "lg-18650hg2": ("nmc", (2935, 3097, 3175, 3323, 3480, 3585, 3666, 3735, 3836, 3939, 4030, 4093, 4133, 4179)),
    "samsung-inr18650-20r": ("nmc", (2800, 3055, 3290, 3452, 3533, 3585, 3615, 3655, 3739, 3834, 3944, 4051, 4128, 4194)),
    "Chen2020": ("nmc", (2900, 3067, 3199, 3364, 3499, 3597, 3676, 3759, 3846, 3951, 4042, 4096, 4142, 4190)),
    "Ecker2015": ("nmc", (2900, 3152, 3344, 3475, 3597, 3714, 3771, 3788, 3815, 3880, 3984, 4073, 4152, 4190)),
    "Mohtat2020": ("nmc", (2900, 3313, 3467, 3511, 3585, 3639, 3670, 3714, 3793, 3876, 3965, 4069, 4152, 4190)),
    "nasa-b0005": ("lco", (3244, 3430, 3470, 3555, 3651, 3696, 3736, 3786, 3850, 3926, 4007, 4096, 4133, 4162)),
    "Marquis2019": ("lco", (2900, 3358, 3604, 3682, 3692, 3698, 3724, 3750, 3775, 3819, 3876, 4031, 4127, 4171)),
    "Ramadass2004": ("lco", (2900, 3259, 3456, 3599, 3707, 3752, 3787, 3826, 3872, 3928, 3995, 4075, 4148, 4190)),
    "a123-lfp": ("lfp", (2246, 2848, 3032, 3186, 3244, 3280, 3302, 3308, 3316, 3331, 3347, 3350, 3384, 3560)),
    "a123-18650": ("lfp", (2385, 2912, 3082, 3212, 3248, 3282, 3304, 3306, 3309, 3320, 3346, 3349, 3371, 3466)),
    "Prada2013": ("lfp", (2200, 2566, 2827, 2995, 3171, 3208, 3254, 3266, 3269, 3274, 3310, 3314, 3327, 3590)),
    "lead-acid-12v": ("lead-acid", (1852, 1873, 1896, 1930, 1984, 2020, 2051, 2082, 2114, 2129, 2137, 2156, 2173, 2196)),
}
# fmt: on
# Too few makes of each are known to show its spread, so these pool theirs.
_LAYERED_OXIDES = ("nmc", "nca", "lco")
_LEAST_CELL_SIGMA_V = 0.01
_UNKNOWN_SOC_SIGMA = 0.08  # where hardly a make is known, a curve may be this far out of place


def _curves_v(chemistry: str) -> Floats:
    """A measured make counts three times. A chemistry with few makes adds its textbook curve."""
    makes = {name: np.array(mv) / 1000 for name, (kind, mv) in MAKES.items() if kind == chemistry}
    measured = [curve for name, curve in makes.items() if name.islower()]
    textbook = {0: 3, 1: 3, 2: 1, 3: 1}.get(len(makes), 0) * [CHEMISTRIES[chemistry].curve_v]
    return np.array([*makes.values(), *measured, *measured, *textbook])


def typical_curve_v(chemistry: str) -> Floats:
    """One cell's curve at CURVE_SOC."""
    curve_v: Floats = np.mean(_curves_v(chemistry), axis=0)
    return curve_v


def curve_sigma_v(chemistry: str) -> Floats:
    """How far one cell of an unknown make is from the typical curve, at CORRECTION_SOC."""
    family = _LAYERED_OXIDES if chemistry in _LAYERED_OXIDES else (chemistry,)
    apart_v = np.vstack(
        [np.unique(_curves_v(kind), axis=0) - typical_curve_v(kind) for kind in family]
    )
    sigma_v = np.sqrt((apart_v**2).sum(axis=0) / max(len(apart_v) - len(family), 1))
    if len(apart_v) < 3:
        slope_v = np.gradient(typical_curve_v(chemistry), CURVE_SOC)
        sigma_v = np.hypot(sigma_v, _UNKNOWN_SOC_SIGMA * np.minimum(slope_v, 1.0))
    at_knots_v: Floats = np.interp(CORRECTION_SOC, CURVE_SOC, sigma_v)
    return np.maximum(at_knots_v, _LEAST_CELL_SIGMA_V)
