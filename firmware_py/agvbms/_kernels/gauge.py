"""The whole gauge: the three entry points that every runtime calls."""

from agvbms._kernels.block import BLOCK_S, Block, block_add, block_begin
from agvbms._kernels.default import Default, default_skip, default_start, default_step
from agvbms._kernels.ekf import Ekf, ekf_follow_temperature, ekf_skip, ekf_start, ekf_step
from agvbms._kernels.estimate import Estimate
from agvbms._kernels.language import NAN, State, kernel, nested
from agvbms._kernels.parameters import Parameters
from agvbms._kernels.qb import Qb, qb_follow_temperature, qb_review, qb_skip, qb_start, qb_step
from agvbms._kernels.trend import TREND_SETTLE_S, Trend, trend_cycles, trend_follow

DEFAULT = 0
QB = 1
EKF = 2
ESTIMATOR_NAMES = ("default", "qb", "ekf")


class Options(State):
    """The user's choices, set before `gauge_start`."""

    estimator: int = DEFAULT
    soc0: float = NAN  # a hint that may be wrong
    cycle_time_s: float = NAN
    reserve: float = 0.0
    low_charge_soc: float = 0.15
    low_temperature_c: float = -20.0
    high_temperature_c: float = 50.0


class GaugeState(State):
    """All that one gauge remembers."""

    options: Options = nested(Options)
    estimate: Estimate = nested(Estimate)
    default_filter: Default = nested(Default)
    qb: Qb = nested(Qb)
    ekf: Ekf = nested(Ekf)
    block: Block = nested(Block)
    trend: Trend = nested(Trend)


@kernel
def gauge_start(gauge: GaugeState, profile: Parameters) -> None:
    """Prepare a fresh state whose options are set."""
    soc0 = gauge.options.soc0
    if gauge.options.estimator == QB:
        qb_start(gauge.qb, profile.qb, soc0)
        gauge.estimate.capacity_ah = profile.pack.capacity_ah
    elif gauge.options.estimator == EKF:
        ekf_start(gauge.ekf, profile.ekf, soc0)
        gauge.estimate.capacity_ah = profile.pack.capacity_ah
    else:
        default_start(gauge.default_filter, profile.pack, profile.sensors, profile.model, soc0)


@kernel
def gauge_end_block(gauge: GaugeState, profile: Parameters) -> None:
    """The slow work."""
    estimate = gauge.estimate
    elapsed_s = gauge.block.steps * profile.pack.step_s
    trend_follow(gauge.trend, estimate.soc, elapsed_s)
    if gauge.trend.span_s >= TREND_SETTLE_S:
        estimate.soc_trend_per_s = gauge.trend.slope_per_s
        estimate.cycles_remaining = trend_cycles(
            gauge.trend,
            estimate.soc - estimate.soc_low,
            gauge.options.reserve,
            gauge.options.cycle_time_s,
        )
    block_begin(gauge.block, int(BLOCK_S / profile.pack.step_s + 0.25))


@kernel
def gauge_step(
    gauge: GaugeState, profile: Parameters, current_a: float, voltage_v: float, temperature_c: float
) -> None:
    """Advance by one fixed step. Any reading may be NaN."""
    estimate = gauge.estimate
    pack = profile.pack
    block_starts = gauge.block.steps == 0
    block_ends = block_add(gauge.block, current_a)
    if gauge.options.estimator == QB:
        if block_starts:
            qb_follow_temperature(gauge.qb, estimate, profile.qb, temperature_c)
        qb_step(gauge.qb, estimate, pack, profile.sensors, profile.qb, current_a, voltage_v)
        if block_ends:
            qb_review(gauge.qb, estimate, profile.sensors, profile.qb, current_a, voltage_v)
    elif gauge.options.estimator == EKF:
        if block_starts:
            ekf_follow_temperature(gauge.ekf, estimate, profile.ekf, temperature_c)
        ekf_step(gauge.ekf, estimate, pack, profile.ekf, current_a, voltage_v)
    else:
        default_step(
            gauge.default_filter,
            estimate,
            pack,
            profile.sensors,
            profile.model,
            current_a,
            voltage_v,
            temperature_c,
        )
    if block_ends:
        gauge_end_block(gauge, profile)


@kernel
def gauge_skip(gauge: GaugeState, profile: Parameters, seconds: float) -> None:
    """Pass over a time without readings; NaN if its length is unknown."""
    estimate = gauge.estimate
    if gauge.options.estimator == QB:
        qb_skip(gauge.qb, estimate, profile.pack, profile.qb, seconds)
    elif gauge.options.estimator == EKF:
        ekf_skip(gauge.ekf, estimate, profile.ekf, seconds)
    else:
        default_skip(
            gauge.default_filter, estimate, profile.pack, profile.sensors, profile.model, seconds
        )
    block_begin(gauge.block, 1)
