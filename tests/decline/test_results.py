from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytensor.tensor as pt
import pytest
import xarray as xr
from brute_force import brute_force
from decline_example import example
from scipy import stats

import sslbayes as sb
from sslbayes import decline
from sslbayes.decline._process import draw_counts
from sslbayes.decline._report import _assumed
from sslbayes.inference import group, set_group

NAN = np.nan
ALL_FEMALE = decline.LifeHistory(0.2, 0.7, 0.8, 1, 1)


def one_site(nonpups, pups):
    stages = {"nonpups": (("site", "year"), [nonpups]), "pups": (("site", "year"), [pups])}
    return xr.Dataset(stages, {"site": ["A"], "year": 2000 + np.arange(len(pups))}).astype(float)


def fixed_fit(counts, covariates=None, hypotheses=(), draws=1, **priors):
    """A fit with nothing to estimate, repeated as if it had many draws."""
    model = decline.build(
        counts, covariates, hypotheses, preset="paper", priors=priors, life_history=ALL_FEMALE
    )
    idata = sb.fit(model, method="mle", seed=1)
    posterior = group(idata, "posterior").isel(draw=[0] * draws)
    set_group(idata, "posterior", posterior.assign_coords(draw=np.arange(draws)))
    return idata


def test_verdicts_find_the_true_hypothesis_only(fitted):
    table = decline.verdicts(fitted, prob=0.999)  # Coverage is test_calibration's business.
    assert table["supported"].to_dict() == {"H6": True, "H10": False}
    assert table.loc["H6", "c_lower"] < 0.25 < table.loc["H6", "c_upper"]
    # The interval excludes zero, because the prior does. That is not support.
    assert group(fitted, "posterior")["H10"].quantile(0.05) > 0
    assert "was not tried on recruitment" in table.loc["H6", "caveats"]


def test_a_confident_prior_is_not_evidence(coast):
    prior = {"H10": "LogNormal(mu=-5, sigma=0.1)"}
    model = decline.build(*coast, ["H6", "H10"], priors=prior, environment=False)
    row = decline.verdicts(sb.fit(model, method="laplace", seed=1)).loc["H10"]
    assert row["effect_upper"] < -0.1
    assert not row["supported"]


@pytest.mark.parametrize(("change", "word"), [(-0.5, "lower"), (0.6, "higher")])
def test_noise_does_not_explain_a_trend(change, word):
    design, _ = example(seed=1, sites=3, truth={})
    counts = decline.simulate_counts(design, None, "steady", values={"steady": change}, seed=1)
    noise = counts["year"].copy(data=np.random.default_rng(3).normal(size=25))
    model = decline.build(
        counts, {"sst": noise}, decline.Hypothesis("sst", "survival", "sst"), environment=False
    )
    table = decline.verdicts(sb.fit(model, method="laplace", seed=1))
    assert table["supported"].to_dict() == {"sst": False, "steady": True}
    assert word in table.loc["steady", "description"]


def test_vital_rates_that_cannot_be_told_apart():
    counts, covariates = example(seed=5, sites=6, truth={"H10": 0.09})
    counts["pups"][:] = NAN
    known = {"sightability": 0.75, "sightability_concentration": 60}
    fits = decline.alone_and_together(
        counts,
        covariates,
        ["H9", "H10"],
        sampling={"method": "laplace"},
        priors=known,
        seed=1,
        environment=False,
    )
    table = decline.verdicts(fits)
    assert table.loc["H9 alone", "supported"].item()
    assert table.loc["H10 alone", "supported"].item()
    assert set(table.loc["together", "verdict"]) == {"supported on some rate"}
    assert not table["rate_identified"].any()
    assert len(decline.plot_verdicts(table).axes[0].get_yticks()) == 2


def test_sites_that_disagree_widen_the_interval():
    counts, _ = example(seed=1, sites=10, truth={})
    losses = {f"steady_Simulated_{i + 1:02}": 0.02 + 0.01 * i for i in range(10)}
    hypothesis = {"name": "steady", "by": "site", "form": "loss"}
    counts = decline.simulate_counts(counts, None, hypothesis, values=losses, seed=2)
    model = decline.build(counts, hypotheses={"name": "steady", "form": "loss"}, environment=False)
    row = decline.verdicts(sb.fit(model, method="laplace", seed=1)).loc["steady"]
    between_sites = 1.645 * np.std(list(losses.values()), ddof=1) / np.sqrt(10)
    assert row["widening"] > 2
    assert (row["c_upper"] - row["c_lower"]) / 2 == pytest.approx(between_sites, rel=0.4)


def test_abundance_follows_the_exact_posterior():
    nonpups = np.array([NAN, 120, NAN, NAN, 125, 90, NAN])
    pups = np.array([NAN, 30, NAN, NAN, NAN, 25, NAN])
    paths = decline.abundance(fixed_fit(one_site(nonpups, pups), draws=3000), draws=3000, seed=1)
    females = paths["females"].to_numpy()[:, 0]
    _, exact = brute_force(nonpups, pups, *np.outer([0.2, 0.7, 0.8], np.ones(7)), top=280)
    assert np.isnan(females[:, 0]).all()
    for year in range(1, 7):
        drawn = np.bincount(females[:, year].astype(int), minlength=281) / 3000
        # Kolmogorov's 0.1% point.
        assert np.abs(np.cumsum(drawn - exact[year])).max() < 1.95 / np.sqrt(3000)
    assert np.corrcoef(females[:, 2], females[:, 3])[0, 1] > 0.6


@pytest.mark.parametrize("start", ["flat", "log"])
@pytest.mark.parametrize("first", [(6, NAN), (0, NAN), (NAN, 2)])
def test_simulated_counts_follow_the_likelihood(start, first):
    design = np.array([[[first[0], NAN, 0], [first[1], NAN, NAN]]])
    rates = np.broadcast_to(np.array([[0.3], [0.7], [0.8]]), (1, 3, 3))
    rng, shapes, options = (
        np.random.default_rng(1),
        np.array([6, 2, 40.0]),
        [np.inf, start == "log"],
    )
    drawn = [
        draw_counts(rng, design, rates, shapes, np.array(options))[0, 0, 2] for _ in range(1500)
    ]
    outcomes = np.repeat(design, 120, axis=0)
    outcomes[:, 0, 2] = np.arange(120)
    chances = np.exp(
        decline.log_likelihood(
            *outcomes.swapaxes(0, 1), *rates[0], pup_concentration=40, start=start
        )
    )
    cumulative = np.mean(np.array(drawn)[:, None] <= np.arange(120), axis=0)
    assert np.abs(cumulative - np.cumsum(chances) / chances.sum()).max() < 1.95 / np.sqrt(1500)


def test_missing_production_by_hand():
    counts = one_site([1000, NAN, 640, NAN], [NAN] * 4)
    hypotheses = [
        {"name": "steady", "form": "loss"},
        decline.Hypothesis("births", "fecundity", form="loss", last_year=2000),
    ]
    missing = decline.missing_production(
        fixed_fit(counts, None, hypotheses, steady=0.1, births=0.5)
    )
    missing = missing.sel(site="A")
    np.testing.assert_allclose(missing["observed"], [NAN, 940 - 800, 800 * 0.94 - 640, NAN])
    np.testing.assert_allclose(missing["by_hypothesis"], [[NAN, 80, 64, NAN], [NAN, 70, 0, NAN]])
    np.testing.assert_allclose(missing["explained"], [NAN, 150, 64, NAN])
    np.testing.assert_allclose(missing["total"], [[144, 70]])


def test_what_if(coast, fitted):
    def final(*covariates, **options):
        paths = decline.simulate(fitted, *covariates, start=1990, draws=40, seed=1, **options)
        return paths["females"].sum("site").mean("sample").to_numpy()[[0, -1]]

    no_pollock = final(coast[1][["pollock_share"]] * 0)
    assert no_pollock[0] == final()[0]
    assert no_pollock[1] > 1.5 * final()[1]
    assert no_pollock[1] == pytest.approx(final(without="H6")[1], rel=0.02)
    start, end = final(without=["H6", "H10"], until=2020)
    assert end / start == pytest.approx((0.197 * 0.776 + 0.858) ** 30, rel=0.03)
    with pytest.raises(sb.DataError, match="missing at Simulated 01 in 2003"):
        final(until=2005)
    with pytest.raises(sb.DataError, match="change nothing"):
        final(coast[1][["fishing"]])


def test_a_users_function_is_asked_for_only_when_needed():
    def form(c, x):
        return pt.exp(-c * x)

    counts = one_site([10_000, NAN, 7000], [NAN] * 3)
    ice = xr.Dataset({"ice": ("year", [1.0, 1.0, 1.0])}, {"year": counts["year"]})
    own = decline.Hypothesis("own", "survival", "ice", form)
    idata = fixed_fit(counts, ice, own, own=0.1)
    assert decline.plot_effects(idata).axes
    with pytest.raises(sb.DataError, match="functions="):
        decline.simulate(idata, 5 * ice)
    for covariates, loss in ((None, 0.1), (5 * ice, 0.5)):
        path = decline.simulate(idata, covariates, functions={"own": form}, seed=1)["females"][0, 0]
        assert path[1] / path[0] == pytest.approx(0.14 + 0.8 * np.exp(-loss), abs=0.02)


def test_an_estimate_of_sightability_far_from_its_prior_is_flagged(coast):
    model = decline.build(
        *coast, "H6", priors={"sightability": "Beta(alpha=10, beta=20)"}, environment=False
    )
    with pytest.warns(sb.inference.FitWarning, match="not its scale"):
        idata = sb.fit(model, method="laplace", seed=1)
    assert "prior-conflict" in [each.kind for each in sb.check(idata).cautions]


def test_the_past_and_the_future_have_one_shape(coast, fitted):
    past = decline.trajectories(fitted, draws=20, seed=1)
    later = coast[1].reindex(year=range(1978, 2006), method="ffill")
    future = decline.project(fitted, until=2005, covariates=later, draws=20, seed=1)
    assert future["year"].to_numpy().tolist() == [2002, 2003, 2004, 2005]
    for paths in (past, future):
        assert paths["survey"].dims == paths["abundance"].dims == ("chain", "draw", "site", "year")
        assert (paths["survey"] / paths["abundance"]).mean() == pytest.approx(0.75, abs=0.05)
    ends = [each["abundance"].sel(year=2002).mean().item() for each in (past, future)]
    assert ends[0] == pytest.approx(ends[1], rel=0.03)
    assert decline.plot_fits(fitted, past).axes and decline.plot_totals(future).axes


def test_plots_show_the_data(coast, fitted):
    paths = decline.abundance(fitted, draws=30, seed=1)
    fits = decline.plot_fits(fitted, paths)
    assert [ax.get_title() for ax in fits.axes] == list(coast[0]["site"].to_numpy())
    np.testing.assert_array_equal(fits.axes[0].lines[1].get_ydata(), coast[0]["nonpups"][0])
    curve = decline.plot_effects(fitted).axes[0].lines[0].get_ydata()
    assert stats.spearmanr(curve, np.arange(len(curve)))[0] == pytest.approx(-1)
    assert len(decline.plot_production(decline.missing_production(fitted)).axes) == 5
    assert [ax.get_title() for ax in decline.plot_likelihoods(fitted).axes] == ["H6", "H10"]
    left = decline.variation(fitted)
    image = decline.plot_variation(left).axes[0].images[0].get_array()
    np.testing.assert_array_equal(image[:, 1:], left["unexplained"][:, 1:])
    # These counts were simulated with no environment, so no site and year should stand out.
    assert abs(left["unexplained"] / left["unexplained_sd"]).max() < 2 and left["sd"].median() < 1
    total = decline.plot_totals({"$x": paths}).axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(total, paths["females"].sum("site").median("sample"))
    plt.close("all")


def test_a_fit_of_format_1_still_opens():
    idata = sb.load(Path(__file__).with_name("format-1.nc"))
    assert decline.verdicts(idata)["supported"].to_dict() == {"H6": True, "H2": False}
    assert decline.abundance(idata, draws=3)["females"].notnull().all()


def test_a_rate_is_called_estimated_even_with_one_draw() -> None:
    mle = SimpleNamespace(
        life=decline.STELLER_SEA_LION,
        background={"recruitment": np.array([0.776]), "survival": np.array([0.8])},
        info=SimpleNamespace(parameters=("survival",)),
    )
    assert "recruitment 0.776, survival 0.8 (estimated)" in _assumed(mle)
