"""Each alert: raised once, explained, acknowledged and cleared."""

from dataclasses import replace
from math import nan

import pytest
from tests.host.fleet.dispatch.scenes import finish, job, robot, trained

from agvbms_host._fleet.dispatch.alerts import AlertRules
from agvbms_host._fleet.dispatch.forecast import forecast_queue
from agvbms_host._fleet.dispatch.inputs import Reading, Running
from agvbms_host._fleet.dispatch.settings import Settings

SETTINGS = Settings()


@pytest.fixture
def rules():
    return AlertRules(SETTINGS)


def told(changes):
    return " ".join(("+" if alert.cleared_s is None else "-") + alert.kind for alert in changes)


def reading(time_s, **changes):
    return replace(Reading("a", time_s, 0.6, 0.55, 25.0), **changes)


def yellow_story(rules, ratios):
    energy = trained("a")
    outcomes = [finish(energy, "a", job("m"), 0.01 * r, time_s=t) for t, r in enumerate(ratios)]
    return [told(rules.on_outcome(outcome)) for outcome in outcomes]


def test_yellow_takes_three_in_a_row_and_a_normal_mission_clears_it(rules):
    story = yellow_story(rules, [1.4, 1.4, 1.1, 1.4, 1.4, 1.4, 1.4, 1.0, 1.0])
    assert story == ["", "", "", "", "", "+yellow", "", "-yellow", ""]


def test_yellow_can_be_adjusted():
    rules = AlertRules(Settings(yellow_ratio=1.5, yellow_missions=1))
    assert yellow_story(rules, [1.4, 1.7]) == ["", "+yellow"]


def test_a_lasting_change_stays_yellow_for_long_and_then_becomes_normal(rules):
    story = yellow_story(rules, [200 / 140] * 80)
    assert [change for change in story if change] == ["+yellow", "-yellow"]
    assert story.index("-yellow") > 16


def test_whole_percentages_alone_raise_no_yellow(rules):
    energy, soc = trained(), 0.9
    for _ in range(300):
        soc = 0.9 if soc < 0.2 else soc
        start, end = Reading("a", 0, round(soc, 2)), Reading("a", 9, round(soc - 0.0083, 2))
        assert not rules.on_outcome(energy.learn("default", job("m", 0.83), start, end))
        soc -= 0.0083


def test_a_newcomer_with_a_small_pack_is_not_yellow(rules):
    energy = trained()
    assert not any(rules.on_outcome(finish(energy, "a", job("m"), 0.014)) for _ in range(20))


def test_red_names_the_first_mission_that_fails_and_does_not_flap(rules):
    energy, queue = trained(), (job("first", 10), job("second", 10))

    def check(soc, queue=queue):
        forecast = forecast_queue(robot("a", soc, queue=queue), energy, SETTINGS, 0)
        return rules.on_forecast(forecast, 0)

    assert not check(0.41)
    (alert,) = check(0.39)
    assert alert.message == (
        "It can afford 1 of its 2 missions. After second it may be down to 18.6 %, and the "
        "reserve is 20.0 %."
    )
    story = [told(check(soc)) for soc in (0.41, 0.39, nan, 0.41, 0.43, 0.3)]
    assert story == ["", "", "", "", "-red", "+red"]
    (cleared,) = check(0.1, ())
    assert cleared.id != alert.id


def test_red_follows_a_running_mission_that_overspends(rules):
    energy, start = trained(), robot("a", 0.31).reading
    running = Running(job("m", 10), 0, start)
    for soc, expected in ((0.26, ""), (0.23, "+red")):
        forecast = forecast_queue(robot("a", soc, running=running), energy, SETTINGS, 500)
        assert told(rules.on_forecast(forecast, 500)) == expected


def test_temperature_holds_from_50_until_below_45(rules):
    readings = (49.9, 50, 49, 51, nan, 45, 44.9, 49)
    story = [told(rules.on_reading(reading(t, temperature_c=c))) for t, c in enumerate(readings)]
    assert story == ["", "+temperature", "", "", "", "", "-temperature", ""]


def test_it_tells_whether_an_alert_is_open(rules):
    story = [rules.is_open("a", "temperature")]
    for time_s, temperature_c in enumerate((50, 46, 44)):
        rules.on_reading(reading(time_s, temperature_c=temperature_c))
        story.append(rules.is_open("a", "temperature"))
    assert story == [False, True, True, False]


def test_a_flickering_sensor_fault_is_one_alert(rules):
    changes = []
    for time_s in range(200):
        faults = ("voltage_stuck",) if time_s in (10, 40, 90) else ()
        changes += rules.on_reading(reading(time_s, faults=faults))
    assert told(changes) == "+sensor_fault -sensor_fault"
    assert (changes[1].raised_s, changes[1].cleared_s) == (10, 150)
    assert "voltage_stuck" in changes[0].message
    assert "as low as 55.0 %" in changes[0].message


def test_a_temperature_can_go_missing_only_if_there_was_one(rules):
    assert not any(rules.on_reading(reading(t, temperature_c=nan)) for t in range(100))
    rules.on_reading(reading(100))
    changes = [a for t in range(101, 300) for a in rules.on_reading(reading(t, temperature_c=nan))]
    assert [(a.raised_s, "temperature_missing" in a.message) for a in changes] == [(160, True)]
    restarted = AlertRules(SETTINGS, rules.active())
    assert not any(restarted.on_reading(reading(t, temperature_c=nan)) for t in range(400, 600))


def test_health(rules):
    story = [
        told(rules.on_health("a", 0, *figures))
        for figures in (
            (0.79, 0.84),  # not yet sure
            (0.76, 0.80),
            (0.83, 0.86),
            (nan,),
            (0.99, 1.0),  # a new pack
            (0.86, 0.9, 20),
            (0.86, 0.9, 45),
            (0.86, 0.9, 90),
        )
    ]
    assert story == ["", "+health", "", "", "-health", "+health", "", "-health"]


def test_silence(rules):
    rules.on_reading(reading(0))
    rules.expect("never heard", 30)
    assert [told(rules.on_tick(now_s)) for now_s in (59, 60, 61)] == ["", "+silence", ""]
    assert [alert.vehicle_id for alert in rules.on_tick(90)] == ["never heard"]
    assert told(rules.on_reading(reading(100))) == "-silence"
    assert told(rules.forget("never heard", 101)) == "-silence"
    assert not rules.active()


def test_a_backlog_neither_raises_nor_clears(rules):
    rules.on_reading(reading(100, temperature_c=55))
    rules.on_tick(110)
    assert not rules.on_reading(reading(50, faults=("current_bias",)))


def test_an_old_message_does_not_end_a_silence(rules):
    rules.on_reading(reading(0))
    rules.on_tick(600)
    for time_s in range(1, 500):
        assert not rules.on_reading(reading(time_s)) + rules.on_tick(600 + time_s / 100)
    assert told(rules.on_reading(reading(605))) == "-silence"


def test_an_acknowledged_alert_stays_open_and_outlasts_a_restart(rules):
    (alert,) = rules.on_reading(reading(0, temperature_c=55))
    assert (alert.severity, alert.clears_when) == ("critical", "it is below 45 °C")
    assert alert.numbers == {"temperature_c": 55, "limit_c": 50}
    (seen,) = rules.acknowledge([alert.id], "Ada", 5)
    assert (seen.acknowledged_by, seen.acknowledged_s) == ("Ada", 5)
    assert rules.acknowledge([alert.id], "Bob", 6) == [seen]
    assert rules.acknowledge(["no such alert"], "Bob", 6) == []

    restarted = AlertRules(SETTINGS, rules.active())
    assert not restarted.on_tick(9000)
    assert not restarted.on_reading(reading(9001, temperature_c=56))
    (cleared,) = restarted.on_reading(reading(9002))
    assert (cleared.id, cleared.acknowledged_by) == (alert.id, "Ada")


def test_the_first_reading_after_a_restart_counts_even_if_it_is_a_little_old(rules):
    rules.expect("a", 100.0)
    assert told(rules.on_reading(reading(99.5, temperature_c=60))) == "+temperature"
