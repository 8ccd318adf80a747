"""The profile's model with the corrections that the gauge has learned on the vehicle."""

from agvbms._kernels.base.language import State, Vector, kernel, vector
from agvbms._kernels.model.prior import CORRECTION_KNOTS
from agvbms._kernels.model.tables import (
    PEAK_S,
    Circuit,
    Model,
    model_cold,
    model_depletion,
    model_ocv,
    model_read,
    saturate,
    settled_share,
)


class Learned(State):
    """How this pack differs from its profile. The defaults change nothing."""

    ohmic_scale: float = 1.0  # of the resistances that answer within seconds
    diffusion_scale: float = 1.0  # of the slower ones, and of the surface's depletion
    hysteresis_v: float = 0.0
    ocv_v: Vector = vector(CORRECTION_KNOTS)


@kernel
def learned_copy(target: Learned, source: Learned) -> None:
    """Make `target` the same as `source`."""
    target.ohmic_scale = source.ohmic_scale
    target.diffusion_scale = source.diffusion_scale
    target.hysteresis_v = source.hysteresis_v
    for knot in range(CORRECTION_KNOTS):
        target.ocv_v[knot] = source.ocv_v[knot]


@kernel
def correction_place(soc: float) -> float:
    """Where a SOC lies among the correction's knots: the whole part is the knot below it."""
    if soc < 0.125:
        return max(16.0 * soc, 0.0)
    return min(1.0 + 8.0 * soc, CORRECTION_KNOTS - 1.001)


@kernel
def correction_soc(knot: int) -> float:
    """The SOC of one of the correction's knots."""
    return max(0.0625 * knot, 0.125 * (knot - 1))


@kernel
def learned_correction_v(learned: Learned, soc: float) -> float:
    """What has been learned of the open-circuit voltage here."""
    place = correction_place(soc)
    knot = int(place)
    return learned.ocv_v[knot] + (place - knot) * (learned.ocv_v[knot + 1] - learned.ocv_v[knot])


@kernel
def learned_ocv(learned: Learned, model: Model, soc: float) -> float:
    """The corrected open-circuit voltage."""
    return model_ocv(model, soc) + learned_correction_v(learned, soc)


@kernel
def learned_read(
    circuit: Circuit, learned: Learned, model: Model, soc: float, temperature_c: float
) -> None:
    """Fill `circuit` from the tables, and correct it."""
    model_read(circuit, model, soc, temperature_c)
    circuit.ohmic_ohm *= learned.ohmic_scale
    circuit.transfer_ohm *= learned.ohmic_scale
    circuit.branch1_ohm *= learned.ohmic_scale
    circuit.branch2_ohm *= learned.diffusion_scale
    circuit.branch3_ohm *= learned.diffusion_scale
    circuit.slow3_ohm *= learned.diffusion_scale
    circuit.slow4_ohm *= learned.diffusion_scale
    circuit.hysteresis_v += learned.hysteresis_v


@kernel
def learned_soc(learned: Learned, model: Model, rested_v: float) -> float:
    """The SOC at which the corrected curve has this voltage, to within half a point."""
    soc = 0.5
    stride = 0.26  # a little over a quarter, to reach past both ends
    for _ in range(7):
        soc += stride if learned_ocv(learned, model, soc) < rested_v else -stride
        stride *= 0.5
    return soc


@kernel
def learned_loaded_v(
    circuit: Circuit,
    learned: Learned,
    model: Model,
    capacity_ah: float,
    soc: float,
    temperature_c: float,
    mean_a: float,
    peak_a: float,
) -> float:
    """The voltage after PEAK_S at the peak current, on top of a long time at the mean.

    `circuit` is working space, and is left holding the tables at that point.
    """
    times_s = model.time_constants_s
    rise_a = peak_a - mean_a
    lag3_a = mean_a + rise_a * settled_share(PEAK_S / times_s[2])
    cold = model_cold(model, temperature_c) * learned.diffusion_scale
    surface = soc - model_depletion(model, capacity_ah, cold, lag3_a)
    learned_read(circuit, learned, model, surface, temperature_c)
    drop_v = (
        circuit.ohmic_ohm * peak_a
        + circuit.transfer_ohm * saturate(peak_a, model.transfer_knee_a)
        + circuit.branch1_ohm * (mean_a + rise_a * settled_share(PEAK_S / times_s[0]))
        + circuit.branch2_ohm * (mean_a + rise_a * settled_share(PEAK_S / times_s[1]))
        + circuit.branch3_ohm * lag3_a
        + circuit.slow3_ohm * saturate(lag3_a, model.slow_knee_a)
        + circuit.slow4_ohm * saturate(mean_a, model.slow_knee_a)
    )
    hysteresis_v = circuit.hysteresis_v if mean_a < 0.0 else -circuit.hysteresis_v
    return learned_ocv(learned, model, surface) + circuit.shift_v + hysteresis_v - drop_v
