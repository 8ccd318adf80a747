"""`agvbms bench identify`: from an unknown pack to its profile."""

import math
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from agvbms_hil._bench.options import CommonOptions, require_positive
from agvbms_hil._bench.output import verdict
from agvbms_hil._bench.output.results import write_results
from agvbms_hil._bench.run import identification
from agvbms_hil._bench.run import simulation as simulations
from agvbms_hil._bench.run.recorder import Recorder
from agvbms_hil._bench.run.run_manifest import PROFILE_FILE, Record
from agvbms_hil._bench.run.session import Job, conduct
from agvbms_hil._bench.setup.pack import HOTTEST_C, Pack, usual_current_a, voltage_limits
from agvbms_host._cli import console
from agvbms_host._errors import InputError
from agvbms_host._profiles.fit.settings import FitSettings
from agvbms_host._profiles.store import write_document
from agvbms_host._simulation.battery import PackDesign

_SIMULATED_SOC = 0.5  # as a pack comes off the shelf
_CAPACITIES_AH = (0.05, 1e4)
_SLOWEST_TEST_RATE = 0.01


@dataclass(frozen=True)
class Identify:
    """The options of `identify` alone."""

    label: FitSettings  # what is written on the pack
    tests: str
    full: bool
    protection_board: bool
    test_current_a: float | None
    charge_current_a: float | None


def identify(options: Identify, common: CommonOptions) -> Record:
    """Check, run and fit."""
    names, bench = identification.parse_tests(options.tests), common.read_bench()
    pack = _pack(options, common)
    test_a = options.test_current_a or identification.usual_test_a(pack)
    if test_a < _SLOWEST_TEST_RATE * pack.capacity_ah:
        raise InputError(f"tests at {test_a:g} A would take weeks. Allow C/100 or more.")
    plan = identification.identification_plan(pack, names, test_a, options.full)
    with ExitStack() as stack:
        simulation = design = None
        if common.simulate:
            design, soc = simulations.unknown_pack(pack), 1.0 if options.full else _SIMULATED_SOC
            bench = bench or simulations.usual_bench(plan, pack)
            simulation = stack.enter_context(
                simulations.simulate(design, soc, bench, common.faults)
            )
            bench = simulation.bench
        assert bench

        def conclude(record: Record, recorder: Recorder) -> None:
            checks = verdict.bench_checks(record)
            logs: list[Path] = []
            record.attempt(
                lambda: logs.extend(identification.write_test_logs(recorder, job.folder))
            )
            if logs and not record.hurried:
                checks.append(_fit(logs, pack, design, record))
            elif logs:
                record.notes.append(f"`agvbms fit` can still use {', '.join(map(str, logs))}")
            write_results(record, recorder, checks)

        title = f"{', '.join(names)} on a {pack.capacity_ah:g} Ah {pack.chemistry} pack"
        remedy = "Lower --test-current-a"
        job = Job(title, plan, pack, bench, common.folder, remedy, simulation=simulation)
        return conduct(job, conclude)


def _pack(options: Identify, common: CommonOptions) -> Pack:
    label = options.label
    assert label.cells_series
    assert label.capacity_ah
    require_positive(
        test_current_a=options.test_current_a, charge_current_a=options.charge_current_a
    )
    if not _CAPACITIES_AH[0] <= label.capacity_ah <= _CAPACITIES_AH[1]:
        raise InputError("--capacity-ah must be from {:g} to {:g}.".format(*_CAPACITIES_AH))
    return Pack(
        label.chemistry,
        label.cells_series,
        label.capacity_ah,
        *voltage_limits(label.chemistry, label.cells_series, label.min_v, label.max_v),
        max_current_a=common.max_current_a or usual_current_a(label.chemistry, label.capacity_ah),
        max_drawn_ah=common.max_drawn_ah or identification.MAX_CAPACITIES * label.capacity_ah,
        max_temperature_c=common.max_temperature_c or HOTTEST_C,
        needs_thermistor=common.max_temperature_c is not None,
        max_time_s=common.max_time_s or math.inf,
        max_charge_a=options.charge_current_a or math.inf,
        protection_board=options.protection_board,
    )


def _fit(logs: list[Path], pack: Pack, design: PackDesign | None, record: Record) -> verdict.Check:
    try:
        with console.progress("Fitting"):
            document = identification.fit_tests(logs, pack, record.folder.absolute().name or "pack")
    except InputError as error:
        return verdict.Check("profile", verdict.FAILED, str(error))
    found = document["fit"]
    if design:
        document["illustrative"] = True  # so that it never reaches a vehicle
        found[simulations.ORIGIN_KEY] = simulations.describe_origin(design)
    record.notes.extend(found["notes"])
    record.attempt(lambda: write_document(record.folder / PROFILE_FILE, document))
    return verdict.Check(
        "profile",
        verdict.PASSED,
        f"{document['pack']['capacity_ah']:.4g} Ah ({found['capacity_source']}), "
        f"{1000 * found['resistance_ohm']:.3g} mΩ, "
        f"voltage error {1000 * found['voltage_rmse_v']:.1f} mV RMS",
    )
