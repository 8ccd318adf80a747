"""PX4/PX4-Autopilot PR 27929: a missing time remaining was taken for a real zero seconds.

The last leg, from a message to dispatch, is in the fleet's `test_messages.py`.
"""

import base64
import csv
import json
import re
import zlib

from agvbms._telemetry.message import encode
from agvbms._telemetry.serial_link import frame_line
from agvbms_host._vehicle.telemetry.lines import MessageDecoder


def test_unknown_stays_unknown_through_serial_the_recording_replay_and_the_report(
    configure, virtual_run, cli, pack_file, tmp_path
):
    # A parked pack with no thermometer, whose current is lost for ten seconds.
    rows = [f"{second},{'' if 20 <= second < 30 else 0.0},26.5" for second in range(90)]
    (tmp_path / "parked.csv").write_text("\n".join(["time_s,current_a,voltage_v", *rows, ""]))
    file = configure('[sensor]\ntype = "log"\nfile = "parked.csv"\n[recording]\nfolder = "logs"\n')
    with virtual_run(file) as run:
        run.wait(80)

    heard = MessageDecoder().feed(b"".join(frame_line(encode(each)) for each in run.messages))
    assert {(each["time_to_empty_s"], each["temperature_c"]) for each in heard} == {(None, None)}
    assert [each["current_a"] for each in heard] == [0.0] * 20 + [None] * 10 + [0.0] * 50

    (recording,) = (tmp_path / "logs").iterdir()
    out, page = tmp_path / "out.csv", tmp_path / "page.html"
    options = ("--profile", pack_file, "--runtime", "python", "-o", out, "--report", page)
    assert cli("replay", recording, *options).exit_code == 0
    recorded = list(csv.DictReader(recording.read_text().splitlines()))
    assert [row["current_a"] for row in recorded[19:31]] == ["0.00000", *[""] * 10, "0.00000"]
    replayed = list(csv.DictReader(out.read_text().splitlines()))
    assert {row["time_to_empty_s"] for row in replayed} == {""}

    packed = re.search(r"eJ[A-Za-z0-9+/]{100,}=*", page.read_text())[0]
    channels = json.loads(zlib.decompress(base64.b64decode(packed)))["channels"]
    assert channels["current_a"]["steps"][19:31] == [0, *[None] * 10, 0]
    assert not {"time_to_empty_s", "temperature_c"} & channels.keys()
