"""A configuration is read as it was meant, or refused with its cause."""

import json
import re
import shutil

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from agvbms_host._analysis.check import schema
from agvbms_host._analysis.check.configuration import read_plan
from agvbms_host._errors import InputError


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_any_encoding_and_line_end_gives_the_same_plan(team, encoding, line_end):
    team.log.rename(team.log.with_name("früh.csv"))
    team.configure("# at 25 °C\nmax_soc_change = 0.02", logs=r"logs\\früh.csv")
    text = team.config.read_text(encoding="utf-8")
    team.config.write_bytes(text.replace("\n", line_end).encode(encoding))
    (case,) = read_plan(team.config).cases
    assert (case.name, case.limits.max_soc_change) == ("früh", 0.02)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("max_rsme = 0.02", "[[check]] 1: there is no key 'max_rsme'. Did you mean max_rmse?"),
        ("MAX_RMSE = 0.02", "Did you mean max_rmse?"),
        ("max_rmse = 0,02", "line 5"),
        ("max_rmse = 2", "write 2 % as 0.02"),
        ("max_rmse = nan", "must be from 0"),
        ("max_rmse = true", "must be a number"),
        ('max_rmse = "2 %"', "must be a number"),
        ("max_rmse = 0.02", "needs a reference"),
        ("reference = “soc_true”", "straight quotes"),
        ('reference = "logs\\new"', "Write paths with /"),
        ('forbid_faults = ["curent_bias"]', "Did you mean current_bias?"),
        ("runtimes = []", "is empty"),
        ('baseline = "false"', "true or false"),
        ("baseline = false", "could not fail"),
        ('name = "../up"', "letters, digits"),
        ('log_folder = "logs"', "at the top of the file"),
        ("current_gain = 1.1", "under [injection.NAME]"),
        ('log_options = { sign = "up" }', "charge-positive"),
        ('injections = "x"', "there is no [injection.x]"),
        ("[injection.x]\nseed = 1", "changes nothing"),
        ("[injection.x]\ndropout_s = 5", "which readings"),
        ('[injection.x]\ndropout = "all"\ndropout_every_s = 5', "shorter"),
        ("[injection]\ncurrent_gain = 2", "[injection.NAME]"),
        ('[[check]]\nlogs = "logs/*.csv"\nprofile = "pack.json"', "give one a `name`"),
        ('[[check]]\nlogs = "none/*.csv"\nprofile = "pack.json"', "[[check]] 2: no file matches"),
        ('[[check]]\nlogs = "logs/*.csv"\nprofile = "none.json"', "is no file"),
        ('[[check]]\nlogs = "logs/*.csv"', "has no profile"),
    ],
)
def test_a_mistake_is_named(team, lines, words):
    team.configure(lines)
    message = team.check().refusal()
    assert words in message
    assert str(team.config) in message


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "format_version = 1"),
        ("format_version = 2\nnew_key = 1", "Upgrade agvbms"),
        ("format_version = 1\n[check]", "double brackets"),
        pytest.param("a = " + "[" * 5000, "not TOML", id="deep"),
        pytest.param("#" * 2**21, "over 1 MiB", id="large"),
    ],
)
def test_a_file_that_is_no_configuration_is_refused(team, text, words):
    team.config.write_text(text)
    assert words in team.check().refusal()


@settings(suppress_health_check=list(HealthCheck), max_examples=300)
@given(
    st.sampled_from(["[defaults]", "[injection.x]", "[[check]]"]),
    st.sampled_from(sorted({*schema.CHECK, *schema.INJECTION})),
    st.sampled_from(
        ["-1", "0", "inf", "9" * 400, "''", "'all'", "[[]]", "{}", "false", "07:00:00"]
    ),
)
def test_no_value_gives_a_traceback(team, table, key, value):
    team.configure(f"{table}\n{key} = {value}")
    try:
        outcome = read_plan(team.config).file
    except InputError as error:
        outcome = error
    assert str(outcome).startswith(str(team.config))


def test_an_injection_overrides_its_check_which_overrides_the_defaults(team):
    team.configure(
        'max_rmse = 0.02\nmax_error = false\ninjections = "x"\n'
        '[defaults]\nreference = "soc_true"\nmax_rmse = 0.01\nmax_error = 0.1\nsettle_s = 5\n'
        "[injection.x]\ncurrent_gain = 1.1\nmax_rmse = 0.03"
    )
    limits = [case.limits for case in read_plan(team.config).cases]
    found = [(one.max_rmse, one.max_error, one.settle_s) for one in limits]
    assert found == [(0.02, None, 5), (0.03, None, 5)]


def test_logs_are_named_by_their_path_from_the_first_wildcard(team):
    for vehicle in ("agv1", "agv2"):
        shutil.copytree(team.log.parent, team.folder / "data" / "fleet" / vehicle)
    team.configure('name = "night"', logs="fleet/**/*.csv")
    names = list(team.runs("--log-folder", team.folder / "data"))
    assert names == ["night/agv1/shift", "night/agv2/shift"]


def test_init_writes_limits_that_pass_today_and_catch_a_worse_profile(team, cli):
    shutil.copytree(team.log.parent, team.folder / "agv [2]")
    (team.folder / "notes.txt").write_text("not a log\n")
    config = team.folder / "ci" / "gauge.toml"
    command = ["check", config, "--init", team.folder, "--profile", team.folder / "pack.json"]
    done = cli(*command)
    assert "with 2 logs" in done.stdout
    assert "notes.txt" in done.stderr
    assert "exists already" in cli(*command).refusal()
    assert cli("check", config, "--update").exit_code == 0
    assert all(case.limits.max_rmse for case in read_plan(config).cases)
    team.worsen_profile()
    assert "[max_output_change]" in cli("check", config).stdout
    # The gauge learns a wrong capacity, so it takes a wrong circuit to spoil the voltage.
    document = json.loads((team.folder / "pack.json").read_text())
    model = document["model"]
    model["ohmic_ohm"] = [[3 * ohm for ohm in row] for row in model["ohmic_ohm"]]
    (team.folder / "pack.json").write_text(json.dumps(document))
    assert "[max_voltage_rmse_v]" in cli("check", config).stdout
    config.write_text(config.read_text() + 'injections = ["field", "restarts"]\n')
    assert len(read_plan(config).cases) == 4


def test_the_manual_names_every_key_and_its_example_is_sound(team, repository):
    manual = (repository / "docs/reference/check.md").read_text(encoding="utf-8")
    keys = {*schema.CHECK, *schema.INJECTION, *schema.TOP} - {"defaults", "injection", "check"}
    assert [key for key in keys if f"`{key}`" not in manual] == []
    team.config.write_text(re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1])
    assert len(read_plan(team.config).cases) > 1


def test_log_options_reach_the_reader_and_init_records_them(team, cli):
    team.record()
    header, rest = team.log.read_text().split("\n", 1)
    team.log.write_text(f"{header.replace('voltage_v', 'channel 7')}\n{rest}")
    assert "log_options" in team.check().stderr
    team.config.unlink()
    flags = ["--column", "voltage=channel 7", "--unit", "voltage=V", "--sign", "discharge-positive"]
    assert "go with --init" in team.check(*flags).refusal()
    done = team.check("--init", team.log.parent, "--profile", team.folder / "pack.json", *flags)
    assert done.exit_code == 0, done
    assert team.check().exit_code == 0
