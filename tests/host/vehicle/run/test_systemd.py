"""The units that we print, as systemd itself reads them."""

import os
import subprocess

import pytest

SHUNT = '[sensor]\ntype = "vedirect"\nport = "/dev/serial/by-id/none"\n'


@pytest.fixture
def verify(require_tool, tmp_path):
    program = require_tool("systemd-analyze", "apt-get install systemd")

    def complaints(text, **environment):
        unit = tmp_path / "units" / "agvbms.service"
        unit.parent.mkdir(exist_ok=True)
        unit.write_text(text)
        done = subprocess.run(
            [program, "verify", "--man=no", unit],
            env=os.environ | environment,
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == 0, done.stderr
        lines = (done.stdout + done.stderr).splitlines()
        return lines if environment else [line for line in lines if "agvbms" in line]

    return complaints


def test_the_gauges_unit_is_valid_whatever_the_files_name(cli, configure, verify, tmp_path):
    file = configure(f'state_folder = "/var/lib/agvbms"\n{SHUNT}[recording]\nfolder = "a 5%h"\n')
    odd = file.rename(tmp_path / 'it\'s "100%n" $HOME\\;.toml')
    text = cli("run", odd, "--systemd", "--vehicle-id", "agv8").stdout
    assert verify(text) == []
    assert verify(text.replace("WatchdogSec", "WatchdogSecs")) != []

    understood = [line.strip() for line in verify(text, SYSTEMD_LOG_LEVEL="debug")]
    assert {"Type: notify", "Restart: always", "StateDirectory: agvbms"} <= set(understood)
    assert any(line.startswith("ReadWritePaths") and "/a 5%h" in line for line in understood)
    (command,) = (line for line in understood if "Command Line" in line and "agvbms_host" in line)
    assert command.endswith(r"""it's \"100%n\" \$\$HOME\\;.toml" --vehicle-id=agv8""")


def test_the_bridges_unit_is_valid(cli, verify):
    text = cli("bridge", "--port", "/dev/ttyACM0", "--broker", "broker.test", "--systemd").stdout
    assert "bridge --port /dev/ttyACM0 --broker broker.test" in text
    assert verify(text) == []


def test_a_name_cannot_add_a_line_to_the_unit(cli, configure, tmp_path):
    odd = configure(SHUNT).rename(tmp_path / "a\nUser=b.toml")
    assert "cannot hold this name" in cli("run", odd, "--systemd").refusal()


@pytest.mark.parametrize("keys", ['ca_file = "x"', 'certificate_file = "x"\nkey_file = "x"'])
def test_a_file_that_is_no_certificate_is_refused_at_the_start(cli, configure, tmp_path, keys):
    (tmp_path / "x").write_text("not a certificate")
    file = configure(f'{SHUNT}[mqtt]\nhost = "127.0.0.1"\n{keys}\n')
    assert f"{keys.split()[0]} " in cli("run", file, "--systemd").refusal()
