import numpy as np
import pandas as pd
import plain_harvest as plain
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import sslbayes as sb
from sslbayes import harvest as h
from sslbayes.harvest._allocation import allocate, fit_allocation, shares
from sslbayes.harvest._biology import biology, history, logistic, midyear_weight
from sslbayes.harvest._estimators import Estimates
from sslbayes.harvest._fishery import Fishery, recruitment_luck
from sslbayes.harvest._kernel import per_recruit, population
from sslbayes.harvest._rules import catch_multiple

pytestmark = pytest.mark.filterwarnings("ignore::sslbayes.DataWarning")

BASE = h.Scenario()
STEADY = BASE.replace(stock={"recruitment_sd": 0}, assessment_cv=0, max_change=None)
TABLES = [*h.table("5.2").values(), *h.table("5.3").values()]
LOPSIDED = h.table("5.3")["5.3/11"].replace(
    regions=3, movement=[[0, 0.3, 0.1], [0.05, 0, 0], [0.2, 0.2, 0]], movers="adults"
)
any_stock = st.sampled_from([*TABLES, LOPSIDED])


def simulate(scenarios, **options):
    return h.simulate(scenarios, **{"runs": 10, "seed": 1, "workers": 1} | options)


@given(any_stock, st.integers(0, 1000), st.floats(0, 1.5))
def test_a_year_matches_plain_numpy(scenario, seed, strain):
    life, rng = biology(scenario), np.random.default_rng(seed)
    numbers = 100 * life.unfished * rng.uniform(0.1, 2, life.unfished.shape)
    exposed = (life.catch_weight * numbers[life.region]).sum((1, 2))
    wanted = round(strain, 3) * exposed * rng.uniform(0.3, 1.5, len(exposed))
    expected, caught = plain.year(life, numbers, 100.0, wanted, 1.3)
    moved = numbers[None].copy()
    taken, _ = population.advance(life, moved, np.array([100.0]), wanted[None], np.array([1.3]))
    np.testing.assert_allclose(moved[0], expected, rtol=1e-8)
    np.testing.assert_allclose(taken[0], caught, rtol=1e-8)
    assert (moved > 0).all()


@pytest.mark.parametrize("scenario", [BASE, LOPSIDED, TABLES[10]])
def test_tuning_matches_plain_numpy(scenario):
    fishery = Fishery(scenario, 2, np.random.default_rng(1))
    ends = scenario.initial_depletion or 0.4, 1.0, 1e6
    expected = [plain.tune(fishery.life, history(scenario), k, *ends) for k in fishery.past_luck]
    np.testing.assert_allclose(fishery.size, expected, rtol=1e-7)


@given(st.floats(0.03, 0.3), st.floats(0.3, 1), st.floats(1, 8), st.floats(0.1, 0.9))
def test_per_recruit_matches_plain_numpy(mortality, steepness, half, level):
    gear, life = logistic(np.arange(81), half, half + np.array([[1], [3]])), biology(BASE)
    f = per_recruit.f_at(level, steepness, mortality, gear[None], life.fecundity)
    assert f[0] == pytest.approx(plain.f_at(level, steepness, mortality, gear, life.fecundity))
    expected = plain.yield_per_recruit(f[0], mortality, gear, life.catch_weight[0])
    assert per_recruit.yields(f, mortality, gear[None], life.catch_weight) == pytest.approx(
        expected
    )


@given(any_stock)
def test_an_unfished_stock_stays_at_equilibrium(scenario):
    life = biology(scenario)
    numbers, one = life.unfished[None].copy(), np.ones(1)
    for _ in range(200):
        population.advance(life, numbers, one, np.zeros((1, len(life.region))), one)
    np.testing.assert_allclose(numbers[0], life.unfished, rtol=1e-9)


@pytest.mark.parametrize("changes", [{}, {"steepness": 0.5, "fleets": TABLES[15].fleets}])
def test_fishing_at_f40_and_f20_settles_there(changes):
    scenario = STEADY.replace(**changes)
    points = h.reference_points(scenario)
    rules = {
        f"{f}": scenario.replace(rule=lambda a, f=f: -np.expm1(-f) * a.biomass) for f in points
    }
    last = simulate(rules, runs=1, years=1000).isel(run=0, year=-1)
    np.testing.assert_allclose(last["depletion"], [0.4, 0.2], atol=1e-4)
    np.testing.assert_allclose(last["true_f"], points)
    curve = h.per_recruit(scenario, points)
    np.testing.assert_allclose(curve["depletion"], [0.4, 0.2])
    per_spawner = (curve["yield_per_recruit"] / curve["spawners_per_recruit"]).to_numpy()
    np.testing.assert_allclose(last["catch"], last["spawners"][:, 0] * per_spawner, rtol=1e-4)


def test_tier_1_rebuilds_to_its_target_and_its_error_is_as_stated():
    result = simulate(STEADY.replace(rule="T1", initial_depletion=0.15), runs=1, years=200)
    assert result["limit"][0, 0, 0] == 0
    assert result["depletion"][0, 0, -1] == pytest.approx(0.4, abs=1e-3)
    told = []
    spy = BASE.replace(rule=lambda a: told.append(a.depletion) or 0, estimator="CR")
    truth = simulate(spy, runs=3000, years=2).isel(scenario=0)
    error = np.reshape(told, (2, -1)) / [truth["past_depletion"][:, -1], truth["depletion"][:, 0]]
    assert (error.mean(), error.std()) == pytest.approx((1, 0.3), abs=0.015)
    assert np.corrcoef(np.log(error))[0, 1] == pytest.approx(0.7, abs=0.03)


def test_recruitment_has_mean_one():
    luck = recruitment_luck(BASE, np.random.default_rng(1), (300, 300))
    assert (luck.mean(), np.log(luck).std()) == pytest.approx((1, 0.6), abs=0.01)


def test_the_tier_3_rules():
    weight, fecundity = midyear_weight(BASE.stock), biology(BASE).fecundity
    gear = np.tile(logistic(np.arange(81), 2, 4), (2, 1))

    def multiple(rule, *f):
        one = np.ones(len(f))
        found = Estimates(np.array(f), one, 2 * one, 4 * one, one > 0)
        return catch_multiple(BASE.replace(rule=rule), found, weight, fecundity)

    np.testing.assert_allclose(multiple("T3a", 0, 0.08, 0.12, 0.5), [1.2, 1, 0.5, 0])
    f40, f20 = (plain.f_at(level, 0.75, 0.08, gear, fecundity) for level in (0.4, 0.2))
    for rule, target, limit in (("T3b", 0.04, 0.08), ("T3c", f40, f20)):
        f = target / 2, target, (target + limit) / 2, limit * 1.01
        y = [plain.yield_per_recruit(each, 0.08, gear, gear * weight) for each in f]
        np.testing.assert_allclose(multiple(rule, *f), [y[1] / y[0], 1, y[0] / y[2], 0], atol=1e-8)


def test_ages_are_sampled_from_the_catch_and_fleets_by_their_tonnes():
    rng = np.random.default_rng(1)
    fishery = Fishery(LOPSIDED, 1, rng)
    met = (fishery.numbers[0, :2] * fishery.life.selectivity).sum(axis=1)
    ages = fishery.fish(np.array([[30.0, 10.0]]), np.ones(1), 10**8, rng)[2][0]
    expected = met / met.sum(axis=1, keepdims=True) * [[0.75], [0.25]]
    np.testing.assert_allclose(ages / 10**8, expected, atol=1e-4)


def test_allocation_recovers_a_history():
    rng = np.random.default_rng(1)
    biomass = rng.uniform(0.1, 1, (30, 2))
    truth = shares(np.array([[0.2, 0.1], [1, 2], [1, 2]]), biomass)
    np.testing.assert_allclose(
        shares(fit_allocation(biomass, 400 * truth), biomass), truth, atol=0.01
    )
    dealt = allocate(rng, np.full(2000, 400.5), np.array([0.25, 0.75]))
    np.testing.assert_allclose(dealt.sum(axis=1), 400.5)
    assert (dealt[:, 0].mean(), dealt[:, 0].std()) == pytest.approx((100.1, 8.67), rel=0.05)


def test_every_scenario_starts_at_its_depletion_and_gives_no_nan():
    cases = h.table("5.2") | h.grid(h.table("5.3"), combine=["weighted"], estimator=["CR"])
    result = simulate(cases, runs=3)
    assert len(cases) == 33
    starts = result["past_depletion"].isel(past_year=-1).T
    np.testing.assert_allclose(
        starts, [[c.initial_depletion or 0.4 for c in cases.values()]] * 3, 1e-5
    )
    assert all(np.isfinite(each).all() for each in result.drop_vars("settings").values())
    change = result["limit"][..., 1:].to_numpy() / result["limit"][..., :-1].to_numpy()
    assert (change.min(), change.max()) == pytest.approx((0.5, 1.5))


def test_the_papers_patterns():
    cases = h.table("5.2", [19, 1, 20])
    cases |= h.grid(h.table("5.3", [2]), combine=["pooled", "weighted", "highest"])
    table = h.performance(simulate(cases, runs=40))
    low, right, high, pooled, weighted, highest = table["final_depletion"]
    assert low > right > high
    assert highest > max(pooled, weighted)
    assert table["below_limit_ever"][3:].argmin() == 2


def test_the_seven_measures_by_hand():
    by_year = {
        "depletion": [[0.1, 0.3], [0.3, 0.1], [0.5, 0.6], [0.5, 0.4], [0.5, 0.5]],
        "catch": [[1, 3], [10, 30], [0, 0], [50, 50], [10, 50]],
    }
    made = xr.Dataset({name: (("run", "year"), each) for name, each in by_year.items()})
    made = made.assign(limit=made["catch"], past_catch=(("run", "past_year"), np.full((5, 1), 400)))
    table = h.performance(made.assign_coords(scenario="made", limit_depletion=0.2))
    np.testing.assert_allclose(table.iloc[0], [0.4, 0.2, 0.2, 0.4, 20, 0.5, 0.8])


def test_a_catch_larger_than_the_stock_is_capped_and_reported():
    with pytest.warns(sb.DataWarning, match="In 100% of runs a catch limit was more"):
        result = simulate(BASE.replace(rule=lambda _: 1e9, max_change=None), years=300, runs=2)
    assert result["capped"].all()
    assert (result["catch"][..., 0] < 3 * result["unfished_biomass"]).all()
    np.testing.assert_allclose(result["true_f"][..., :20], -np.log(0.05))
    assert np.isfinite(h.performance(result)).all(axis=None)
    assert "past catch was more" in simulate(BASE.replace(unfished_biomass=200)).attrs["notes"]


def test_a_thin_sample_keeps_last_years_limit():
    with pytest.warns(sb.DataWarning, match="too thin"):
        one = simulate(BASE.replace(estimator="CR", sample_size=4), runs=30).isel(scenario=0)
    held = one["limit"].diff("year").where(one["no_estimate"]).to_series().dropna()
    assert len(held) > 0
    assert (held == 0).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial_depletion": 1e-6}, "cannot lead to an `initial_depletion`"),
        ({"initial_depletion": 1, "stock": {"recruitment_sd": 0}}, "Even a stock"),
        ({"sample_size": 2}, "too thin"),
        ({"rule": lambda _: np.nan}, "must give tonnes"),
        ({"rule": "T3"}, "Did you mean"),
        ({"steepness": 0.2}, "steepness"),
        ({"fleets": [{"catches": [0, 0]}]}, "no past catch"),
        ({"fleets": [{"catches": [1], "region": 2}]}, "region 2"),
        ({"regions": 3, "movement": 0.6}, "more fish out"),
        ({"fleets": [{"catches": [1], "selectivity": {"length_50": 470, "length_95": 520}}]}, "cm"),
    ],
)
def test_bad_scenarios(changes, message):
    with pytest.raises(sb.DataError, match=message):
        simulate(BASE.replace(**changes), runs=2)


def test_a_specification(tmp_path):
    (tmp_path / "spec.toml").write_text("""
        analysis = "harvest"
        settings = { runs = 10, years = 5 }
        common.stock.recruitment_sd = 0.3
        scenarios.a = { table = "5.2", rows = [1, 2], grid.rule = ["T3b"], stock.max_age = 60 }
    """)
    said = []
    for _ in ("made", "reused"):
        finding = sb.run(tmp_path / "spec.toml", tmp_path, workers=1, progress=said.append).finding
    assert said[-2:] == ["Reusing 2 of 2 scenarios", "Writing the report"]
    assert "illustrative" in finding[0]
    assert "recruitment" not in finding[0]
    same = TABLES[1].replace(rule="T3b", stock={"recruitment_sd": 0.3, "max_age": 60})
    table = pd.read_csv(tmp_path / "performance.csv", index_col=0)
    expected = h.performance(simulate(same, years=5))
    np.testing.assert_allclose(table.loc["a 5.2/2, rule=T3b"], expected.iloc[0])
    assert "are simulated" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.validate
def test_the_papers_patterns_in_full():
    """Prints the figures of docs/harvest.md."""
    rules = h.grid(h.table("5.2", [1, 2, 3]), rule=["T3a", "T3c", "T1"])
    table = h.performance(simulate(rules | h.table("5.2", [19, 20, 4, 21, 22]), runs=100))
    print(table.round(2).to_string())
    final = table["final_depletion"]
    assert final["5.2/19"] > final["5.2/1, rule=T3c"] > final["5.2/20"]
    assert final["5.2/21"] > final["5.2/4"] > final["5.2/22"]
    ways = ["pooled", "weighted", "highest"]
    table = h.performance(simulate(h.grid(h.table("5.3"), combine=ways), runs=100))
    print(
        table.round(2).to_string(), table.groupby(ways * 11).mean().round(2).to_string(), sep="\n"
    )
    risk = table["below_limit_ever"].to_numpy().reshape(11, 3)
    assert (risk[:, 2] == risk.min(axis=1)).all()
