"""The tests that identify a pack, and the profile that follows from them."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from agvbms_hil._bench.run.recorder import Recorder
from agvbms_hil._bench.setup.pack import Pack
from agvbms_hil._bench.setup.plan import Charge, Plan, Rest, Stage, Step, steady_draw
from agvbms_hil._bench.setup.sample import Sample
from agvbms_host._errors import InputError
from agvbms_host._files.rules import advice
from agvbms_host._logs.reader import read_log
from agvbms_host._logs.writer import open_output
from agvbms_host._profiles.chemistry import CHEMISTRIES

CHARGE = "charge"
MAX_CAPACITIES = 1.3  # of the label's: a test that has drawn more has missed the cut-off

_MIN_CAPACITIES = 0.3
_PAPER_RATE = 1.16
_SLOW_RATE = 1 / 20
_SETTLE = Rest(1800.0, 30.0)
_RECOVER = (Rest(60.0, 2.0), Rest(840.0, 30.0))

Cycle = tuple[Step, ...]


def _ocv(pack: Pack, test_a: float) -> Cycle:
    return _steady(pack, min(test_a, _SLOW_RATE * pack.capacity_ah), 30.0)


def _capacity(pack: Pack, test_a: float) -> Cycle:
    rate = 0.1 if pack.chemistry == "lead-acid" else 0.2
    return _steady(pack, min(test_a, rate * pack.capacity_ah), 10.0)


def _steady(pack: Pack, current_a: float, row_s: float) -> Cycle:
    duration_s = 3600 * 1.05 * MAX_CAPACITIES * pack.capacity_ah / current_a
    return (steady_draw(current_a, duration_s, row_s),)


def _pulses(pack: Pack, test_a: float) -> Cycle:
    """A pulse from rest, then a gentler draw of 8 % of the capacity, and a long rest."""
    gentle_s = round(3600 * 0.08 * pack.capacity_ah / (test_a / 2))
    return (
        *(steady_draw(test_a, 10.0, 1.0), Rest(40.0, 1.0)),
        *(steady_draw(test_a / 2, gentle_s, 5.0), *_RECOVER),
    )


def _on_off(pack: Pack, test_a: float) -> Cycle:
    return steady_draw(test_a, 60.0, 2.0), Rest(60.0, 2.0)


# Each cycle repeats from full until the cut-off.
TESTS: dict[str, Callable[[Pack, float], Cycle]] = {
    "ocv": _ocv,
    "capacity": _capacity,
    "pulses": _pulses,
    "on-off": _on_off,
}


def parse_tests(text: str) -> list[str]:
    """The names in `--tests`."""
    names = [name.strip() for name in text.split(",")]
    for name in names:
        if name not in (*TESTS, CHARGE):
            raise InputError(f"--tests: there is no {name!r}. {advice(name, (*TESTS, CHARGE))}")
        if names.count(name) > 1:
            raise InputError(f"--tests: {name} is there twice. Keep one.")
    return names


def usual_test_a(pack: Pack) -> float:
    """The paper's 1.16C; less for lead-acid, and where the pack's limit is lower."""
    rate = _PAPER_RATE * CHEMISTRIES[pack.chemistry].working_rate
    return min(rate * pack.capacity_ah, pack.max_current_a)


def charge_stage(pack: Pack) -> Stage:
    """A whole charge."""
    return Stage(CHARGE, (Charge(),), 3600 * pack.recipe.usual_h * pack.charge_slowness)


def identification_plan(pack: Pack, names: Sequence[str], test_a: float, full: bool) -> Plan:
    """Each test begins with a charge, unless the pack is full."""
    stages: list[Stage] = []
    for name in names:
        if name == CHARGE:
            stages += [] if full and stages else [charge_stage(pack)]
        else:
            stages += [*([] if full else [charge_stage(pack)]), _test_stage(name, pack, test_a)]
            stages.append(Stage("rest", _RECOVER, sum(rest.duration_s for rest in _RECOVER)))
        full = name == CHARGE
    return tuple(stages)


def _test_stage(name: str, pack: Pack, test_a: float) -> Stage:
    cycle = TESTS[name](pack, test_a)
    cycle_s = cycle_ah = 0.0
    for step in cycle:
        assert not isinstance(step, Charge)
        cycle_s += step.duration_s if isinstance(step, Rest) else step.demand.duration_s
        cycle_ah += 0.0 if isinstance(step, Rest) else step.charge_ah(pack.min_v)
    cycles = pack.capacity_ah / cycle_ah
    steps = (_SETTLE, *cycle * math.ceil(1.04 * MAX_CAPACITIES * cycles))
    return Stage(name, steps, _SETTLE.duration_s + cycles * cycle_s, until_cutoff=True)


def write_test_logs(recorder: Recorder, folder: Path) -> list[Path]:
    """A log for `agvbms fit` of each test that reached the cut-off, with the rest after it.

    Its counter is 0 at full: the bench knows when that was, and a fit can only guess.
    """
    columns, paths = recorder.columns(), []
    for number, stage in enumerate(recorder.stages):
        if stage.name in TESTS and stage.finished:
            # The first row may hold the end of the charge.
            rows = slice(stage.first_row + 1, recorder.stages[number + 1].end_row)
            table = {name: columns[name][rows] for name in Sample._fields}
            table["ah_discharged"] = columns["drawn_ah"][rows] - stage.drawn_before_ah
            paths.append(folder / f"{stage.name}.csv")
            with open_output(paths[-1]) as write:
                write(table)
    return paths


def fit_tests(logs: Sequence[Path], pack: Pack, name: str) -> dict[str, Any]:
    """As `agvbms fit` would, with the most that any test drew as the capacity."""
    from agvbms_host._profiles.fit.fitting import FitSettings, fit_profile

    loaded = [read_log(path) for path in logs]
    drawn_ah = max(log.ah_discharged.max() for log in loaded if log.ah_discharged is not None)
    capacity_ah = float(f"{drawn_ah:.4g}")
    if capacity_ah < _MIN_CAPACITIES * pack.capacity_ah:
        raise InputError(
            f"the pack gave only {capacity_ah:g} Ah of {pack.capacity_ah:g}: it was not full, is "
            "worn out, or sags too far at the test's current"
        )
    limits = pack.min_v, pack.max_v, pack.cells_series
    document = fit_profile(loaded, FitSettings(pack.chemistry, capacity_ah, *limits, name))
    slow = any(path.stem in ("ocv", "capacity") for path in logs)
    document["fit"]["capacity_source"] = "measured" if slow else "measured under load"
    return document
