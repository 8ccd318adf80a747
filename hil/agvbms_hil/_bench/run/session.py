"""One run from its first command to its last, and every way out of it."""

import math
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path

from agvbms_hil._bench.run.progress import show_progress
from agvbms_hil._bench.run.recorder import Recorder, Trial
from agvbms_hil._bench.run.run_manifest import Record
from agvbms_hil._bench.run.runner import Runner
from agvbms_hil._bench.run.simulation import Simulation
from agvbms_hil._bench.safety import preflight
from agvbms_hil._bench.safety.signals import collect_signals
from agvbms_hil._bench.safety.watchdog import Watchdog
from agvbms_hil._bench.setup.bench_file import BenchFile
from agvbms_hil._bench.setup.equipment import Equipment, open_equipment
from agvbms_hil._bench.setup.pack import Pack
from agvbms_hil._bench.setup.plan import Plan, draws
from agvbms_hil._bench.setup.stop_reason import Stop, signalled
from agvbms_hil._instruments.clock import RealClock
from agvbms_hil._instruments.port import InstrumentError
from agvbms_hil._instruments.switching_off import alarm, describe_unconfirmed, switch_off
from agvbms_host._cli import console
from agvbms_host._errors import InputError, ToolError

_REAL_POLL_S = 0.5


@dataclass(frozen=True)
class Job:
    """All that a run needs."""

    title: str
    plan: Plan
    pack: Pack
    bench: BenchFile
    folder: Path
    remedy: str  # for a plan that draws too much
    trial: Trial | None = None
    gauge_on_board: bool = False
    simulation: Simulation | None = None
    notes: list[str] = field(default_factory=list)


def conduct(job: Job, conclude: Callable[[Record, Recorder], None]) -> Record:
    """Run it, switch off, and have `conclude` add to the record before that is written.

    InputError and ToolError mean that nothing was switched on.
    """
    preflight.check_pack(job.plan, job.pack, job.remedy)
    preflight.check_equipment(job.plan, job.pack, job.bench, job.gauge_on_board)
    clock = job.simulation.clock if job.simulation else RealClock()
    record = Record(job.folder, job.title, job.plan, job.pack, bool(job.simulation), job.notes)
    watchdog = None
    all_off = True
    shield = ExitStack()
    try:
        with open_equipment(job.bench, clock, job.gauge_on_board) as equipment:
            _make_ready(job, equipment, record)
            recorder = _open_recording(job, record, equipment)
            signals = shield.enter_context(collect_signals())
            try:
                # Emulators in this process would die with it, so they need no watchdog.
                if not job.simulation:
                    watchdog = Watchdog(equipment.switched, equipment.patience_s, record.path)
                    record.note_watchdog(watchdog.pid)
                all_off = False
                _run(job, equipment, recorder, record, signals, watchdog)
                all_off = not record.unconfirmed_off
            finally:
                if watchdog and all_off:
                    watchdog.leave(all_off=True)
                    watchdog = None
                recorder.close()
            record.write()
        if not record.hurried:
            shield.close()  # a fit takes a while, and may be interrupted
        conclude(record, recorder)
        record.write()
    finally:
        if watchdog:  # only now, so that it finds the ports free and the record written
            watchdog.leave(all_off=False)
        shield.close()
    return record


def _make_ready(job: Job, equipment: Equipment, record: Record) -> None:
    """Know each instrument, find it off, and check the plan against it."""
    known, problems = [], []
    for instrument in equipment.switched:
        try:
            instrument.clear_line()
            instrument.synchronise()
            known.append(instrument)
            if instrument.is_on():
                record.notes.append(f"the {instrument.role} was found on, and was switched off")
        except InstrumentError as error:
            problems.append(
                f"{error}. Nothing was switched on. Check the [{instrument.role}] of "
                f"{job.bench.name}; `agvbms bench find {instrument.port.name}` says what is there."
            )
    # One that was left on goes off, whatever is wrong with the other.
    if unconfirmed := switch_off(known, equipment.clock):
        raise ToolError(f"the run did not start.\n{alarm(describe_unconfirmed(unconfirmed))}")
    if problems:
        raise ToolError(problems[0])
    for instrument in equipment.switched:
        preflight.check_instrument(instrument, job.plan, job.pack, job.remedy)
    load = equipment.load
    if load and not all(load.arms_cutoff(draw.steady) for draw in draws(job.plan)):
        record.notes.append(
            "the load has no cut-off of its own for this plan: if this computer loses power, it "
            "drains the pack"
        )
    for board in equipment.boards:
        board.port.fileno()


def _open_recording(job: Job, record: Record, equipment: Equipment) -> Recorder:
    try:
        record.begin(equipment)
        recorder = Recorder(job.folder, job.trial)
    except OSError as error:
        raise InputError(
            f"{job.folder}: cannot be written ({error.strerror}). Choose another place."
        ) from error
    record.tell_notes()
    return recorder


def _run(
    job: Job,
    equipment: Equipment,
    recorder: Recorder,
    record: Record,
    signals: list[int],
    watchdog: Watchdog | None,
) -> None:
    """Between the first switching on and the last off, nothing here writes to the terminal."""

    def beat() -> None:
        if watchdog:
            watchdog.beat()

    def beat_if_heard() -> None:
        with suppress(Stop):
            beat()

    set_pace = job.simulation.set_pace if job.simulation else lambda _: _REAL_POLL_S
    runner = Runner(job.plan, job.pack, equipment, recorder, signals, beat, set_pace)
    with show_progress(job.plan, recorder):
        try:
            runner.run(record.tell_notes)
            stop = Stop("finished", "the plan was completed")
        except Stop as raised:
            stop = raised
        except InstrumentError as error:
            stop = Stop("instrument", str(error))
        except Exception as error:  # noqa: BLE001 - a bug is one more way out
            stop = Stop("error", f"an error in agvbms: {error!r}")
        finally:
            ended_s = runner.monitor.time_s
            in_order = sorted(equipment.switched, key=lambda one: one is not runner.active)
            unconfirmed = describe_unconfirmed(switch_off(in_order, equipment.clock, beat_if_heard))
        set_pace(_REAL_POLL_S)
        flowing_a = runner.monitor.current_afterwards()
        recorder.end_stage()
    if signals and not stop.status:  # too late to stop this run, but not a script's next
        stop = signalled(signals[0])
    if abs(flowing_a) > 2 * runner.noise_a:
        unconfirmed.append(f"the shunt still measures {flowing_a:.3g} A")
    elif unconfirmed and not math.isnan(flowing_a):
        unconfirmed.append("the shunt measures no current at present")
    record.end(stop, ended_s, unconfirmed, runner, recorder, equipment)
    if unconfirmed:
        with suppress(OSError):  # the terminal may be gone
            console.message(alarm(unconfirmed))
