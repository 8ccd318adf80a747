"""Sensor faults in the closed loop, and on measured cells. `pytest -s` prints the figures."""

import functools

import numpy as np
import pytest
from tests.support.unfitted_logs import SIMULATED, measured_logs

from agvbms import Profile
from agvbms.hybrid import Parameters
from agvbms.jit import JitGauge
from agvbms_host._hybrid.closed_loop import Scenario, drive
from agvbms_host._hybrid.comparison import score
from agvbms_host._hybrid.compiled import JitController
from agvbms_host._hybrid.examples import EXAMPLES, example_trace
from agvbms_host._hybrid.pack import DriveReport, Fault, SimulatedPack, pack_profile
from agvbms_host._hybrid.trace import Demand, demand_of
from agvbms_host._logs.reader import read_log
from agvbms_host._logs.resample import Resampler
from agvbms_host._profiles.fit.fitting import fit_profile
from agvbms_host._profiles.fit.settings import FitSettings
from agvbms_host._profiles.scaling import scale_document

ONSET_S = 2406
PAPER = [(20.0, 0.0), (-20.0, 0.0), (0.0, 0.1), (0.0, -0.1)]
DOUBLE = [(20.0, 0.1), (20.0, -0.1), (-20.0, 0.1), (-20.0, -0.1)]


def faulty(trained, demand, fault, compensation="on", soc0=0.6, name="bus", seed=0):
    """The score of a drive that goes on for 2406 s after the fault begins."""
    vehicle, settings = trained(name)
    demand = demand.lasting(int(fault.at_s) + ONSET_S)
    run = drive("", vehicle, settings, demand, Scenario(soc0, fault, compensation, seed))
    return score(vehicle, demand, soc0, run, soc0)


def points(scored):
    return f"{100 * scored.gauge.largest_soc_error:.1f}"


@pytest.mark.parametrize("soc0", [0.6, 0.3])
@pytest.mark.parametrize("sizes", PAPER + DOUBLE)
def test_the_papers_faults_on_udds(trained, udds, sizes, soc0):
    fault = Fault(*sizes, ONSET_S)
    on, alone, off = (faulty(trained, udds, fault, level, soc0) for level in ("on", "gauge", "off"))
    found_s = on.gauge.current_bias_found_s, on.gauge.voltage_bias_found_s
    print(soc0, sizes, *map(points, (on, alone, off)), f"{100 * on.above_optimum:.1f} %", found_s)
    assert on.gauge.largest_soc_error < 0.01
    assert on.gauge.current_bias_a == pytest.approx(sizes[0], abs=1.0)
    assert on.gauge.voltage_bias_v / 160 == pytest.approx(sizes[1], abs=0.01)
    assert [time_s is not None for time_s in found_s] == [size != 0.0 for size in sizes]
    assert (on.unmet_s, on.gauge.interval_coverage, on.gauge.safe_rule_s) == (0, 1.0, 0)
    assert on.above_optimum < 0.02
    assert on.lowest_soc > 0.1
    assert off.gauge.largest_soc_error > max(0.01, 2.0 * on.gauge.largest_soc_error)


@functools.cache
def lowest_on_a_climb(trained, level, ramp_s=0.0):
    """The lowest true SOC with each of the paper's faults."""
    vehicle, settings = trained("bus")
    town = demand_of(example_trace("city"), vehicle).lasting(2 * ONSET_S)
    climb = Demand(
        np.append(town.power_kw, [200.0] * 2000), np.append(town.speed_m_s, [15.0] * 2000)
    )
    scenarios = (Scenario(0.6, Fault(*sizes, ONSET_S, ramp_s), level) for sizes in PAPER)
    return [drive("", vehicle, settings, climb, one).soc.min() for one in scenarios]


def test_the_floor_holds_where_demand_would_empty_the_pack_and_only_if_compensated(trained):
    on, off = lowest_on_a_climb(trained, "on"), lowest_on_a_climb(trained, "off")
    drifting = lowest_on_a_climb(trained, "on", 2400.0)
    print(np.round([on, drifting, off], 3))
    assert 0.1 < min(on) < 0.15
    assert 0.1 < min(np.delete(drifting, PAPER.index((0.0, 0.1)))) < 0.15
    assert min(drifting) > 0.055
    assert min(off) < 0.08


@pytest.mark.xfail(strict=True, reason="the gauge follows a voltage that drifts up: 0.06 is left")
def test_the_floor_holds_under_every_drift(trained):
    assert 0.1 < min(lowest_on_a_climb(trained, "on", 2400.0)) < 0.15


@functools.cache
def share_within_a_point(trained, drives):
    """Of the single faults, at random onsets on random examples."""
    draw, errors = np.random.default_rng(2017), []
    for seed in range(100, 100 + drives):
        trace = draw.choice(list(EXAMPLES))
        name = EXAMPLES[trace].vehicle
        vehicle = trained(name)[0]
        demand = demand_of(example_trace(trace, seed), vehicle)
        at_s, soc0 = draw.integers(400, 3000), draw.uniform(0.2, 0.85)
        for current_a, cell_v in [*PAPER, DOUBLE[seed % 4]]:
            fault = Fault(current_a * vehicle.capacity_ah / 80.0, cell_v, at_s)
            on = faulty(trained, demand, fault, "on", soc0, name, seed)
            errors.append(100.0 * on.gauge.largest_soc_error)
            assert on.lowest_soc > 0.1
    errors = np.reshape(errors, (drives, -1))
    print("over 1 point:", (errors > 1.0).sum(axis=0), "largest:", errors.max(axis=0).round(1))
    return np.mean(errors[:, :4] < 1.0)


JUST_OVER = pytest.mark.xfail(strict=True, reason="6 % of them cost up to 1.4 points")


@pytest.mark.parametrize(
    ("drives", "share"),
    [
        (4, 15 / 16),
        pytest.param(4, 0.95, marks=JUST_OVER),
        pytest.param(200, 0.93, marks=pytest.mark.soak),
        pytest.param(200, 0.95, marks=[pytest.mark.soak, JUST_OVER]),
    ],
)
def test_the_papers_faults_at_any_time_on_any_example(trained, drives, share):
    assert share_within_a_point(trained, drives) >= share


@pytest.mark.parametrize("sizes", PAPER)
def test_a_slow_drift_is_left_to_the_gauge(trained, udds, sizes):
    on = faulty(trained, udds, Fault(*sizes, ONSET_S, 2400.0))
    print(sizes, points(on), on.gauge.interval_coverage)
    assert (on.gauge.current_bias_found_s, on.gauge.voltage_bias_found_s) == (None, None)
    assert on.gauge.largest_soc_error < 0.08


def scripted(trained, bias_a, unreported_a, voltage_v=None):
    """The isolator's two biases in each second of a drive, given the trouble in each."""
    vehicle, settings = trained("bus")
    steps = len(bias_a)
    pack, report = SimulatedPack(vehicle, 0.6, 0, steps, Fault(), 0), DriveReport(80.0, steps, 0)
    controller = JitController(Parameters("", settings), JitGauge(pack_profile(vehicle)))
    found = []
    for step, true_a in enumerate(np.repeat(np.random.default_rng(0).uniform(-90, 90, 400), 8)):
        read_a, read_v = pack.draw(true_a + unreported_a[step])
        read_v += 0.0 if voltage_v is None else voltage_v[step]
        controller.step(read_a + bias_a[step], read_v, 25.0, report.next_a(true_a))
        found.append((controller.current_bias_a, controller.voltage_bias_v))
    return np.array(found).T


SECONDS = np.arange(3200)


def test_a_load_that_nobody_reported_is_no_fault(trained):
    assert not scripted(trained, 0.0 * SECONDS, 20.0 * (SECONDS // 500 % 2)).any()


def test_a_bias_that_goes_away_is_dropped(trained):
    found = scripted(trained, 20.0 * (SECONDS // 1100 == 1), 0.0 * SECONDS)[0]
    assert found[1130:2200] == pytest.approx(20.0, abs=1.5)
    assert not found[:1100].any()
    assert not found[2230:].any()


def test_a_voltage_bias_that_goes_away_is_dropped(trained):
    found_a, found_v = scripted(
        trained, 0.0 * SECONDS, 0.0 * SECONDS, 16.0 * (SECONDS // 1100 == 1)
    )
    assert found_v[1250:2200] == pytest.approx(16.0, abs=1.0)
    assert not found_v[:1100].any()
    assert not found_v[2350:].any()
    assert not found_a.any()


def test_a_voltage_that_steps_and_goes_on_falling_is_not_blamed_on_the_sensor(trained):
    failing_v = -np.interp(SECONDS, [1500, 1501, 1700], [0.0, 12.0, 70.0])
    assert not scripted(trained, 0.0 * SECONDS, 0.0 * SECONDS, failing_v).any()


def test_a_current_fault_is_found_after_a_voltage_fault_and_after_lost_readings(trained):
    voltage_v = np.where(SECONDS // 100 == 15, np.nan, 16.0 * (SECONDS > 600))
    found = scripted(trained, -20.0 * (SECONDS > 2400), 0.0 * SECONDS, voltage_v)[0]
    assert not found[:2400].any()
    assert found[-1] == pytest.approx(-20.0, abs=1.0)


@pytest.mark.parametrize("mended", [(False, False), (True, False), (False, True), (True, True)])
@pytest.mark.parametrize("gap", ["skipped", "unread"])
def test_only_the_bias_of_a_sensor_mended_in_a_gap_is_dropped(trained, gap, mended):
    vehicle, settings = trained("bus")
    pack, report = SimulatedPack(vehicle, 0.6, 0, 3000, Fault(), 0), DriveReport(80.0, 3000, 0)
    gauge = JitGauge(pack_profile(vehicle))
    controller = JitController(Parameters("", settings), gauge)

    def run(seconds, bias_a, bias_v):
        for true_a in np.repeat(np.random.default_rng(0).uniform(-90, 90, seconds // 8), 8):
            read_a, read_v = pack.draw(true_a)
            controller.step(read_a + bias_a, read_v + bias_v, 25.0, report.next_a(true_a))
        return controller.current_bias_a, controller.voltage_bias_v

    run(500, 0.0, 0.0)
    run(300, 20.0, 0.0)
    assert run(300, 20.0, 16.0) == pytest.approx((20.0, 16.0), abs=1.5)
    for _ in range(60):
        pack.draw(0.0)
        if gap == "unread":
            controller.step(20.0, None, 25.0)
    if gap == "skipped":
        controller.skip(60.0)
    left = np.where(mended, 0.0, (20.0, 16.0)).tolist()
    assert run(1200, *left) == pytest.approx(left, abs=1.5)
    assert gauge.soc == pytest.approx(pack.soc, abs=0.01)


def replayed(settings, profile, readings, expected_a):
    """The SOC and the two biases in each second."""
    gauge, rows = JitGauge(profile), []
    controller = JitController(Parameters("", settings), gauge)
    for reading in np.vstack([readings, expected_a]).T.tolist():
        controller.step(*reading)
        rows.append((gauge.soc, controller.current_bias_a, controller.voltage_bias_v))
    return np.array(rows).T


def reported_a(profile, current_a):
    report = DriveReport(profile.capacity_ah, len(current_a), 0)
    return np.array([report.next_a(one) for one in current_a.tolist()])


@functools.cache
def measured_shifts(trained, measured_data, kept_back):
    """Each log's false alarms, and each sensor's shifts of SOC with the isolator and without."""
    settings, shifts, alarms = trained("bus")[1], [], []
    for profile, log in measured_logs(measured_data, kept_back):
        if np.ptp(log.time_s) > 25_000 or np.median(np.diff(log.time_s)) > 1.5:
            continue  # the drive cycles are shorter, and have a row a second
        batches = Resampler(1.0, 600.0).batches(log)
        readings = np.hstack([[one.current_a, one.voltage_v, one.temperature_c] for one in batches])
        moved, expected_a = np.nancumsum(np.abs(readings[0])), reported_a(profile, readings[0])
        healthy = replayed(settings, profile, readings, expected_a)
        unreported_a = profile.capacity_ah / 4.0 * (np.arange(len(moved)) // 400 % 2)
        loaded = replayed(settings, profile, readings, expected_a - unreported_a)
        alarms.append((healthy[1:].any(), loaded[1:].any()))
        onset = np.searchsorted(moved, 0.3 * moved[-1])
        end = onset + ONSET_S
        for current_a, voltage_v in PAPER:
            wrong = readings[:, :end].copy()
            wrong[:2, onset:] += [[current_a * profile.capacity_ah / 80.0], [voltage_v]]
            for told_a in (expected_a[:end], np.nan * expected_a[:end]):
                soc = replayed(settings, profile, wrong, told_a)[0]
                shifts.append(100.0 * np.abs(soc - healthy[0, :end])[onset:].max())
    print(f"{len(alarms)} logs; false alarms, as logged and unreported: {np.sum(alarms, axis=0)}")
    by_sensor = np.reshape(shifts, (-1, 2, 2, 2)).transpose(1, 3, 0, 2).reshape(2, 2, -1)
    for sensor, (isolatored, alone) in zip(("current", "voltage"), by_sensor, strict=True):
        print(
            f"{sensor}: within 1 point {np.sum(isolatored < 1)} against {np.sum(alone < 1)} of "
            f"{len(alone)}; worst {isolatored.max():.1f} against {alone.max():.1f}; "
            f"most harm {(isolatored - alone).max():.1f}"
        )
    return alarms, by_sensor


@pytest.mark.parametrize(
    ("kept_back", "harms"),
    [(True, (2.1, 1.0)), pytest.param(False, (1.0, 5.2), marks=pytest.mark.soak)],
)
def test_measured_cells(trained, measured_data, kept_back, harms):
    """The isolator's constants were chosen on the logs that are not kept back."""
    alarms, by_sensor = measured_shifts(trained, measured_data, kept_back)
    assert not np.any(alarms, axis=0)[0]
    for (isolatored, alone), harm in zip(by_sensor, harms, strict=True):
        assert np.sum(isolatored < 1.0) > np.sum(alone < 1.0)
        assert (isolatored - alone).max() < harm
    assert np.mean(by_sensor[0, 0] < 1.0) >= (0.7 if kept_back else 0.66)


@pytest.mark.xfail(strict=True, reason="it costs up to 2.0 points, and 5.1 on the tuning logs")
@pytest.mark.parametrize("kept_back", [True, pytest.param(False, marks=pytest.mark.soak)])
def test_the_isolator_never_costs_a_measured_cell_a_point(trained, measured_data, kept_back):
    by_sensor = measured_shifts(trained, measured_data, kept_back)[1]
    assert (by_sensor[:, 0] - by_sensor[:, 1]).max() < 1.0


@pytest.mark.soak
@pytest.mark.xfail(strict=True, reason="20 of 30 are within a point")
def test_most_current_faults_are_mended_on_the_tuning_logs(trained, measured_data):
    by_sensor = measured_shifts(trained, measured_data, False)[1]
    assert np.mean(by_sensor[0, 0] < 1.0) >= 0.7


@pytest.mark.soak
@pytest.mark.parametrize("sizes", [(0.0, 0.0), *PAPER])
@pytest.mark.parametrize(("trace", "soc0"), [("yard", 0.6), ("city", 0.35)])
def test_the_papers_faults_on_an_electrochemical_pack(trained, repository, trace, soc0, sizes):
    """PyBaMM's pack stands for a part of the vehicle's, at the same C-rate."""
    pytest.importorskip("pybamm")
    from fixtures.plant import Plant

    vehicle, settings = trained(EXAMPLES[trace].vehicle)
    folder = repository / SIMULATED["nmc"]
    logs = [read_log(folder / f"simulated_nmc_{test}.csv.gz") for test in ("ocv", "drive")]
    document = fit_profile(logs, FitSettings("nmc"))
    profile = Profile(document)
    scale, plant = profile.capacity_ah / vehicle.capacity_ah, Plant("nmc", row_s=1.0)
    plant.draw((1.0 - soc0) * profile.capacity_ah, 3600)
    plant.rest(7200)
    demand = demand_of(example_trace(trace), vehicle).lasting(2 * ONSET_S)
    # The gauge is the whole pack's, so that its limits are in the vehicle's amperes.
    gauge = JitGauge(Profile(scale_document(document, 7, vehicle.capacity_ah)))
    controller = JitController(Parameters("", settings), gauge)
    report = DriveReport(vehicle.capacity_ah, 2 * ONSET_S, 0)
    noise, errors = np.random.default_rng(0), []
    for _ in range(40):
        controller.step(0.0, plant.truth().voltage_v[-1], 25.0)
    for step, (demand_kw, speed) in enumerate(zip(demand.power_kw, demand.speed_m_s, strict=True)):
        controller.decide(demand_kw, speed)
        true_a = controller.pack_current_a
        plant.forget()
        assert plant.draw(scale * true_a, 1.0)
        truth, wrong = plant.truth(), step >= ONSET_S
        read_a = true_a + (wrong * sizes[0] + noise.normal(0, 0.2)) * vehicle.capacity_ah / 80.0
        read_v = truth.voltage_v[0] + 7 * (wrong * sizes[1] + noise.normal(0, 0.002))
        controller.step(read_a, read_v, truth.temperature_c[0], report.next_a(true_a))
        errors.append(abs(gauge.soc - plant.soc))
        assert plant.soc > 0.1
        assert controller.unmet_kw == 0.0
    print(
        trace, sizes, f"{100 * max(errors[:ONSET_S]):.2f} before, {100 * max(errors[ONSET_S:]):.2f}"
    )
    assert max(errors) < 0.01
    assert (controller.current_bias_a != 0.0, controller.voltage_bias_v != 0.0) == (
        sizes[0] != 0.0,
        sizes[1] != 0.0,
    )
