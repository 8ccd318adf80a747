"""Turns a gauge's state into a record, and a record into a fresh gauge's state."""

import math

from agvbms._kernels.base.faults import WRONG_PACK
from agvbms._kernels.base.language import NAN
from agvbms._kernels.default.filter import DAY_S, UNKNOWN_LOAD
from agvbms._kernels.default.kalman import (
    BIAS,
    GAIN,
    OFFSET,
    POLARISATION,
    RESISTANCE,
    SOC,
    START,
    belief_reset,
    belief_variance,
    belief_widen,
    packed,
)
from agvbms._kernels.default.output import default_report, default_show
from agvbms._kernels.default.priors import weighed_mean, weighed_variance
from agvbms._kernels.default.startup import origin_forget, origin_weigh
from agvbms._kernels.default.state import TRACKING
from agvbms._kernels.default.step import (
    SELF_DISCHARGE_PER_DAY,
    SHORT_GAP_SOC,
    UNKNOWN_GAP_S,
    default_new_pack,
)
from agvbms._kernels.default.tuning import (
    DEVIATIONS,
    GAIN_ERROR,
    HINT_ERROR,
    LEAST_ERROR,
    OFFSET_ERROR,
    OFFSET_PER_DAY,
    RESISTANCE_ERROR,
)
from agvbms._kernels.gauge import DEFAULT, GaugeState, gauge_start
from agvbms._kernels.model.tables import (
    ROOM_C,
    Circuit,
    circuit_resistance_ohm,
    model_ocv,
    model_read,
)
from agvbms._kernels.profile.parameters import Parameters
from agvbms._saved.record import Record

_UNTOUCHED_ODDS = 100.0  # as the interval is to hold 99 times in 100
_SURE_ODDS = 10000.0
_SAME_SHARE = 0.0001  # wider than what float32 and a parser's rounding can change
# How far a pack that was at work until just now can be from what its voltage suggests.
_UNRESTED_SOC = 0.05
_UNRESTED_CELL_V = 0.04


def mark_profile(record: Record, profile: Parameters) -> bool:
    """Note which profile is in use, and say whether the record was made with another."""
    circuit, model = Circuit(), profile.model
    model_read(circuit, model, 0.5, ROOM_C)
    marks = (
        ("profile_capacity_ah", profile.pack.capacity_ah),
        ("profile_middle_v", model_ocv(model, 0.5)),
        ("profile_middle_ohm", circuit_resistance_ohm(circuit, model, model.working_a)),
    )
    changed = False
    for name, value in marks:
        changed = changed or abs(getattr(record, name) - value) > _SAME_SHARE * value
        setattr(record, name, value)
    return changed


def forget_pack(record: Record) -> None:
    """Drop what the record knows of the pack's health."""
    record.gain = record.resistance_scale = NAN


def forget_sensors(record: Record) -> None:
    """Drop what was learned of the sensors, and of the pack through them."""
    record.offset_a = record.bias_v = record.gain = record.resistance_scale = NAN


def remember(record: Record, gauge: GaugeState, profile: Parameters) -> None:
    """Put the gauge's present knowledge in the record. What it does not know stays as it was."""
    estimate = gauge.estimate
    if math.isnan(estimate.soc):
        return
    record.soc = estimate.soc
    sigma = max(estimate.soc - estimate.soc_low, estimate.soc_high - estimate.soc) / DEVIATIONS
    # The interval gets these two again after the restart.
    standing = LEAST_ERROR**2 + profile.model.soc_error**2
    record.soc_sigma = math.sqrt(max(sigma * sigma - standing, LEAST_ERROR**2))
    if gauge.options.estimator != DEFAULT:
        return
    state = gauge.default_filter
    belief = state.belief
    origin_weigh(state)  # changes working space only
    record.offset_a = weighed_mean(belief, OFFSET)
    record.offset_sigma_a = math.sqrt(weighed_variance(belief, OFFSET))
    record.gain = weighed_mean(belief, GAIN)
    record.gain_sigma = math.sqrt(weighed_variance(belief, GAIN))
    tie = belief.spread[packed(OFFSET, GAIN)]
    record.offset_gain_correlation = tie / (record.offset_sigma_a * record.gain_sigma)
    record.resistance_scale = belief.mean[RESISTANCE]
    record.resistance_sigma = math.sqrt(belief_variance(belief, RESISTANCE))
    record.bias_v = belief.mean[BIAS]
    record.bias_sigma_v = math.sqrt(belief_variance(belief, BIAS))
    record.sweeps = state.sweeps
    record.capacity_age_s = estimate.capacity_age_s
    if estimate.faults & WRONG_PACK:
        forget_pack(record)


def leaked_soc(off_s: float) -> float:
    """About what self-discharge takes in the time off, which may be NaN."""
    gap_s = UNKNOWN_GAP_S if math.isnan(off_s) else off_s
    return min(SELF_DISCHARGE_PER_DAY * gap_s / DAY_S, 0.3)


def was_brief(profile: Parameters, off_s: float) -> bool:
    """Whether the time off is known, and too short for much charge to have moved."""
    unseen_soc = UNKNOWN_LOAD * profile.model.working_a * off_s / (3600 * profile.pack.capacity_ah)
    return unseen_soc <= SHORT_GAP_SOC


def recall(
    gauge: GaugeState, profile: Parameters, record: Record, off_s: float, same_profile: bool
) -> None:
    """Start a fresh gauge from a record. Its SOC is a hint, which `weigh_hint` settles later."""
    if gauge.options.estimator != DEFAULT:
        gauge.options.soc0 = record.soc
        gauge_start(gauge, profile)
        return
    state = gauge.default_filter
    _recall_learning(gauge, profile, record, UNKNOWN_GAP_S if math.isnan(off_s) else off_s)
    variance = record.soc_sigma**2 + record.unsaved_soc**2 / 3.0 + leaked_soc(off_s) ** 2
    if not same_profile:
        variance += HINT_ERROR**2
    # After a reset amid work, the voltage is a poor witness until the load has been watched.
    origin_forget(state, record.soc, min(variance, 0.1), _SURE_ODDS)
    default_report(state, gauge.estimate, profile.pack, profile.sensors, profile.model)
    default_show(state, gauge.estimate)


def weigh_hint(gauge: GaugeState, profile: Parameters, brief_stop: bool) -> bool:
    """Settle the recalled SOC's weight once the voltage can speak against it. True when done."""
    state = gauge.default_filter
    origin, belief = state.origin, state.belief
    if origin.phase != TRACKING:
        return False
    if not brief_stop:
        origin.hint_odds = min(origin.hint_odds, _UNTOUCHED_ODDS)
    elif abs(belief.mean[START] - origin.hint) < 2.0 * _UNRESTED_SOC:
        # Nothing can have been charged, so a small disagreement is left over from earlier work.
        belief_widen(belief, POLARISATION, (_UNRESTED_CELL_V * profile.pack.cells_series) ** 2)
        belief_widen(belief, SOC, _UNRESTED_SOC**2)
        belief_widen(belief, START, _UNRESTED_SOC**2)
        belief.covariance[packed(SOC, START)] += _UNRESTED_SOC**2
        default_report(state, gauge.estimate, profile.pack, profile.sensors, profile.model)
        default_show(state, gauge.estimate)
    return True


def _recall_learning(gauge: GaugeState, profile: Parameters, record: Record, gap_s: float) -> None:
    state = gauge.default_filter
    belief = state.belief
    # A NaN taken in here would be saved again, and outlive every restart.
    if math.isfinite(record.offset_a + record.offset_sigma_a + record.bias_v + record.bias_sigma_v):
        tolerance_a = profile.sensors.current_offset_a
        wandered = record.offset_sigma_a**2 + (OFFSET_PER_DAY * tolerance_a) ** 2 * gap_s / DAY_S
        widest = max((OFFSET_ERROR * tolerance_a) ** 2, record.offset_sigma_a**2)
        belief_reset(belief, OFFSET, record.offset_a, min(wandered, widest))
        # `origin_forget` halves the bias, since the pack may be another.
        belief_reset(belief, BIAS, record.bias_v, record.bias_sigma_v**2)
    spreads = record.gain_sigma + record.resistance_sigma + record.offset_gain_correlation
    if math.isfinite(record.gain + record.resistance_scale + record.sweeps + spreads):
        belief_reset(belief, GAIN, record.gain, record.gain_sigma**2)
        belief_reset(belief, RESISTANCE, record.resistance_scale, record.resistance_sigma**2)
        correlation = min(max(record.offset_gain_correlation, -0.99), 0.99)
        tie = correlation * record.offset_sigma_a * record.gain_sigma
        belief.covariance[packed(OFFSET, GAIN)] = tie
        state.sweeps = record.sweeps
        gauge.estimate.capacity_age_s = record.capacity_age_s + gap_s


def doubt_pack(gauge: GaugeState, profile: Parameters, keep_guess: bool) -> None:
    """Stop trusting the recalled health. With `keep_guess`, it is where learning starts again."""
    if gauge.options.estimator != DEFAULT:
        return
    state = gauge.default_filter
    belief = state.belief
    if keep_guess:
        belief_reset(belief, GAIN, belief.mean[GAIN], GAIN_ERROR**2)
        variance = max(RESISTANCE_ERROR**2, belief_variance(belief, RESISTANCE))
        belief_reset(belief, RESISTANCE, belief.mean[RESISTANCE], variance)
    else:
        default_new_pack(state, profile.model)
        gauge.estimate.capacity_age_s = NAN
    default_report(state, gauge.estimate, profile.pack, profile.sensors, profile.model)
    default_show(state, gauge.estimate)
