"""`agvbms fleet serve` and `demo` as a user runs them."""

import json
import os
import re
import socket
import ssl
import subprocess
import sys
import time

import httpx
import pytest
from tests.host.fleet.server.messages import telemetry, vda_state
from tests.host.fleet.server.process import ServerProcess, eventually
from tests.support.mosquitto import make_certificate

from agvbms_host._fleet.command import _EXTRA
from agvbms_host._fleet.server.threads.configuration import read_configuration

TOKEN, BROKER_PASSWORD = "a-token-for-no-log", "a broker's secret"
MIR = '[[mir]]\nid = "m"\nurl = "http://127.0.0.1:1"\nuser = "u"\npassword_env = "NOT_SET"\n'


def test_the_demo_serves_at_once_fills_with_vehicles_and_leaves_nothing(tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    options = {"command": "demo", "environment": {"TMPDIR": str(scratch)}}
    with ServerProcess(tmp_path, "--vehicles", 9, "--speed", 60, **options) as demo:
        assert "<title>Fleet" in demo.http.get(f"{demo.url}/").text
        assert "/api/v1/missions" in demo.get(f"{demo.url}/openapi.json")["paths"]

        def sources():
            return {name for vehicle in demo.get("vehicles") for name in vehicle["sources"]}

        eventually(lambda: len(sources()) == 3, "all three protocols", 600)
        eventually(lambda: demo.get("missions?state=done"), "a mission", 300)
        demo.process.terminate()
        assert demo.process.wait(120) == 143
    log = demo.log_file.read_text()
    assert f"{demo.url}/\n" in log
    assert "Traceback" not in log
    assert list(scratch.iterdir()) == []


def test_a_plants_set_up_with_tls_passwords_and_every_kind_of_message(
    tmp_path, make_broker, require_tool
):
    require_tool("openssl")
    with make_broker(users={"fleet": BROKER_PASSWORD}, tls=True) as broker:
        plant = broker.subscribe("#")
        (tmp_path / "fleet.toml").write_text(
            f'format_version = 1\n[broker]\nurl = "mqtts://fleet@localhost:{broker.port}"\n'
            'ca_file = "broker/authority.pem"\n'
        )
        make_certificate(broker.folder, "web", "authority")
        secrets = {"AGVBMS_COMMAND_TOKEN": TOKEN, "AGVBMS_BROKER_PASSWORD": BROKER_PASSWORD}
        options = ["--config", "fleet.toml", "--tls-certificate", "broker/web.pem"]
        server = ServerProcess(
            tmp_path, *options, "--tls-key", "broker/web.key", environment=secrets
        )
        trust = ssl.create_default_context(cafile=broker.ca_file)
        trust.check_hostname = False
        server.http.close()
        server.url = server.url.replace("http", "https")
        login = {"Authorization": f"Bearer {TOKEN}"}
        server.http = httpx.Client(
            base_url=f"{server.url}/api/v1",
            verify=trust,
            headers=login,
            timeout=60,
            trust_env=False,
        )
        with server:
            server.wait_for_links()
            now_s = time.time()
            messages = [
                ("agvbms/v1/a/telemetry", b"\xff{"),
                ("agvbms/v1/a/telemetry", telemetry("a", now_s, note="x" * 9000)),
                ("agvbms/v1/a/telemetry", telemetry("b", now_s)),
                ("uagv/v2/maker/two/state", vda_state("two", now_s, 120)),
                ("uagv/v2/maker/two/state", vda_state("two", now_s, 0.8)),
                ("vda5050/v3/maker/three/state", vda_state("three", now_s, 80, "3.0.0")),
                ("agvbms/v1/a/telemetry", telemetry("a", now_s, 0.5)),
                ("uagv/v2/maker/two/connection", {"connectionState": "CONNECTIONBROKEN"}),
            ]
            for topic, body in messages:
                plant.client.publish(
                    topic, body if isinstance(body, bytes) else json.dumps(body), 1
                )
            eventually(lambda: server.metric("agvbms_messages_total") == 3, "the good messages")
            eventually(lambda: server.get("vehicles/two")["stale"], "the last will")
            charges = {vehicle["id"]: vehicle["soc"] for vehicle in server.get("vehicles")}
            assert charges == {"a": 0.5, "two": 0.008, "three": 0.8}
            assert "batteryState.batteryCharge is 120" in server.get("fleet")["last_drop"]
            for reason, count in (("malformed", 3), ("oversized", 1)):
                assert server.metric(f'agvbms_messages_dropped_total{{reason="{reason}"') == count
            wrong = {"Authorization": f"Bearer {TOKEN}x"}
            assert server.http.get("fleet", headers=wrong).status_code == 401
            server.process.terminate()
            assert server.process.wait(120) == 143
        eventually(lambda: len(plant.messages) >= len(messages), "the plant's own messages")
        assert len(plant.messages) == len(messages)  # the server has published nothing
    kept = b"".join(path.read_bytes() for path in (server.log_file, *tmp_path.glob("fleet.db*")))
    assert not any(word.encode() in kept for word in (TOKEN, BROKER_PASSWORD, "Traceback"))


def test_without_the_extra_help_works_and_the_rest_names_what_is_missing(tmp_path):
    program = f"""
import sys
sys.modules.update(dict.fromkeys({[*_EXTRA, "starlette", "psycopg"]}))
from agvbms_host._cli.main import main
print([main(["fleet", name]) for name in ("--help", "serve", "demo", "compare")])
"""
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert done.stdout.endswith("[0, 2, 2, 2]\n")
    assert ["agvbms[fleet]" in line for line in done.stderr.splitlines()] == [True] * 3
    assert list(tmp_path.iterdir()) == []


@pytest.fixture
def serve(cli, tmp_path, monkeypatch):
    """The refusal of a server that must not start."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if re.fullmatch("AGVBMS_.*(TOKEN|DATABASE)", name)]:
        monkeypatch.delenv(name)
    monkeypatch.setattr("agvbms_host._fleet.command._log_to_stderr", lambda: None)
    return lambda *options: cli("fleet", "serve", "--port", 0, *options).refusal()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("stale = 3", "stale_s"),
        ("[dispatch]\nreserve_soc = 20", "write 2 % as 0.02"),
        ("[retention]\nreadings_days = 0", "readings_days"),
        ('[broker]\nurl = "http://127.0.0.1"', "mqtt://"),
        ('[broker]\nurl = "mqtt://u:hunter2@127.0.0.1"', "AGVBMS_BROKER_PASSWORD"),
        ('[broker]\nurl = "mqtts://127.0.0.1"\nca_file = "none.pem"', "none.pem"),
        (MIR, "password_env"),
        (MIR.replace("//", "//u:hunter2@"), "without a user or password"),
        ('profiles = ["none.json"]', "none.json"),
    ],
)
def test_a_mistake_in_the_configuration_is_named(serve, tmp_path, text, words):
    (tmp_path / "fleet.toml").write_text(f"format_version = 1\n{text}")
    refusal = serve("--config", "fleet.toml")
    assert words in refusal
    assert "hunter2" not in refusal
    assert not (tmp_path / "fleet.db").exists()


def test_a_port_in_use_and_a_file_that_is_no_database_are_refused(serve, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "--port" in serve("--port", taken.getsockname()[1])
    (tmp_path / "notes.txt").write_text("not a database\n" * 100)
    assert "notes.txt" in serve("--database", "notes.txt")
    assert (tmp_path / "notes.txt").read_text() == "not a database\n" * 100
    assert "folder that exists" in serve("--database", "none/fleet.db")
    assert "hunter2" not in serve("--database", "mysql://u:hunter2@127.0.0.1/fleet")


def test_the_manuals_configuration_is_read(repository, tmp_path, monkeypatch):
    """So is the sample of version 1. Nothing is contacted."""
    sample = repository / "tests/host/fleet/server/samples/fleet-1.toml"
    (manual,) = re.findall(
        r"```toml\n(.*?)```", (repository / "docs/guide/fleet.md").read_text(), re.S
    )
    (tmp_path / "fleet.toml").write_text(manual)
    monkeypatch.setenv("MIR_PASSWORD", "hunter2")
    for path in (sample, tmp_path / "fleet.toml"):
        configuration = read_configuration(path)
        assert configuration.dispatch.chargers == 3
        assert configuration.broker.user == "fleet"
        assert [robot.url for robot in configuration.robots] == ["http://192.0.2.20/api/v2.0.0"]
        assert len(configuration.profiles) == 1
        assert "hunter2" not in repr(configuration)
