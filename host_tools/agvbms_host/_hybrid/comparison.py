"""Every controller on one drive, each beside the optimum that ends at the same SOC."""

from dataclasses import dataclass

import numpy as np

from agvbms._hybrid.powertrain import fuel_kw
from agvbms._hybrid.rules import ELECTRIC, MODE_NAMES, REGENERATION
from agvbms._hybrid.settings import Settings
from agvbms._kernels.base.faults import fault_names
from agvbms_host._arrays import Floats
from agvbms_host._hybrid.baselines import baseline_runs
from agvbms_host._hybrid.closed_loop import Scenario, drive
from agvbms_host._hybrid.optimum import optimum_fuel_mj
from agvbms_host._hybrid.run import Gauged, Run
from agvbms_host._hybrid.trace import Demand
from agvbms_host._hybrid.vehicle import Vehicle

_ROUNDING_KW = 1e-6
_BETWEEN_LEVELS = 2e-4  # what a run can gain by powers that the optimum does not try


@dataclass(frozen=True)
class GaugeScore:
    """How well the controller knew its SOC."""

    largest_soc_error: float
    final_soc_error: float
    interval_coverage: float
    safe_rule_s: int
    current_bias_a: float
    current_bias_found_s: int | None
    voltage_bias_v: float
    voltage_bias_found_s: int | None
    faults: dict[str, int]  # when the gauge first raised each


@dataclass(frozen=True)
class Score:
    """One controller's figures, under the names that the JSON has."""

    name: str
    fuel_mj: float
    final_soc: float
    optimum_fuel_mj: float
    above_optimum: float  # NaN if only the optimum burns nothing
    equalised_fuel_mj: float
    lowest_soc: float
    unmet_mj: float
    unmet_s: int
    engine_starts: int
    mode_changes: int
    mode_s: dict[str, int]
    gauge: GaugeScore | None


@dataclass(frozen=True)
class Comparison:
    """The runs and their scores. The last is the trained controller."""

    vehicle: Vehicle
    demand: Demand
    scenario: Scenario
    runs: list[Run]
    scores: list[Score]


def compare(vehicle: Vehicle, trained: Settings, demand: Demand, scenario: Scenario) -> Comparison:
    """Drive with the baselines, and with our controller before and after training."""
    runs = [
        *baseline_runs(vehicle, demand, scenario.soc0),
        drive("fuzzy", vehicle, vehicle.settings, demand, scenario),
        drive("fuzzy-trained", vehicle, trained, demand, scenario),
    ]
    scores = [score(vehicle, demand, scenario.soc0, run, runs[-1].soc[-1]) for run in runs]
    return Comparison(vehicle, demand, scenario, runs, scores)


def unmet_kw(demand: Demand, run: Run) -> Floats:
    """What the two sources left unserved in each second."""
    short_kw = demand.power_kw - run.engine_kw - run.motor_kw
    return np.where(short_kw > _ROUNDING_KW, short_kw, 0.0)


def score(vehicle: Vehicle, demand: Demand, soc0: float, run: Run, common_soc: float) -> Score:
    """The optimum serves only what the run served, so that falling short is no saving."""
    train, running = vehicle.settings.powertrain, run.engine_kw > 0.0
    fuel_mj = sum(fuel_kw(train, engine_kw) for engine_kw in run.engine_kw.tolist()) / 1000.0
    short_kw = unmet_kw(demand, run)
    optimum_mj, at_common_mj = (
        optimum_fuel_mj(vehicle, demand.power_kw - short_kw, soc0, final_soc, run.soc)
        for final_soc in (run.soc[-1], common_soc)
    )
    if fuel_mj < optimum_mj < (1.0 + _BETWEEN_LEVELS) * fuel_mj:
        at_common_mj -= optimum_mj - fuel_mj
        optimum_mj = fuel_mj  # the run itself is the best that is known
    above = 0.0 if fuel_mj == 0.0 else fuel_mj / optimum_mj - 1.0 if optimum_mj > 1e-6 else np.nan
    chosen = np.where(run.mode == REGENERATION, ELECTRIC, run.mode)  # braking is the driver's
    return Score(
        name=run.name,
        fuel_mj=fuel_mj,
        final_soc=float(run.soc[-1]),
        optimum_fuel_mj=optimum_mj,
        above_optimum=above,
        equalised_fuel_mj=fuel_mj + at_common_mj - optimum_mj,
        lowest_soc=min(float(run.soc.min()), soc0),
        unmet_mj=float(short_kw.sum()) / 1000.0,
        unmet_s=int(np.count_nonzero(short_kw)),
        engine_starts=int(np.sum(np.diff(running.astype(int), prepend=0) > 0)),
        mode_changes=int(np.count_nonzero(np.diff(chosen))),
        mode_s={name: int(np.sum(run.mode == mode)) for mode, name in enumerate(MODE_NAMES, 1)},
        gauge=_gauge_score(run.gauged, run.soc) if run.gauged else None,
    )


def _gauge_score(gauged: Gauged, true_soc: Floats) -> GaugeScore:
    error = gauged.soc - true_soc
    faults: dict[str, int] = {}
    for step in np.flatnonzero(np.diff(gauged.faults, prepend=0)).tolist():
        for name in fault_names(int(gauged.faults[step])):
            faults.setdefault(name, step + 1)
    return GaugeScore(
        largest_soc_error=float(np.abs(error).max()),
        final_soc_error=float(error[-1]),
        interval_coverage=float(
            np.mean((gauged.soc_low <= true_soc) & (true_soc <= gauged.soc_high))
        ),
        safe_rule_s=int(gauged.safe_rule.sum()),
        current_bias_a=float(gauged.current_bias_a[-1]),
        current_bias_found_s=_first_s(gauged.current_bias_a),
        voltage_bias_v=float(gauged.voltage_bias_v[-1]),
        voltage_bias_found_s=_first_s(gauged.voltage_bias_v),
        faults=faults,
    )


def _first_s(bias: Floats) -> int | None:
    return int(np.flatnonzero(bias)[0]) + 1 if bias.any() else None
