"""Checking a plan before anything is switched on. Each refusal is an InputError."""

import math
from dataclasses import astuple

import numpy as np

from agvbms_hil._bench.setup.bench_file import BenchFile
from agvbms_hil._bench.setup.pack import Pack
from agvbms_hil._bench.setup.plan import Draw, Plan, charges, draws
from agvbms_hil._instruments.kinds import Instrument, Load, Supply
from agvbms_host._errors import InputError

_COARSEST_LOAD = 0.3  # the share of a step's charge that resistors may miss
_SLOWEST_CHARGE = 5.0


def check_pack(plan: Plan, pack: Pack, remedy: str) -> None:
    """Against the pack's limits. `remedy` says how to make the currents smaller."""
    peak_a = max((draw.peak_a(pack.min_v) for draw in draws(plan)), default=0.0)
    if peak_a > pack.max_current_a * (1 + 1e-6):
        raise InputError(
            f"the plan draws up to {peak_a:.4g} A, and the pack's limit is "
            f"{pack.max_current_a:.4g} A. {remedy}, or give its rating in --max-current-a."
        )
    expected_s = sum(stage.expected_s for stage in plan if not stage.until_cutoff)
    if expected_s > pack.max_time_s and not charges(plan):
        raise InputError(
            f"the plan takes {expected_s:.0f} s, and --max-time-s is {pack.max_time_s:g}. "
            "Shorten the plan or raise the limit."
        )
    if not charges(plan):
        return
    if pack.needs_protection_board and not pack.protection_board:
        raise InputError(
            f"the bench sees only the sum of {pack.cells_series} lithium cells in series, so one "
            "of them could be overcharged and burn. If a protection board that watches each cell "
            "is fitted, say so with --protection-board."
        )
    if pack.charge_slowness > _SLOWEST_CHARGE:
        raise InputError(
            f"--charge-current-a {pack.charge_a:g} would never fill this pack. Give at least "
            f"{pack.charge_a * pack.charge_slowness / _SLOWEST_CHARGE:.3g}."
        )


def thermistor_user(plan: Plan, pack: Pack) -> str:
    """What cannot do without the pack's temperature, if anything."""
    return "charging" if charges(plan) else "--max-temperature-c" * pack.needs_thermistor


def check_equipment(plan: Plan, pack: Pack, bench: BenchFile, gauge_on_board: bool) -> None:
    """That the bench has what the plan uses."""
    if draws(plan) and not bench.load:
        raise InputError(f"{bench.name}: has no [load]. Add one; `agvbms bench find` writes it.")
    if charges(plan) and not bench.supply:
        raise InputError(
            f"{bench.name}: has no [supply] to charge with. Add one, or charge the pack yourself "
            "and run one test with --full."
        )
    if (user := thermistor_user(plan, pack)) and not bench.shunt:
        raise InputError(
            f"{bench.name}: {user} needs a temperature sensor on the pack. Add a [shunt] board "
            "that has a thermistor."
        )
    if gauge_on_board and not bench.gauge:
        raise InputError(f"{bench.name}: has no [gauge], which --gauge board needs. Add its port.")


def check_instrument(instrument: Instrument, plan: Plan, pack: Pack, remedy: str) -> None:
    """Against the ratings of an instrument that has said what it is."""
    ratings, name = instrument.ratings, f"the {instrument.role} ({instrument.identity})"
    if not all(map(math.isfinite, astuple(ratings))):
        raise InputError(
            f"the ratings of {name} are not known. Give max_v, max_a and max_w from its data sheet "
            f"under [{instrument.role}]."
        )
    # Even one that the plan leaves off has the pack across its terminals.
    asked = [(pack.max_v, ratings.max_v, "V", "Use one that is rated for this pack")]
    if isinstance(instrument, Supply) and charges(plan):
        remedy = "Lower --charge-current-a"
        asked.append((pack.charge_a, ratings.max_a, "A", remedy))
        asked.append((pack.charge_a * pack.charge_v, ratings.max_w, "W", remedy))
    steps = list({id(draw): draw for draw in draws(plan)}.values())
    if isinstance(instrument, Load) and steps:
        asked.append((max(draw.peak_a(pack.min_v) for draw in steps), ratings.max_a, "A", remedy))
        peak_w = pack.max_v * max(draw.peak_a(pack.max_v) for draw in steps)
        asked.append((peak_w, ratings.max_w, "W", remedy))
    for needed, rating, unit, cure in asked:
        if needed > rating * (1 + 1e-6):
            raise InputError(
                f"the plan needs {needed:.4g} {unit}, and {name} is rated for {rating:.4g} {unit}. "
                f"{cure}."
            )
    if isinstance(instrument, Load) and not instrument.exact:
        for draw in steps:
            _check_coarse_load(instrument, draw, pack)


def _check_coarse_load(load: Load, draw: Draw, pack: Pack) -> None:
    middle_v = (pack.min_v + pack.max_v) / 2
    levels_a, which = np.unique(draw.demand.current_at(middle_v).round(2), return_inverse=True)
    nearest_a = np.array([load.nearest_a(level_a, middle_v) for level_a in levels_a])
    lengths_s = np.diff(draw.demand.edges_s)
    if (
        np.abs(nearest_a - levels_a)[which] @ lengths_s
        > _COARSEST_LOAD * levels_a[which] @ lengths_s
    ):
        worst = int(np.argmax(np.abs(nearest_a - levels_a)))
        raise InputError(
            f"the plan needs {levels_a[worst]:.3g} A, and the resistors' nearest is "
            f"{nearest_a[worst]:.3g} A at {middle_v:.3g} V. Change them or the plan."
        )
    peak_a = nearest_a.max() * pack.max_v / middle_v
    if peak_a > min(pack.max_current_a, load.ratings.max_a):
        raise InputError(
            f"the resistors nearest to the plan draw {peak_a:.3g} A from a full pack, which is "
            "over its limit or the relays'. Fit other resistors, or change the plan."
        )
