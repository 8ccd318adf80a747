"""PyBaMM packs that have lost lithium or active material, and gained resistance."""

import os
from dataclasses import dataclass
from functools import cache

import numpy as np
from fixtures import duty, plant
from fixtures.sensors import TESTER, measure, vehicle_sensors

ROW_S = 5.0


@dataclass(frozen=True)
class Wear:
    """Shares lost, and the resistance gained as volts a cell at 1C."""

    lithium: float = 0.0
    negative: float = 0.0
    positive: float = 0.0
    drop_v: float = 0.0

    def times(self, share):
        return Wear(*(share * value for value in vars(self).values()))


class AgedPlant(plant.Plant):
    def __init__(self, chemistry, wear):
        super().__init__(chemistry, ROW_S)
        self._solver, self._model = _build(chemistry, wear)

    def refill(self):
        self.charge(self.design.charge_rate * self.design.nominal_ah, until_soc=2.0)
        self.rest(1800)


def _build(chemistry, wear):
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    import pybamm

    design = plant.PACKS[chemistry]
    options = {"heat of mixing": "false", "contact resistance": "true"}
    values = pybamm.ParameterValues({"nmc": "Chen2020", "lfp": "Prada2013"}[chemistry])
    for side, lost in (("negative", wear.negative), ("positive", wear.positive)):
        values[f"{side.title()} electrode active material volume fraction"] *= 1 - lost
        values[f"Initial concentration in {side} electrode [mol.m-3]"] *= (1 - wear.lithium) / (
            1 - lost
        )
    values.set_initial_state(1.0)
    values.update({"Contact resistance [Ohm]": wear.drop_v / design.cell_nominal_ah})
    if chemistry == "nmc":
        options["thermal"] = "lumped"
    else:
        options["open-circuit potential"] = ("single", "one-state hysteresis")
        values.update(plant._hysteresis(values["Positive electrode OCP [V]"]))
    values["Lower voltage cut-off [V]"] = design.cell_min_v - 0.1
    values["Upper voltage cut-off [V]"] = design.cell_max_v + 0.3
    values[plant._CURRENT] = "[input]"
    outputs = [plant._VOLTAGE, plant._TEMPERATURE]
    solver = pybamm.IDAKLUSolver(rtol=1e-5, atol=1e-7, output_variables=outputs)
    model = pybamm.lithium_ion.SPMe(options)
    simulation = pybamm.Simulation(model, parameter_values=values, solver=solver)
    simulation.build()
    return solver, simulation.built_model


@cache
def slow_test(chemistry, wear):
    """A C/20 discharge from full, as a tester logs it, and the capacity that it shows."""
    pack = AgedPlant(chemistry, wear)
    pack.row_s = 60.0
    pack.rest(600)
    while pack.draw(pack.design.nominal_ah / 20, 7200):
        pass
    return measure(chemistry, pack.truth(), TESTER, seed=1), pack.ah_discharged


@cache
def working_cycle(chemistry, wear, seed, offset_a=0.0):
    """Missions from full to the cut-off and a whole charge, as a vehicle's sensors log them."""
    pack, random = AgedPlant(chemistry, wear), np.random.default_rng(seed)
    pack.rest(120)
    while duty._mission(pack, random):
        pass
    pack.rest(900)
    pack.refill()
    return measure(chemistry, pack.truth(), vehicle_sensors(offset_a), seed)
