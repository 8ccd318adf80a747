"""The whole gauge: the entry points that every runtime calls."""

import math

from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.extremes import Extremes
from agvbms._kernels.base.language import NAN, State, kernel, nested
from agvbms._kernels.default.state import SEARCHING, Default
from agvbms._kernels.default.step import default_skip, default_start, default_step
from agvbms._kernels.default.tuning import BRIEF_GAP_S
from agvbms._kernels.model.cells import Cells, cells_follow, cells_forget
from agvbms._kernels.outputs.alerts import (
    Alerts,
    alerts_skip,
    alerts_watch_charge,
    alerts_watch_cold,
    alerts_watch_heat,
    alerts_watch_interval,
    alerts_watch_voltage,
)
from agvbms._kernels.outputs.block import BLOCK_S, Block, block_add, block_begin
from agvbms._kernels.outputs.cutoffs import (
    CUTOFF_ALIKE_SOC,
    Cutoffs,
    cutoffs_beyond_model,
    cutoffs_confirm,
    cutoffs_follow,
)
from agvbms._kernels.outputs.duty import DUTY_PARKED_S, Duty, duty_add, duty_forget, duty_on_charger
from agvbms._kernels.outputs.forecast import (
    OUTLOOK_HURRIED_TURNS,
    Outlook,
    outlook_cap_limits,
    outlook_publish,
    outlook_take_turn,
    outlook_withdraw,
)
from agvbms._kernels.outputs.plausibility import (
    SCREEN_CURRENT_PASSED,
    SCREEN_TEMPERATURE_PASSED,
    SCREEN_VOLTAGE_PASSED,
    Screen,
    screen_skip,
    screen_start,
    screen_step,
)
from agvbms._kernels.outputs.trend import (
    TREND_SETTLE_S,
    Trend,
    trend_cycles,
    trend_follow,
    trend_restart,
)
from agvbms._kernels.profile.parameters import Parameters
from agvbms._kernels.published.ekf import Ekf, ekf_follow_temperature, ekf_skip, ekf_start, ekf_step
from agvbms._kernels.published.qb import (
    Qb,
    qb_follow_temperature,
    qb_review,
    qb_skip,
    qb_start,
    qb_step,
)

DEFAULT = 0
QB = 1
EKF = 2
ESTIMATOR_NAMES = ("default", "qb", "ekf")
NEW_PEAK = 1.2  # a peak this many times the last makes the outlook hurry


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
    extremes: Extremes = nested(Extremes)
    cells: Cells = nested(Cells)
    default_filter: Default = nested(Default)
    qb: Qb = nested(Qb)
    ekf: Ekf = nested(Ekf)
    block: Block = nested(Block)
    trend: Trend = nested(Trend)
    screen: Screen = nested(Screen)
    duty: Duty = nested(Duty)
    cutoffs: Cutoffs = nested(Cutoffs)
    outlook: Outlook = nested(Outlook)
    alerts: Alerts = nested(Alerts)


@kernel
def gauge_start(gauge: GaugeState, profile: Parameters) -> None:
    """Prepare a fresh state whose options are set."""
    soc0 = gauge.options.soc0
    screen_start(gauge.screen, profile)
    gauge.outlook.temperature_c = profile.model.usual_temperature_c
    if gauge.options.estimator == QB:
        qb_start(gauge.qb, profile.qb, soc0)
        gauge.estimate.capacity_ah = profile.pack.capacity_ah
    elif gauge.options.estimator == EKF:
        ekf_start(gauge.ekf, profile.ekf, soc0)
        gauge.estimate.capacity_ah = profile.pack.capacity_ah
    else:
        default_start(gauge.default_filter, profile, soc0)


@kernel
def gauge_follow_trend(gauge: GaugeState, elapsed_s: float) -> None:
    """Fit the line to whichever estimator is running, and count the cycles that it leaves."""
    estimate = gauge.estimate
    if duty_on_charger(gauge.duty):
        trend_restart(gauge.trend, NAN)
    else:
        trend_follow(gauge.trend, estimate.soc, elapsed_s)
    estimate.soc_trend_per_s = NAN
    estimate.cycles_remaining = NAN
    if gauge.trend.span_s >= TREND_SETTLE_S:
        options = gauge.options
        estimate.soc_trend_per_s = gauge.trend.slope_per_s
        estimate.cycles_remaining = trend_cycles(
            gauge.trend, estimate.soc - estimate.soc_low, options.reserve, options.cycle_time_s
        )


@kernel
def gauge_end_block(gauge: GaugeState, profile: Parameters, temperature_c: float) -> None:
    """The slow work."""
    estimate = gauge.estimate
    options = gauge.options
    outlook = gauge.outlook
    block = gauge.block
    pack = profile.pack
    if not math.isnan(temperature_c):
        outlook.temperature_c = temperature_c
    if block.known_steps > 0:
        current_a = block.current_sum_a / block.known_steps
        if not math.isnan(estimate.current_offset_a):
            current_a -= estimate.current_offset_a
        old_peak_a = gauge.duty.peak_a
        was_on_charger = duty_on_charger(gauge.duty)
        duty_add(gauge.duty, pack, profile.sensors, block, current_a, estimate.voltage_model_v)
        plugged_in = duty_on_charger(gauge.duty) and not was_on_charger
        if plugged_in or gauge.duty.peak_a > NEW_PEAK * old_peak_a:
            outlook.hurried_turns = OUTLOOK_HURRIED_TURNS
    elapsed_s = block.steps * pack.step_s
    early_soc = cutoffs_beyond_model(gauge.cutoffs, outlook.expected.soc)
    gauge_follow_trend(gauge, elapsed_s)
    outlook_publish(
        outlook, estimate, pack, gauge.duty, gauge.screen.voltage.last, elapsed_s, early_soc
    )
    if block.length > 1 or pack.step_s > 0.5 * BLOCK_S:  # not on the very first reading
        alerts_watch_charge(
            gauge.alerts,
            estimate,
            options.low_charge_soc,
            outlook.expected.soc + 1.2 * early_soc,
        )
    alerts_watch_cold(estimate, temperature_c, options.low_temperature_c)
    if options.estimator == DEFAULT:
        alerts_watch_interval(gauge.alerts, estimate, elapsed_s)
        if gauge.default_filter.sweeps == 0.0:  # it has taken the pack for another
            gauge.cutoffs.early = 0.0
            gauge.cutoffs.suspected = NAN
    block_begin(block, int(BLOCK_S / pack.step_s + 0.25))


@kernel
def gauge_estimate(
    gauge: GaugeState, profile: Parameters, current_a: float, voltage_v: float, temperature_c: float
) -> bool:
    """Step the chosen estimator on screened readings, and say whether a block has ended."""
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
            profile,
            gauge.cells,
            current_a,
            voltage_v,
            temperature_c,
        )
    return block_ends


@kernel
def gauge_read_extremes(
    gauge: GaugeState, lowest_cell_v: float, highest_cell_v: float, highest_temperature_c: float
) -> None:
    """Take the cells' extremes for the next step alone. Any may be NaN."""
    extremes = gauge.extremes
    extremes.lowest_cell_v = lowest_cell_v
    extremes.highest_cell_v = highest_cell_v
    extremes.highest_temperature_c = highest_temperature_c


@kernel
def gauge_step(
    gauge: GaugeState, profile: Parameters, current_a: float, voltage_v: float, temperature_c: float
) -> None:
    """Advance by one fixed step. Any reading may be NaN."""
    passed = screen_step(gauge.screen, gauge.estimate, profile, current_a, voltage_v, temperature_c)
    good_a = current_a if (passed & SCREEN_CURRENT_PASSED) != 0 else NAN
    good_v = voltage_v if (passed & SCREEN_VOLTAGE_PASSED) != 0 else NAN
    good_c = temperature_c if (passed & SCREEN_TEMPERATURE_PASSED) != 0 else NAN
    cells_follow(gauge.cells, gauge.extremes, profile.pack, good_v)
    searching = gauge.options.estimator == DEFAULT and gauge.default_filter.phase == SEARCHING
    block_ends = gauge_estimate(gauge, profile, good_a, good_v, good_c)
    alerts_watch_voltage(gauge.alerts, gauge.estimate, profile.pack, gauge.cells, good_v)
    if gauge.estimate.soc > gauge.cutoffs.stopped + CUTOFF_ALIKE_SOC:
        cutoffs_confirm(gauge.cutoffs, gauge.outlook.expected.soc)
    cutoffs_follow(gauge.cutoffs, profile.pack, gauge.cells, gauge.estimate.soc, good_a, good_v)
    # A pack that heats fast trips the screening, so this alert takes the readings as they are.
    hottest_c = gauge.extremes.highest_temperature_c
    if math.isnan(hottest_c) or temperature_c > hottest_c:
        hottest_c = temperature_c
    alerts_watch_heat(
        gauge.alerts,
        gauge.estimate,
        hottest_c,
        gauge.options.high_temperature_c,
        profile.pack.step_s,
    )
    # A search is slow work enough for one step.
    busy = searching and gauge.default_filter.sums.steps == 0 and profile.pack.step_s < 5.0
    if (block_ends or gauge.outlook.hurried_turns > 0) and not busy:
        outlook_take_turn(
            gauge.outlook, gauge.default_filter.learned, gauge.estimate, profile, gauge.duty
        )
        screen = gauge.screen
        outlook_cap_limits(
            gauge.outlook,
            gauge.estimate,
            profile,
            gauge.cells,
            screen.current.last,
            screen.voltage.last,
        )
    if block_ends:
        gauge_end_block(gauge, profile, good_c)
    gauge_read_extremes(gauge, NAN, NAN, NAN)


@kernel
def gauge_skip(gauge: GaugeState, profile: Parameters, seconds: float) -> None:
    """Pass over a time without readings; NaN if its length is unknown."""
    estimate = gauge.estimate
    gauge.cutoffs.last_a = 0.0
    if gauge.options.estimator == QB:
        qb_skip(gauge.qb, estimate, profile.pack, profile.qb, seconds)
    elif gauge.options.estimator == EKF:
        ekf_skip(gauge.ekf, estimate, profile.ekf, seconds)
    else:
        default_skip(gauge.default_filter, estimate, profile, gauge.cells, seconds)
    screen_skip(gauge.screen)
    if not seconds <= BRIEF_GAP_S:
        cells_forget(gauge.cells)
    alerts_skip(gauge.alerts)
    if not seconds < DUTY_PARKED_S:
        duty_forget(gauge.duty)
    gauge.duty.recent_a = 0.0
    gauge.duty.charging_s = 0.0
    gauge.outlook.hurried_turns = OUTLOOK_HURRIED_TURNS
    outlook_withdraw(estimate)
    trend_restart(gauge.trend, NAN)
    estimate.soc_trend_per_s = NAN
    estimate.cycles_remaining = NAN
    block_begin(gauge.block, 1)
