"""The default estimator."""

import math

from agvbms._kernels.counter import Counter, counter_add, counter_set
from agvbms._kernels.estimate import Estimate
from agvbms._kernels.language import State, kernel, nested
from agvbms._kernels.model import Model, model_ocv
from agvbms._kernels.pack import Pack, Sensors


class Default(State):
    """A charge counter."""

    soc: Counter = nested(Counter)


@kernel
def default_start(state: Default, pack: Pack, sensors: Sensors, model: Model, soc0: float) -> None:
    """Start from a hint, or from NaN."""
    counter_set(state.soc, 1.0 if math.isnan(soc0) else soc0)


@kernel
def default_step(
    state: Default,
    estimate: Estimate,
    pack: Pack,
    sensors: Sensors,
    model: Model,
    current_a: float,
    voltage_v: float,
    temperature_c: float,
) -> None:
    """Advance by one fixed step."""
    if not math.isnan(current_a):
        counter_add(state.soc, -current_a * pack.step_s / (3600.0 * pack.capacity_ah))
    estimate.soc = min(1.0, max(0.0, state.soc.total))
    estimate.soc_low = 0.0
    estimate.soc_high = 1.0
    estimate.voltage_model_v = model_ocv(model, estimate.soc)
    estimate.capacity_ah = pack.capacity_ah


@kernel
def default_skip(
    state: Default, estimate: Estimate, pack: Pack, sensors: Sensors, model: Model, seconds: float
) -> None:
    """Pass over a time without readings."""
    estimate.soc_low = 0.0
