"""Finding each row's SOC without a tester's counter, and refining a profile."""

from dataclasses import replace

import numpy as np
import pytest
from fixtures.reference_cell import CAPACITY_AH, held, simulate, working

import agvbms_host
from agvbms_host._logs.reader import log_from_columns
from agvbms_host._profiles.chemistry import CHEMISTRIES, CURVE_SOC
from agvbms_host._profiles.fit.placement import place_logs
from agvbms_host._profiles.fit.settings import FitSettings
from agvbms_host._profiles.fit.survey import survey_logs
from agvbms_host._profiles.grid import OCV_SOC

PANASONIC_AH = 2.997


def placed(logs):
    """The placement, and its worst error in SOC."""
    survey = survey_logs([log_from_columns("log", log) for log in logs], FitSettings("nmc"))
    curve_v = np.interp(OCV_SOC, CURVE_SOC, CHEMISTRIES["nmc"].curve_v)
    placement = place_logs(replace(survey, curve_v=curve_v), CAPACITY_AH)
    soc = np.concatenate([run.soc for run in placement.runs])
    return placement, np.abs(soc - np.concatenate([log["soc_true"] for log in logs])).max()


def test_logs_that_start_full_empty_and_between_are_lined_up():
    _, error = placed(
        [
            simulate(np.append(held((60, 0)), working(6000, 32.0)), 1.0),
            simulate(held((60, 0), (6000, -32), (600, 0)), 0.02),
            simulate(working(4000, 32.0, seed=1), 0.63),
        ]
    )

    assert error < 0.015


def test_days_of_drift_and_a_gap_with_unseen_charging_are_taken_out():
    work = working(3 * 3600, 16.0)
    cycle = np.concatenate([held((600, 0)), work, held((7200, -work.sum() / 7200))])
    log = simulate(np.tile(cycle, 12), 1.0)
    log["current_a"] += 0.1  # 8 points over the log
    logged = np.abs(log["time_s"] - 5.9 * len(cycle)) > 900
    placement, error = placed([{name: column[logged] for name, column in log.items()}])

    assert len(placement.runs) == 2
    assert error < 0.02


def test_a_short_log_from_full_does_not_vouch_for_the_rest():
    from_full = simulate(np.append(held((60, 0)), working(700, 32.0)), 1.0)
    placement, error = placed([from_full, simulate(working(5000, 32.0), 0.8)])

    assert not placement.anchored
    assert error < 0.07


def test_without_a_full_charge_the_scale_is_owned_to_be_uncertain():
    placement, error = placed([simulate(working(5000, 32.0), 0.8)])

    assert not placement.anchored
    assert error < 0.07


@pytest.fixture(scope="module")
def panasonic(measured_data):
    """`panasonic(name, highest, lowest)` is that part of a log, without its counter."""

    def part(name, highest=2.0, lowest=-1.0):
        log = agvbms_host.read_log(measured_data / "panasonic_18650pf" / f"{name}.csv.gz")
        log["soc_true"] = 1 - log.pop("ah_discharged") / PANASONIC_AH
        kept = (log["soc_true"] < highest) & (log["soc_true"] > lowest)
        return {name: column[kept] for name, column in log.items()}

    return part


def scored(profile, log):
    """RMSE and coverage, after five minutes."""
    out, truth = agvbms_host.replay(log, profile).columns, log["soc_true"]
    held_truth = (out["soc_low"] <= truth) & (truth <= out["soc_high"])
    return np.sqrt(np.mean((out["soc"] - truth)[300:] ** 2)), held_truth[300:].mean()


@pytest.mark.parametrize(("highest", "limit"), [(2.0, 0.015), (0.85, 0.05)])
def test_measured_partial_cycles_alone_give_an_honest_gauge(panasonic, highest, limit):
    logs = [
        panasonic("25c_cycle1", highest, 0.55),
        panasonic("25c_us06", 0.7, 0.15),
        panasonic("25c_hwfet_a", 0.8, 0.3),
    ]
    profile = agvbms_host.fit(logs, "nca", capacity_ah=PANASONIC_AH)
    rmse, coverage = scored(profile, panasonic("25c_cycle3"))

    assert rmse < limit
    assert coverage > 0.97


def test_half_a_cold_discharge_refines_a_warm_profile_and_keeps_what_it_knew(panasonic):
    warm = [panasonic("25c_cycle1"), panasonic("25c_us06")]
    base = agvbms_host.fit(warm, "nca", capacity_ah=PANASONIC_AH)
    refined = agvbms_host.fit([panasonic("0c_cycle1", lowest=0.5)], "nca", base=base)

    cold = panasonic("0c_cycle3", highest=0.9)
    assert scored(refined, cold)[0] < 0.015  # the gauge learns the cold on either profile
    errors_v = (
        agvbms_host.replay(cold, profile).columns["voltage_model_v"] - cold["voltage_v"]
        for profile in (refined, base)
    )
    after_v, before_v = (np.nanmedian(np.abs(error_v)) for error_v in errors_v)
    assert after_v < before_v
    assert scored(refined, panasonic("25c_cycle3"))[0] < 0.01
