"""One drive through every bundle's own example, and through Numba."""

import math
import subprocess
import sys

import numpy as np
import pytest

from agvbms import load_profile
from agvbms.hybrid import load_parameters
from agvbms.jit import JitGauge
from agvbms_host._hybrid.bundle import bundle_files
from agvbms_host._hybrid.closed_loop import KEY_ON_S
from agvbms_host._hybrid.compiled import JitController
from agvbms_host._hybrid.examples import example_trace
from agvbms_host._hybrid.pack import CELL_PROFILE, DriveReport, Fault, SimulatedPack
from agvbms_host._hybrid.trace import demand_of
from agvbms_host._profiles.scaling import scale_document
from agvbms_host._profiles.store import read_document, write_document
from agvbms_host._targets.bundle.folder import write_bundle

STRICT = (
    "-std=c99",
    "-O1",
    "-Wall",
    "-Wextra",
    "-Wpedantic",
    "-Wconversion",
    "-Wshadow",
    "-Werror",
)
STEPS = 2400
BLIND_S = 2000  # from here the current is missing, which widens the interval


@pytest.fixture(
    scope="module", params=[("bus", "suburb", 0.42, False), ("forklift", "yard", 0.5, True)]
)
def drive(request, trained, tmp_path_factory):
    """A way to bundle, the lines of a drive with both faults, and what Numba made of them."""
    name, trace, soc0, learn = request.param
    (vehicle, settings), folder = trained(name), tmp_path_factory.mktemp(name)
    cell = read_document(CELL_PROFILE)
    profile = folder / "pack.json"
    write_document(profile, scale_document(cell, vehicle.cells_series, vehicle.capacity_ah))

    def bundle(target):
        files = bundle_files(target, str(profile), name, settings)
        example = "hybrid_example.c" if target == "c" else "hybrid_example.py"
        if learn:
            old, new = (b"false)", b"true)") if target == "c" else (b" gauge)", b" gauge, True)")
            assert files[example].count(old) == 1
            files[example] = files[example].replace(old, new)
        write_bundle(folder / target, files)
        return folder / target

    gauge = JitGauge(load_profile(profile))
    controller = JitController(load_parameters(bundle("cpython") / "hybrid.json"), gauge, learn)
    pack = SimulatedPack(vehicle, soc0, 0, STEPS, Fault(vehicle.capacity_ah / 4, 0.1, 1500.0), 0)
    report = DriveReport(vehicle.capacity_ah, STEPS, 0)
    demand = demand_of(example_trace(trace), vehicle).lasting(STEPS)
    demand.power_kw[:KEY_ON_S] = 0.0
    lines, decisions, safe_s = [], [], 0
    for asked in np.column_stack([demand.power_kw, demand.speed_m_s]).round(3).tolist():
        controller.decide(*asked)
        true_a = controller.pack_current_a * (len(lines) >= KEY_ON_S)
        read = np.round([*pack.draw(true_a), 25.0, report.next_a(true_a)], 3).tolist()
        if len(lines) >= BLIND_S:
            read[0] = math.nan
        controller.step(*read)
        lines.append(",".join(map(str, asked + read)))
        numbers = controller.engine_kw, controller.motor_kw, controller.current_bias_a
        decisions.append((controller.mode, *numbers, controller.voltage_bias_v))
        safe_s += controller.safe_rule
    assert len({mode for mode, *_ in decisions}) >= 4
    assert min(controller.current_bias_a, controller.voltage_bias_v) > 0.0
    assert 100 < safe_s < STEPS // 2
    return bundle, "\n".join(lines) + "\n", decisions


@pytest.mark.parametrize("runtime", ["python", "c", "micropython", "micropython32"])
def test_every_runtime_decides_as_numba_does(drive, runtime, require_tool):
    bundle, text, decisions = drive
    if runtime == "c":
        folder, command = bundle("c"), ["./example"]
        sources = "agvbms.c", "agvbms_hybrid.c", "hybrid_example.c"
        compiler = require_tool("cc", "apt-get install gcc")
        subprocess.run(
            [compiler, *STRICT, *sources, "-lm", "-o", "example"], cwd=folder, check=True
        )
    elif runtime.startswith("micropython"):
        require_tool("mpy-cross")
        install = "tests/benchmarks/install_micropython32.sh" if runtime.endswith("32") else None
        folder = bundle("micropython")
        command = [require_tool(runtime, install), "hybrid_example.py"]
    else:
        folder, command = bundle("cpython"), [sys.executable, "-S", "hybrid_example.py"]
    done = subprocess.run(
        command, cwd=folder, input=text, text=True, capture_output=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
    rows = [line.split(",") for line in done.stdout.splitlines()]
    assert [row[0] for row in rows] == [row[0] for row in decisions]
    theirs, ours = (np.array([row[1:] for row in one], dtype=float) for one in (rows, decisions))
    print(runtime, np.abs(theirs - ours).max(axis=0))
    assert np.abs(theirs - ours)[:, :2].max() < 1e-3
    assert theirs[:, 2:] == pytest.approx(ours[:, 2:], abs=0.01)
