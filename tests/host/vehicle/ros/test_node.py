"""The node on real rclpy, against Cyclone DDS, in a network that has only loopback."""

import json
import math
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from agvbms_host._logs.reader import read_log

PROFILE = "panasonic-18650pf"
START_S = 1_800_000_000
CHARGING, DISCHARGING = 1, 2
WARN, ERROR = 1, 2


@pytest.fixture
def robot(require_tool, repository, tmp_path):
    """`robot(arguments, rows, ...)` runs `agvbms ros` beside the peer, and gives what it heard."""
    python = require_tool("ros-python", "tests/support/install_ros.sh ~/.local/bin")
    isolated = [require_tool("unshare", "apt-get install util-linux"), "--net", "--map-root-user"]
    require_tool("ip", "apt-get install iproute2")
    if subprocess.run([*isolated, "true"], check=False).returncode:
        pytest.skip("this user may not make a network namespace, which keeps DDS on loopback")
    paths = [repository / "firmware_py", repository / "host_tools", sysconfig.get_path("purelib")]
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(str, paths)),
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_DOMAIN_ID": "0",
        "ROS_HOME": str(tmp_path / "ros"),
    }

    def run(arguments, rows, output="rt/agvbms/battery_state", **options):
        script = tmp_path / "script.json"
        command = [python, "-m", "agvbms_host", "ros", *map(str, arguments)]
        script.write_text(
            json.dumps({"command": command, "rows": rows, "output": output, **options})
        )
        peer = [python, Path(__file__).with_name("dds_peer.py"), script]
        done = subprocess.run(
            [*isolated, "sh", "-c", 'ip link set lo up && exec "$@"', "sh", *peer],
            env=environment,
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == 0, done.stderr
        assert "Traceback" not in done.stderr
        heard = json.loads(script.with_suffix(".heard").read_text())
        assert heard["status"] == 0
        return heard | {"log": done.stderr}

    return run


@pytest.mark.parametrize(
    ("seconds", "sign"), [(1200, 1), pytest.param(None, -1, marks=pytest.mark.soak)]
)
def test_a_measured_log_comes_back_as_replay_gives_it(
    robot, cli, measured_data, tmp_path, seconds, sign
):
    """With a `sign` of 1 the publisher breaks ROS's rule, and it never gives a status."""
    log = read_log(measured_data / "panasonic_18650pf" / "25c_cycle3.csv.gz")
    columns = {name: getattr(log, name) for name in ("current_a", "voltage_v", "temperature_c")}
    table = pl.DataFrame({"time_s": START_S + log.time_s - log.time_s[0], **columns})[:seconds]
    table.write_csv(tmp_path / "log.csv")
    out = tmp_path / "out.csv"
    assert cli("replay", tmp_path / "log.csv", "--profile", PROFILE, "-o", out).exit_code == 0
    expected = pl.read_csv(out)
    rows = [
        {"time_s": time_s, "current": sign * current_a, "voltage": voltage_v, "temperature": heat_c}
        for time_s, current_a, voltage_v, heat_c in table.rows()
    ]
    end_s = int(table["time_s"][-1]) - 1
    heard = robot(["--profile", PROFILE], rows, end_s=end_s, count=end_s - START_S)

    states = heard["states"]
    times_s = [state["header"]["stamp"]["sec"] for state in states]
    assert times_s[: end_s - START_S] == list(range(START_S, end_s))
    percentages = [state["percentage"] for state in states]
    compared = expected.filter(pl.col("time_s") < end_s)
    difference = np.abs(np.interp(compared["time_s"], times_s, percentages) - compared["soc"])
    print(f"largest difference {100 * difference.max():.4f} points over {len(difference)} rows")
    assert difference.max() < 0.001
    assert percentages[0] - percentages[-1] > 0.05
    assert states[0]["current"] == pytest.approx(-table["current_a"][0])
    braking = [state["power_supply_status"] for state in states if state["current"] > 0.5]
    assert braking
    assert CHARGING not in braking
    assert ("against ROS's rule" in heard["log"]) == (sign == 1)
    (status,) = heard["diagnostics"][-1]["status"]
    values = {pair["key"]: pair["value"] for pair in status["values"]}
    assert float(values["soc_low"]) <= float(values["soc"]) <= float(values["soc_high"])
    assert (tmp_path / "ros/agvbms/robot.state").is_dir()


def test_simulated_time_a_best_effort_publisher_and_a_launch_files_arguments(robot, tmp_path):
    (tmp_path / "parameters.yaml").write_text("/**:\n  ros__parameters:\n    use_sim_time: true\n")
    arguments = ["--profile", PROFILE, "--ros-args", "-r", "__node:=gauge"]
    arguments += ["--params-file", tmp_path / "parameters.yaml", "-r", "~/battery_state:=/status"]
    fields = {"voltage": 3.9, "current": 1.5, "cell_voltage": [3.9, 0.0], "percentage": 70.0}
    rows = [{"time_s": 5 + second, **fields} for second in range(100)]
    rows += [{"time_s": 105 + second} for second in range(60)]  # only the clock goes on
    heard = robot(
        arguments, rows, "rt/status", simulated=True, best_effort=True, end_s=150, count=100
    )

    state = next(state for state in heard["states"] if state["header"]["stamp"]["sec"] == 100)
    assert (state["power_supply_status"], state["current"]) == (CHARGING, 1.5)
    assert state["cell_voltage"] == pytest.approx([3.9])
    assert math.isnan(state["temperature"])
    (status,) = heard["diagnostics"][-1]["status"]
    assert (status["name"], status["level"]) == ("gauge: battery", WARN)
    assert "sensor_silent" in status["message"]
    assert "current_missing" in {pair["key"]: pair["value"] for pair in status["values"]}["faults"]
    assert "nothing comes on /battery_state" in heard["log"]
    assert list((tmp_path / "ros/agvbms/robot.state").iterdir()) == []


def test_any_other_sensor_is_published_too(robot, tmp_path):
    rows = "".join(f"{time},{-2 if time % 2 else 2},3.7,70\n" for time in range(900))
    (tmp_path / "log.csv").write_text("time_s,current_a,voltage_v,temperature_c\n" + rows)
    (tmp_path / "vehicle.toml").write_text(
        f'vehicle_id = "agv7"\nprofile = "{PROFILE}"\n[sensor]\ntype = "log"\nfile = "log.csv"\n'
        '[ros]\ntopic = "battery_state"\nbraking_s = 3\n'
    )
    heard = robot([tmp_path / "vehicle.toml"], [], "rt/battery_state", end_s=0, count=4)
    assert {round(state["current"], 3) for state in heard["states"]} == {-2, 0}
    (status,) = heard["diagnostics"][-1]["status"]
    assert (status["hardware_id"], status["level"]) == ("agv7", ERROR)


def test_without_ros_one_line_says_what_is_missing(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    done = cli("ros", "--profile", PROFILE, "--ros-args", "-p", "use_sim_time:=true")
    (line,) = done.stderr.splitlines()
    assert (done.exit_code, "ROS 2 is missing" in line, "setup.bash" in line) == (3, True, True)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--profil", "x"], "no option --profil"),
        (["vehicle.toml", "--profile", PROFILE], "either"),
        (["--profile", "none.json"], "no such file"),
    ],
)
def test_a_wrong_command_line_is_refused(cli, arguments, words):
    assert words in cli("ros", *arguments).refusal()
