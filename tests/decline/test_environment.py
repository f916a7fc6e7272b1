"""Environmental variation, and integrating it out."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

import sslbayes as sb
from sslbayes import decline
from sslbayes.decline._environment import PARTS, Environment, default_priors
from sslbayes.decline._nested.approximation import WorkingModel
from sslbayes.decline._posterior import open_fit
from sslbayes.decline._shocks import carried, varied
from sslbayes.inference import group, merge_priors, priors
from sslbayes.inference._methods.dispatch import density_for

pytestmark = pytest.mark.filterwarnings("ignore::sslbayes.inference.FitWarning")
SDS = dict.fromkeys(PARTS, 0.04) | {"pup_site_sd": 0.1}
SURVEYS = {"sightability": 0.7, "sightability_concentration": 12, "pup_concentration": 40}


@pytest.fixture(scope="module")
def few():
    """Simulated counts at three sites in six years."""
    rows = [
        {"site": site, "year": 2000 + t, "latitude": 55, "longitude": east}
        | {"nonpups": size, "pups": size // 3 if t % 2 else None}
        for site, size, east in (("A", 400, -170), ("B", 900, -169), ("C", 150, -160))
        for t in (0, 1, 3, 5)
    ]
    values = {"steady": -0.4} | SDS | SURVEYS
    return decline.simulate_counts(pd.DataFrame(rows), None, "steady", values=values, seed=1)


def known(counts):
    """A fit with only the shocks to estimate."""
    return sb.fit(decline.build(counts, priors={"steady": -0.4} | SDS | SURVEYS), "mle", seed=1)


@given(*[st.floats(0.05, 0.95)] * 3, st.floats(-1, 1), st.floats(-1, 1))
def test_shocks_keep_rates_in_range_and_none_changes_nothing(phi, rho, sigma, u, v):
    assert carried(np, phi, rho, sigma, 0.0, 0.0) == pytest.approx((phi, rho, sigma), abs=1e-6)
    assert all(0 < rate <= 1 for rate in carried(np, phi, rho, sigma, u, v))


def test_growth_follows_its_shock_however_it_is_divided_among_the_rates():
    def growth(rho, u, v):
        phi, rho, sigma = carried(np, 0.2, rho, 0.9 - 0.2 * rho, u, v)
        return sigma + phi * rho

    assert growth(0.8, -0.2, 0.5) == pytest.approx(0.9 * np.exp(-0.2), rel=0.005)
    assert growth(0.1, 0.2, -0.4) == pytest.approx(growth(0.8, 0.2, -0.4))


def test_the_shocks_have_the_stated_covariance_in_the_past_and_the_future(few):
    chosen = merge_priors(default_priors(few) | {"range_km": 300})
    environment, rng = Environment(few, chosen, intercept=False), np.random.default_rng(1)
    sd = dict(zip(PARTS, np.linspace(0.5, 1.4, 10), strict=True))
    variances = np.tile(np.array(list(sd.values())) ** 2, (20_000, 1))
    innovations = rng.normal(size=(20_000, environment.size))
    later = environment.onward(rng, variances, innovations, 3)
    shocks = np.concatenate([environment.shocks(np, variances, innovations), later], axis=-1)

    east = np.radians(few["longitude"].to_numpy())
    km = 2 * 6371 * np.cos(np.radians(55)) * np.abs(np.sin((east[:, None] - east) / 2))
    near, own, every = np.exp(-km / 300), np.eye(3), np.ones((3, 3))
    lags = np.abs(np.arange(9)[:, None] - np.arange(9))
    parts = {
        "year_sd": (every, lags == 0), "regime_sd": (every, 0.8**lags),
        "area_sd": (near, lags >= 0), "field_sd": (near, 0.8**lags), "site_sd": (own, lags >= 0),
        "local_sd": (own, 0.8**lags), "noise_sd": ((near + own) / 2, lags == 0),
    }  # fmt: skip
    expected = sum(sd[name] ** 2 * np.kron(*pair) for name, pair in parts.items())
    # Four standard errors of the largest variance.
    tolerance = 4 * expected.max() * np.sqrt(2 / 20_000)
    np.testing.assert_allclose(np.cov(shocks[:, 0].reshape(-1, 27).T), expected, atol=tolerance)


def test_the_likelihood_and_each_site_given_the_others_equal_plain_monte_carlo(few):
    idata, draws = known(few), 3000
    fitted = open_fit(idata, 1)
    innovations = np.random.default_rng(1).normal(size=(draws, fitted.environment.size))
    shocks = fitted.environment.shocks(np, fitted.variances, innovations)
    rates = varied(np, fitted.varied_rates(None), shocks).reshape(-1, 3, 6)
    terms = decline.log_likelihood(
        *np.tile(fitted.counts, (draws, 1, 1)).swapaxes(0, 1), *rates.swapaxes(0, 1),
        alpha=8.4, beta=3.6, pup_concentration=40, start="log",
    ).reshape(draws, 3)  # fmt: skip
    total = terms.sum(axis=1)
    whole, others = logsumexp(total), logsumexp(total[:, None] - terms, axis=0)
    found = group(idata, "log_likelihood")
    summed = found["counts"].sum() + found["counts_rest"].sum()
    assert summed.item() == pytest.approx(whole - np.log(draws), abs=0.2)
    np.testing.assert_allclose(found["counts"].squeeze(), whole - others, atol=0.2)

    renamed = few.isel(site=[2, 0, 1]).assign_coords(site=list("xyz"), year=few["year"] - 50)
    moved = group(known(renamed), "log_likelihood")["counts"].squeeze()
    np.testing.assert_allclose(moved, found["counts"].squeeze()[[2, 0, 1]], atol=1e-5)


def test_both_gradients_equal_finite_differences(few):
    share = few["nonpups"].copy(data=np.random.default_rng(2).random((3, 6)) / 2)
    density = density_for(decline.build(few, {"pollock_share": share}), "nuts")
    density.settle(1)
    rng, h = np.random.default_rng(1), 1e-5
    x, dx = density.start + 0.1, rng.normal(size=density.start.size)
    z, dz = rng.normal(size=(2, density.approximation.noise_size))
    change = density(x + h * dx)[0] - density(x - h * dx)[0]
    assert density(x)[1] @ dx == pytest.approx(change / (2 * h), abs=1e-3)
    _, by_x, by_z = density.exact(x, z)
    change = density.exact(x + h * dx, z + h * dz)[0] - density.exact(x - h * dx, z - h * dz)[0]
    assert by_x @ dx + by_z @ dz == pytest.approx(change / (2 * h), abs=1e-2)


@pytest.mark.validate
def test_the_methods_agree_and_loo_is_what_refits_give(few):
    model = decline.build(few, priors=SDS | SURVEYS)
    laplace, mle = sb.fit(model, draws=500, seed=1), sb.fit(model, "mle", seed=1)
    exact = group(sb.fit(model, "quick", draws=100, tune=40, chains=1, seed=1), "posterior")[
        "steady"
    ]
    quick = group(laplace, "posterior")["steady"]
    # Three standard errors, for NUTS's draws.
    assert abs(quick.mean() - exact.mean()) < 0.4 * exact.std()
    assert quick.std().item() == pytest.approx(exact.std().item(), rel=0.3)
    assert abs(group(mle, "posterior")["steady"].item() - quick.mean()) < 0.3 * quick.std()
    said = [decline.verdicts(each).loc["steady", "caveats"] for each in (laplace, mle)]
    assert "too narrow" in said[0] and "too narrow" not in said[1]
    assert sb.compare({"one": mle}, "aic")["parameters"].item() == 1
    sb.inference.kfold(model, laplace, workers=1)
    loo, refitted = (
        sb.compare({"one": laplace}, ic)["criterion"].item() for ic in ("loo", "kfold")
    )
    assert loo == pytest.approx(refitted, abs=0.6)


def test_nuts_and_refits_run_on_the_random_effects(few):
    model = decline.build(few, priors={"steady": -0.4} | SDS | SURVEYS)
    exact = sb.fit(model, "quick", draws=30, tune=15, chains=1, seed=1)
    left = [
        decline.variation(each)["unexplained"] for each in (exact, sb.fit(model, seed=1, draws=300))
    ]
    # Each has a posterior SD near 6 points.
    assert abs(left[0] - left[1]).mean() < 2
    idata = sb.inference.kfold(model, sb.fit(model, "mle"), workers=1)
    given_the_rest = group(idata, "log_likelihood")["counts"].squeeze()
    np.testing.assert_allclose(group(idata, "kfold")["elpd"], given_the_rest, atol=1e-3)


def test_a_correction_that_runs_away_is_dropped_at_once_and_fails_the_check(few, monkeypatch):
    calls, corrected = [], WorkingModel.corrected

    def wild(self, *arguments):
        calls.append(found := corrected(self, *arguments))
        found._correction.slopes[0][:] += 1000
        return found

    model = decline.build(few, priors=SDS | SURVEYS)
    sound = group(sb.fit(model, "mle"), "posterior")["steady"].item()
    monkeypatch.setattr(WorkingModel, "corrected", wild)
    idata = sb.fit(model, "mle")
    assert len(calls) == 1 and "optimiser" in [each.kind for each in sb.check(idata).problems]
    assert group(idata, "posterior")["steady"].item() == pytest.approx(sound, abs=0.05)


def test_a_projection_carries_the_environment(few):
    spreads = []
    for sd in (0.0, 0.1):
        fixed = {"steady": -0.4} | dict.fromkeys(PARTS, 0) | SURVEYS | {"year_sd": sd}
        future = decline.project(sb.fit(decline.build(few, priors=fixed), "mle"), 2014, seed=1)
        logs = np.log(future["abundance"].sel(site="B"))
        spreads.append((logs.sel(year=2014) - logs.sel(year=2005)).std().item())
    # Nine years' shocks, of which the good ones are a little damped, beside demographic chance.
    assert np.sqrt(spreads[1] ** 2 - spreads[0] ** 2) == pytest.approx(0.28, abs=0.04)


def test_the_parts_follow_what_the_counts_hold(few):
    def parts(counts, **options):
        return set(priors(decline.build(counts, **options))) & {*PARTS, "range_km"}

    bare = few.drop_vars(["latitude", "longitude"])
    assert parts(few) == {*PARTS, "range_km"}
    assert parts(bare.assign_coords(region=("site", ["W", "W", "E"]))) == set(PARTS)
    assert parts(bare) == set(PARTS) - {"area_sd", "field_sd"}
    assert parts(bare.isel(site=[0]).assign(pups=np.nan * bare["pups"])) == {"year_sd", "regime_sd"}
    assert parts(few.assign(nonpups=np.nan * few["nonpups"])) == parts(few) - {"pup_site_sd"}
    assert parts(few, environment=False) == parts(few, preset="paper") == set()
    with pytest.raises(sb.DataError, match="not estimated"):
        parts(few, priors={"persistence": "Beta(alpha=2, beta=2)"})
    with pytest.raises(sb.DataError, match="True or False"):
        parts(few, environment="no")


@pytest.mark.validate
def test_it_is_still_a_plain_pymc_model(few):
    model = decline.build(few)
    drawn = pm.draw(model["counts"], 2, random_seed=1, mode="FAST_COMPILE")
    assert (np.isnan(drawn[0]) == np.isnan(open_fit(known(few), 1).counts)).all()
    point = model.initial_point()
    assert np.isfinite(model.compile_dlogp(mode="FAST_COMPILE")(point)).all()


def test_single_precision_is_near_double_and_only_for_noisy_counts():
    counts = sb.io.load_dataset("table_a2").isel(site=slice(18))
    density = density_for(decline.build(counts), "laplace")
    inputs, kept = density._at(density.start)[1], density.kept * (np.arange(18) != 3)
    fine = density._latent.approximate(density._data, inputs)
    noise = np.random.default_rng(1).normal(size=fine.noise_size)
    double, single = (each.complete(inputs, kept, noise) for each in (fine, fine.coarse()))
    assert double[0] != single[0]
    for ours, exact in zip(single, double, strict=True):
        np.testing.assert_allclose(ours, exact, atol=0.02)
    assert not fine._loadings.suit_single(inputs[2].ravel(), np.full(300, 1e-3))
