"""The SOC curve, with the check values of Krot and others (Materials 15, 6561, 2022)."""

import numpy as np
import pytest

from agvbms_host._fleet.dispatch.curve import FLAT, MIR100_DROP, fit_shape


@pytest.mark.parametrize(("soc", "points"), [(0.2, 1.3779), (0.5, 1.5284), (0.9, 1.3622)])
def test_published_values(soc, points):
    assert 100 * MIR100_DROP.at(soc) == pytest.approx(points, abs=5e-5)


def test_published_range_and_mean():
    points = 100 * MIR100_DROP.over(np.linspace(0.2, 0.9, 7001))
    assert (points.min(), points.max(), points.mean()) == pytest.approx(
        (0.6383, 1.8818, 1.2852), abs=1e-4
    )


def test_it_is_held_level_outside_its_range():
    """The polynomial itself gives 41.94 points at 10 %, and −4.887 at 100 %."""
    assert MIR100_DROP.at(0.1) == MIR100_DROP.at(0.2)
    assert MIR100_DROP.at(1.0) == MIR100_DROP.at(0.9)
    assert (MIR100_DROP.lowest_soc, MIR100_DROP.highest_soc) == (0.2, 0.9)


@pytest.mark.parametrize(("obstructed", "missions"), [(0, 59), (16, 52), (4, 57)])
def test_missions_on_one_charge(obstructed, missions):
    soc, done = 0.9, 0
    while (after := soc - MIR100_DROP.at(soc) * (200 / 140 if done < obstructed else 1)) >= 0.2:
        soc, done = after, done + 1
    assert done == missions
    if not obstructed:
        assert soc == pytest.approx(0.20483, abs=5e-6)


def test_a_fit_finds_the_published_shape_in_noisy_drops():
    random = np.random.default_rng(0)
    socs = random.uniform(0.2, 0.9, 300)
    shape = fit_shape(socs, MIR100_DROP.over(socs) * random.normal(1, 0.05, 300), FLAT)
    assert np.abs(shape.over(socs) / MIR100_DROP.shape().over(socs) - 1).mean() < 0.02


def test_noise_alone_gives_no_shape():
    random = np.random.default_rng(0)
    assert fit_shape(random.uniform(0.2, 0.9, 300), random.normal(1, 0.1, 300), FLAT) is FLAT


def test_a_prior_that_the_drops_contradict_is_given_up():
    socs = np.linspace(0.2, 0.9, 100)
    assert fit_shape(socs, np.ones(100), MIR100_DROP.shape()).over(socs) == pytest.approx(1)
