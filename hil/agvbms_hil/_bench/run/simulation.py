"""`--simulate`: the emulators behind the same drivers, on a virtual clock."""

import bisect
import dataclasses
import json
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from agvbms import Profile
from agvbms._kernels.model.learned import Learned, learned_loaded_v
from agvbms._kernels.model.tables import Circuit as Tables
from agvbms._kernels.model.tables import circuit_resistance_ohm, model_read
from agvbms_hil._bench.setup.bench_file import BOARD, BenchFile
from agvbms_hil._bench.setup.pack import Pack
from agvbms_hil._bench.setup.plan import Plan, charges, draws
from agvbms_hil._emulators import rig as rigs
from agvbms_hil._emulators.device import Device
from agvbms_hil._emulators.shunt import Shunt
from agvbms_hil._emulators.timeline import VirtualTimeline
from agvbms_hil._instruments.connection import Connection
from agvbms_host._errors import InputError
from agvbms_host._files.rules import advice
from agvbms_host._profiles.store import parameters_of
from agvbms_host._simulation.battery import PackDesign
from agvbms_host._simulation.cells import bounded_exp

ORIGIN_KEY = "simulated_pack"  # under a profile's "fit": the plant that it was identified on

_TRUE_CAPACITY = 0.96  # of the label's
_CLIFF_SOC = 0.004
_FAULTS = {
    "load": rigs.DEVICE_FAULTS,
    "supply": rigs.DEVICE_FAULTS,
    "shunt": rigs.SHUNT_FAULTS,
    "pack": rigs.PACK_FAULTS,
}


class Simulation:
    """`bench` is the given one, with the emulators' ports."""

    def __init__(self, rig: rigs.Rig, clock: VirtualTimeline, bench: BenchFile) -> None:
        self.rig, self.clock = rig, clock
        self.parts: dict[str, Device | Shunt] = {}
        ports = {}
        for role, connection in (("load", bench.load), ("supply", bench.supply)):
            if connection:
                if connection.driver not in rigs.DEVICES:
                    raise InputError(f"{bench.name}: {connection.driver} has no emulator.")
                self.parts[role] = device = rig.add_device(connection)
                ports[role] = device.connection
        self._shunt = rig.add_shunt() if bench.shunt else None
        if self._shunt:
            self.parts["shunt"] = self._shunt
            ports["shunt"] = Connection(BOARD, self._shunt.wire.port)
        self.bench = BenchFile(bench.name, **ports)

    def set_pace(self, row_s: float) -> float:
        """One sample and one poll for each row, rather than hundreds."""
        if self._shunt:
            self._shunt.set_period(row_s)
        return row_s

    def plant_soc(self) -> float:
        """The truth."""
        return self.rig.battery.soc

    def inject(self, order: str) -> None:
        """Arrange a fault, given as PART:FAULT@SECONDS."""
        what, _, when = order.partition("@")
        role, _, fault = what.partition(":")
        roles = [*self.parts, "pack"]
        if role not in roles:
            raise InputError(f"--inject {order}: there is no part {role!r}. {advice(role, roles)}")
        if fault not in _FAULTS[role]:
            raise InputError(f"--inject {order}: no such fault. {advice(fault, _FAULTS[role])}")
        try:
            time_s = float(when)
        except ValueError:
            time_s = math.nan
        if not time_s >= 0:
            raise InputError(f"--inject {order}: needs a time, as in {what}@60.")
        self.clock.at(time_s, partial(self.rig.fail, self.parts.get(role), fault))


@contextmanager
def simulate(
    design: PackDesign, soc: float, bench: BenchFile, faults: Sequence[str] = ()
) -> Iterator[Simulation]:
    """No port that the bench names is touched."""
    clock = VirtualTimeline()
    with rigs.Rig(design, soc, clock) as rig:
        simulation = Simulation(rig, clock, bench)
        for order in faults:
            simulation.inject(order)
        yield simulation


def attach_gauge_board(
    simulation: Simulation, profile: Path, pack: Pack, estimator: str, stack: ExitStack
) -> None:
    """Wire the vehicle's firmware to the pack, on real MicroPython with an emulated INA228."""
    from agvbms_hil._chips.board import EmulatedBoard

    rig, clock, circuit = simulation.rig, simulation.clock, simulation.rig.circuit
    configuration = rig.folder / "vehicle.toml"
    configuration.write_text(
        f'format_version = 1\nvehicle_id = "emulated"\n'
        f"profile = {json.dumps(str(profile.absolute()), ensure_ascii=False)}\n"
        f'[gauge]\nestimator = "{estimator}"\n'
        f'[sensor]\ntype = "ina228"\nsample_hz = 4\nsda_pin = 4\nscl_pin = 5\n'
        f"shunt_ohm = {0.1 / pack.max_current_a:.6f}\nmax_current_a = {pack.max_current_a:.4f}\n"
        "[thermistor]\npin = 26\nbeta_k = 3950\n",
        encoding="utf-8",
    )
    board = stack.enter_context(EmulatedBoard(rig.folder / "board"))
    board.install(configuration)

    def feed(drawn_as: float, volt_seconds: float) -> None:
        rig.catch_up()
        means = circuit.drawn_as - drawn_as, circuit.volt_seconds - volt_seconds  # over a second
        board.advance(1.0, *means, rig.battery.temperature_c)
        clock.wrote = True
        clock.at(clock.now_s() + 1.0, partial(feed, circuit.drawn_as, circuit.volt_seconds))

    clock.at(clock.now_s() + 1.0, partial(feed, circuit.drawn_as, circuit.volt_seconds))
    simulation.bench = dataclasses.replace(simulation.bench, gauge=Connection(BOARD, board.port))


def usual_bench(plan: Plan, pack: Pack) -> BenchFile:
    """A DL3021, a KA3005P and a shunt board; larger instruments where the plan needs them."""
    peak_a = max((draw.peak_a(pack.min_v) for draw in draws(plan)), default=0.0)
    load = Connection("rigol-dl3000", "")
    if pack.max_v > 150 or peak_a > 40 or peak_a * pack.max_v > 200:
        load = _large("scpi-load", pack.max_v, peak_a)
    supply = Connection("ka3005p", "")
    if pack.max_v > 30 or pack.charge_a > 5:
        supply = _large("scpi-supply", pack.max_v, pack.charge_a)
    return BenchFile(
        "the simulation", load, supply if charges(plan) else None, Connection(BOARD, "")
    )


def _large(driver: str, volts: float, amps: float) -> Connection:
    max_v, max_a = math.ceil(1.2 * volts), math.ceil(1.2 * amps) or 1
    return Connection(driver, "", max_v=max_v, max_a=max_a, max_w=max_v * max_a)


def unknown_pack(pack: Pack) -> PackDesign:
    """A typical pack of that chemistry, a little smaller than its label says."""
    return PackDesign(pack.chemistry, pack.cells_series, _TRUE_CAPACITY * pack.capacity_ah)


def describe_origin(design: PackDesign) -> dict[str, Any]:
    """What a profile keeps, so that a replay meets the very pack that was identified."""
    return {name: getattr(design, name) for name in ("chemistry", "cells_series", "capacity_ah")}


def origin_of(document: dict[str, Any]) -> PackDesign | None:
    """The simulated pack that a profile was identified on, if it was."""
    match document:
        case {"fit": {"simulated_pack": {"capacity_ah": float(capacity_ah)} as origin}}:
            design = PackDesign(
                document["chemistry"], document["pack"]["cells_series"], capacity_ah
            )
            if origin == describe_origin(design) and 0 < capacity_ah < 1e6:
                return design
    return None


def look_alike(profile: Profile) -> PackDesign:
    """A pack with a profile's capacity, voltage curve and resistance, and dynamics of its own."""
    model, tables = parameters_of(profile).model, Tables()
    temperature_c = min(max(model.usual_temperature_c, 0.0), 35.0)
    socs, volts = list(model.ocv_soc), []
    for soc, ocv_v in zip(socs, model.ocv_v, strict=True):
        model_read(tables, model, soc, temperature_c)
        volts.append(ocv_v + tables.shift_v)
    load_a = model.working_a / 2
    rested_v, loaded_v = (
        learned_loaded_v(
            tables, Learned(), model, profile.capacity_ah, 0.6, temperature_c, amps, amps
        )
        for amps in (0.0, load_a)
    )
    model_read(tables, model, 0.6, temperature_c)
    brief_ohm = max(circuit_resistance_ohm(tables, model, load_a), 1e-6)
    settled_ohm = max((rested_v - loaded_v) / load_a, 1.1 * brief_ohm)
    cliff_v = max(volts[0] - profile.min_v, 0.02 * profile.min_v)

    def open_circuit_v(soc: float) -> float:
        knot = min(max(bisect.bisect(socs, soc), 1), len(socs) - 1)
        share = (soc - socs[knot - 1]) / (socs[knot] - socs[knot - 1])
        curve_v = volts[knot - 1] + share * (volts[knot] - volts[knot - 1])
        return curve_v - cliff_v * bounded_exp(-soc / _CLIFF_SOC)

    return PackDesign(
        profile.chemistry,
        parameters_of(profile).pack.cells_series,
        profile.capacity_ah,
        resistance_ohm=settled_ohm,
        lagging_share=1 - brief_ohm / settled_ohm,
        lag_s=300.0,
        diffusion_s=300.0,
        hysteresis_v=tables.hysteresis_v,
        open_circuit_v=open_circuit_v,
        ambient_c=temperature_c,
    )
