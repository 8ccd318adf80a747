"""The native module, under the real interpreter."""

import json
import platform
import subprocess

import numpy as np
import pytest
from tests.support.workloads import everything_on, simulated_shift

from agvbms._kernels.base.estimate import Estimate
from agvbms._kernels.base.language import field_names
from agvbms._kernels.gauge import ESTIMATOR_NAMES
from agvbms_host._targets.bundle.targets import library_modules, micropython_files
from agvbms_host._targets.runtimes.firmware import lay_out

FLOATS = [name for name in field_names(Estimate) if Estimate.__annotations__[name] is float]
START = """
import gc, json, micropython, sys
from array import array
from agvbms import Gauge, ProfileError, load_profile
profile = load_profile("pack.bin")
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("native")


@pytest.fixture
def run(folder, require_tool):
    micropython = require_tool("micropython")
    require_tool("gcc")
    if platform.machine() != "x86_64":
        pytest.skip("there is no native module for this machine")
    if not (folder / "pack.bin").exists():
        modules = library_modules("x64")
        assert modules.native, modules.fallback
        lay_out(micropython_files(simulated_shift().document, modules), folder)

    def run(script):
        command = [micropython, "-X", "heapsize=32M", "-c", START + script]
        done = subprocess.run(command, cwd=folder, capture_output=True, timeout=300, check=False)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def test_100_000_steps_allocate_nothing(run, folder):
    (folder / "rows.json").write_text(
        json.dumps(simulated_shift().readings[1:, :25_000].T.tolist())
    )
    script = """
def main(gauge, rows):
    before = micropython.mem_total()  # which counts what is freed again, too
    for _ in range(2):
        for current_a, voltage_v, temperature_c in rows:
            gauge.step(current_a, voltage_v, temperature_c)
        for current_a, voltage_v, temperature_c in rows:
            gauge.step(current_a, voltage_v, None, lowest_cell_v=3.5, highest_temperature_c=30.0)
    return micropython.mem_total() - before

gauge, rows = Gauge(profile), json.load(open("rows.json"))
idle = main(gauge, [])
print(main(gauge, rows) - idle, gauge.soc)
"""
    allocated, soc = run(script).split()
    assert (int(allocated), 0.0 <= float(soc) <= 1.0) == (0, True)


@pytest.mark.parametrize("estimator", ESTIMATOR_NAMES)
def test_every_output_is_the_cs_bit_for_bit(run, folder, estimator):
    workload = simulated_shift()
    readings = workload.readings.copy()
    readings[0, 9000], readings[2, 12_000:12_100] = 900.0, np.nan
    (folder / "rows.bin").write_bytes(readings.T.astype("<f8").tobytes())
    script = f"""
gauge = Gauge(profile, {estimator!r}, cycle_time_s=240.0, reserve=0.1)
row, rows = array("d", [0] * 4), open("rows.bin", "rb")
while rows.readinto(row):
    gauge.skip(row[0])
    gauge.step(row[1], row[2], row[3])
    sys.stdout.buffer.write(array("f", [getattr(gauge, name) for name in {FLOATS}]))
"""
    found = np.frombuffer(run(script), "<f4").reshape(-1, len(FLOATS))
    expected = type(workload)(**{**vars(workload), "readings": readings})
    expected = expected.run("c", everything_on(estimator))
    for name, column in zip(FLOATS, found.T, strict=True):
        np.testing.assert_array_equal(column, expected[name], name)


def test_the_rest_of_the_library_works_on_a_native_gauge(run):
    script = """
from agvbms.route import check_route
from agvbms.saved import SavedState
answers = []
for name in ("pack.bin", "pack.json"):
    gauge = Gauge(load_profile(name), soc0=0.5, reserve=0.2)
    gc.collect()
    for _ in range(30):
        gauge.step(1, 25.9)
    verdict = check_route(gauge, [(600, 10.0), (36_000, 10.0)])
    answers.append([gauge.soc, verdict.reason, verdict.failed_leg, verdict.soc_end, gauge.faults])
SavedState("state", Gauge(profile)).save()
saved = SavedState("kept", gauge)
saved.save()
restored = Gauge(profile)
SavedState("kept", restored)
print(json.dumps([answers, restored.soc, profile.name]))
"""
    (blob, text), restored_soc, name = json.loads(run(script))
    assert blob == text
    assert blob[1:3] == ["reserve", 1]
    assert restored_soc == pytest.approx(blob[0], abs=0.005)
    assert name == simulated_shift().profile.name


def test_misuse_raises_and_does_not_crash(run):
    script = """
from agvbms import Profile
from agvbms._native import gauge_step
gauge, blob = Gauge(profile), open("pack.bin", "rb").read()
for call in (
    lambda: gauge.step("1", 2.0),
    lambda: Profile(blob[:-1]),
    lambda: gauge_step(gauge._state, profile._parameters, 1.0),
    lambda: gauge_step(bytearray(8), profile._parameters, 1.0, 2.0, 3.0),
    lambda: gauge_step(gauge._state, profile._parameters, 1.0, None, 3.0),
):
    try:
        call()
    except Exception as error:
        print(type(error).__name__)
"""
    assert run(script).split() == b"TypeError ProfileError TypeError Exception TypeError".split()


@pytest.mark.parametrize(("arch", "number"), [("armv6m", 4), ("armv7emsp", 7)])
def test_it_builds_for_the_rp2040_and_the_rp2350(require_tool, arch, number):
    require_tool("arm-none-eabi-gcc")
    modules = library_modules(arch)
    assert modules.native, modules.fallback
    assert modules.files["agvbms/_machine_code.mpy"][:3] == bytes([77, 6, number << 2 | 3])
