"""The same work from Python, on arrays."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import agvbms_host


@pytest.mark.parametrize("form", ["dict", "frame", "structured", "path", "read_log"])
def test_every_form_of_log_gives_the_command_lines_numbers(replay, save, hour, profile, form):
    path = save(hour)
    log = {
        "dict": hour.to_dict(as_series=False),
        "frame": hour,
        "structured": np.genfromtxt(path, delimiter=",", names=True),
        "path": path,
        "read_log": agvbms_host.read_log(path),
    }[form]
    replay(path, "-o", "out.parquet")
    expected = pl.read_parquet("out.parquet").with_columns(pl.col(pl.String).fill_null(""))
    columns = agvbms_host.replay(log, profile).columns
    assert list(columns) == expected.columns
    for name, values in columns.items():
        assert_array_equal(values, expected[name].to_numpy())


def test_reference_and_report(save, hour, profile_file):
    result = agvbms_host.replay(hour, profile_file, reference="soc_true", report="page.html")
    worst = np.abs(result.columns["soc"] - hour["soc_true"].to_numpy()).max()
    assert result.summary["reference"]["worst_error"] == pytest.approx(worst)
    assert "points RMS" in Path("page.html").read_text()


def test_a_saved_profile_replays_as_the_fitted_one(hour, profile, profile_file):
    fitted, loaded = (
        agvbms_host.replay(hour, one).columns["soc"]
        for one in (profile, agvbms_host.load_profile(profile_file))
    )
    assert_array_equal(loaded, fitted)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"soc0": 80}, "soc0"), ({"estimator": "best"}, "estimator"), ({"runtime": "go"}, "runtime")],
)
def test_bad_options_raise_input_error(hour, profile, options, cause):
    with pytest.raises(agvbms_host.InputError, match=cause):
        agvbms_host.replay(hour, profile, **options)


def test_a_bare_array_is_refused(hour, profile):
    with pytest.raises(agvbms_host.InputError, match="named columns"):
        agvbms_host.replay(hour.to_numpy(), profile)


def test_public_names_exist_and_are_imported_only_on_use():
    assert all(callable(getattr(agvbms_host, name)) for name in agvbms_host.__all__)
    check = "import sys, agvbms_host; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0


def test_a_profile_fitted_to_arrays_replays_at_its_own_step(hour, fitted_logs):
    logs = [agvbms_host.read_log(path) for path in fitted_logs]
    profile = agvbms_host.fit(logs, "nmc", step_s=2.0, current_gain=0.02)
    assert profile.document["sensors"]["current_gain"] == 0.02
    soc = agvbms_host.replay(hour, profile).columns["soc"]
    assert_array_equal(soc[1::2], soc[::2])
    assert soc[-1] == pytest.approx(hour["soc_true"][-1], abs=0.05)
