import warnings

import numpy as np
import pymc as pm
import pytest
import xarray as xr

from sslbayes import DataError
from sslbayes.inference import FitWarning, check, fit, group, groups, nearly_mixed, set_group
from sslbayes.inference._compat import from_groups


def spoiled(idata, name, change):
    copy = from_groups({each: group(idata, each).copy(deep=True) for each in groups(idata)})
    set_group(copy, name, change(group(copy, name)))
    return copy


def kinds(idata):
    return {problem.kind for problem in check(idata).problems}


@pytest.mark.parametrize(
    ("draws", "apart", "worth_running_on"),
    [(1000, 0, False), (1000, 0.45, True), (1000, 2, False), (200, 0.45, False)],
)
def test_only_long_chains_that_just_fail_are_worth_running_on(draws, apart, worth_running_on):
    values = np.random.default_rng(1).normal(size=(4, draws, 3))
    values[0, :, 0] += apart
    values[..., 2] = 7
    assert nearly_mixed(values) == worth_running_on


def test_figures(fits):
    nuts, laplace = check(fits["nuts"]), check(fits["laplace"])
    assert nuts.max_rhat <= 1.01 and nuts.min_ess >= 400 and nuts.divergences == 0
    assert nuts.pareto_k is None and laplace.max_rhat is None
    assert laplace.min_ess <= np.unique(group(fits["laplace"], "posterior")["mean"]).size
    assert str(nuts).startswith("The fit passed its checks (R-hat 1.00")


@pytest.mark.parametrize(
    ("method", "name", "change", "kind"),
    [
        ("nuts", "posterior", lambda d: d.assign(mean=d["mean"] + 0.05 * d.chain), "rhat"),
        ("nuts", "posterior", lambda d: d.assign(mean=0 * d["mean"]), "rhat"),
        ("nuts", "posterior", lambda d: d.isel(chain=[0]), "rhat"),
        ("nuts", "posterior", lambda d: d.isel(draw=slice(60)), "ess"),
        ("nuts", "posterior", lambda d: d.assign(double=d.double.where(d.draw > 0)), "non-finite"),
        ("nuts", "sample_stats", lambda d: d.assign(diverging=d.lp == d.lp.min()), "divergences"),
        ("laplace", "sample_stats", lambda d: d.assign_attrs(pareto_k=0.75), "importance"),
        ("laplace", "sample_stats", lambda d: d.assign_attrs(importance_ess=399), "ess"),
        ("laplace", "sample_stats", lambda d: d.assign(proposal=d.proposal % 300), "ess"),
        ("mle", "sample_stats", lambda d: d.assign_attrs(converged=0), "optimiser"),
    ],
)
def test_each_failure_is_named(fits, method, name, change, kind):
    idata = spoiled(fits[method], name, change)
    assert kind in kinds(idata)
    assert all(problem.advice in str(check(idata)) for problem in check(idata).problems)


@pytest.mark.parametrize("method", ["laplace", "mle"])
@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        ("Uniform(lower=-3, upper=0.5)", {"bound"}),
        ("TruncatedNormal(mu=0, sigma=3, lower=1.5)", {"bound"}),
        ("Uniform(lower=0, upper=100)", set()),
    ],
)
def test_mass_at_a_bound(sites, method, prior, expected):
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        assert kinds(fit(sites.build(mean=prior), method, seed=1)) == expected


@pytest.mark.parametrize("prior", ["HalfNormal(sigma=1)", "TruncatedNormal(sigma=1, lower=0)"])
def test_an_effect_at_zero_is_an_answer(sites, prior):
    assert check(fit(sites.build(-sites.y, mean=prior), "laplace", seed=1)).ok


def test_laplace_admits_defeat_by_a_funnel():
    with pm.Model() as model:
        pm.Normal("x", 0, pm.LogNormal("sd", 0, 3), shape=8)
    with pytest.warns(FitWarning, match='method="nuts"'):
        fit(model, "laplace", seed=1)


@pytest.mark.parametrize("foreign", [None, from_groups({"posterior": xr.Dataset({"a": 1})})])
def test_foreign_results(foreign):
    with pytest.raises(DataError):
        check(foreign)
