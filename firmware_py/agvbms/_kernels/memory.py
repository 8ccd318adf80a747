"""Saving and restoring a whole gauge, through the floats that base/memory.py lists."""

import math

from agvbms._kernels.base.language import NAN, Vector, kernel
from agvbms._kernels.base.memory import (
    SAVED_EARLY_SOC,
    SAVED_INVERSE_CAPACITY,
    SAVED_OFFSET_A,
    SAVED_PROFILE_CAPACITY_AH,
    SAVED_PROFILE_MIDDLE_OHM,
    SAVED_PROFILE_MIDDLE_V,
    SAVED_SOC,
    SAVED_SOC_SHIFT,
    SAVED_SOC_SIGMA,
    SAVED_STOP_PROVEN,
    SAVED_STOPPED_SOC,
    SAVED_SUSPECTED_SOC,
    SAVED_UNSAVED_SOC,
)
from agvbms._kernels.default.memory import default_restore, default_save, saved_whole
from agvbms._kernels.default.tuning import INTERVAL_SIGMAS, MIN_SOC_SIGMA
from agvbms._kernels.gauge import DEFAULT, GaugeState, gauge_start
from agvbms._kernels.model.tables import ROOM_C, circuit_resistance_ohm, model_ocv, model_read
from agvbms._kernels.profile.parameters import Parameters

SAME_MARK = 0.0001  # a fraction: wider than what float32 and a parser's rounding can change


@kernel
def memory_mark(memory: Vector, place: int, value: float) -> bool:
    """Write one mark of the profile, and say whether it was the same, or unknown, before."""
    changed = abs(memory[place] - value) > SAME_MARK * value
    memory[place] = value
    return not changed


@kernel
def gauge_save(gauge: GaugeState, memory: Vector, unsaved_soc: float) -> None:
    """Write what the gauge knows. What it does not know stays as it was.

    `unsaved_soc` is the change to expect between now and a power cut.
    """
    estimate = gauge.estimate
    if math.isnan(estimate.soc):
        return
    reach = max(estimate.soc - estimate.soc_low, estimate.soc_high - estimate.soc)
    memory[SAVED_SOC] = estimate.soc
    memory[SAVED_SOC_SIGMA] = max(reach / INTERVAL_SIGMAS, MIN_SOC_SIGMA)
    memory[SAVED_UNSAVED_SOC] = unsaved_soc
    memory[SAVED_SOC_SHIFT] = NAN
    if gauge.options.estimator == DEFAULT:
        default_save(gauge.default_filter, estimate, memory)
    cutoffs = gauge.cutoffs
    memory[SAVED_EARLY_SOC] = cutoffs.early
    memory[SAVED_SUSPECTED_SOC] = cutoffs.suspected
    # A gauge that the pack feeds dies with its cut-off, so the last save stands for that.
    memory[SAVED_STOPPED_SOC] = cutoffs.stopped
    memory[SAVED_STOP_PROVEN] = 1.0 if cutoffs.proven else 0.0


@kernel
def gauge_restore(
    gauge: GaugeState, profile: Parameters, memory: Vector, off_s: float, same_sensors: bool
) -> bool:
    """Take up a save in a gauge that has only been started; `off_s` may be NaN.

    Marks the memory as this profile's, and says whether it was so before.
    """
    model = profile.model
    circuit = gauge.outlook.circuit
    model_read(circuit, model, 0.5, ROOM_C)
    ohm = circuit_resistance_ohm(circuit, model, model.working_a)
    same_capacity = memory_mark(memory, SAVED_PROFILE_CAPACITY_AH, profile.pack.capacity_ah)
    same_voltage = memory_mark(memory, SAVED_PROFILE_MIDDLE_V, model_ocv(model, 0.5))
    same_resistance = memory_mark(memory, SAVED_PROFILE_MIDDLE_OHM, ohm)
    same_profile = same_capacity and same_voltage and same_resistance
    if not saved_whole(memory, SAVED_SOC, SAVED_OFFSET_A):
        return same_profile
    memory[SAVED_SOC] = min(max(memory[SAVED_SOC] + memory[SAVED_UNSAVED_SOC], 0.0), 1.0)
    if gauge.options.estimator == DEFAULT:
        default_restore(
            gauge.default_filter, gauge.estimate, profile, memory, off_s, same_profile, same_sensors
        )
        default_save(gauge.default_filter, gauge.estimate, memory)  # without what it has dropped
    else:
        gauge.options.soc0 = memory[SAVED_SOC]
        gauge_start(gauge, profile)
        if not (same_profile and same_sensors):
            memory[SAVED_INVERSE_CAPACITY] = NAN
    memory[SAVED_UNSAVED_SOC] = 0.0
    if same_profile and 0.0 <= memory[SAVED_EARLY_SOC] < 1.0:
        gauge.cutoffs.early = memory[SAVED_EARLY_SOC]
        gauge.cutoffs.suspected = memory[SAVED_SUSPECTED_SOC]
        gauge.cutoffs.stopped = memory[SAVED_STOPPED_SOC]
        gauge.cutoffs.proven = memory[SAVED_STOP_PROVEN] == 1.0
    return same_profile
