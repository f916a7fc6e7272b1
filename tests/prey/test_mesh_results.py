"""A Laplace fit of the spatiotemporal model, and what follows it."""

import copy

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pyproj
import pytest

import sslbayes as sb
from sslbayes import DataError, DataWarning, prey
from sslbayes._runner.inputs import read_inputs
from sslbayes.inference import fit_data, group, set_group
from sslbayes.inference._model.tailor import tailoring_of
from sslbayes.io import long_table
from sslbayes.prey._report import report

pytestmark = pytest.mark.filterwarnings(
    "ignore::sslbayes.DataWarning", "ignore::sslbayes.inference.FitWarning"
)
OVER = ("chain", "draw")


@pytest.fixture(scope="module")
def made():
    """Across 180°. The last survey went only to the west."""
    survey = prey.simulate_survey(
        70, (2001, 2002, 2004), family="tweedie", yearly="ar1", longitude=180, seed=4
    )
    hauls = survey.hauls
    skipped = (hauls["year"] == 2004) & (hauls["longitude"] % 360 > 178.8)
    return survey._replace(hauls=hauls.isel(haul=~skipped))


@pytest.fixture(scope="module")
def idata(made, tmp_path_factory):
    model = prey.build(made.hauls, "fish", "tweedie", yearly="ar1", knots=3, grid=made.grid)
    path = tmp_path_factory.mktemp("prey") / "fit.nc"
    sb.save(sb.fit(model, "laplace", draws=200, seed=1, cores=1), path)
    return sb.load(path)


def changed(idata, name, dataset):
    other = copy.deepcopy(idata)
    set_group(other, name, dataset)
    return other


def test_it_finds_the_fish_and_withholds_the_year_that_skipped_most(idata, made):
    assert [each.kind for each in sb.check(idata).problems] == ["ess"]
    with pytest.warns(DataWarning, match="withheld for 2004"):
        log = np.log(prey.index(idata, seed=1) / made.truth["biomass"])
    assert (abs(log.mean(OVER)) < 3 * log.std(OVER)).values.tolist() == [True, True, False]
    for other in (
        prey.distribution(idata, seed=1)["latitude"][0, 0],
        prey.design_index(idata)["se"],
    ):
        assert other.isnull().values.tolist() == [False, False, True]
    # Where 2004 did not go, it borrows from the other years, and not from its own mean.
    values = prey.predict(idata, years=2004, seed=1).isel(year=0)
    gap = ~values["surveyed"].values
    ours, truth = np.log(values["density"]).mean(OVER), np.log(made.truth["density"][-1])
    error, unaided = (
        (ours.values - truth.values)[gap],
        truth.values[~gap].mean() - truth.values[gap],
    )
    assert gap.sum() > 100 and np.mean(error**2) < np.mean(unaided**2) / 4


def test_prediction_at_the_hauls_is_the_fitted_value(idata, made):
    ours, fitted = prey.predict(idata, made.hauls, seed=1, detail=False), prey.fitted(idata)
    for name, values in fitted.items():
        np.testing.assert_allclose(ours[name], values, rtol=1e-6)
    zeros = made.hauls["fish"].values == 0
    stored = group(idata, "log_likelihood")["catch"].values[..., zeros]
    np.testing.assert_allclose(fitted["zero_probability"][..., zeros], np.exp(stored), atol=1e-8)


def test_far_from_the_mesh_and_between_surveys_the_fields_follow_their_prior(idata):
    """One draw repeated, so that only the fields' spread is left."""
    posterior = group(idata, "posterior").isel(draw=[0] * 600).assign_coords(draw=range(600))
    for name, value in {
        "range_km": 200,
        "autocorrelation": 0.6,
        "yearly_sd": 1,
        "lasting_sd": 1,
    }.items():
        posterior[f"density_{name}"] = 0 * posterior[f"density_{name}"] + value
    posterior["yearly_density_level"] = 0 * posterior["yearly_density_level"]
    places = pd.DataFrame({"latitude": [56.5, 40], "longitude": 180, "depth_m": 150})
    found, detailed = (
        prey.predict(
            changed(idata, "posterior", posterior), places, [2002, 2003, 2004],
            draws=600, seed=1, detail=detail,
        )
        for detail in (False, True)
    )  # fmt: skip
    near, far = np.log(found["density"].values[0]).T
    lags = abs(np.arange(3) - np.arange(3)[:, None])
    np.testing.assert_allclose(np.cov(far), 1 + 0.6**lags, atol=0.35)
    assert near.var(axis=1) == pytest.approx([0, (1 - 0.36) / (1 + 0.36), 0], abs=0.08)
    # Between the nodes there is more. Half of it lasts, and it leaves the mean as it is.
    factor = (detailed["density"] / found["density"]).values[0, ..., 0]
    assert np.corrcoef(np.log(factor).T)[0, 2] == pytest.approx(0.5, abs=0.1)
    assert abs(factor.mean() - 1) < 3 * factor.std() / np.sqrt(600)


def test_the_depth_curve_is_on_the_scale_of_the_hauls(idata):
    flat = {x: 0 * group(idata, "posterior")[x] for x in ("density_depth_slope", "density_spline")}
    idata = changed(idata, "posterior", group(idata, "posterior").assign(flat))
    curves, fitted = prey.depth_curve(idata, draws=5), prey.fitted(idata, draws=5)
    for name, values in curves.items():
        np.testing.assert_allclose(values.isel(depth_m=7), fitted[name].mean("haul"))


def test_centre_of_gravity_and_area_occupied(idata):
    found = prey.distribution(idata, years=2001, outside="keep", draws=5, seed=1)
    values = prey.predict(idata, years=2001, draws=5, seed=1, detail=False)["density"]
    east = values["longitude"] % 360
    for ours, own in ((found["longitude"] % 360, east), (found["latitude"], values["latitude"])):
        np.testing.assert_allclose(
            ours, (values * own).sum("place") / values.sum("place"), atol=0.04
        )
    area = 100 * values.sum("place") ** 2 / (values**2).sum("place")
    np.testing.assert_allclose(found["area_occupied_km2"], area)


def test_the_design_based_index_is_the_stratified_mean(idata, made):
    data, grid = group(idata, "constant_data"), made.grid
    grid = grid.isel(
        place=(grid["depth_m"] >= data["depth_m"].min())
        & (grid["depth_m"] <= data["depth_m"].max())
    )
    deep = [np.where(each["depth_m"] > 140, "deep", "shallow") for each in (data, grid)]
    labelled = changed(idata, "constant_data", data.assign(stratum=("haul", deep[0])))
    found = prey.design_index(labelled, grid.assign(stratum=("place", deep[1]))).sel(year=2001)
    catches = [
        data["catch"].values[(deep[0] == x) & (data["year"].values == 2001)]
        for x in ("deep", "shallow")
    ]
    areas = 100 * np.unique(deep[1], return_counts=True)[1]
    assert found["biomass"] == pytest.approx(areas @ [each.mean() for each in catches])
    assert found["se"] ** 2 == pytest.approx(areas**2 @ [x.var(ddof=1) / x.size for x in catches])
    assert prey.design_index(idata).attrs["strata"] == "4 bands of depth"


def test_it_feeds_the_decline_and_the_report(idata):
    sites = ({"site": k, "longitude": x} for k, x in (("West", 177.6), ("East", -177.6)))
    counts = pd.DataFrame(x | {"year": y} for x in sites for y in range(2002, 2006))
    counts = counts.assign(latitude=56.5, nonpups=100)
    drawn = prey.covariate_draws(idata, counts, radius_km=30, draws=3, seed=1)
    assert drawn["filled"].sel(year=2005).to_series().to_dict() == {"West": False, "East": True}
    assert (drawn["prey_density"].std("sample") > 0).all()
    blocks = {each.title: each for each in report({"a": idata}, pd.DataFrame(), seed=1).blocks}
    assert {"mean", "cv", "design_based"} <= set(blocks["Biomass"].files["biomass"])
    assert len(blocks["Centre of gravity and area occupied"].items[1]) == 2
    plt.close("all")
    with pytest.raises(DataError, match="no field of presence"):
        prey.field_parameters(idata)


@pytest.mark.parametrize("figures", [{"laplace_error": 9.0}, {"stuck": 0.2}])
def test_a_poor_approximation_fails_the_check(idata, figures):
    other = changed(idata, "sample_stats", group(idata, "sample_stats").assign_attrs(figures))
    assert "laplace" in [each.kind for each in sb.check(other).problems]


def test_the_draws_are_exact_where_a_normal_approximation_is_not():
    """With a level alone and few catches, the posterior is skewed, and can be summed."""
    y = np.r_[np.zeros(12), 3.0]
    hauls = pd.DataFrame({"year": 2001, "lat": 55 + np.arange(13) / 9, "lon": -150, "fish": y})
    model = prey.build(hauls, "fish", "tweedie", False, priors={"power": 1.5, "dispersion": 4})
    fits = [sb.fit(model, "laplace", draws=1500, seed=1, cores=cores) for cores in (1, 2)]
    draws, again = (
        group(each, "posterior")["yearly_density_level"].values.ravel() for each in fits
    )
    np.testing.assert_array_equal(draws, again)
    x = np.linspace(-15, 15, 3001)
    log = -2 * (3 * np.exp(-x / 2) + 13 * np.exp(x / 2)) / (4 * 3**0.5) - (x + 1.5) ** 2 / 50
    exact = np.interp(draws, x, np.exp(log).cumsum() / np.exp(log).sum())
    np.testing.assert_allclose(np.quantile(exact, [0.05, 0.5, 0.95]), [0.05, 0.5, 0.95], atol=0.03)
    with model:
        pm.Potential("more", -(model["yearly_density_level"].sum() ** 2))
    assert tailoring_of(model).gaussian is None


@pytest.mark.parametrize(("crs", "unit"), [("EPSG:32660", 1000), ("EPSG:3338", 1)])
def test_a_grid_takes_its_projection_from_the_hauls(made, tmp_path, crs, unit):
    """Neither file has depths, and the grid has only X and Y."""
    project, files = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform, []
    for name, data, dropped in (("h", made.hauls, []), ("g", made.grid, ["latitude", "longitude"])):
        table = data.to_dataframe() if name == "g" else long_table(data)
        table["X"], table["Y"] = np.divide(project(table["longitude"], table["latitude"]), unit)
        files.append(str(tmp_path / f"{name}.csv"))
        table.drop(columns=["depth_m", *dropped]).to_csv(files[-1], index=False)
    with pytest.warns(DataWarning, match=f"in {crs}, as the hauls"):
        data = read_inputs({}, ["hauls", "grid"], tmp_path, files[::-1], {})
    np.testing.assert_allclose(data["grid"]["latitude"], made.grid["latitude"], atol=1e-6)
    if unit == 1:
        return
    fit = sb.fit(prey.build(files[0], family="tweedie", spatial=False), "laplace", draws=50, seed=1)
    assert prey.index(fit, files[1], seed=1).attrs["area_km2"] == 36_000
    assert fit_data(fit)["depth_m"].isnull().all() and prey.plot_residuals(fit).axes
    with pytest.raises(DataError, match="needs each cell's `depth_m`"):
        prey.build(made.hauls, family="tweedie", grid=data["grid"])
    plt.close("all")
