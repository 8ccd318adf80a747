"""A team's repository: one short log, a profile for it and a configuration."""

import gzip
import json
from dataclasses import dataclass
from pathlib import Path

import pytest

ROWS = 2400


@dataclass
class Team:
    folder: Path
    cli: object

    @property
    def config(self):
        return self.folder / "agvbms-check.toml"

    @property
    def log(self):
        return self.folder / "logs" / "shift.csv"

    @property
    def baseline(self):
        return self.folder / "agvbms-check.baselines" / "shift.json"

    def configure(self, lines="", logs="logs/*.csv"):
        head = f'format_version = 1\n[[check]]\nlogs = "{logs}"\nprofile = "pack.json"\n'
        self.config.write_text(head + lines + "\n", encoding="utf-8")

    def check(self, *arguments):
        return self.cli("check", self.config, *arguments)

    def record(self, lines=""):
        self.configure(lines)
        done = self.check("--update")
        assert done.exit_code == 0, done

    def runs(self, *arguments):
        return {
            run["name"]: run for run in json.loads(self.check("--json", *arguments).stdout)["runs"]
        }

    def findings(self, name="shift"):
        return {finding["limit"]: finding for finding in self.runs()[name]["findings"]}

    def worsen_profile(self):
        path = self.folder / "pack.json"
        document = json.loads(path.read_text())
        document["pack"]["capacity_ah"] *= 0.8
        path.write_text(json.dumps(document))


@pytest.fixture(scope="session")
def team_files(cli, repository, tmp_path_factory):
    logs = repository / "host_tools" / "agvbms_host" / "_analysis" / "demo" / "logs"
    profile = tmp_path_factory.mktemp("check") / "pack.json"
    fitted = [logs / f"simulated_nmc_{test}.csv.gz" for test in ("ocv", "drive")]
    assert cli("fit", *fitted, "--chemistry", "nmc", "-o", profile).exit_code == 0
    shift = gzip.decompress((logs / "simulated_nmc_shift.csv.gz").read_bytes())
    return {
        "pack.json": profile.read_bytes(),
        "logs/shift.csv": b"".join(shift.splitlines(keepends=True)[: ROWS + 1]),
    }


@pytest.fixture
def team(cli, team_files, tmp_path):
    (tmp_path / "logs").mkdir()
    for name, content in team_files.items():
        (tmp_path / name).write_bytes(content)
    team = Team(tmp_path, cli)
    team.configure()
    return team
