import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import plain_foraging
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import expit, logit

import sslbayes as sb
from sslbayes import foraging as f
from sslbayes.foraging._energy import net_energy
from sslbayes.foraging._simulate import moves, randomness, rules_of
from sslbayes.foraging._summary import PREDICTORS

SMALL = f.Scenario(cells=21, detectability=0.95)
QUICK = {"replicates": 4, "trips": 30, "burn_in": 10, "seed": 1, "workers": 1}
share = st.sampled_from([0, 0.3, 0.95, 1])
scenarios = st.builds(
    f.Scenario, prey=st.sampled_from(["forage fish", "gadid"]), persistence=share,
    detectability=share, memory=share, unvisited=st.sampled_from(["mean", "zero"]),
    trip_hours=st.integers(1, 30), haulout_hours=st.integers(0, 30), speed=st.floats(2, 9),
    travel_cuts_intake=st.booleans(), cells=st.sampled_from([3, 9, 25]),
)  # fmt: skip


@pytest.fixture(scope="module")
def result():
    return f.simulate(f.grid(SMALL, density=[0.5, 1], memory=[0, 0.5]), **QUICK)


@pytest.fixture
def draws():
    values = {
        "patch_probability": [[1e-9, 1.0]],
        "variance": [[0.1, 2]],
        "decay_per_km": [[1, 0.2]],
    }
    return xr.Dataset({name: (("chain", "draw"), each) for name, each in values.items()})


@given(scenarios, st.integers(0, 1000))
def test_trips_match_plain_numpy_and_end_at_the_haulout(scenario, seed):
    trips = f.trace(scenario, trips=4, seed=seed)
    inputs = rules_of(scenario), *randomness(scenario, 4, seed, 0), moves(seed, 0)
    names = ["feeding_hours", "hours_at_sea", "mean_distance", "max_distance", "cells_visited"]
    expected = plain_foraging.forage(*inputs) * [1, 1, 2, 2, 1, 1]
    np.testing.assert_allclose(trips[[*names, "prey_nearby"]].to_dataframe(), expected, atol=1e-9)
    away = np.hypot(trips["east"], trips["north"])
    assert (away.isel(hour=0) == 0).all()
    assert (away.isel(hour=trips["hours_at_sea"]) == 0).all()
    assert (away.count("hour") == trips["hours_at_sea"] + 1).all()


@pytest.mark.parametrize("prey", ["forage fish", "gadid"])
def test_the_field_meets_its_targets(prey):
    scenario = SMALL.replace(prey=prey, persistence=0.75)
    trips, target = f.trace(scenario, trips=2000, seed=1), scenario.prey
    field = logit(trips["patch_chance"].to_numpy()) - logit(target.patch_probability)
    variance = (field**2).mean()
    assert variance == pytest.approx(target.variance, rel=0.03)
    for north, east in ((0, 1), (1, 0), (1, 1), (3, 4)):
        shared = (field[:, north:, east:] * field[:, : 21 - north, : 21 - east]).mean() / variance
        km = 2 * np.hypot(north, east)
        assert shared == pytest.approx(np.exp(-target.decay_per_km * km), abs=0.015)
    carried = 0.75 ** ((trips["hours_at_sea"].to_numpy()[:-1] + 24) / 24)
    assert (field[1:] * field[:-1]).mean() / variance == pytest.approx(carried.mean(), abs=0.015)
    assert abs(trips["patch"].mean() - trips["patch_chance"].mean()) < 0.001


def test_a_blind_animal_swims_at_its_mean_speed():
    trips = f.trace(f.Scenario(cells=31, detectability=0, trip_hours=6), trips=2000, seed=1)
    first = np.hypot(trips["east"], trips["north"]).isel(hour=1)
    assert first.mean() == pytest.approx(4.7, rel=0.03)


def test_energy_by_hand():
    # An adult burns 18.414 MJ a day × (4 × 25 h + 1.2 × 24 h) / 24 = 98.82 MJ. In 10 hours it eats
    # 16.667 kg × 8.5 MJ × 0.95099 digested × 0.8815 not lost as heat = 118.76 MJ.
    assert net_energy(f.Scenario(), 10, 25) == pytest.approx(118.76 - 98.82, abs=0.01)
    # Juvenile: 21.238 × (4 × 25 + 1.2 × 12) / 24 = 101.23, and 4 kg × 4 × 0.92403 × 0.823 = 12.17.
    young = f.Scenario(forager="juvenile", prey="gadid", density=0.5, haulout_hours=12)
    assert net_energy(young, 10, 25) == pytest.approx(12.17 - 101.23, abs=0.01)
    # Where every cell is a patch, a one-hour trip feeds for one hour.
    trip = f.trace(SMALL.replace(trip_hours=1, prey={"patch_probability": 1 - 1e-15}), seed=1)
    by_hand = 11.876 - 18.414 * (4 * trip["hours_at_sea"] + 28.8) / 24
    np.testing.assert_allclose(trip["net_energy"], by_hand, atol=0.01)


def test_the_papers_patterns():
    changes = {
        "base": {}, "blind": {"detectability": 0.1}, "short": {"trip_hours": 12},
        "long": {"trip_hours": 36}, "gadid": {"prey": "gadid"}, "young": {"forager": "juvenile"},
        "blind, remembering": {"detectability": 0.1, "memory": 0.95, "unvisited": "zero"},
        "travel": {"travel_cuts_intake": True},
    }  # fmt: skip
    cases = {name: SMALL.replace(**each) for name, each in changes.items()}
    table = f.summary(f.simulate(cases, replicates=10, seed=1, workers=1))
    for each in (table["success"], table["daily_energy"]):
        assert each["base"] > each[["blind", "short", "gadid", "young", "travel"]].max()
        assert each["long"] >= each["base"]
        assert each["blind, remembering"] > each["blind"]


@pytest.mark.validate
def test_the_papers_patterns_in_full():
    """Prints the figures of docs/foraging.md."""
    changes = {
        "base": {}, "short": {"trip_hours": 12}, "long": {"trip_hours": 36},
        "gadid": {"prey": "gadid"}, "young": {"forager": "juvenile"},
        "young, keen": {"forager": "juvenile", "detectability": 1},
        "travel": {"travel_cuts_intake": True},
        "dim": {"detectability": 0.5}, "gadid, dim": {"prey": "gadid", "detectability": 0.5},
    }  # fmt: skip
    cases = {name: f.Scenario(detectability=0.95).replace(**c) for name, c in changes.items()}
    table = f.summary(f.simulate(cases, seed=1, workers=1))
    print(table[["success", "daily_energy", "hours_at_sea", "mean_distance", "max_distance"]])
    energy = table["daily_energy"]
    assert energy["short"] < energy["base"] < energy["long"]
    assert energy["base"] > energy[["gadid", "young"]].max()
    assert energy["travel"] < 0
    assert energy["dim"] < energy["gadid, dim"] < 0


def test_a_result_depends_only_on_its_scenario_and_seed(result, tmp_path):
    name = "density=1, memory=0.5"
    cases = {"first": SMALL.replace(prey="gadid"), name: SMALL.replace(memory=0.5)}
    for _ in ("made", "reused"):
        again = f.simulate(cases, **QUICK, cache=tmp_path)
        xr.testing.assert_equal(again.sel(scenario=name), result.sel(scenario=name))
    other = f.simulate(cases, **QUICK | {"seed": 2}, cache=tmp_path)
    assert not other["net_energy"].equals(again["net_energy"])


@pytest.mark.validate
def test_workers_do_not_change_a_result(result):
    cases = f.grid(SMALL, density=[0.5, 1], memory=[0, 0.5])
    xr.testing.assert_identical(f.simulate(cases, **QUICK | {"workers": 2}), result)


def test_each_replicate_takes_a_posterior_draw(draws):
    one = f.simulate(SMALL, prey_draws=draws, **QUICK).isel(scenario=0)
    rich = one["patch_probability"] > 0.5
    assert rich.sum() == 2
    assert (one["success"] == rich).all()
    assert (one["variance"] == np.where(rich, 2, 0.1)).all()
    for bad, message in [
        (draws.expand_dims(year=[1, 2]), "also varies by year"),
        (draws.assign(variance=-draws["variance"]), "variance"),
        (draws.where(draws["variance"] > 1), "finite"),
        (draws.drop_vars("variance"), "must be an xarray Dataset with"),
    ]:
        with pytest.raises(sb.DataError, match=message):
            f.simulate(SMALL, prey_draws=bad, **QUICK)


def test_regressions_match_a_general_optimiser(result):
    table, y = f.regressions(result), result["success"].to_numpy().ravel()
    null = -2 * np.log(np.where(y, y.mean(), 1 - y.mean())).sum()
    for name in PREDICTORS:
        x = result[name].to_numpy().ravel()

        def deviance(beta, x=x):
            return -2 * np.log(expit(np.where(y, 1, -1) * (beta[0] + beta[1] * x))).sum()

        best = minimize(deviance, [0, 0], method="Nelder-Mead", tol=1e-10)
        found = table.loc[name, ["intercept", "slope", "deviance_explained"]].to_numpy(float)
        np.testing.assert_allclose(found, [*best.x, 100 * (1 - best.fun / null)], atol=1e-4)
    assert table["deviance_explained"].idxmax() == "all together"
    with pytest.warns(sb.DataWarning, match="mix kinds"):
        f.regressions(result.assign_coords(prey=("scenario", list("aabb"))))
    parted = f.regressions(result.assign(success=result["max_distance"] > 16))
    assert "separates" in parted["note"]["max_distance"]
    with pytest.raises(sb.DataError, match="Every trip failed"):
        f.regressions(result.assign(success=result["success"] & False))


def test_contrasts_pair_like_with_like(result):
    steps = f.contrasts(result).set_index("field")
    success = result["success"].mean(("replicate", "trip")).to_numpy().reshape(2, 2)
    assert steps["success"]["density"] == pytest.approx(np.diff(success, axis=0).mean())
    assert steps["success"]["memory"] == pytest.approx(np.diff(success, axis=1).mean())
    assert list(steps.loc["density", ["pairs", "pairs_gaining"]]) == [2, 2]
    assert f.contrasts(result.isel(scenario=[0, 3])).empty
    assert f.contrasts(result.isel(scenario=0)).empty


def test_the_grid_plot_shows_the_summary(result):
    figure = f.plot_grid(result, lines="density")
    drawn = [line.get_ydata() for line in figure.axes[0].lines if line.get_marker() == "o"]
    plt.close(figure)
    np.testing.assert_allclose(np.ravel(drawn), f.summary(result)["success"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: f.Scenario(memmory=1), "Did you mean 'memory'"),
        (lambda: f.Scenario(memory=1.5), "memory"),
        (lambda: f.Scenario(speed=np.nan), "speed"),
        (lambda: f.Scenario(prey="gadids"), "Did you mean 'gadid'"),
        (lambda: f.Scenario(cells=20), "odd"),
        (lambda: f.Scenario(speed=1), "Lower `cell_km`"),
        (lambda: f.grid(SMALL, memory=0.5), "list of values"),
        (lambda: f.grid(SMALL, speed=range(3, 103), trip_hours=range(1, 99)), "over the limit"),
        (lambda: f.simulate(SMALL, trips=50), "leaves none"),
        (lambda: f.simulate(SMALL, replicates=10**9), "over the limit"),
        (lambda: f.simulate(sb.harvest.Scenario()), "Expected a Scenario"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sb.DataError, match=message):
        call()


SPEC = """
analysis = "foraging"
settings = { replicates = 4, trips = 30, burn_in = 10 }
common = { cells = 21, detectability = 0.95 }
scenarios."=<b>".grid.memory = [0, 0.5]
"""


def test_a_specification(result, draws, tmp_path):
    spec, said = tmp_path / "spec.toml", []
    spec.write_text(SPEC)
    sb.run(spec, tmp_path, workers=1, progress=said.append)
    saved = xr.load_dataset(tmp_path / "results.nc", engine="h5netcdf")
    np.testing.assert_allclose(saved["net_energy"], result["net_energy"][2:])
    assert len(f.summary(saved)) == 2
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("are simulated") < page.index("<h2>Finding")
    assert "<b>" not in page
    assert pd.read_csv(tmp_path / "summary.csv")["scenario"][0] == "'=<b>, memory=0"

    draws.to_netcdf(tmp_path / "draws.nc", engine="h5netcdf")
    spec.write_text(SPEC.replace("grid.memory = [0, 0.5]", "memory = 0"))
    finding = sb.run(
        spec, tmp_path, data=[str(tmp_path / "draws.nc")], workers=1, progress=said.append
    ).finding
    assert "posterior draws" in finding[1]
    assert not any("Reusing" in line for line in said)
    with pytest.raises(sb.DataError, match="not a netCDF"):
        sb.run(spec, tmp_path, data=[str(spec)], workers=1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"foraging"', '"forageing"', "Did you mean 'foraging'"),
        ("replicates", "replicate", "Did you mean 'replicates'"),
        ("grid.memory", "grid.memry", "Did you mean 'memory'"),
        ("grid.memory = [0, 0.5]", "grid = 3", "must be a table"),
        (".grid.memory = [0, 0.5]", " = { memory = 1, grid.memory = [0] }", "both a value"),
        ("scenarios.", "# ", "no scenarios"),
    ],
)
def test_a_bad_specification(tmp_path, old, new, message):
    (tmp_path / "spec.toml").write_text(SPEC.replace(old, new))
    with pytest.raises(sb.DataError, match=message):
        sb.run(tmp_path / "spec.toml", tmp_path, workers=1)
