"""The usage record, against what the simulated pack really did."""

from dataclasses import replace

import numpy as np
import pytest
from tests.host.analysis.health.series_pack import SeriesPack, profile

from agvbms_host._analysis.hindsight.usage import UsageRecorder
from agvbms_host._analysis.hindsight.verdict import Judge


def usage_of(log):
    recorder = UsageRecorder(profile("nmc", 2), 600.0)
    judge = Judge(profile("nmc", 2), 600.0, recorder.add_section)
    recorder.add_rows(log)
    judge.add(log, dict.fromkeys(("soc", "soc_low", "soc_high"), log.reference))
    judge.finish()
    return recorder.usage


def test_a_days_work_is_accounted_for():
    pack = SeriesPack("nmc", 2).work(0.4).charge(0.8).work(0.5)
    for _ in range(3):  # braking is no charge
        pack.draw(-80.0)
    pack.work().rest(900).work().switch_off(7200).charge().work(0.7)
    log = pack.log()
    log = replace(log, temperature_c=np.where(log.time_s < log.time_s[-1] - 12_000, -5.0, 25.0))

    usage, moved_ah = usage_of(log), log.current_a * 20 / 3600
    assert usage.discharged_ah == pytest.approx(moved_ah.clip(min=0).sum(), abs=0.5)
    assert usage.charged_wh == pytest.approx(-moved_ah.clip(max=0) @ log.voltage_v, rel=0.01)
    assert usage.logged_h == pytest.approx(len(moved_ah) / 180, rel=0.01)
    assert sum(usage.hours_by_soc.values()) == pytest.approx(usage.logged_h, rel=0.02)
    assert usage.hours_by_temperature.keys() == {"-10", "20"}
    assert usage.deep_discharges == 1
    partial, whole = usage.charges
    assert (partial.full, whole.full) == (False, True)
    assert (partial.first_soc, partial.last_soc) == pytest.approx((0.4, 0.8), abs=0.01)
    assert usage.cold_charged_ah == pytest.approx(partial.charged_ah)
    assert partial.charged_ah == pytest.approx(40, abs=1)


def test_a_dead_thermometer_is_no_cold_charge():
    log = SeriesPack("nmc", 2).work(0.4).charge().log()
    log.temperature_c[len(log.time_s) * 3 // 4 :] = -127.0
    usage = usage_of(log)
    assert usage.charges[0].lowest_temperature_c > 20
    assert usage.cold_charged_ah == 0
