"""run.json: the instruments, the settings and how the run ended."""

import datetime as dt
import json
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

import agvbms
from agvbms_hil._bench.run.identification import TESTS
from agvbms_hil._bench.run.recorder import LOG_FILE, SAMPLES_FILE, Recorder
from agvbms_hil._bench.run.runner import Runner
from agvbms_hil._bench.setup.equipment import Equipment
from agvbms_hil._bench.setup.pack import Pack
from agvbms_hil._bench.setup.plan import Plan, draws
from agvbms_hil._bench.setup.stop_reason import Stop
from agvbms_host._cli import console
from agvbms_host._cli.console import _plain
from agvbms_host._errors import InputError
from agvbms_host._files.atomic import write_text

FORMAT, FORMAT_VERSION = "agvbms-bench-run", 1
RECORD_FILE, PAGE_FILE, JUNIT_FILE = "run.json", "report.html", "junit.xml"
PROFILE_FILE = "profile.json"
ON_TIME_S = 0.05

_RESERVE_FILE = ".reserve"
_RESERVE_BYTES = 1 << 19  # given back at the end, so that a full disk still takes the results
_STREAM_BYTES_PER_S = 3600


def read_record(path: Path) -> dict[str, Any]:
    """A run's record, or nothing if that is not one."""
    with suppress(OSError, ValueError, RecursionError):
        document = json.loads(path.read_bytes())
        if isinstance(document, dict) and document.get("format") == FORMAT:
            return document
    return {}


def _outputs(stages: list[object]) -> list[str]:
    tests = [f"{name}.csv" for name in TESTS if name in stages]
    fitted = [PROFILE_FILE] * bool(tests)
    return [SAMPLES_FILE, LOG_FILE, RECORD_FILE, PAGE_FILE, JUNIT_FILE, *fitted, *tests]


def _simulated_outputs(document: dict[str, Any]) -> list[str]:
    match document:
        case {"simulated": True, "plan": list(stages)}:
            return _outputs([stage.get("name") for stage in stages if isinstance(stage, dict)])
    return []


class Record:
    """Written before the first switching on, and again afterwards."""

    def __init__(
        self, folder: Path, title: str, plan: Plan, pack: Pack, simulated: bool, notes: list[str]
    ) -> None:
        """Refuses to replace any file but an earlier simulation's."""
        self.folder, self.path = folder, folder / RECORD_FILE
        self.notes = list(notes)
        self._notes_told = 0
        self.unconfirmed_off: list[str] = []
        self.failures: list[str] = []  # results that could not be written
        self.stop: Stop | None = None
        self._plan = plan
        self.document: dict[str, Any] = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "agvbms_version": agvbms.__version__,
            "title": title,
            "simulated": simulated,
            "started": dt.datetime.now(dt.UTC).isoformat(timespec="seconds"),
            "passed": None,
            "ending": None,
            "off_doubts": None,
            "guardian": None,
            "pack": asdict(pack),
            "plan": [{"name": one.name, "expected_s": round(one.expected_s, 1)} for one in plan],
            "notes": self.notes,
        }
        self._outputs = _outputs([stage.name for stage in plan])
        replaceable = _simulated_outputs(read_record(self.path))
        for name in self._outputs:
            with suppress(OSError):
                if (folder / name).exists() and name not in replaceable:
                    raise InputError(
                        f"{folder}: already holds {name}, and a recording is never overwritten. "
                        "Choose a new folder."
                    )

    @property
    def hurried(self) -> bool:
        """Whether someone is waiting for the end: to act on an alarm, or having asked for it."""
        return bool(self.unconfirmed_off or (self.stop and self.stop.reason == "signal"))

    def tell_notes(self, *more: str) -> None:
        """Add these, and warn of all that the user has not yet seen."""
        self.notes.extend(more)
        untold, self._notes_told = self.notes[self._notes_told :], len(self.notes)
        for note in untold:
            console.warn(note)

    def begin(self, equipment: Equipment) -> None:
        """Make the folder, and note the instruments. Raises OSError or InputError."""
        self.document["instruments"] = instruments = {
            one.role: {
                **asdict(one.connection),
                **asdict(one.ratings),
                "baud": one.port.baud,
                "identity": one.identity,
            }
            for one in equipment.switched
        }
        for role, board in (("shunt", equipment.shunt), ("gauge", equipment.gauge)):
            if board:
                instruments[role] = {"port": board.port.name, "baud": board.port.baud}
        self.folder.mkdir(parents=True, exist_ok=True)
        for name in self._outputs:
            (self.folder / name).unlink(missing_ok=True)
        if equipment.shunt and not self.document["simulated"]:
            needed = _STREAM_BYTES_PER_S * sum(stage.expected_s for stage in self._plan)
            if (free := shutil.disk_usage(self.folder).free) < needed:
                self.notes.append(
                    f"at 100 Hz the samples need {needed / 1e6:.0f} MB, and {free / 1e6:.0f} MB "
                    "is free; a full disk ends the run"
                )
        if not equipment.shunt and draws(self._plan):
            self.notes.append("without a shunt board, the pack's temperature is not watched")
        try:
            (self.folder / _RESERVE_FILE).write_bytes(np.random.default_rng().bytes(_RESERVE_BYTES))
        except OSError:
            (self.folder / _RESERVE_FILE).unlink(missing_ok=True)
            raise
        self._write()

    def note_watchdog(self, pid: int) -> None:
        """`switched_off` stays null unless it has to act."""
        self.document["guardian"] = {"pid": pid, "switched_off": None}
        self._write()

    def end(
        self,
        stop: Stop,
        time_s: float,
        unconfirmed_off: list[str],
        runner: Runner,
        recorder: Recorder,
        equipment: Equipment,
    ) -> None:
        """Note how it went."""
        self.stop, self.unconfirmed_off = stop, unconfirmed_off
        stream = equipment.shunt.stream if equipment.shunt else None
        late_s = np.abs(np.array(runner.lateness_s))
        self.document.update(
            ending={"reason": stop.reason, "message": stop.message, "time_s": round(time_s, 3)},
            off_doubts=unconfirmed_off,
            drawn_ah=recorder.drawn_ah,
            planned_ah=runner.planned_ah,
            stages=[
                {
                    name: getattr(stage, name)
                    for name in ("name", "from_s", "to_s", "drawn_ah", "finished", "armed")
                }
                for stage in recorder.stages
            ],
            samples={
                "taken": recorder.samples,
                "lost": stream.lost if stream else 0,
                "board_restarts": stream.restarts if stream else 0,
            },
            set_points={
                "count": len(late_s),
                "on_time": int(np.sum(late_s <= ON_TIME_S)),
                "latest_s": late_s.max() if len(late_s) else None,
            },
            retries=[{"time_s": round(at_s, 3), "message": text} for at_s, text in runner.retries],
        )

    def write(self) -> None:
        """After the run. A failure is noted, since the user must still hear how it ended."""
        with suppress(OSError):
            (self.folder / _RESERVE_FILE).unlink(missing_ok=True)
        self.attempt(self._write)

    def attempt(self, write: Callable[[], object]) -> None:
        """Write one of the results, or note that it could not be done."""
        try:
            write()
        except InputError as error:
            if str(error) not in self.failures:
                self.failures.append(str(error))

    def _write(self) -> None:
        write_text(self.path, json.dumps(_plain(self.document), indent=2) + "\n")
