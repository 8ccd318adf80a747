"""A profile for the pack as it is now."""

import numpy as np

from agvbms import Profile
from agvbms_host._analysis.health.assessment.findings import Window
from agvbms_host._analysis.health.model import probes
from agvbms_host._analysis.health.model import state_vector as at
from agvbms_host._analysis.health.model.baseline import Baseline
from agvbms_host._arrays import Floats
from agvbms_host._profiles.grid import rounded
from agvbms_host._profiles.scaling import scale_published_sections
from agvbms_host._profiles.store import Document

_QUICK = ("ohmic_ohm", "transfer_ohm", "branch1_ohm", "branch2_ohm")
_SLOW = ("branch3_ohm", "slow3_ohm", "slow4_ohm")
_QUICK_S, _SLOW_S = 10.0, 1800.0
_GROWTHS = (0.3, 6.0)
_LEAST_CELL_SLOPE_V = 0.01
_CHANGE_DOUBT = 0.3  # of each change in voltage: it comes on top of the profile's own error


def aged_document(document: Document, latest: Window, state: Floats) -> Document:
    """`document` with the capacity, resistances and OCV curve of the tracker's `state`."""
    baseline, new = Baseline(Profile(document)), np.zeros(at.COUNT)
    model = dict(document["model"])
    (new_quick, aged_quick), (new_all, aged_all) = (
        probes.resistance_ohm(baseline, np.array([new, state]), seconds)
        for seconds in (_QUICK_S, _SLOW_S)
    )
    quick = np.clip(aged_quick / new_quick, *_GROWTHS)
    slow = np.clip((aged_all - aged_quick) / max(new_all - new_quick, 0.1 * new_all), *_GROWTHS)
    for names, growth in ((_QUICK, quick), (_SLOW, slow)):
        model |= {name: _table(growth * np.array(model[name])) for name in names}

    soc = np.array(model["ocv_soc"])
    aged_v, new_v = (probes.open_voltage_v(baseline, one, soc) for one in (state, new))
    # Where no window went, the change is the model's guess, and a full pack's voltage is fixed.
    change_v = (aged_v - new_v) * np.interp(soc, (0.0, 0.1, 0.95, 1.0), (0.0, 1.0, 1.0, 0.0))
    least_v = _LEAST_CELL_SLOPE_V * baseline.cells * soc
    rising_v = np.minimum.accumulate((model["ocv_v"] + change_v - least_v)[::-1])[::-1]
    model["ocv_v"] = np.round(rising_v + least_v, 5).tolist()
    doubt_v = np.hypot(
        np.interp(model["table_soc"], soc, change_v), (aged_all - new_all) * model["working_a"] / 2
    )
    model["error_v"] = _table(np.hypot(model["error_v"], _CHANGE_DOUBT * doubt_v))

    capacity_ah = rounded(latest.capacity_ah)
    source = {
        "name": document["name"],
        "capacity_ah": document["pack"]["capacity_ah"],
        "time_s": latest.time_s,
        **{name: rounded(getattr(latest, name)) for name in ("soh", "soh_low", "soh_high")},
    }
    aged = document | scale_published_sections(document, 1.0, capacity_ah / source["capacity_ah"])
    aged |= {"pack": document["pack"] | {"capacity_ah": capacity_ah}, "model": model}
    aged["fit"] = {"aged_from": source}
    Profile(aged, "the updated profile")  # never hand over what a gauge would refuse
    return aged


def is_aged(document: Document) -> bool:
    """Whether `aged_document` made this profile."""
    fit = document.get("fit")
    return isinstance(fit, dict) and "aged_from" in fit


def _table(values: Floats) -> list[object]:
    table: list[object] = np.vectorize(rounded)(values, 3).tolist()
    return table
