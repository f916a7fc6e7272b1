"""Totals, projections, the scenario table, plots and the report, on simulated data."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from metapopulation_example import REGIONS, TRUTH

import sslbayes as sb
from sslbayes import metapopulation as mp
from sslbayes._runner.inputs import read_inputs
from sslbayes.inference import group, set_group
from sslbayes.metapopulation import _analysis, _report
from sslbayes.metapopulation._growth import growth_loss
from sslbayes.metapopulation._posterior import LOSSES
from sslbayes.metapopulation._process import Process, movement
from sslbayes.report import parameters_block

LIFE = mp.STELLER_SEA_LION
MOVES = np.array([[0.9, 0.1, 0], [0.05, 0.8, 0.15], [0, 0.3, 0.7]])


def changed(idata, **values):
    other = idata.copy()
    posterior = group(idata, "posterior")
    set_group(
        other, "posterior", posterior.assign({k: posterior[k] * 0 + v for k, v in values.items()})
    )
    return other


@pytest.fixture(scope="module")
def east(example):
    """The region whose pregnancy alone was struck, under the true scenario and a false one."""
    totals = example["totals"].sel(region=[REGIONS[2]])
    options = [_analysis.variants("s", {"scenario": each})["s"] for each in (2, 4)]
    models = [_analysis.build({"totals": totals}, each) for each in options]
    return {
        name: sb.fit(x, seed=1, draws=600, cores=1) for name, x in zip("24", models, strict=True)
    }


def surveyed(seed):
    """Simulated counts of 40 sites with gaps, and the true totals of their 8 regions."""
    rng, shape = np.random.default_rng(seed), (40, 16)
    logs = rng.normal(6, 0.6, (40, 1)) - 0.05 * np.arange(16) + rng.normal(0, 0.06, shape).cumsum(1)
    seen = np.exp(logs + rng.normal(0, 0.15, shape) + rng.normal(0, 0.04, (8, 16)).repeat(5, 0))
    seen = np.where(rng.random(shape) < 0.3, np.nan, seen.round())
    regions = ("site", np.repeat(list("abcdefgh"), 5))
    counts = xr.Dataset(
        {"pups": (("site", "year"), seen)},
        {"site": [f"s{i}" for i in range(40)], "year": range(1990, 2006), "region": regions},
    )
    return counts, np.exp(logs).reshape(8, 5, 16).sum(axis=1)


@pytest.mark.filterwarnings("ignore::sslbayes.DataWarning")
def test_totals_have_honest_sds():
    """The SD of one survey's scores varies by 0.065, and that of four by half as much."""
    scores = []
    for counts, truth in map(surveyed, range(4)):
        totals = mp.totals(counts)
        scores.append((totals["pups"] - truth) / totals["pups_sd"])
    assert abs(np.nanmean(scores)) < 0.17 and 0.85 < np.nanstd(scores) < 1.1


def test_totals_fill_in_missed_sites():
    counts = surveyed(0)[0]
    seen = counts["pups"].values
    seen[:, 3], seen[:5, 5], seen[:5, 6] = np.nan, 100, [100, *[np.nan] * 4]
    seen[1:5, 5] = 1000
    with pytest.warns(sb.DataWarning, match="under 25% were counted: a 1996"):
        totals = mp.totals(counts)
    assert totals["pups"].sel(year=1993).isnull().all() and totals["nonpups"].isnull().all()
    assert totals["pups"].sel(region="a", year=1995) == 4100
    missed = np.isnan(seen).reshape(8, 5, 16).sum(axis=1)
    cv = (totals["pups_sd"] / totals["pups"]).values
    assert np.nanmean(cv[missed >= 3]) > 1.1 * np.nanmean(cv[missed == 0])
    with pytest.raises(sb.DataError, match="needs a `region`"):
        mp.totals(counts.drop_vars("region"))


def test_a_saved_fit_recovers_the_simulated_impacts(saved):
    assert sb.inference.fit_info(saved).method == "sir"
    paths, posterior = mp.trajectories(saved, draws=100), group(saved, "posterior")
    fitted = paths["nonpup_index"].values[:, paths["observed_nonpups"].notnull()]
    np.testing.assert_allclose(fitted, posterior["expected_nonpups"][0], rtol=1e-8)
    struck = mp.strikes(paths, prob=0.98)
    for region, rate, name in ((0, "juvenile_survival", "survival"), (2, "pregnancy", "pregnancy")):
        row = struck.loc[REGIONS[region], rate]
        assert row["chance"] > 0.95
        assert row["loss_lower"] < TRUTH[f"{name}_impact"][region] < row["loss_upper"]
    assert struck.loc[(REGIONS[0], "juvenile_survival"), "first_year"] == pytest.approx(1988, abs=1)
    # This scenario assumes an impact on survival. Where there was none, it is slight or brief.
    spared = paths["juvenile_survival_loss"].sel(region=REGIONS[2], year=slice(1976, 2000))
    assert spared.mean("year").quantile(0.95) < 0.02


@given(st.lists(st.sampled_from([0, 0.07, 0.3, 0.9, 1]), min_size=5, max_size=5))
def test_the_cost_of_losses_is_that_of_the_leslie_matrix(losses):
    pup, juvenile, adult, pregnancy, capacity = 1 - np.array(losses)
    survival = np.array(LIFE.survival) * [pup, *[juvenile] * 4, adult, adult]
    crowding = max(capacity, 1e-9) ** -LIFE.compensation
    births = LIFE.f0 / 2 * pregnancy * max(1 + LIFE.resilience * (1 - crowding), 0)
    matrix = np.diag(survival[:-1], -1)
    matrix[-1, -1] = survival[-1]
    matrix[0] = births * np.array(LIFE.maturity) @ matrix
    cost = growth_loss(LIFE, dict(zip(LOSSES, np.array(losses, float), strict=True)))
    assert cost == pytest.approx(1 - abs(np.linalg.eigvals(matrix)).max(), abs=1e-6)


def test_a_small_loss_of_survival_at_all_ages_is_a_strike(saved):
    known = {"survival_onset": 1975, "survival_span": 1, "pregnancy_impact": 0}
    fit = changed(saved, survival_impact=0.07, pup_selectivity=1, adult_selectivity=1, **known)
    struck = mp.strikes(mp.trajectories(fit, draws=5)).loc[REGIONS[0]]
    assert struck["loss"].tolist() == pytest.approx([0.07, 0.07, 0.07, 0, 0])
    assert struck["chance"].tolist() == [0, 1, 1, 0, 0]
    assert struck["growth_loss"].sum() == pytest.approx(0.07, abs=0.003)


def test_no_impact_is_as_likely_beforehand_as_all_the_others():
    totals = pd.DataFrame({"region": "Flat", "year": range(1990, 2000), "pups": 900, "pups_sd": 70})
    none = sb.fit(mp.build(totals, 0), seed=1, cores=1)
    assert not mp.strikes(none)[["chance", "loss_upper", "growth_loss"]].any(axis=None)
    row = mp.scenario_table({"0": none}).iloc[0]
    index = pd.MultiIndex.from_product([["Flat"], list("0123")], names=["region", "scenario"])
    table = pd.DataFrame({"evidence": row["evidence"], "impacts": [row["impacts"], 1, 1, 2]}, index)
    assert mp.scenario_weights(table).iloc[0].tolist() == pytest.approx([1 / 2, *[1 / 6] * 3])


def test_an_unforced_population_stays_at_equilibrium(saved):
    quiet = changed(saved, survival_impact=0, pregnancy_impact=0, capacity=10_000)
    paths = mp.simulate(quiet, 2100, stochastic=False, draws=2)
    np.testing.assert_allclose(paths["nonpups"], 10_000, rtol=1e-10)
    np.testing.assert_allclose(paths["pups"] / paths["mature_females"], LIFE.f0, rtol=1e-10)


@given(st.integers(0, 2**32), st.booleans())
def test_dispersal_conserves_animals(seed, stochastic):
    rng = np.random.default_rng(seed)
    matrices = {"males": rng.dirichlet(np.ones(3), (7, 3)), "immature": MOVES}
    process = Process(LIFE, rng if stochastic else None, movement("x", matrices, list("abc"), 7))
    animals = rng.integers(0, 500, (3, 2, 3, 7)).astype(float)
    moved = process.disperse(animals)
    np.testing.assert_allclose(moved.sum(axis=2), animals.sum(axis=2))
    assert (moved[2] == animals[2]).all() and (moved[0] != animals[0]).any()


def test_the_stochastic_mean_follows_the_deterministic_path_at_large_sizes(saved):
    options = {
        "until": 2010,
        "since": 1980,
        "dispersal": MOVES,
        "mixing": MOVES.T / MOVES.sum(0)[:, None],
    }
    spreads = []
    for size in (1e4, 1e6):
        fit = changed(saved, capacity=size)
        mean = mp.simulate(fit, stochastic=False, draws=40, **options)["nonpups"]
        ratios = mp.simulate(fit, seed=1, draws=40, **options)["nonpups"] / mean
        spreads.append(ratios.sel(year=2010).std().item())
    assert np.abs(ratios.mean("sample") - 1).max() < 0.002
    assert 6 < spreads[0] / spreads[1] < 16


def test_movement_goes_from_row_to_column(saved):
    to_east = pd.DataFrame(0.0, REGIONS[::-1], REGIONS[::-1]).assign(**{REGIONS[2]: 1.0})
    gone = mp.simulate(saved, 2003, dispersal=to_east, draws=5, seed=1)["nonpups"].sel(year=2003)
    assert (gone[:, :2] == 0).all() and (gone[:, 2] > 15_000).all()
    struck = xr.DataArray([0.5, 0.5, 0], dims="region")
    fit = changed(saved, survival_impact=struck, pregnancy_impact=0)
    safe = mp.simulate(fit, since=1950, mixing=to_east, stochastic=False, draws=5)
    np.testing.assert_allclose(safe["nonpups"].sel(year=2001), safe["capacity"])


def test_futures(saved):
    fitted, held = (
        mp.simulate(saved, 2030, future=x, draws=50, seed=1) for x in ("fitted", "held")
    )
    assert fitted.sel(year=slice(2001)).pups.equals(held.sel(year=slice(2001)).pups)
    assert (held["pregnancy_loss"].sel(year=2030) == fitted["pregnancy_loss"].sel(year=2001)).all()
    assert (fitted["juvenile_survival_loss"].sel(year=2002) == 0).all()
    assert held["pups"][:, 1, -1].median() < fitted["pups"][:, 1, -1].median()
    assert fitted.equals(mp.simulate(saved, 2030, draws=50, seed=1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dispersal": MOVES * [[1], [0.9], [1]]}, "row for 'Simulated Centre' sums to 0.9, not 1"),
        ({"mixing": {"males": np.eye(2)}}, "`mixing` of males must be a 3 by 3"),
        ({"mixing": {"male": np.eye(3)}}, "Did you mean 'males'"),
        ({"dispersal": 2 * np.eye(3) - MOVES}, "none can be negative"),
        ({"until": 1990}, "at least 2001"),
        ({"draws": 10**6}, "Lower `draws`"),
    ],
)
def test_bad_projections(saved, options, message):
    with pytest.raises(sb.DataError, match=message):
        mp.simulate(saved, **options)


def test_the_table_finds_the_true_scenario_and_matches_compare(east, saved):
    assert all(sb.check(each).ok for each in east.values())
    low, high = np.quantile(group(east["2"], "posterior")["pregnancy_impact"], [0.01, 0.99])
    assert low < TRUTH["pregnancy_impact"][2] < high < low + 0.3
    table = mp.scenario_table(east)
    rows = table.loc[REGIONS[2]]
    for ic in ("aicc", "dic", "waic", "loo", "evidence"):
        assert mp.scenario_weights(table, ic)["2"].item() > 0.99
    with pytest.warns(sb.inference.FitWarning):
        for ic in ("dic", "waic", "loo"):
            np.testing.assert_allclose(rows[ic], sb.compare(east, ic)["criterion"])
    assert rows["p_value"]["2"] > 0.05 > rows["p_value"]["4"]
    with pytest.raises(sb.DataError, match="differ in"):
        mp.scenario_table({"2": east["2"], "9": saved})


def test_averaging_deals_draws_by_weight(east):
    other = changed(east["2"], capacity=1)
    stats = group(other, "sample_stats")
    evidence = stats.attrs["log_marginal_likelihood"]
    parts = stats.attrs["parts"].replace(str(evidence), str(evidence - np.log(3)))
    set_group(other, "sample_stats", stats.assign_attrs(parts=parts))
    paths = mp.trajectories({"a": east["2"], "b": other}, draws=200)
    assert (paths["scenario"] == "b").sum() == 50
    assert ((paths["capacity"] == 1) == (paths["scenario"] == "b")).all()


@pytest.mark.filterwarnings("ignore::sslbayes.inference.FitWarning")
def test_the_report_and_plots(east, saved):
    section = _analysis.report(east, sb.compare(east), seed=1)
    assert "pregnancy was struck is over 99%" in section.finding[1]
    assert "juvenile" not in section.finding[1] and "add scenario 0" in section.finding[0]
    assert mp.strikes(east).loc[(REGIONS[2], "juvenile_survival"), "chance"] < 0.01
    listed = parameters_block(east).files["parameters"]["parameter"]
    assert "pregnancy_impact[Simulated East]" in listed.values
    files = {name: table for block in section.blocks for name, table in block.files.items()}
    assert len(files["scenarios"]) == 2 and len(files["projection"]) == 2 * 2 * 21
    assert [len(ax.get_xticklabels()) for ax in mp.plot_samples(saved).axes] == [4, 4]
    assert len(mp.plot_tradeoffs(saved, REGIONS[0], ["capacity", "survival_onset"]).axes) == 1
    plt.close("all")


@pytest.mark.filterwarnings("ignore::sslbayes.inference.FitWarning")
def test_the_finding_is_brief_for_many_regions(east, monkeypatch):
    monkeypatch.setattr(_report, "_FEW_REGIONS", 0)
    finding = _analysis.report(east, sb.compare(east), seed=1).finding
    assert re.search(
        r"Pregnancy: chance struck over 99%, cost \d\.\d% in \d{4}-\d{4}\.$", finding[1]
    )
    assert "table of impacts" in finding[2]
    plt.close("all")


def test_files_are_told_apart_and_totals_stand_for_counts(tmp_path):
    names = [f"simulated_{kind}" for kind in ("age_samples", "totals", "tagging", "counts")]
    files = [str(sb.io.fetch(name, tmp_path)[name]) for name in names]
    data = read_inputs({}, _analysis.KINDS, tmp_path, files[:3], {"years": (1980, 2001)})
    assert list(data) == ["totals", "tagging", "age_samples"] and data["totals"]["year"][0] == 1982
    with pytest.raises(sb.DataError, match="counts or totals, not both"):
        read_inputs({}, _analysis.KINDS, tmp_path, files, {})


def test_a_prior_goes_to_the_scenarios_that_have_it():
    found = _analysis.variants("s", {"scenario": [1, 2], "priors": {"survival_peak": 1990, "x": 1}})
    assert [list(each["priors"]) for each in found.values()] == [["survival_peak", "x"], ["x"]]
