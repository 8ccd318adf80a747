"""`agvbms bench replay`: a log through the load, with a gauge on trial."""

import math
from contextlib import ExitStack
from dataclasses import dataclass, replace

from agvbms import Profile
from agvbms_hil._bench.options import CommonOptions, require_positive
from agvbms_hil._bench.output import verdict
from agvbms_hil._bench.output.results import write_results
from agvbms_hil._bench.run import simulation as simulations
from agvbms_hil._bench.run.gauges import HostGauge, LiveGauge
from agvbms_hil._bench.run.recorder import Recorder, Trial
from agvbms_hil._bench.run.run_manifest import Record
from agvbms_hil._bench.run.session import Job, conduct
from agvbms_hil._bench.safety.preflight import check_pack
from agvbms_hil._bench.setup.pack import HOTTEST_C, Pack, usual_current_a
from agvbms_hil._bench.setup.plan import Draw, Rest, Stage, replay_draw
from agvbms_hil._instruments.catalogue import all_drivers
from agvbms_hil._instruments.kinds import Load
from agvbms_host._errors import InputError
from agvbms_host._logs.demand.demand import Demand
from agvbms_host._profiles.chemistry import CHEMISTRIES
from agvbms_host._profiles.store import parameters_of, profile_path, read_document, resolve_profile

_LEAD_IN = Rest(5.0, 0.5)
_SIMULATED_RATE = 20.0  # the current limit where there is no real pack to harm
_SPARE_SOC = 0.1  # drawn beyond empty, by the count, before the charge limit acts
_NEARLY_ALL = 0.85  # of the charge held: a plan that asks for more may end at the cut-off
_MIN_DRAWN_FRACTION = 0.6  # ... but not before this much was drawn
_BEYOND_ANY_PACK = 2.0  # capacities
_MAX_SIMULATED_ROWS = 5000
_LONGEST_SIMULATED_ROW_S = 10.0
_MAX_ERROR = 0.05
_LOOK_ALIKE_MAX_ERROR = 0.2  # the profile was not fitted to that pack
_REMEDY = "Make the log smaller with --scale"


@dataclass(frozen=True)
class Replay:
    """The options of `replay` alone."""

    profile: str
    soc0: float
    scale: float
    estimator: str
    on_board: bool
    max_error: float | None
    settle_s: float

    def __post_init__(self) -> None:
        require_positive(scale=self.scale)
        if not 0 < self.soc0 <= 1:
            raise InputError(f"--soc0 must be above 0 and at most 1, not {self.soc0:g}.")
        if self.max_error is not None and not 0 < self.max_error < 1:
            raise InputError("--max-error is a fraction above 0 and below 1: for 2 points, 0.02.")
        if not self.settle_s >= 0:
            raise InputError(f"--settle-s must be 0 or more, not {self.settle_s:g}.")


def replay(demand: Demand, options: Replay, common: CommonOptions) -> Record:
    """Check, run and judge."""
    profile, bench = resolve_profile(options.profile), common.read_bench()
    pack = _pack(profile, options.soc0, common)
    most_ah = max(_BEYOND_ANY_PACK * pack.capacity_ah, 1.1 * pack.max_drawn_ah)
    draw, notes = replay_draw(demand, options.scale, most_ah)
    notes = [f"{demand.name}: {note}" for note in (*demand.notes, *notes)]
    if common.simulate:  # hours of one current need not be sampled every second
        row_s = min(draw.demand.duration_s // _MAX_SIMULATED_ROWS, _LONGEST_SIMULATED_ROW_S)
        draw = replace(draw, row_s=max(draw.row_s, row_s))
    plan = (Stage("replay", (_LEAD_IN, draw), _LEAD_IN.duration_s + draw.demand.duration_s),)
    check_pack(plan, pack, _REMEDY)
    may_empty = _check_charge(draw, pack, options.soc0, common, notes)
    empty_ah = _MIN_DRAWN_FRACTION * options.soc0 * pack.capacity_ah if may_empty else math.inf
    gauge = LiveGauge() if options.on_board else HostGauge(profile, options.estimator)
    with ExitStack() as stack:
        simulation, look_alike = None, False
        if common.simulate:
            design = simulations.origin_of(read_document(options.profile))
            if design is None:
                design, look_alike = simulations.look_alike(profile), True
                notes.append(
                    "the simulated pack only resembles the profile's, so this run "
                    "shows that the parts work together, not how accurate the gauge is"
                )
            bench = bench or simulations.usual_bench(plan, pack)
            simulation = stack.enter_context(
                simulations.simulate(design, options.soc0, bench, common.faults)
            )
            if options.on_board:
                path = profile_path(options.profile)
                simulations.attach_gauge_board(simulation, path, pack, options.estimator, stack)
            bench = simulation.bench
        elif profile.illustrative:
            notes.append(f"{profile.name} is illustrative; check that its limits are this pack's")
        assert bench
        plant_soc = simulation.plant_soc if simulation else None
        trial = Trial(gauge, options.soc0, profile.capacity_ah, plant_soc)
        driver = all_drivers()[bench.load.driver] if bench.load else Load
        exact = issubclass(driver, Load) and driver.exact

        def conclude(record: Record, recorder: Recorder) -> None:
            score = verdict.score_gauge(recorder.columns(), options.settle_s)
            record.document["gauge"] = {
                "description": gauge.description,
                "profile": profile.name,
                "soc0": options.soc0,
                "faults": sorted(gauge.faults),
                **score,
            }
            record.document["log"] = {"name": demand.name, "scale": options.scale}
            if gauge.faults:
                record.notes.append(f"the gauge raised {', '.join(sorted(gauge.faults))}")
            noise_ah = 0.002 * pack.capacity_ah * draw.demand.duration_s / 3600
            max_error = options.max_error or (_LOOK_ALIKE_MAX_ERROR if look_alike else _MAX_ERROR)
            checks = [
                *verdict.bench_checks(record, empty_ah),
                verdict.charge_check(record, 0.02 if exact else 0.3, noise_ah),
                *verdict.gauge_checks(record, options.settle_s, max_error, not look_alike),
            ]
            write_results(record, recorder, checks)

        title = f"replay of {demand.name}"
        job = Job(
            title,
            plan,
            pack,
            bench,
            common.folder,
            _REMEDY,
            trial,
            options.on_board,
            simulation,
            notes,
        )
        return conduct(job, conclude)


def _pack(profile: Profile, soc0: float, common: CommonOptions) -> Pack:
    usual_a = usual_current_a(profile.chemistry, profile.capacity_ah)
    if common.simulate and not common.bench_path:
        usual_a = _SIMULATED_RATE * profile.capacity_ah
    if profile.chemistry not in CHEMISTRIES:
        raise InputError(
            f"{profile.name}: the bench does not know the chemistry {profile.chemistry!r}. "
            f"It knows {', '.join(CHEMISTRIES)}."
        )
    return Pack(
        profile.chemistry,
        parameters_of(profile).pack.cells_series,
        profile.capacity_ah,
        profile.min_v,
        profile.max_v,
        max_current_a=common.max_current_a or usual_a,
        max_drawn_ah=common.max_drawn_ah or (soc0 + _SPARE_SOC) * profile.capacity_ah,
        max_temperature_c=common.max_temperature_c or HOTTEST_C,
        needs_thermistor=common.max_temperature_c is not None,
        max_time_s=common.max_time_s or math.inf,
    )


def _check_charge(
    draw: Draw, pack: Pack, soc0: float, common: CommonOptions, notes: list[str]
) -> bool:
    """Whether the plan is expected to end at the cut-off."""
    needed_ah, held_ah = draw.charge_ah((pack.min_v + pack.max_v) / 2), soc0 * pack.capacity_ah
    if common.max_drawn_ah and needed_ah > common.max_drawn_ah:
        raise InputError(
            f"the plan draws {needed_ah:.4g} Ah, and --max-drawn-ah is {common.max_drawn_ah:g}. "
            f"{_REMEDY}, or raise the limit."
        )
    if needed_ah > _NEARLY_ALL * held_ah:
        notes.append(
            f"the plan draws {needed_ah:.3g} Ah and the pack holds {held_ah:.3g} Ah, so the "
            "cut-off may end it early"
        )
    return needed_ah > _NEARLY_ALL * held_ah
