"""The project's own use of `agvbms check`. No other test reads fixtures/check."""

import pytest


@pytest.mark.parametrize("suite", ["simulated", "measured"])
def test_the_gauge_matches_its_golden_baselines(suite, cli, repository, require_tool, request):
    require_tool("gcc")
    require_tool("micropython")
    logs = ["--log-folder", request.getfixturevalue("measured_data")] if suite == "measured" else []
    done = cli("check", repository / "fixtures" / "check" / f"{suite}.toml", *logs)
    advice = "If the change is meant, run `make baselines` and commit the diff."
    assert done.exit_code == 0, f"{advice}\n{done.stdout}{done.stderr}"
    assert "no run uses this baseline" not in done.stderr
