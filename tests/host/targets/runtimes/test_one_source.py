"""The example of docs/contributing.md: one field and one line reach every runtime."""

import json
import os
import subprocess
import sys

from agvbms_host._targets.runtimes import RUNTIME_NAMES
from agvbms_host._targets.runtimes.firmware import firmware_sources, lay_out

FIELD = "    power_w: float = NAN  # what the pack delivers\n"
LINE = "    gauge.estimate.power_w = current_a * voltage_v\n"
# Shows what each step is told of the cells, and that the next step is told nothing.
CELLS = """\
    cells = gauge.extremes
    if not math.isnan(cells.lowest_cell_v):
        gauge.estimate.power_w = cells.highest_temperature_c * cells.highest_cell_v
        gauge.estimate.power_w -= cells.lowest_cell_v
"""
SCRIPT = """
import json, sys
import agvbms_host
from agvbms import Gauge, load_profile

log = {"time_s": [0.0, 1.0], "current_a": [2.0, 4.0], "voltage_v": [26.0, 25.5]}
for name, value in dict(lowest_cell_v=3, highest_cell_v=3.5, highest_temperature_c=40).items():
    log[name] = [value, float("nan")]
profile = load_profile("pack.json")
power_w = {
    name: agvbms_host.replay(log, profile, runtime=name).columns["power_w"].tolist()
    for name in sys.argv[1:]
}
for kind in (Gauge, agvbms_host.CompiledGauge):
    gauge = kind(profile)
    gauge.step(2.0, 26.0, lowest_cell_v=3, highest_cell_v=3.5, highest_temperature_c=40.0)
    power_w[kind.__name__] = [gauge.power_w]
    gauge.step(4.0, 25.5)
    power_w[kind.__name__].append(gauge.power_w)
print(json.dumps(power_w))
"""


def after_docstring(source, definition, addition):
    text = source.decode()
    opening = text.index('"""', text.index(definition))
    end = text.index('"""\n', opening + 3) + 4
    return (text[:end] + addition + text[end:]).encode()


def test_a_new_field_and_a_new_line_reach_every_runtime(shift, needs_runtime, repository, tmp_path):
    needs_runtime(*RUNTIME_NAMES)
    files = firmware_sources(with_numba=True)
    for name, definition, addition in (
        ("agvbms/_kernels/base/estimate.py", "class Estimate(", FIELD),
        ("agvbms/_kernels/gauge.py", "def gauge_step(", LINE),
    ):
        assert addition in (repository / "docs" / "contributing.md").read_text()
        files[name] = after_docstring(files[name], definition, addition)
    kernels = "agvbms/_kernels/gauge.py"
    files[kernels] = files[kernels].replace(LINE.encode(), (LINE + CELLS).encode())
    lay_out({**files, "pack.json": json.dumps(shift.document).encode()}, tmp_path)
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, *RUNTIME_NAMES],
        cwd=tmp_path,
        env={
            **os.environ,
            "PYTHONPATH": str(tmp_path),
            "NUMBA_OPT": "0",
            "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
        },
        stdout=subprocess.PIPE,
        check=True,
    )
    gauges = [*RUNTIME_NAMES, "Gauge", "CompiledGauge"]
    assert json.loads(done.stdout) == {name: [137, 102] for name in gauges}
