import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import simulated_trends
import xarray as xr

import sslbayes as sb
from sslbayes import trends
from sslbayes._shared.intervals import crps
from sslbayes.trends._report import _groups


@pytest.fixture(scope="module")
def paths(saved):
    return trends.trajectories(saved, 2016, draws=400, seed=1)


def test_a_saved_fit_gives_the_simulated_decline(saved, paths):
    total = trends.trend(paths, (2000, 2013)).loc["Total"]
    complete = simulated_trends.counts(share=1)["pups"].sum("site")
    counted = 100 * np.expm1(np.polyfit(complete["year"], np.log(complete), 1)[0])
    assert total["percent_a_year_lower"] < counted < total["percent_a_year_upper"]
    assert (total["p_decline"], total["share_counted"]) == (1, 1)


def test_a_seed_fixes_paths_on_any_cores(saved):
    one, two = (trends.trajectories(saved, draws=8, seed=2, cores=cores) for cores in (1, 2))
    xr.testing.assert_identical(one, two)


def test_sites_are_summed_before_the_trend_is_taken(paths):
    rates = np.array([0.5, 1, 1, 1, 1, 2])[:, None]
    exact = paths.isel(year=slice(3)).copy(deep=True)
    exact["abundance"][:] = 100 * rates ** np.arange(3)
    table = trends.trend(exact, by={"ends": ["Site 0", "Site 5"], "west": "West"})
    np.testing.assert_allclose(table["abundance"], [425, 225])
    np.testing.assert_allclose(table["percent_change"], [112.5, -25])
    np.testing.assert_allclose(table["percent_a_year"], 100 * (np.sqrt([2.125, 0.75]) - 1))
    assert table["p_decline"].tolist() == [0, 1]
    regions = trends.totals(paths, "region")
    assert regions["group"].values.tolist() == ["West", "East"]
    np.testing.assert_allclose(regions.sum("group"), trends.totals(paths).squeeze("group"))


def test_forecasts_cover_and_widen(saved):
    later = (
        simulated_trends.counts(years=14, share=1)
        .isel(year=[-1, -1])
        .assign_coords(year=[2014, 2020])
    )
    later["pups"][0, 0] *= 10
    table = trends.forecast(saved, later, draws=400, seed=1)
    assert table.xs(2014, level="year")["covered"].tolist()[0] is False
    assert table.xs(2014, level="year")["covered"].sum() >= 4
    widths = (table["upper"] / table["lower"]).unstack()
    assert (widths[2020] > widths[2014]).all()


def test_crps_of_a_normal():
    draws = np.random.default_rng(1).normal(size=(100_000, 1))
    assert crps(draws, np.zeros(1)) == pytest.approx((2**0.5 - 1) / np.pi**0.5, abs=0.003)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit, paths: trends.trend(fit), "result of `trends.trajectories`"),
        (lambda fit, paths: trends.trend(paths, (1990, 2005)), "from 2000 to 2016"),
        (lambda fit, paths: trends.totals(paths, {"a": ["Wets"]}), "West"),
        (lambda fit, paths: trends.trajectories(fit, 2200), "100 years"),
        (
            lambda fit, paths: trends.forecast(fit, simulated_trends.counts()),
            "no counts after 2013",
        ),
    ],
)
def test_bad_arguments(saved, paths, call, message):
    with pytest.raises(sb.DataError, match=message):
        call(saved, paths)


def test_a_run_reports_the_windows_and_groups_asked_for(tmp_path):
    simulated_trends.counts(sites=4).to_dataframe().to_csv(tmp_path / "simulated.csv")
    spec = """
        analysis = "trends"
        data.counts.files = ["simulated.csv"]
        priors = { sigma_obs = 0.15, sigma_site = 0.05, sigma_trend = 0.02 }
        models.only.summary = { until = 2016, windows = [[2003, 2016]], groups."$a_{" = ["Site 1"] }
    """
    (tmp_path / "spec.toml").write_text(spec)
    results = sb.run(tmp_path / "spec.toml", tmp_path, workers=1)
    finding, passed = results.finding, results.passed
    plt.close("all")
    assert passed and "from 2003 to 2016 the total of pups is forecast to change" in finding[0]
    table, sites = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("trends", "site-trends"))
    assert table["group"].tolist() == ["Total", "$a_{"]
    assert table["percent_a_year"][1] == sites["percent_a_year"][1]
    (tmp_path / "spec.toml").write_text(spec.replace("2003", "1903"))
    with pytest.raises(sb.DataError, match="Model 'only': `window`"):
        sb.run(tmp_path / "spec.toml", tmp_path, workers=1)


def test_a_group_named_total_does_not_replace_the_total():
    groups = _groups(xr.Dataset(coords={"site": ["A", "B"]}), {"Total": ["A"]})
    assert {name: len(each) for name, each in groups.items()} == {"Total": 2, "Total (group)": 1}
