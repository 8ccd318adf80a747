"""Each bundle is built and run as its user would."""

import functools
import http.server
import io
import json
import platform
import re
import subprocess
import sys
import threading

import numpy as np
import pytest
from tests.support.workloads import everything_on, simulated_shift

from agvbms import load_profile
from agvbms._kernels.gauge import ESTIMATOR_NAMES

WARNINGS = ["-Wall", "-Wextra", "-Wdouble-promotion", "-pedantic", "-Wconversion", "-Wshadow"]
AWKWARD_TEXT = 'a */ #error "b" /* ??/\n\\\n\u202e {{ c }} Zoë\0'
FOUR_LINES = """
from agvbms import Gauge, load_profile
gauge = Gauge(load_profile("pack.json"))
gauge.step({}, {}, {})
print(gauge.soc, gauge.soc_low, gauge.soc_high)
"""


@pytest.fixture(scope="module")
def workload():
    return simulated_shift().first(600)


@pytest.fixture
def pack(workload, tmp_path):
    document = {**workload.document, "name": AWKWARD_TEXT, "credit": AWKWARD_TEXT}
    (tmp_path / "profile.json").write_text(json.dumps(document))
    return tmp_path / "profile.json"


@pytest.fixture
def bundle(cli, pack, tmp_path):
    def make(target, *options):
        folder = tmp_path / "a bundle"
        answer = cli(
            "bundle", "--profile", pack, "--target", target, "-o", folder, "--json", *options
        )
        assert all((folder / name).is_file() for name in answer.json()["files"])
        return folder

    return make


def output(command, folder, stdin=""):
    done = subprocess.run(
        command, cwd=folder, input=stdin, capture_output=True, text=True, timeout=300, check=False
    )
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    return done.stdout


def expected(workload):
    outputs = workload.run("python", everything_on())
    return np.column_stack([outputs[name] for name in ("soc", "soc_low", "soc_high")])


def lines(workload):
    return "".join(",".join(map(str, row)) + "\n" for row in workload.readings[1:].T)


def assert_example_works(command, folder, workload):
    printed = np.loadtxt(io.StringIO(output(command, folder, lines(workload))), delimiter=",")
    np.testing.assert_allclose(printed, expected(workload), rtol=0, atol=5e-4)


def test_the_c_bundle_builds_with_cmake(bundle, workload, require_tool):
    cmake, folder = require_tool("cmake"), bundle("c")
    output([cmake, "-S", ".", "-B", "build"], folder)
    output([cmake, "--build", "build"], folder)
    assert_example_works([folder / "build" / "agvbms_example"], folder, workload)


@pytest.mark.parametrize(
    "compiler", ["gcc -std=c99 -O2", "gcc -std=gnu17 -O0", "g++ -x c++ -std=c++11 -O2"]
)
def test_the_c_bundle_compiles_silently(bundle, workload, require_tool, compiler):
    program, *options = compiler.split()
    folder = bundle("c")
    output([require_tool(program), *options, *WARNINGS, "agvbms.c", "example.c", "-lm"], folder)
    assert_example_works([folder / "a.out"], folder, workload)


def test_the_c_has_a_few_prefixed_names_and_no_heap_or_variables(bundle, require_tool):
    folder = bundle("c")
    output([require_tool("gcc"), "-std=c99", "-fno-stack-protector", "-c", "agvbms.c"], folder)
    symbols = [line.split()[-2:] for line in output(["nm", "agvbms.o"], folder).splitlines()]
    assert {name for kind, name in symbols if kind in "TR"} == {
        *("agvbms_default_options", "agvbms_start", "agvbms_step", "agvbms_skip"),
        *("agvbms_fault_name", "agvbms_alert_name", "agvbms_pack_profile"),
        *("agvbms_read_extremes", "agvbms_load_profile", "agvbms_step_s"),
        *("agvbms_check_route", "agvbms_route_soc_needed"),
        *("agvbms_save", "agvbms_restore", "agvbms_after_step", "agvbms_record_sequence"),
    }
    assert {kind for kind, _ in symbols} <= set("TtRrU")  # code, constants and imports
    imports = {name for kind, name in symbols if kind == "U"}
    assert all(re.fullmatch(r"mem(set|cpy)|[a-z0-9]+(?<!print)f", name) for name in imports)
    header = (folder / "agvbms.h").read_text()
    declared = re.findall(r"^(?:#define|struct|typedef struct) (\w+)", header, re.MULTILINE)
    assert {name.lower().split("_")[0] for name in declared} == {"agvbms"}


def test_the_c_takes_options_and_names_its_faults(bundle, require_tool):
    folder = bundle("c")
    (folder / "user.c").write_text("""
        #include <math.h>
        #include <stdio.h>
        #include "agvbms.h"
        int main(void) {
            agvbms_gauge gauge;
            agvbms_options options = agvbms_default_options();
            options.estimator = AGVBMS_ESTIMATOR_EKF;
            options.soc0 = 0.25f;
            agvbms_start(&gauge, &agvbms_pack_profile, &options);
            for (int k = 0; k < 100; ++k) agvbms_step(&gauge, &agvbms_pack_profile, 0, NAN, 20);
            agvbms_skip(&gauge, &agvbms_pack_profile, AGVBMS_STEP_S);
            printf("%.2f %s %d", gauge.estimate.soc,
                   agvbms_fault_name(AGVBMS_FAULT_VOLTAGE_MISSING), agvbms_alert_name(3) == NULL);
            return 0;
        }
    """)
    output([require_tool("gcc"), "user.c", "agvbms.c", "-lm"], folder)
    assert output([folder / "a.out"], folder) == "0.25 voltage_missing 1"


def test_the_c_refuses_fast_math(bundle, require_tool):
    command = [require_tool("gcc"), "-ffast-math", "-fsyntax-only", "agvbms.c"]
    done = subprocess.run(command, cwd=bundle("c"), capture_output=True, text=True, check=False)
    assert done.returncode != 0
    assert "without -ffast-math" in done.stderr


@pytest.mark.parametrize("with_numba", [False, True])
def test_the_cpython_bundle_runs_with_or_without_numba(bundle, workload, monkeypatch, with_numba):
    monkeypatch.setenv("NUMBA_OPT", "0")  # compiles sooner
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    folder = bundle("cpython")
    python = [sys.executable] if with_numba else [sys.executable, "-S", "-E"]
    assert_example_works([*python, "example.py"], folder, workload)
    assert bool(list(folder.rglob("*.nbi"))) == with_numba  # Numba's cache, beside this copy


@pytest.mark.parametrize("native", [False, True])
def test_the_micropython_bundle_runs(bundle, workload, require_tool, native):
    micropython = require_tool("micropython")
    require_tool("mpy-cross")
    require_tool("gcc")
    if native and platform.machine() != "x86_64":
        pytest.skip("there is no native module for this machine")
    folder = bundle("micropython", *["--arch", "x64"] * native)
    assert not list((folder / "agvbms").rglob("*.py"))
    assert (folder / "agvbms" / "_machine_code.mpy").exists() == native
    assert_example_works([micropython, "example.py"], folder, workload)


@pytest.mark.parametrize("estimator", ESTIMATOR_NAMES)
def test_linking_the_kernels_changes_no_output(bundle, workload, require_tool, estimator):
    micropython = require_tool("micropython")
    require_tool("mpy-cross")
    folder, workload = bundle("micropython"), simulated_shift().first(2500)
    expected = workload.run("micropython", everything_on(estimator))
    names = [name for name, column in expected.items() if column.dtype == float]
    script = f"""
import sys
from agvbms import Gauge, load_profile
gauge = Gauge(load_profile("pack.json"), {estimator!r}, cycle_time_s=240.0, reserve=0.1)
for line in sys.stdin:
    gauge.step(*map(float, line.split(",")))
    print(*[getattr(gauge, name) for name in {names}])
"""
    printed = np.loadtxt(io.StringIO(output([micropython, "-c", script], folder, lines(workload))))
    for name, column in zip(names, printed.T, strict=True):
        np.testing.assert_allclose(column, expected[name], rtol=1e-4, atol=1e-9, err_msg=name)


@pytest.mark.parametrize(
    ("arch", "reason"), [("xtensawin", "native module for armv6m"), ("armv6m", "apt-get install")]
)
def test_a_bundle_that_cannot_be_native_is_portable_and_says_why(
    cli, pack, tmp_path, monkeypatch, arch, reason
):
    monkeypatch.setenv("PATH", str(tmp_path))
    options = ("--profile", pack, "--target", "micropython", "--arch", arch, "--json")
    done = cli("bundle", *options, "-o", tmp_path / "out")
    assert (done.json()["native"], reason in done.stderr) == (False, True)
    assert {path.read_bytes()[2] >> 2 for path in (tmp_path / "out").rglob("*.mpy")} == {0}


def test_several_packs_are_built_into_one_firmware(bundle, cli, pack, require_tool, tmp_path):
    folder = bundle("c", "--profile", "lg-18650hg2")
    (folder / "user.c").write_text("""
        #include <stdio.h>
        #include "agvbms.h"
        int main(void) {
            const agvbms_profile *packs[] = {&agvbms_profile_profile, &agvbms_profile_lg_18650hg2};
            for (int k = 0; k < 2; ++k) {
                agvbms_gauge gauge;
                agvbms_start(&gauge, packs[k], NULL);
                agvbms_step(&gauge, packs[k], 0.0f, k ? 3.7f : 25.9f, 20.0f);
                printf("%f ", gauge.estimate.capacity_ah);
            }
            return packs[0] != &agvbms_pack_profile;
        }
    """)
    output([require_tool("gcc"), "user.c", "agvbms.c", "-lm"], folder)
    blobs = [folder / "profiles" / f"{name}.bin" for name in ("profile", "lg_18650hg2")]
    capacities = [load_profile(blob).capacity_ah for blob in blobs]
    assert list(map(float, output([folder / "a.out"], folder).split())) == pytest.approx(
        capacities, rel=0.05
    )
    twice = ("--profile", pack, "--profile", pack, "--target", "c", "-o", tmp_path / "out")
    assert "would both be named profile" in cli("bundle", *twice).refusal()


def test_mip_installs_the_bundle_and_the_four_lines_run(bundle, workload, require_tool, tmp_path):
    micropython = require_tool("micropython")
    require_tool("mpy-cross")
    folder, board = bundle("micropython"), tmp_path / "board"
    board.mkdir()
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/package.json"
        try:
            output([micropython, "-c", f"import mip; mip.install({address!r}, target='.')"], board)
        finally:
            server.shutdown()
    (board / "pack.json").write_bytes((folder / "pack.json").read_bytes())
    (board / "main.py").write_text(FOUR_LINES.format(*workload.readings[1:, 0]))
    printed = [float(word) for word in output([micropython, "main.py"], board).split()]
    assert printed == pytest.approx(expected(workload)[0], abs=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--target", "c", "--arch", "x64"], "--arch is for --target micropython"),
        (["--target", "micropython", "--arch", "z80"], "--arch z80 is unknown"),
        (["--target", "rust"], "'rust' is not one of"),
        (["--target", "c", "--profile", "nothing.json"], "nothing.json: no such file"),
    ],
)
def test_bad_usage_writes_nothing(cli, pack, tmp_path, options, message):
    assert message in cli("bundle", "--profile", pack, "-o", tmp_path / "out", *options).refusal()
    assert not (tmp_path / "out").exists()


def test_the_mpy_cross_beside_agvbms_serves_without_being_on_path(cli, pack, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    done = cli("bundle", "--profile", pack, "--target", "micropython", "-o", tmp_path / "out")
    assert done.exit_code == 0, done.stderr


def test_a_missing_mpy_cross_writes_nothing(cli, pack, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "mpy_cross", None)
    monkeypatch.setenv("PATH", str(tmp_path))
    done = cli("bundle", "--profile", pack, "--target", "micropython", "-o", tmp_path / "out")
    assert done.exit_code == 3
    assert "pip install mpy-cross" in done.stderr
    assert not (tmp_path / "out").exists()
