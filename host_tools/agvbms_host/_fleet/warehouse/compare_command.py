"""`agvbms fleet compare`."""

from dataclasses import asdict
from importlib.util import find_spec
from math import ceil, isnan
from typing import Annotated, Any

from typer import Option

from agvbms_host._cli import console
from agvbms_host._errors import InputError

_ROWS = (
    ("Missions offered", "missions_offered", "{:,}"),
    ("Missions done", "missions_done", "{:,}"),
    ("Missions done on time", "missions_on_time", "{:,}"),
    ("Work done (h)", "work_done_h", "{:,.0f}"),
    ("Done late", "late_share", "{:.1%}"),
    ("Mean lateness (s)", "mean_late_s", "{:,.0f}"),
    ("Vehicles stranded", "stranded", "{:,}"),
    ("Lowest true SOC", "lowest_soc", "{:.1%}"),
    ("Visits to a charger", "charges", "{:,}"),
    ("Weakest pack, full cycles a week", "weakest_pack_cycles", "{:.1f}"),
    ("Mean pack, full cycles a week", "mean_pack_cycles", "{:.1f}"),
)


def compare(
    weeks: Annotated[int, Option(metavar="N", min=1, max=1000, help="Weeks to simulate.")] = 1,
    vehicles: Annotated[int, Option(metavar="N", min=1, max=200, help="The fleet's size.")] = 20,
    chargers: Annotated[
        int | None, Option(metavar="N", min=1, max=200, help="By default, 3 for every 10 vehicles.")
    ] = None,
    load: Annotated[
        float, Option(metavar="SHARE", help="Of all vehicles' time, what the day shifts ask for.")
    ] = 0.8,
    reserve: Annotated[float, Option(metavar="Z", help="Dispatch's reserve of SOC.")] = 0.2,
    seed: Annotated[int, Option(metavar="N", min=0, help="The first week's.")] = 1000,
    tune: Annotated[
        bool, Option("--tune", help="Tune the thresholds to these weeks first. Takes minutes.")
    ] = False,
    as_json: Annotated[bool, Option("--json", help="Print one JSON document.")] = False,
) -> None:
    """Compare dispatch with fixed charging thresholds over simulated weeks."""
    if not 0 < load <= 2:
        raise InputError(f"--load must be above 0 and at most 2, not {load:g}. Write 80 % as 0.8.")
    if not 0 <= reserve <= 0.8:
        raise InputError(f"--reserve must be from 0 to 0.8, not {reserve:g}. Write 20 % as 0.2.")
    if not find_spec("highspy"):
        raise InputError("this needs the extra agvbms[fleet]: run `pip install 'agvbms[fleet]'`.")
    from agvbms_host._fleet.warehouse import comparison, tuning
    from agvbms_host._fleet.warehouse.week import Plant

    plant = Plant(vehicles, chargers or ceil(0.3 * vehicles), load)
    seeds = range(seed, seed + weeks)
    thresholds = tuning.tuned_thresholds(plant.chargers)
    if tune:
        for name, preset in thresholds.items():
            policies = tuning.candidates(plant.chargers, tops_up=preset.resume_soc is not None)
            with console.progress(f"Tuning {name} among {len(policies)} sets of levels") as advance:
                found = tuning.tune(plant, policies, seeds, advance)
            if found is None:
                console.warn(f"every {name} that was tried stranded a vehicle; using the preset.")
            thresholds[name] = found or preset
    elif plant != Plant():
        console.warn("the thresholds were tuned for the default plant; --tune is fairer to them.")
    with console.progress("Simulating weeks", weeks * (len(thresholds) + 1)) as advance:
        results = comparison.compare(plant, seeds, reserve, thresholds, advance)
    if as_json:
        console.print_json(
            {"plant": asdict(plant), "weeks": weeks, "seed": seed, "policies": results}
        )
    else:
        _print_table(results)


def table_rows(results: list[dict[str, Any]]) -> list[list[str]]:
    """A heading, then a row for each figure, with a column for each policy."""
    rows = [["Simulated", *(result["name"] for result in results)]]
    for label, key, form in _ROWS:
        rows.append([label, *("-" if isnan(r[key]) else form.format(r[key]) for r in results)])
    return rows


def _print_table(results: list[dict[str, Any]]) -> None:
    for label, *cells in table_rows(results):
        console.result(f"{label:<34}" + "".join(f"{cell:>12}" for cell in cells))
    console.result("")
    for result in results:
        levels = ", ".join(f"{key} {value:g}" for key, value in result["levels"].items())
        console.result(f"{result['name']}: {levels}")
