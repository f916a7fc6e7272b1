"""Full-size fits and calibration."""

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import stats

import sslbayes as sb
from sslbayes import natality
from sslbayes.inference import group, thin

pytestmark = [pytest.mark.validate, pytest.mark.filterwarnings("ignore::sslbayes.DataWarning")]


@pytest.mark.parametrize("heterogeneity", ["logit-normal", "mixture"])
def test_the_posterior_is_that_of_jags(shared, heterogeneity):
    idata = sb.fit(
        natality.build(shared / "reference/natality-simulated.csv", heterogeneity), seed=1
    )
    assert sb.check(idata).ok
    jags = pd.read_csv(shared / "reference/natality-simulated-jags.csv", index_col=[0, 1])
    jags, posterior = jags.loc[heterogeneity], group(idata, "posterior")
    shifts = [(float(posterior[x].mean()) - row["mean"]) / row["sd"] for x, row in jags.iterrows()]
    ratios = [float(posterior[x].std()) / row["sd"] - 1 for x, row in jags.iterrows()]
    print(f"\n{heterogeneity}: means {np.abs(shifts).max():.3f} SD, SDs {np.abs(ratios).max():.1%}")
    assert np.abs(shifts).max() < 0.2
    assert np.abs(ratios).max() < 0.15


def test_real_females_with_and_without_missed_pups(shared):
    resights = sb.read_resights(shared / "data/resights/females.csv")
    fits = {x: sb.fit(natality.build(resights, effort=x), seed=1) for x in (None, "days_seen")}
    assert all(sb.check(each).ok for each in fits.values())
    table = sb.compare({str(name): each for name, each in fits.items()})
    ends = [
        np.quantile(group(x, "posterior")["mean_natality"], [0.05, 0.5, 0.95])
        for x in fits.values()
    ]
    print(f"\nMean natality {np.round(ends, 3).tolist()}\n{table.iloc[:, :7].round(1).to_string()}")
    assert (table["high_k"] == 0).all()
    assert ends[0][2] < ends[1][0]


def test_sooty_shearwaters(shared):
    resights = sb.read_resights(
        shared / "data/resights/sooty.inp", codes={1: "birth", 2: "no birth"}
    )
    idata = sb.fit(natality.build(resights), seed=1)
    posterior = group(idata, "posterior")[["mean_natality", "mean_survival"]]
    print(
        f"\n{resights.sizes} {sb.check(idata)}\n{posterior.quantile([0.05, 0.5, 0.95]).to_pandas()}"
    )
    assert sb.check(idata).ok


@pytest.mark.filterwarnings("ignore::sslbayes.inference.FitWarning")
def test_missed_pups_bias_only_the_papers_model():
    # With a mean logit of zero, mean natality is one half.
    values = {"logit_natality": 0, "detection_without_birth": 0.4, "detection_with_birth": 0.8}
    errors, covered = {None: [], "days": []}, {None: 0, "days": 0}
    for seed in range(6):
        study = natality.simulate_resights(
            300, years=(2001, 2008), effort="days", values=values, seed=seed
        )
        for effort in errors:
            idata = sb.fit(
                natality.build(study, effort=effort), chains=1, tune=300, draws=500, seed=seed
            )
            draws = group(idata, "posterior")["mean_natality"].to_numpy()
            errors[effort].append(draws.mean() - 0.5)
            covered[effort] += np.quantile(draws, 0.05) < 0.5 < np.quantile(draws, 0.95)
    bias = {x: (np.mean(each), stats.sem(each)) for x, each in errors.items()}
    print(f"\nBias and its SE: {bias}. 90% intervals that cover, of 6: {covered}")
    assert bias[None][0] < -max(0.1, 4 * bias[None][1])
    assert abs(bias["days"][0]) < min(0.04, 3 * bias["days"][1])
    assert covered["days"] >= 4


@pytest.mark.parametrize(
    "options",
    [
        {"heterogeneity": "logit-normal"},
        {"heterogeneity": "mixture"},
        {
            "heterogeneity": "none",
            "effort": "days",
            "effects": {"natality": "size", "detection": "year"},
        },
    ],
    ids=["logit-normal", "mixture", "extended"],
)
def test_simulation_based_calibration(options):
    """Truth drawn from the prior must rank uniformly among the posterior's draws."""
    design = natality.simulate_resights(40, years=(2001, 2005), effort="days", seed=0)
    design = design.assign(days=design["days"].fillna(2), size=("animal", np.linspace(0, 1, 40)))
    model = natality.build(design, **options)
    free = [each for each in model.free_RVs if not each.name.startswith("standard_")]
    named = [*free, *(each for each in model.deterministics if each.name.startswith("mean_"))]
    studies, kept = 200, 49
    *truths, records = pm.draw([*named, model["resights"]], studies, 1, mode="FAST_COMPILE")
    ranks = np.zeros((studies, len(named)))
    for i, idata in enumerate(refits(model, records)):
        draws = thin(idata, kept)
        ranks[i] = [
            (draws[x.name] < truth[i]).sum() for x, truth in zip(named, truths, strict=True)
        ]
    uniform = (ranks + np.random.default_rng(0).random(ranks.shape)) / (kept + 1)
    # The second form is sensitive to intervals that are too wide or too narrow.
    p = stats.kstest(np.hstack([uniform, np.abs(2 * uniform - 1)]), "uniform").pvalue
    covered = (np.abs(uniform - 0.5) < 0.45).mean()
    print(f"\n{options}: least of {p.size} p-values {p.min():.3f}; 90% coverage {covered:.3f}")
    assert p.min() > 0.01 / p.size
    assert 0.85 < covered < 0.95


def refits(model, studies):
    """Fit each study's records. The model is compiled once, with its data left open."""
    model.rvs_to_values[model["resights"]] = pytensor.shared(studies[0], name="records")
    compiled = nutpie.compile_pymc_model(model)
    settings = {"chains": 1, "tune": 300, "draws": 400, "target_accept": 0.9, "progress_bar": False}
    for seed, records in enumerate(studies, 1):
        yield nutpie.sample(compiled.with_data(records=records), seed=seed, **settings)
