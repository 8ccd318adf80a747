"""What the tracker solves for in each window, and how far each may stray from the profile."""

import numpy as np

from agvbms import Profile
from agvbms_host._analysis.health.ingest.decimation import has_flat_curve
from agvbms_host._analysis.health.model import tuning
from agvbms_host._arrays import Floats
from agvbms_host._profiles.store import parameters_of
from agvbms_host._profiles.typical import CORRECTION_SOC

FIRST_SOC = 0
FADE = 1  # minus the logarithm of SOH
TREND = 2  # of FADE, for each unit of expected ageing
OFFSET = 3  # of the current sensor, in capacities an hour
LITHIUM = 4  # the part of FADE that is lost lithium alone, and leaves the electrodes as they were
WEAR = 5  # beyond what goes with the rest of the fade; see `wear`
GROWTH = slice(6, 19)  # beyond what goes with the wear; see tuning.GROWTHS
WARMTH = 19  # the profile's error in the drop, for each 10 °C
EFFICIENCY = 20  # of charging; it belongs to one window, as FIRST_SOC does
SURPLUS = 21  # the share of every charge that is counted and not stored
KNEE = 22  # the profile's error in where its curve ends, in SOC
DISCHARGE, CHARGE = 23, 24  # the profile's error in the drop, either way
# Two smooth curves over SOC, each a constant and a row of bumps: a voltage, and a shift along SOC.
BUMP_SOCS: Floats = np.linspace(0.0, 1.0, 7)
_SIZE = len(BUMP_SOCS) + 1
OPEN, WARP = (slice(25 + k * _SIZE, 25 + (k + 1) * _SIZE) for k in range(2))
COUNT = WARP.stop
DEPLETION, SLIP, BLUR = 10, 11, 12  # among the kinds of growth
FADES = (-0.5, 1.4)  # the least and the most that can be the same kind of pack
USUAL_GROWTH = np.array([growth.usual for growth in tuning.GROWTHS])


def spreads(profile: Profile, *, zeroed: bool) -> tuple[Floats, Floats, Floats]:
    """The variances for a new pack, those that a unit of fade adds, and which unknowns persist."""
    parameters = parameters_of(profile)
    sigma = np.zeros((COUNT, 2))
    sigma[FADE], sigma[TREND] = tuning.FADE, tuning.TREND
    offset = parameters.sensors.current_offset_a / profile.capacity_ah / (40.0 if zeroed else 5.0)
    sigma[OFFSET] = offset, offset / 2.0
    sigma[LITHIUM], sigma[WEAR], sigma[WARMTH] = tuning.LITHIUM, tuning.WEAR, tuning.WARMTH
    sigma[GROWTH] = [growth.spread for growth in tuning.GROWTHS]
    if parameters.model.charge_efficiency < 1.0:  # lead or nickel
        sigma[WEAR] *= tuning.UNLIKE_LITHIUM
    sigma[FIRST_SOC, 0] = tuning.FIRST_SOC
    sigma[EFFICIENCY, 0] = 0.003 + 0.5 * (1.0 - parameters.model.charge_efficiency)
    sigma[OPEN] = np.array(tuning.OPEN_V) * parameters.pack.cells_series
    sigma[OPEN.start, 0] = np.hypot(sigma[OPEN.start, 0], parameters.sensors.voltage_error_v / 2.0)
    sigma[WARP], sigma[WARP.start] = tuning.WARP, tuning.TILT
    if has_flat_curve(profile):
        sigma[WARP, 0], sigma[LITHIUM] = tuning.FLAT_WARP, tuning.FLAT_LITHIUM
    sigma[WARP.start, 0] = np.hypot(sigma[WARP.start, 0], parameters.model.soc_error)
    sigma[[DISCHARGE, CHARGE]] = tuning.DROP_LEVEL
    sigma[KNEE], sigma[SURPLUS] = tuning.KNEE, tuning.SURPLUS
    # What the profile does not know of this pack, as when it comes from a datasheet.
    prior, unknown = parameters.prior, np.zeros(COUNT)
    unknown[OPEN.start + 1 : OPEN.stop] = curve_sigma_v(profile, BUMP_SOCS)
    unknown[GROWTH.start : GROWTH.start + 2] = prior.resistance_sigma
    unknown[[WARMTH, KNEE, WARP.start, GROWTH.start + DEPLETION]] = unknown_make(
        profile
    ) * np.array(tuning.UNKNOWN_MAKE)
    sigma[:, 0] = np.hypot(sigma[:, 0], unknown)
    persists = np.ones(COUNT)
    persists[[FIRST_SOC, EFFICIENCY]] = 0.0
    return sigma[:, 0] ** 2, sigma[:, 1] ** 2 / tuning.REFERENCE_FADE, persists


def unknown_make(profile: Profile) -> float:
    """From 0, for a curve that was fitted to this pack, to 1 for a chemistry's typical one."""
    parameters = parameters_of(profile)
    sigma_v = np.median(parameters.prior.ocv_sigma_v) / parameters.pack.cells_series
    return float(np.interp(sigma_v, tuning.UNKNOWN_CURVE_V, (0.0, 1.0)))


def curve_sigma_v(profile: Profile, soc: Floats) -> Floats:
    """How far the pack's OCV may be from the profile's: 0 if that was measured on this pack."""
    return np.interp(soc, CORRECTION_SOC, parameters_of(profile).prior.ocv_sigma_v)


def wear(state: Floats) -> Floats:
    """How far the drops have grown. As a rule, this is how much harder each ampere-hour works."""
    worn: Floats = np.expm1(state[..., FADE] - state[..., LITHIUM]) + state[..., WEAR]
    return worn


def growth(state: Floats) -> Floats:
    """Each kind of growth, in all."""
    grown: Floats = wear(state)[..., None] * USUAL_GROWTH + state[..., GROWTH]
    return grown


def bumps(soc: Floats) -> Floats:
    """The basis of a smooth curve over SOC: a constant, then bumps whose squares sum to about 1."""
    apart = (soc.clip(0.0, 1.0)[:, None] - BUMP_SOCS) / BUMP_SOCS[1]
    return np.column_stack([np.ones(len(soc)), 0.75 * np.exp(-0.5 * apart**2)])


def warps(soc: Floats, basis: Floats) -> Floats:
    """The same for a shift along SOC, which fades towards full and empty, since they define SOC."""
    shifts = basis * np.interp(soc, (0.0, 0.08, 0.7, 1.0), (0.5, 1.0, 1.0, 0.0))[:, None]
    shifts[:, 0] = np.interp(soc, (0.0, 0.2, 1.0), (0.0, 1.0, 0.0))
    return shifts


def knee(soc: Floats) -> Floats:
    """How much of KNEE shifts the curve at each SOC."""
    return np.interp(soc, (0.02, 0.15), (1.0, 0.0))
