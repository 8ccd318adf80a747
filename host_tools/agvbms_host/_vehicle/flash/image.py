"""The files that a board gets.

All but main.py go in one of two folders, the slots. An update fills the slot that is not in use,
and then replaces main.py, which names the slot: that one rename is the whole switch.
"""

import ast
import json
from copy import deepcopy
from dataclasses import replace
from pathlib import Path, PurePosixPath

from agvbms._sensors.choice import DRIVERS
from agvbms_host._errors import InputError
from agvbms_host._files.rules import Table
from agvbms_host._targets.bundle.bytecode import Modules, compile_modules
from agvbms_host._targets.bundle.targets import blob_of
from agvbms_host._targets.runtimes.firmware import firmware_sources
from agvbms_host._vehicle.config.vehicle_profile import vehicle_profile
from agvbms_host._vehicle.flash.platforms import Identity
from agvbms_host._vehicle.flash.slots import BOOT_MARK
from agvbms_host._vehicle.telemetry.certificates import for_board

Files = dict[str, bytes]

_ENTRY_MODULES = ("agvbms._vehicle.board", "agvbms._vehicle.measuring")
_GAUGE_ROOTS = ("agvbms/__init__.py", "agvbms/saved.py", "agvbms/_vehicle/loop.py")
_CPYTHON_ONLY = "agvbms/_telemetry/system_network.py"
_LONGEST_PASSWORD_BYTES = 1024
_LOADING_THRESHOLD_BYTES = 8192
# An ESP32's radio and Python's heap draw on the same RAM, and the heap takes what it finds.
_RADIO_FIRST = b"""
try:
    import network

    network.WLAN(network.STA_IF).active(True)
except Exception:  # the link tries again, and reports it
    pass
"""


def import_code(slot: str) -> str:
    """Statements that import a slot's `Application`."""
    return (
        "import gc, sys\n\n"
        "# Collecting often packs what loads at one end of the heap, and keeps the rest whole.\n"
        f"gc.threshold({_LOADING_THRESHOLD_BYTES})\n"
        f'sys.path.insert(0, "{slot}")\n'
        "import agvbms_first\n"
        "from agvbms._vehicle.board import Application\n"
    )


def boot_file(slot: str) -> bytes:
    """The main.py that runs a slot."""
    return (
        f"{BOOT_MARK}{slot}\n"
        "# `agvbms flash` replaces this file.\n"
        f"{import_code(slot)}\n"
        f'Application("{slot}").run()\n'
    ).encode()


def application_modules(config: Table, board: Identity | None = None) -> Modules:
    """The code of a slot: native for a `board` where it can be, and otherwise bytecode."""
    sources = _application_sources(with_gauge=bool(config["profile"]))
    sources["agvbms_first.py"] = _RADIO_FIRST * bool(config["wifi"])
    estimator = config["gauge"].get("estimator") or "default"
    if board is None or not config["profile"]:
        return compile_modules(sources, None, estimator)
    if board.architecture is None:
        reason = f"this build of MicroPython {board.micropython} loads no native module of ours."
        return replace(compile_modules(sources, None, estimator), fallback=reason)
    return compile_modules(sources, board.architecture, estimator)


def image_files(config: Table, modules: Modules | None = None) -> Files:
    """A slot's files, by relative path; by default with portable bytecode."""
    return {**(modules or application_modules(config)).files, **data_files(config)}


def data_files(config: Table) -> Files:
    """The files of a slot that are not code."""
    config, files = deepcopy(config), {}
    step_s = 1.0
    if config["profile"]:
        profile = vehicle_profile(config)
        step_s, files["pack.bin"], config["profile"] = profile.step_s, blob_of(profile), "pack.bin"
    for name in ("sensor", "mqtt", "wifi"):
        for key, path in (config[name] or {}).items():
            if path and key.endswith("file"):
                config[name][key] = f"{name}-{key}"
                files[config[name][key]] = _converted(key, Path(path), step_s)
    config["state_folder"] = None  # a path of the host's
    files["vehicle.json"] = json.dumps(config, separators=(",", ":"), ensure_ascii=False).encode()
    return files


def _converted(key: str, path: Path, step_s: float) -> bytes:
    if key == "file":
        from agvbms_host._vehicle.config.recording import pack_log

        return pack_log(path, step_s)
    if key != "password_file":
        return for_board(path)
    try:
        with path.open("rb") as file:
            password = file.read(_LONGEST_PASSWORD_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    if len(password) > _LONGEST_PASSWORD_BYTES or len(password.strip().splitlines()) != 1:
        raise InputError(f"{path}: is not a password on one line. Check the path.")
    return password


def _application_sources(*, with_gauge: bool) -> Files:
    """The modules that the application can come to import."""
    sources = firmware_sources()
    sources.pop(_CPYTHON_ONLY, None)
    if not with_gauge:  # the less there is on the heap, the sooner it is collected
        sources |= dict.fromkeys(_GAUGE_ROOTS, b"")
    reached: Files = {}
    names = [*_ENTRY_MODULES, *(f"agvbms._sensors.{module}" for module, _ in DRIVERS.values())]
    for name in names:
        module = PurePosixPath(*name.split("."))
        for path in (
            f"{module}.py",
            *(f"{part}/__init__.py" for part in (module, *module.parents)),
        ):
            if path in sources and path not in reached:
                reached[path] = sources[path]
                names += _imported_names(sources[path])
    return dict(sorted(reached.items()))


def _imported_names(source: bytes) -> list[str]:
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{node.module}", *(f"{node.module}.{alias.name}" for alias in node.names)]
    return names
