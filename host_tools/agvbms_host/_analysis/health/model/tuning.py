"""The tracker's settings, chosen on NASA cell B0005 and on simulated packs.

docs/validation/health.md says how. Unless a comment says otherwise each is a standard deviation,
and a pair is one for a new pack and one that REFERENCE_FADE adds to it.
"""

from typing import NamedTuple

REFERENCE_FADE = 0.3


class Growth(NamedTuple):
    """One way in which the loaded voltage departs from the profile's as a pack wears."""

    usual: float  # for each unit of wear
    spread: tuple[float, float]


# In the order of `aged_model`. The third to the tenth are shares of the profile's settled drop.
GROWTHS = (
    Growth(0.02, (0.068, 0.1)),  # the profile's own quick drop
    Growth(-0.17, (0.05, 0.05)),  # ... and its slow one
    Growth(0.32, (0.033, 0.064)),  # a drop that follows the current at once
    Growth(-0.01, (0.021, 0.058)),  # ... within minutes
    Growth(0.68, (0.02, 0.069)),  # ... within an hour
    Growth(0.6, (0.02, 0.046)),  # on discharge, towards empty
    Growth(1.41, (0.026, 0.071)),  # on charge, towards full
    Growth(0.94, (0.02, 0.04)),  # on charge, at once
    Growth(-0.97, (0.02, 0.04)),  # ... within minutes
    Growth(-0.96, (0.02, 0.04)),  # ... within an hour
    Growth(0.4, (0.036, 0.18)),  # depletion: the surface runs ahead of the bulk
    Growth(0.05, (0.01, 0.026)),  # slip of one electrode against the other
    Growth(0.71, (0.091, 0.22)),  # blur of the curve's corners
)

# Fade. The first two are means.
USUAL_FADE = 0.05  # in a history's first window: packs are seldom larger than their profile
USUAL_TREND = 0.7  # and seldom grow
FADE = (0.2, 0.1)
TREND = (1.5, 1.0)
LITHIUM = (0.017, 0.023)
FLAT_LITHIUM = (0.07, 0.1)  # LFP mostly ages this way, which its plateaus hardly show
WEAR = (0.034, 0.067)
UNLIKE_LITHIUM = 4.0  # times WEAR for other chemistries: the usual growths are a lithium cell's
SURPLUS = (0.005, 0.01)
AS_NEW = 0.42  # the share of a capacity above the profile's that is no sign of negative wear

# The shapes of the curves.
OPEN_V = (0.0021, 0.0037)  # a cell's
WARP = (0.0039, 0.022)  # the curve's features move along SOC
TILT = (0.005, 0.01)  # ... and all the same way, as when lithium is lost
FLAT_WARP = 0.03  # both, for a new pack: the steps of a flat curve move with the path taken
KNEE = (0.012, 0.005)
DROP_LEVEL = (0.04, 0.065)  # on discharge alone, or on charge alone
WARMTH = (0.07, 0.05)
UNKNOWN_MAKE = (0.12, 0.03, 0.048, 0.6)  # WARMTH, KNEE, TILT and depletion, for a typical curve
UNKNOWN_CURVE_V = (0.012, 0.025)  # a cell's prior, from a fitted curve to a typical one
FIRST_SOC = 0.5

# The readings' error, which is alike in neighbours.
ERROR_SHARE = 0.65  # of the profile's own error
DROP_ERROR = 0.0086
WORN_ERROR = 0.022  # ... and for each unit of wear
SOC_ERROR = 0.0046
ERROR_REACH = 0.06  # in capacities moved
TEMPERING = 0.15  # n windows repeat some error, so each one's residuals weigh n to minus this
# ... and their noise, which is not.
NOISE_V = 0.001  # a cell's
DROP_NOISE = 0.01

# What widens an interval in a blind spot, and moves no answer. These are what it takes to hold the
# truth on B0005 made into other cells of its type: see `SIBLINGS` in the tests of health.
ALIKE = 1.55  # a factor
ONLY_CHARGES = 2.3  # a factor
ALIKE_AT_KNEE = 0.2  # there, quite another capacity and resistance can fit as well
UNSEEN_TOP = 0.1  # downwards only, from simulated packs
MAKE_KNEE = 0.055  # with a curve of an unknown make: where it ends ...
MAKE_CURVE = 0.1  # ... and its shape, for a window that covers half of it
VAGUEST_MAKE = 0.14  # a window that this leaves vaguer is not read ...
WORSE_MAKE = 0.015  # ... nor one that is so much vaguer than another near it
