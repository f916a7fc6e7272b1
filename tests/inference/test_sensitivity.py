import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import sslbayes as sb
from sslbayes.inference import FitWarning, group, set_group
from sslbayes.inference._compat import DATATREE


def row(sites, prior):
    idata = sb.fit(sites.build(mean=prior), "laplace", draws=4000, seed=1)
    return sb.sensitivity(idata).loc["mean"]


@pytest.mark.parametrize(
    ("prior", "diagnosis", "driver"),
    [
        ("Normal(mu=0, sigma=10)", "", ""),
        ("Normal(mu=0, sigma=0.2)", "prior and data may conflict", "mean"),
        ("Normal(mu=1, sigma=0.005)", "strong prior, weak data", "mean"),
        ("Uniform(lower=0.99, upper=1)", "the data say little", ""),
    ],
)
def test_diagnoses(sites, prior, diagnosis, driver):
    assert tuple(row(sites, prior)[["diagnosis", "driver"]]) == (diagnosis, driver)


def test_against_the_exact_power_scaled_posterior(sites):
    def posterior(power):
        precision = sites.y.size + power / 0.3**2
        return stats.norm(sites.y.sum() / precision, precision**-0.5)

    x, distances = np.linspace(*posterior(1).ppf([1 / 4000, 1 - 1 / 4000]), 5000), []
    for power in (1 / 1.01, 1.01):
        both = []
        for tail in ("cdf", "sf"):
            p, q = (getattr(posterior(each), tail)(x) for each in (1, power))
            divergence = p * np.log2(2 * p / (p + q)) + q * np.log2(2 * q / (p + q))
            both.append(np.sqrt(divergence.sum() / (p + q).sum()))
        distances.append(max(both))
    found = row(sites, "Normal(mu=0, sigma=0.3)")["prior"]
    assert found == pytest.approx(np.mean(distances) / np.log2(1.01), rel=0.1)


def test_against_arviz(fits):
    idata = fits["nuts"].copy()
    mean = group(idata, "posterior")["mean"]
    set_group(idata, "log_prior", mean.copy(data=stats.norm.logpdf(mean, 0, 2)).to_dataset())
    ours = sb.sensitivity(idata).loc["mean"]
    for part in ("prior", "likelihood"):
        if DATATREE:
            theirs = az.psense(idata, var_names=["mean"], group=part, alphas=(1 / 1.01, 1.01))
            theirs = theirs["mean"]
        else:
            theirs = az.psens(idata, component=part, var_names=["mean"])
        assert ours[part] == pytest.approx(float(theirs), rel=0.02)


def test_derived_quantities_and_saved_fits(fits, tmp_path):
    idata = sb.load(sb.save(fits["nuts"], tmp_path / "fit.nc"))
    table = sb.sensitivity(idata, ["mean", "double", "sd"])
    assert table.loc["double", "prior"] == pytest.approx(table.loc["mean", "prior"])
    assert np.isnan(table.loc["sd", "prior"]) and table.attrs == {"priors": ["mean"], "flat": []}
    own = sb.sensitivity(idata, -group(idata, "posterior")["mean"])
    assert own["likelihood"].item() == pytest.approx(table.loc["mean", "likelihood"])


def test_priors_in_plain_pymc_need_the_model(sites):
    with sites.build() as model:
        bias = pm.Normal("bias", 0, 0.05)
        pm.Normal("other", model["mean"] + bias + pm.Normal("local", 0, bias**2 + 1), observed=1)
    idata = sb.fit(model, "laplace", seed=1)
    with pytest.raises(sb.DataError, match="Give the fitted `model`"):
        sb.sensitivity(idata)
    table = sb.sensitivity(idata, model=model)
    assert table.attrs["priors"] == ["mean", "bias"] and table.loc["bias", "driver"] == "bias"
    assert list(sb.sensitivity(idata, priors="mean").index) == ["mean"]


def test_refusals_and_doubts(sites, fits):
    for idata, options, message in (
        (fits["mle"], {}, "maximum-likelihood"),
        (fits["nuts"], {"variables": "means"}, "Did you mean 'mean'"),
        (fits["nuts"], {"variables": np.ones(3)}, "takes names"),
        (fits["nuts"], {"priors": "sd"}, "Unknown top-level prior"),
        (fits["nuts"], {"variables": group(fits["laplace"], "posterior")}, "every chain"),
    ):
        with pytest.raises(sb.DataError, match=message):
            sb.sensitivity(idata, **options)
    with pytest.warns(FitWarning):
        short = sb.fit(sites.build(), "laplace", draws=40, seed=1)
    with pytest.warns(FitWarning, match="this may be wrong"):
        sb.sensitivity(short)


def test_noise_is_not_called_a_conflict(sites):
    """A large model's log-likelihood varies widely, whatever any one parameter does."""
    idata = sb.fit(sites.build(mean="Normal(mu=1, sigma=0.005)"), "laplace", draws=4000, seed=1)
    terms, rng = group(idata, "log_likelihood"), np.random.default_rng(0)
    set_group(idata, "log_likelihood", terms + rng.normal(0, 15, terms["y"].shape))
    found = sb.sensitivity(idata).loc["mean"]
    assert 0.05 < found["likelihood"] < found["likelihood_noise"]
    assert found["diagnosis"] == "the priors matter"
