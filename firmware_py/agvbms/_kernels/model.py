"""The pack's voltage model."""

from agvbms._kernels.language import State, Vector, kernel, vector

OCV_KNOTS = 61


class Model(State):
    """Tables over state of charge."""

    ocv_soc: Vector = vector(OCV_KNOTS)
    ocv_v: Vector = vector(OCV_KNOTS)


@kernel
def model_ocv(model: Model, soc: float) -> float:
    """The open-circuit voltage, extended in straight lines beyond the table."""
    knot = 0
    for k in range(1, OCV_KNOTS - 1):
        if soc >= model.ocv_soc[k]:
            knot = k
    share = (soc - model.ocv_soc[knot]) / (model.ocv_soc[knot + 1] - model.ocv_soc[knot])
    return model.ocv_v[knot] + share * (model.ocv_v[knot + 1] - model.ocv_v[knot])
