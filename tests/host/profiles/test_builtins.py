"""The built-in profiles, on logs that they were not fitted to."""

import numpy as np
import polars as pl
import pytest
from fixtures.measured_cells import MEASURED_CELLS
from fixtures.paper_packs import PAPER_PACKS

from agvbms_host._profiles.store import builtin_names, resolve_profile

each_cell = pytest.mark.parametrize("cell", MEASURED_CELLS, ids=lambda cell: cell.settings.name)


def test_each_built_in_has_a_recipe_its_credit_and_an_honest_mark():
    recipes = {recipe.settings.name: recipe for recipe in (*MEASURED_CELLS, *PAPER_PACKS)}
    assert sorted(recipes) == builtin_names()
    for name, recipe in recipes.items():
        profile = resolve_profile(name)
        assert (profile.name, profile.credit) == (name, recipe.credit)
        assert profile.illustrative == (recipe in PAPER_PACKS)


@each_cell
def test_no_held_out_row_is_fitted(measured_data, cell):
    (log,) = cell.read(measured_data, cell.held_out)
    for fitted in cell.read(measured_data, *cell.fitted):
        assert fitted.name != log.name or not np.isin(log.time_s, fitted.time_s).any()


@each_cell
def test_a_built_in_tracks_a_discharge_that_its_fit_never_saw(cli, measured_data, tmp_path, cell):
    (log,) = cell.read(measured_data, cell.held_out)
    drawn_ah = np.cumsum(log.current_a * np.diff(log.time_s, prepend=log.time_s[0])) / 3600
    columns = {
        key: getattr(log, key) for key in ("time_s", "current_a", "voltage_v", "temperature_c")
    }
    columns["drawn_ah"] = drawn_ah if log.ah_discharged is None else log.ah_discharged
    pl.DataFrame(columns).write_csv(tmp_path / "log.csv")
    # The wrong hint keeps a gauge that only counts charge from passing.
    options = "--profile", cell.settings.name, "--soc0", 0.6, "--reference", "drawn_ah", "--json"
    (result,) = cli("replay", tmp_path / "log.csv", *options).json()["logs"]

    assert result["reference"]["rmse"] < 0.03
    assert result["reference"]["coverage"] > 0.9
    assert result["faults"] == {}


def test_the_illustrative_nicd_pack_follows_the_published_equation():
    soc, current_a = np.full(3, 0.5), np.array([0.0, 1.0, -1.0])
    voltage_v = PAPER_PACKS[1].voltage_v(soc, current_a)
    assert voltage_v == pytest.approx([7.6096, 6.2680, 8.8237], abs=1e-4)
