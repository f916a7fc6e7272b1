import warnings
from dataclasses import replace

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import expit, softmax

import sslbayes as sb
from sslbayes import viability as v
from sslbayes.inference import FitWarning, fit_info, group, kfold
from sslbayes.inference._compat import ess
from sslbayes.inference._model.density import Density
from sslbayes.inference._model.tailor import tailoring_of
from sslbayes.viability._kernel import summed

pytestmark = pytest.mark.filterwarnings("ignore::sslbayes.inference.FitWarning")
RATES = ("juvenile_survival", "adult_survival", "birth_rate")


@pytest.fixture(scope="module")
def model(plain):
    return v.build(plain.simulated(), phases=plain.PHASES)


@pytest.fixture(scope="module")
def fitted(model):
    return sb.fit(model, draws=200, tune=100, chains=2, seed=1)


def test_simulated_truth_is_recovered(plain, fitted):
    assert fit_info(fitted).method == "tempering"
    assert sb.check(fitted).max_rhat < 1.05
    posterior = group(fitted, "posterior")
    truth = {name: plain.TRUTH[:, 3 + k :: 3] for k, name in enumerate(RATES)}
    truth |= {"capacity": plain.TRUTH[:, 0], "nonpup_error": 0.08, "pup_error": 0.08}
    for name, value in truth.items():
        low, high = posterior[name].quantile([0.001, 0.999], ("chain", "draw")).to_numpy()
        assert np.all((low < value) & (value < high)), name
    growth = v.growth_rates(fitted)["growth"].sel(phase=3).median(("chain", "draw"))
    true = [plain.dominant(plain.matrix(v.STELLER_SEA_LION, *own[6:]))[0] for own in plain.TRUTH]
    np.testing.assert_allclose(growth, true, atol=0.02)
    assert v.trajectories(fitted, seed=1)["start_year"].sel(phase=2).median() == 2003


def exact_draws(model, **settings):
    sampler, kept = tailoring_of(model).sampler, settings.pop("kept", 1.0)
    kept = np.full(len(model.coords["count"]), kept)
    return sampler(kept, **{"tune": 150, "chains": 2, "seed": 1, "cores": 1} | settings, tick=int)


def assert_moments(draws, mean, sd):
    size = ess(draws.reshape(2, -1, 1), "mean")[0]
    assert size > 150
    assert abs(draws.mean() - mean) < 4 * sd / size**0.5
    assert draws.std() == pytest.approx(sd, rel=0.15)


@pytest.mark.parametrize("scenario", ["I", "III"])
def test_the_sampler_equals_importance_sampling(plain, scenario):
    """Few rough counts, so that weighted draws from the prior give the posterior."""
    values = np.full((1, 2, 9), np.nan)
    values[0, 0, [0, 4, 8]], values[0, 1, [2, 7]] = [900, 500, 260], [400, 150]
    priors = {"capacity": "LogNormal(mu=7, sigma=0.5)", "juvenile_scale": "Beta(alpha=2, beta=3)"}
    priors |= dict.fromkeys(("log_nonpup_error", "log_pup_error"), "Uniform(lower=-1, upper=0)")
    model = v.build(plain.as_counts(values), scenario, phases=[(2000, 2003)], priors=priors)
    rng, n = np.random.default_rng(0), 35_000
    prior = {"capacity": rng.lognormal(7, 0.5, (n, 1)), "juvenile_scale": rng.beta(2, 3, (n, 1))}
    for name, each in sb.inference.priors(model).items():
        if each.dist == "Uniform":
            ends, shape = each.to_dict(), (n,) + (1,) * model[name].ndim
            prior[name] = rng.uniform(ends["lower"], ends["upper"], shape)
    natural = prior | {k[4:]: np.exp(x) for k, x in prior.items() if k.startswith("log_")}
    design = tailoring_of(model).coupled.design
    logs, points = np.log(design.counts), zip(*design.pack(natural), strict=True)
    weights = softmax([summed.log_likelihood(logs, *x, *design.constants)[0][0] for x in points])
    assert 1 / (weights**2).sum() > 1500
    draws = exact_draws(model, draws=400)
    for name, x in prior.items():
        mean = weights @ x.ravel()
        assert_moments(draws[name], mean, (weights @ (x.ravel() - mean) ** 2) ** 0.5)


def test_chains_that_just_fail_run_on_and_are_thinned(model, monkeypatch):
    long = exact_draws(model, draws=30)
    monkeypatch.setattr("sslbayes.viability._sampler.nearly_mixed", lambda _: True)
    for name, each in exact_draws(model, draws=10).items():
        np.testing.assert_array_equal(each, long[name][::3])


def test_the_pooled_sampler_returns_the_prior_when_every_count_is_held_out(plain):
    model = v.build(
        plain.simulated(), phases=plain.PHASES[:1], pooling="region", errors="student-t"
    )
    draws, spread = exact_draws(model, draws=1000, kept=0.0), stats.lognorm(0.5, scale=np.exp(-0.5))
    assert_moments(draws["birth_rate_mean"][:, 1], 0, 1.5)
    assert_moments(draws["adult_survival_spread"], spread.mean(), spread.std())
    assert_moments(draws["juvenile_survival_offset"][:, 0], 0, 1)
    assert_moments(draws["capacity"][:, 0], 17_500, 35_000 / 12**0.5)
    assert_moments(draws["error_df"], 20, 200**0.5)


@pytest.mark.validate
def test_a_pooled_regulated_fit(plain):
    model = v.build(plain.simulated(), "III", phases=plain.PHASES, pooling="region")
    idata = sb.fit(model, draws=5, tune=25, chains=2, seed=1)
    posterior = group(idata, "posterior").isel(site=2).sel(region="East")
    name = "relative_capacity"
    logit = posterior[f"{name}_mean"] + posterior[f"{name}_spread"] * posterior[f"{name}_offset"]
    np.testing.assert_allclose(posterior[name], 0.01 + 0.99 * expit(logit))
    assert v.project(idata, 2030, seed=1)["females"].min() > 0
    assert len(v.plot_priors(idata).axes) == 11


def test_the_models_density_is_the_enumerated_one(plain, model, fitted):
    draw = group(fitted, "posterior").isel(chain=0, draw=5)
    design = tailoring_of(model).coupled.design
    own, shared = design.pack({name: x.to_numpy() for name, x in draw.items()})
    total = sum(
        plain.enumerated(design.life, counts, row, shared, [(2, 4), (10, 11)], False)[0]
        for counts, row in zip(design.counts, own, strict=True)
    )
    terms = group(fitted, "log_likelihood").isel(chain=0, draw=5)
    assert float(terms["counts"].sum() + terms["counts_rest"]) == pytest.approx(total)
    assert terms["count"][0] == "Simulated 0, nonpups, 2000"


def test_the_graphs_gradient_and_holding_out(model):
    density = Density(cloudpickle.loads(cloudpickle.dumps(model)), "count", compiled=False)
    kept = np.arange(density.n_units) != 7
    fewer, x = density.keeping(kept), density.start + 1
    assert density(x)[0] - fewer(x)[0] == pytest.approx(
        fewer.at(x[None]).log_likelihood["counts"][0, 7]
    )
    step = 1e-6 * np.random.default_rng(0).normal(size=x.size)
    assert fewer(x + step)[0] - fewer(x - step)[0] == pytest.approx(
        2 * fewer(x)[1] @ step, rel=1e-5
    )


@pytest.mark.validate
def test_comparison_prefers_the_true_phases(plain, fitted):
    wrong = v.build(plain.simulated(), phases=[(2002, 2004)])
    fits = {"one change": sb.fit(wrong, draws=100, tune=75, chains=2, seed=1), "true": fitted}
    for ic in ("loo", "waic"):
        table = sb.compare(fits, ic)
        assert (table.index[0], table.attrs["unit"]) == ("true", "count")
        assert table["difference"].iloc[1] > 4 * table["difference_se"].iloc[1]


def test_seed_fixes_the_draws_on_any_cores(model):
    one, two = (exact_draws(model, draws=5, tune=5, cores=cores) for cores in (1, 2))
    np.testing.assert_array_equal(one["capacity"], two["capacity"])
    assert one["capacity"][0, 0] != one["capacity"][5, 0]


def test_predictive_draws_keep_the_design(model, fitted):
    with model:
        made = pm.sample_posterior_predictive(
            group(fitted, "posterior").isel(draw=slice(20)),
            random_seed=1,
            progressbar=False,
            compile_kwargs={"mode": "FAST_COMPILE"},
        )
    ratio = group(made, "posterior_predictive")["counts"] / group(fitted, "observed_data")["counts"]
    assert ratio.isel(site=2, stage=1).isnull().all()
    assert 0.05 < np.log(ratio).std() < 0.3


def test_additions_and_other_priors_are_left_to_nuts(plain):
    added = v.build(plain.simulated(), phases=plain.PHASES)
    with added:
        pm.Normal("census", added["capacity"][0], 10, observed=4000)
    other = {"capacity": "Weibull(alpha=2, beta=3000)"}
    assert not tailoring_of(v.build(plain.simulated(), phases=plain.PHASES, priors=other)).sampler
    with pytest.raises(sb.DataError, match="nothing added"):
        sb.fit(added, "tempering")


@pytest.mark.parametrize(("zeros", "value"), [("half", 0.5), ("drop", np.nan)])
def test_zero_counts(plain, zeros, value):
    counts = plain.simulated()
    counts["pups"][0, 20] = 0
    with pytest.warns(sb.DataWarning, match="1 counts of zero"):
        model = v.build(counts, phases=plain.PHASES, zeros=zeros)
    np.testing.assert_equal(tailoring_of(model).coupled.design.counts[0, 1, 20], value)


@pytest.mark.parametrize("absent", ["pups", "nonpups"])
def test_one_kind_of_count(plain, absent):
    counts = plain.simulated().isel(site=[0])
    counts[absent][:] = np.nan
    model = v.build(counts, phases=plain.PHASES)
    assert f"{absent[:-1]}_error" not in model
    capacity = exact_draws(model, draws=30, tune=75)["capacity"]
    assert np.median(capacity) == pytest.approx(4000, rel=0.35)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"phases": [(2002, 2010), (2010, 2012)]}, "2002-2010 and 2010-2012 overlap"),
        ({"phases": [(2005, 2002)]}, "ends before it begins"),
        ({"phases": [2002, 2005]}, "first and last year"),
        ({"phases": []}, "first and last year"),
        ({"phases": [(2002.5, 2005)]}, "whole number"),
        ({"phases": [(2020, 2023)]}, "counts end in 2023"),
        ({"phases": [(1800, 1801)]}, "120 years"),
        ({"scenario": "IV"}, "Unknown scenario"),
        ({"errors": "student"}, "student-t"),
        ({"pooling": "site"}, "Unknown pooling"),
        ({"zeros": "keep"}, "treatment of zeros"),
        ({"life_history": {}}, "LifeHistory"),
        ({"life_history": v.LifeHistory(5, 25, 0.915, 0.915, 0.1)}, "cannot replace itself"),
        ({"life_history": v.LifeHistory(0, 8, 0.5, 0.3, 2.5)}, "first breeds at two or later"),
        ({"scenario": "I", "density": "none"}, 'are for scenario="varying"'),
        ({"scenario": "varying"}, "`phases` is for the paper's"),
        ({"priors": {"capacty": 5}}, "Did you mean 'capacity'"),
        ({"priors": {"birth_rate": "Normal(mu=0.3, sigma=1)"}}, "above 0 and at most 1"),
        ({"priors": {"capacity": "Uniform(lower=0, upper=[1, 2])"}}, "shape"),
    ],
)
def test_bad_options(plain, options, message):
    with pytest.raises(sb.DataError, match=message):
        v.build(plain.simulated(), **{"phases": plain.PHASES} | options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"max_birth_rate": 0}, "max_birth_rate"),
        ({"max_age": 5}, "max_age"),
        ({"adult_survival": 1.2}, "adult_survival"),
        ({"maturity": -1}, "maturity"),
        ({"survival": [0.9] * 3}, "has 3 values, and these ages need 25"),
        ({"fecundity": [0.3] * 26}, "first be above 0 at age 6"),
        ({"capacity": {"A": 0}}, "capacity"),
        ({"counted_share": -1}, "counted_share"),
    ],
)
def test_bad_life_history(change, message):
    with pytest.raises(sb.DataError, match=message):
        replace(v.STELLER_SEA_LION, **change)


def test_a_site_with_no_counts(plain):
    counts = plain.simulated()
    counts["nonpups"][2] = np.nan
    with pytest.raises(sb.DataError, match="no counts at Simulated 2"):
        v.build(counts, phases=plain.PHASES)
    table = pd.DataFrame({"site": ["A", "A", "B"], "year": [1978, 2002, 1990]})
    with warnings.catch_warnings(action="ignore"), pytest.raises(sb.DataError, match="counts at B"):
        v.build(table.assign(nonpups=[900, 300, np.nan]))


@pytest.mark.validate
@pytest.mark.parametrize("pooling", [None, "region"])
def test_tempering_agrees_with_nuts(plain, pooling):
    model = v.build(plain.simulated(), phases=[(2003, 2003), (2010, 2011)], pooling=pooling)
    fits = [sb.fit(model, method, chains=2, draws=700, seed=1) for method in ("tempering", "nuts")]
    for name in fit_info(fits[0]).parameters:
        ours, theirs = (group(f, "posterior")[name].to_numpy().reshape(2, 700, -1) for f in fits)
        error = np.sqrt(sum(x.var(axis=(0, 1)) / ess(x, "mean") for x in (ours, theirs)))
        assert (np.abs(ours.mean(axis=(0, 1)) - theirs.mean(axis=(0, 1))) < 4 * error).all(), name


@pytest.mark.validate
def test_plain_pymc_sampling(plain):
    with v.build(plain.simulated().isel(site=[0]), phases=plain.PHASES):
        idata = pm.sample(100, tune=200, chains=1, random_seed=1, progressbar=False)
    assert float(group(idata, "posterior")["capacity"].median()) == pytest.approx(4000, rel=0.1)


@pytest.mark.validate
def test_kfold_is_near_loo(model, fitted):
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        kfold(model, fitted, folds=10, workers=1)
        loo, refits = (sb.compare({"a": fitted}, ic)["criterion"].item() for ic in ("loo", "kfold"))
    assert refits == pytest.approx(loo, abs=12)


def test_what_the_counts_cannot_say_is_a_caution(plain, saved):
    def kinds(counts, phases):
        idata = sb.fit(v.build(counts, phases=phases), draws=4, tune=4, chains=1, seed=1)
        return {each.kind: each.message for each in sb.check(idata).cautions}

    assert {each.kind for each in sb.check(saved).cautions} <= {"near-limit"}
    counts = plain.simulated()
    counts["pups"][:], counts["nonpups"][1, 10:] = np.nan, np.nan
    found = kinds(counts, plain.PHASES)
    assert "after 2011 at Simulated 1," in found["no-recent-count"]
    assert "one-stage" in found and "uncounted-phase" not in found
    assert "uncounted-phase" in kinds(plain.simulated(), [(1990, 1991), (1995, 1996)])
