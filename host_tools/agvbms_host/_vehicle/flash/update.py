"""Updating a board so that, whenever it is cut short, the old or the new firmware boots."""

import base64
import hashlib
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import PurePosixPath

from agvbms_host._cli import console
from agvbms_host._errors import InputError, ToolError
from agvbms_host._targets.bundle.bytecode import Modules
from agvbms_host._vehicle.flash.connection import Board, BoardError
from agvbms_host._vehicle.flash.image import Files, boot_file, import_code
from agvbms_host._vehicle.flash.platforms import Identity
from agvbms_host._vehicle.flash.slots import SLOTS, slot_in_use

OLDEST_MICROPYTHON = (1, 23)
KEPT_MAIN = "main-before-agvbms.py"
_NEW_MAIN = "agvbms-main.new"
_PIECE_BYTES = 768
_TRIAL_TIMEOUT_S = 60.0
_FEED_EVERY_S = 1.0
_SPARE_BLOCKS = 12  # for folders, main.py and the saved state
_UNCHANGED = "The board keeps the firmware that it had."


@dataclass(frozen=True)
class Update:
    """What was done."""

    machine: str
    micropython: str
    slot: str
    files: int
    copied_files: int
    copied_bytes: int
    free_heap_bytes: int
    native: bool


def update(
    board: Board,
    identity: Identity,
    data: Files,
    build: Callable[[], Modules],
    *,
    replace_main: bool,
) -> Update:
    """Fill the idle slot, verify it, load it once on trial, and only then switch to it."""
    with ThreadPoolExecutor(1) as builder:
        building = builder.submit(build)
        while wait([building], _FEED_EVERY_S).not_done:  # the stopped gauge's watchdog runs on
            board.run("guard()")
        modules = building.result()
    files = {**modules.files, **data}
    _check_release(board.port, identity.version, identity.mpy & 0xFF, files)
    if modules.fallback:
        console.warn(f"the gauge will run as bytecode, which is slower: {modules.fallback}")
    main_py = board.ask("head('main.py')")
    in_use = slot_in_use(main_py or b"")
    is_foreign = bool(main_py) and in_use is None
    if is_foreign and not replace_main:
        raise InputError(
            f"{board.port}: the board has a main.py that is not from agvbms. Give --replace-main "
            f"to keep it as {KEPT_MAIN} and go on."
        )
    board.run("guard()\nforget_firmware()")
    slot = SLOTS[in_use == SLOTS[0]]
    try:
        copied = _fill(board, slot, {f"{slot}/{name}": data for name, data in files.items()})
        free_heap_bytes = _try_out(board, slot)
        _copy(board, {_NEW_MAIN: boot_file(slot)})
        if is_foreign:
            board.run(
                f"with open({KEPT_MAIN!r}, 'wb') as target, open('main.py', 'rb') as old:\n"
                " while target.write(old.read(512)): feed()"
            )
        board.run(f"os.rename({_NEW_MAIN!r}, 'main.py')\nhasattr(os, 'sync') and os.sync()")
    except BoardError as error:
        raise ToolError(f"{error} {_UNCHANGED}") from error
    size = sum(map(len, copied.values()))
    return Update(
        identity.machine,
        identity.micropython,
        slot,
        len(files),
        len(copied),
        size,
        free_heap_bytes,
        modules.native,
    )


def _check_release(port: str, version: tuple[int, ...], mpy_version: int, files: Files) -> None:
    if tuple(version) < OLDEST_MICROPYTHON:
        raise ToolError(
            f"{port}: the board runs MicroPython {version[0]}.{version[1]}. Install "
            f"{OLDEST_MICROPYTHON[0]}.{OLDEST_MICROPYTHON[1]} or later."
        )
    ours = files["agvbms/__init__.mpy"][1]
    if mpy_version != ours:
        raise ToolError(
            f"{port}: the board reads .mpy files of version {mpy_version}, and mpy-cross writes "
            f"{ours}. Run `pip install mpy-cross=={version[0]}.{version[1]}.*`."
        )


def _fill(board: Board, slot: str, files: Files) -> Files:
    """Make the slot hold exactly these files, and give those that had to be copied."""
    board.run(f"make_folder({slot!r})")
    present = board.ask(f"digests({slot!r})")
    missing = {path: data for path, data in files.items() if present.get(path) != _digest(data)}
    for path in present:
        if path in missing or path not in files:
            board.run(f"os.remove({path!r})")
    free_bytes, block_bytes = board.ask("free_bytes()")
    blocks = _SPARE_BLOCKS + sum(len(data) // block_bytes + 1 for data in missing.values())
    if blocks * block_bytes > free_bytes:
        raise ToolError(
            f"{board.port}: the update needs {blocks * block_bytes // 1024} KB of the board's "
            f"flash, and {free_bytes // 1024} KB are free. Remove other files. {_UNCHANGED}"
        )
    for folder in sorted(
        {folder for path in missing for folder in PurePosixPath(path).parents[:-2]}
    ):
        board.run(f"make_folder({str(folder)!r})")
    _copy(board, missing)
    return missing


def _copy(board: Board, files: Files) -> None:
    """Copy files, and read each back. A serial line has no checksum, and flash wears."""
    with console.progress("Copying", sum(map(len, files.values()))) as advance:
        for path, data in files.items():
            board.run(f"target = open({path!r}, 'wb')")
            for start in range(0, len(data), _PIECE_BYTES):
                piece = data[start : start + _PIECE_BYTES]
                board.run(f"put({base64.b64encode(piece)!r})")
                advance(len(piece))
            board.run("target.close()")
            if board.ask(f"digest({path!r})") != _digest(data):
                raise ToolError(
                    f"{board.port}: {path} reads back wrong. {_UNCHANGED} Run this again; if it "
                    "recurs, try another cable or board."
                )


def _try_out(board: Board, slot: str) -> int:
    try:
        return int(board.ask(f"trial({slot!r}, {import_code(slot)!r})", _TRIAL_TIMEOUT_S))
    except BoardError as error:
        if error.reason.startswith("MemoryError"):
            raise ToolError(
                f"{board.port}: the board has too little RAM for this configuration. Drop [mqtt] "
                f"and use `agvbms bridge`, or take a larger board. {_UNCHANGED}"
            ) from error
        if re.search("no module named '(socket|network)'", error.reason):
            raise ToolError(
                f"{board.port}: the board's MicroPython has no network. Drop [mqtt] and [wifi] and "
                f"use `agvbms bridge`, or install the build for a board with Wi-Fi. {_UNCHANGED}"
            ) from error
        raise


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
