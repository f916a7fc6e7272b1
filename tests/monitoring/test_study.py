import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.linalg
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import sslbayes as sb
from sslbayes import monitoring as m
from sslbayes.inference import group
from sslbayes.monitoring._estimate import MEASURES, errors, estimate
from sslbayes.monitoring._scenario import PARAMETERS
from sslbayes.monitoring._tables import cca

BASE = m.SCENARIOS["base"]


@given(st.integers(0, 10**6))
def test_the_families_are_the_chapters(seed):
    made = m.designs(count=4, seed=seed)
    assert made.any("site").sum("year").values.tolist() == [6, 25, 12, 25]
    assert (made[:3].sum("year") == 6).all()
    assert sorted(made[3].sum("year").values) == [3] * 10 + [12] * 5


@given(st.integers(4, 20), st.integers(4, 7), st.integers(1, 4))
def test_all_designs_cost_the_same(sites, visits, more):
    places = {"latitude": range(sites), "longitude": range(sites)}
    scenario = m.Scenario(years=2 * visits + more, visits=visits, **places)
    families = ["complete", "spread", "clustered", "uneven", "random"]
    made = m.designs(scenario, 5, families=families, seed=1)
    assert (made.sum(("site", "year")) == sites * visits).all() and made.sum("year").min() >= 2


@pytest.mark.filterwarnings("ignore::sslbayes.inference.FitWarning")
def test_the_quick_fit_is_the_trends_models():
    scenario = m.Scenario(sigma_nugget=0.05)
    logs = scenario._realise(np.random.default_rng(1))[2][:, :15]
    places = {
        "latitude": ("site", list(BASE.latitude)),
        "longitude": ("site", list(BASE.longitude)),
    }
    counts = xr.Dataset(
        {"pups": (("site", "year"), np.exp(logs + 9))},
        {"site": [str(i) for i in range(15)], "year": range(2000, 2015), **places},
    )
    model = sb.trends.build(counts, structure="spatial", nugget=True, preset="paper")
    slow = group(sb.fit(model, "mle", seed=1), "posterior").squeeze()
    np.testing.assert_allclose(
        estimate(scenario, logs)[0], [slow[k] for k in PARAMETERS], atol=3e-3
    )


def test_the_measures_have_the_papers_signs_and_units():
    scenario = m.Scenario(sigma_obs=0.001)
    level, trend, logs = scenario._realise(np.random.default_rng(1))
    found, _ = errors(scenario, (level, trend - 5, logs + np.log(0.8)), np.ones(logs.shape, bool))
    np.testing.assert_allclose(found[:3], [5, 20, -20], rtol=0.03)


def made_up(error, rivals):
    dims = "realisation", "measure"
    return xr.Dataset(
        {"error": (("design", *dims), error), "random_error": (("random", *dims), rivals)},
        {"measure": list(MEASURES[: np.shape(error)[2]])},
    )


def test_wins_and_minmax_by_hand():
    study = made_up([[[1, 9], [-1, 3]], [[4, 2], [-6, -2]]], [[[5, 3], [5, -3]]])
    assert m.wins(study)["percent"].values.tolist() == [[100, 25], [50, 100]]
    assert m.minmax(study)["score"].tolist() == [-75, -50]


def test_holding_out_removes_the_winners_luck():
    rng = np.random.default_rng(1)
    study = made_up(rng.normal(size=(200, 40, 8)), rng.normal(size=(20, 40, 8)))
    honest, flattered = (
        np.diag(m.wins(study, held_out=x)["percent"]).mean() for x in (True, False)
    )
    assert abs(honest - 50) < 4 and flattered > 57


def test_cca_solves_ter_braaks_eigenproblem():
    rng = np.random.default_rng(1)
    table, x = rng.gamma(2, size=(30, 5)), rng.normal(size=(30, 3))
    rows, columns = table.sum(axis=1), table.sum(axis=0)
    centred = x - rows @ x / rows.sum()
    between = centred.T @ (table / columns) @ table.T @ centred
    values, vectors = scipy.linalg.eigh(between, centred.T * rows @ centred)
    inertia = (table**2 / np.outer(rows, columns)).sum() - 1
    explained, score, *_ = cca(table, x)
    np.testing.assert_allclose(explained, values[::-1] / inertia)
    np.testing.assert_allclose(abs(score), abs(centred @ vectors[:, ::-1]) * rows.sum() ** 0.5)


def test_a_complete_recent_survey_is_best_for_abundance():
    years = xr.DataArray(np.ones((15, 1), bool) * np.arange(25), dims=("site", "year"))
    own = [years.isin([0, 5, 10, 15, 20, 24]), years.isin([0, 3, 6, 9, 12, 15])]
    study = m.study("base", own, realisations=12, seed=1, workers=1)
    best = m.best_designs(study)
    assert best["design"][:3].tolist() == ["1"] * 3 and best["counted_recently"].iloc[0] == 1
    assert m.wins(study)["percent"][1, 1] > 90
    axes = m.ordination(study)
    assert 0 < axes["chance"] < axes["explained"].sum() < 1
    figures = m.plot_errors(study), m.plot_ordination(axes), m.plot_designs(study["surveyed"])
    assert [len(each.axes) for each in figures] == [8, 2, 2]
    plt.close("all")
    again = m.study("base", own, realisations=2, seed=1, workers=2)
    xr.testing.assert_allclose(again, study.isel(realisation=[0, 1]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: m.study("bass"), "base"),
        (lambda: m.Scenario(latitude=BASE.longitude, longitude=BASE.latitude), "latitude"),
        (lambda: m.Scenario(corr_100km=2), "corr_100km"),
        (lambda: m.Scenario(years=10), "over twice"),
        (lambda: m.designs(families=["compleat"]), "complete"),
        (lambda: m.study("base", m.designs(count=1) & False), "2 counts or more"),
        (lambda: m.study(m.Scenario(years=20), m.designs(count=1)), "20 years"),
        (lambda: m.study(realisations=10**6), "up to 1,000,000"),
        (lambda: m.wins(xr.Dataset()), "result of `monitoring.study`"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sb.DataError, match=message):
        call()
