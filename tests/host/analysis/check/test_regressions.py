"""What must fail a check, and what must not."""

import json
import os
import subprocess
import sys

import pytest

from agvbms_host._targets.runtimes.firmware import firmware_sources, lay_out

SCORED = 'reference = "soc_true"\n'


@pytest.mark.parametrize(
    ("runtime", "tool"), [("numba", None), ("python", None), ("c", "gcc"), ("micropython",) * 2]
)
def test_an_unchanged_run_passes_and_a_worsened_profile_fails(team, require_tool, runtime, tool):
    if tool:
        require_tool(tool)
    team.record(
        'cycle_time_s = 120\ninjections = ["rough"]\n'
        "[injection.rough]\ncurrent_noise_a = 0.2\nrestart_every_s = 1000"
    )
    assert team.check("--runtime", runtime).exit_code == 0
    team.worsen_profile()
    done = team.check("--runtime", runtime)
    assert done.exit_code == 1
    assert f"FAILED   shift ({runtime})" in done.stdout
    assert "points, over the limit of 0.1 points" in done.stdout
    assert "(time_s " in done.stdout


def test_a_one_line_change_to_a_kernel_fails(team, require_tool):
    require_tool("micropython")
    team.record()
    files = firmware_sources(with_numba=True)

    def check_with(line):
        kernel = "agvbms/_kernels/base/counter.py"
        assert files[kernel].count(b"term = change - ") == 1
        lay_out(files | {kernel: files[kernel].replace(b"term = change - ", line)}, team.folder)
        # The copy in the working directory hides the installed kernels.
        return subprocess.run(
            [sys.executable, "-B", "-m", "agvbms_host", "check", "--runtime", "micropython"],
            cwd=team.folder,
            env={**os.environ, "NUMBA_OPT": "0", "NUMBA_CACHE_DIR": str(team.folder / "cache")},
            capture_output=True,
            text=True,
            check=False,
        )

    harmless, harmful = (
        check_with(b"term = 1.0 * change - "),
        check_with(b"term = 1.03 * change - "),
    )
    assert harmless.returncode == 0, harmless
    assert harmful.returncode == 1, harmful
    assert "[max_soc_change]" in harmful.stdout


@pytest.mark.parametrize(
    ("limit", "score"),
    [
        ("max_rmse", "rmse"),
        ("max_error", "worst_error"),
        ("max_half_width", "half_width"),
        ("max_voltage_rmse_v", "voltage_rmse_v"),
    ],
)
def test_a_limit_passes_just_above_the_score_and_fails_just_below(team, limit, score):
    team.record(SCORED)
    value = team.runs()["shift"]["scores"][score]
    team.configure(f"{SCORED}{limit} = {1.001 * value}")
    assert team.check().exit_code == 0
    team.configure(f"{SCORED}{limit} = {0.999 * value}")
    assert team.check().exit_code == 1
    assert team.findings()[limit]["value"] == value


def test_scores_are_those_of_replay(team, cli):
    team.record(SCORED)
    options = ["--profile", team.folder / "pack.json", "--reference", "soc_true", "--json"]
    replayed = cli("replay", team.log, *options).json()["logs"][0]["reference"]
    scores = team.runs()["shift"]["scores"]
    assert (scores["rmse"], scores["coverage"]) == (replayed["rmse"], replayed["coverage"])


def test_findings_say_when_and_settling_time_is_not_scored(team):
    header, *rows = (line.split(",") for line in team.log.read_text().splitlines())
    for row in rows[1000:1200]:
        row[header.index("soc_true")] = "0.1"
    team.log.write_text("\n".join(map(",".join, [header, *rows])) + "\n")
    limits = f"{SCORED}baseline = false\nmax_rmse = 0.1\nmax_error = 0.3\nmin_coverage = 0.95\n"
    team.configure(limits)
    findings = team.findings()
    assert set(findings) == {"max_rmse", "max_error", "min_coverage"}
    assert all(1000 <= one["from_s"] <= one["to_s"] < 1200 for one in findings.values())
    team.configure(f"{limits}settle_s = 1200")
    assert team.check().exit_code == 0
    team.configure(f"{limits}settle_s = 9000")
    assert "settle_s leaves nothing" in team.check().stderr


def test_a_counter_is_scaled_by_the_given_capacity_not_the_profiles(team):
    header, *rows = team.log.read_text().splitlines()
    soc = header.split(",").index("soc_true")
    rows = [f"{row},{100 * (1 - float(row.split(',')[soc]))}" for row in rows]
    team.log.write_text("\n".join([f"{header},drawn_ah", *rows]) + "\n")
    team.record(SCORED)
    expected = team.runs()["shift"]["scores"]["rmse"]
    team.configure('reference = "drawn_ah"\nreference_capacity_ah = 100')
    assert team.runs()["shift"]["scores"]["rmse"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("limits", "missed"),
    [
        ('expect_faults = "current_missing"\nforbid_faults = "current_missing"', set()),
        ('forbid_faults = "all"', {"forbid_faults"}),
        ('expect_faults = "voltage_missing"', {"expect_faults"}),
        ('expect_faults = "current_missing"\nexpect_by_s = 500', {"expect_by_s"}),
        ('expect_faults = "current_missing"\nexpect_by_s = 700', set()),
        ('temperature_offset_c = 40\nforbid_alerts = "all"', {"forbid_alerts"}),
        ('expect_alerts = "low_temperature"', {"expect_alerts"}),
    ],
)
def test_faults_and_alerts_can_be_expected_and_forbidden(team, limits, missed):
    team.configure(
        'baseline = false\nforbid_faults = "filter_repaired"\ninjections = "lost"\n'
        f'[injection.lost]\ndropout = "current"\nfrom_s = 600\ndropout_s = 100\n{limits}'
    )
    assert set(team.findings("shift+lost")) == missed
    assert not team.findings("shift")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("from_s = 900\ndropout_s = 100", "comes 300 s later"),
        ("from_s = 600\ndropout_s = 300", "is active for"),
        ("from_s = 600\ndropout_s = 1", "is gone"),
    ],
)
def test_a_fault_that_moves_fails(team, change, words):
    head = 'injections = "lost"\n[injection.lost]\ndropout = "current"\n'
    team.record(f"{head}from_s = 600\ndropout_s = 100")
    team.configure(head + change)
    assert f"fault current_missing {words}" in team.check().stdout


@pytest.mark.parametrize(
    ("column", "factor", "limit"),
    [
        ("soc_low", 0.99, "max_soc_change"),
        ("voltage_model_v", 1.002, "max_voltage_change"),
        ("capacity_ah", 1.05, "max_output_change"),
        ("time_to_empty_s", None, "max_output_change"),
    ],
)
def test_a_change_in_one_slice_of_one_output_is_found_there(team, column, factor, limit):
    team.record()
    document = json.loads(team.baseline.read_text())
    row, index = document["slices"][50], document["columns"].split().index(column)
    row[index] = factor and factor * row[index]
    team.baseline.write_text(json.dumps(document))
    ((key, finding),) = team.findings().items()
    assert (key, finding["from_s"], finding["to_s"]) == (limit, *row[:2])
    assert finding["text"].startswith(column)
    team.configure(f"{limit} = false")
    assert team.check().exit_code == 0


@pytest.mark.parametrize(("factor", "exit_code"), [(1.05, 0), (1.15, 1)])
def test_outputs_have_more_room_against_a_baseline_from_float32(team, factor, exit_code):
    team.record()
    document = json.loads(team.baseline.read_text()) | {"runtime": "c"}
    document["slices"][50][document["columns"].split().index("capacity_ah")] *= factor
    team.baseline.write_text(json.dumps(document))
    assert team.check().exit_code == exit_code
