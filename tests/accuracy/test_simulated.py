"""The default estimator against PyBaMM's physics: a shift in every run, and a month in a soak."""

from pathlib import Path

import pytest
from tests.accuracy import trials

import agvbms_host

each_chemistry = pytest.mark.parametrize("chemistry", ["nmc", "lfp", "lead-acid"])


def check(chemistry, score, held=1.0):
    assert score.held >= held
    assert not score.faults
    if chemistry == "nmc":
        assert score.worst < 2.0


@each_chemistry
def test_a_shift_with_opportunity_charging(repository, chemistry):
    demo = Path(agvbms_host.__file__).parent / "_analysis" / "demo"
    folder = (demo if chemistry == "nmc" else repository / "fixtures") / "logs"
    *fitted, shift = (
        folder / f"simulated_{chemistry}_{test}.csv.gz" for test in ("ocv", "drive", "shift")
    )
    check(chemistry, trials.simulated_days(chemistry, fitted, shift, settle_s=300))


READS_LOW = pytest.mark.xfail(
    strict=True, reason="the plant loses no charge to gassing, so the gauge reads 2 points low"
)


@pytest.mark.soak
@pytest.mark.parametrize(
    ("chemistry", "held"),
    [("nmc", 1), ("lfp", 1), ("lead-acid", 0.995), pytest.param("lead-acid", 1, marks=READS_LOW)],
)
def test_a_month_that_never_reaches_full_with_an_offset_of_three_points_a_day(chemistry, held):
    pytest.importorskip("pybamm", reason="`make soak` installs it")
    check(chemistry, trials.month(chemistry), held)
