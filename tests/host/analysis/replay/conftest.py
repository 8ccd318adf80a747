"""A simulated pack: its fitted profile, and a shift that the fit has not seen."""

from pathlib import Path

import polars as pl
import pytest

import agvbms_host

DEMO_LOGS = Path(agvbms_host.__file__).parent / "_analysis" / "demo" / "logs"


@pytest.fixture(scope="session")
def shift():
    return pl.read_csv(DEMO_LOGS / "simulated_nmc_shift.csv.gz").cast(pl.Float64)


@pytest.fixture(scope="session")
def fitted_logs():
    return [DEMO_LOGS / f"simulated_nmc_{test}.csv.gz" for test in ("ocv", "drive")]


@pytest.fixture(scope="session")
def profile(shift, fitted_logs):
    fitted = agvbms_host.fit(fitted_logs, "nmc")
    agvbms_host.replay(shift.head(), fitted)  # compile now, so that no test sees the notice
    return fitted


@pytest.fixture(scope="session")
def profile_file(profile, tmp_path_factory):
    path = tmp_path_factory.mktemp("profile") / "pack.json"
    agvbms_host.save_profile(profile, path)
    return path


@pytest.fixture
def hour(shift):
    return shift.head(3600)


@pytest.fixture
def save(tmp_path, monkeypatch):
    """Write a table as a log in an empty working folder."""
    monkeypatch.chdir(tmp_path)

    def write(table, name="log.csv"):
        path = Path(name)
        path.parent.mkdir(exist_ok=True)
        table.write_csv(path)
        return path

    return write


@pytest.fixture
def replay(cli, profile_file):
    return lambda *arguments: cli("replay", "--profile", profile_file, *arguments)
