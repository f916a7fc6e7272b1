"""Real counts, with covariates that cannot have caused anything and with effects planted."""

import runpy
import warnings
from functools import partial

import pandas as pd
import pytest

import sslbayes as sb
from sslbayes.inference import FitWarning, group, run_jobs

pytestmark = pytest.mark.validate
KINDS = ("climate", "weather", "coast", "field", "local")
HYPOTHESES = ["steady", {"name": "placebo", "rate": "survival", "covariate": "x"}]


def model_of(shared, counts, kind, seed, effect=0.0):
    tools = runpy.run_path(str(shared / "backtest/placebo.py"))
    covariate = tools["placebo"](counts, kind, seed)
    return sb.decline.build(tools["plant"](counts, covariate, effect), covariate, HYPOTHESES)


def trial(shared, counts, case):
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        idata = sb.fit(model_of(shared, counts, *case), "laplace", draws=100, seed=1, cores=1)
    return sb.decline.verdicts(idata).loc["placebo"]


def trials(shared, counts, cases):
    rows = dict(run_jobs(partial(trial, shared, counts), {case: case for case in cases}))
    return pd.DataFrame(rows).T.infer_objects()


def test_placebos_are_not_supported(shared, rookeries):
    table = trials(shared, rookeries, [(kind, seed) for kind in KINDS for seed in range(20)])
    table["covers"] = (table["effect_lower"] < 0) & (table["effect_upper"] > 0)
    by_kind = table.groupby(level=0)
    print(by_kind[["supported", "covers"]].sum().join(by_kind["detectable"].median()))
    assert table["supported"].sum() <= 5
    assert by_kind["supported"].sum().max() <= 3
    assert table["covers"].mean() >= 0.8


@pytest.mark.parametrize(("kind", "effect"), [("local", -0.05), ("field", -0.08)])
def test_planted_effects_are_found(shared, rookeries, kind, effect):
    table = trials(shared, rookeries, [(kind, seed, effect) for seed in range(10)])
    print(f"\n{table['supported'].sum()} of 10 found, at a mean of {table['effect'].mean():.1f}")
    assert (table["supported"] & (table["effect"] < 0)).sum() >= 8


@pytest.mark.parametrize("first", [1978, 1990])
def test_pups_alone_pass_their_checks(shared, first):
    pups = sb.read_counts(shared / "data/panels/steller-west-pups.csv", stage="pup")
    model = sb.decline.build(pups.sel(year=slice(first, 2016)), hypotheses=["steady"])
    assert sb.check(sb.fit(model, "laplace", seed=1)).ok


def test_laplace_agrees_with_nuts(shared, rookeries):
    model = model_of(shared, rookeries, "field", 0)
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        fits = [sb.fit(model, each, seed=1) for each in ("laplace", "nuts")]
    assert all(sb.check(each).ok for each in fits)
    names = [rv.name for rv in model.free_RVs if rv.ndim == 0]
    quick, exact = (group(each, "posterior")[names] for each in fits)
    gaps = ((quick.mean() - exact.mean()) / exact.std()).to_pandas()
    print(gaps.round(2))
    assert gaps.abs().max() < 0.25
