from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.special import expit

import sslbayes as sb
from sslbayes import viability as v
from sslbayes.io._geography import distance_km
from sslbayes.viability._event_arrays import EventArrays
from sslbayes.viability._posterior import open_fit

LIFE = v.STELLER_SEA_LION
RATES = {"juvenile_survival": 0.7, "adult_survival": 0.85, "birth_rate": 0.25}
RUNS = ("chain", "draw")
FROZEN = [v.Change(name, value=float(name != "birth_rate")) for name in RATES]


@pytest.fixture(scope="module")
def falling(known):
    """Sites of about 20, 1000 and 20,000 females in 2002, a year into a decline."""
    return known(capacity={"dist": "Fixed", "value": [20, 1000, 20_000]}, **RATES)


@pytest.fixture(scope="module")
def regulated(known):
    return known("III", relative_capacity=1, density_shape=2)


@pytest.fixture(scope="module")
def future(saved):
    return v.project(saved, draws=400, seed=1)


def run(idata, until=2012, draws=2000, **events):
    return v.project(idata, until, draws=draws, seed=1, **events)["females"][0].to_numpy()


def leslie(plain, years, **rates):
    """Expected females of each age, for each at capacity, so many years after 2002."""
    ages = plain.matrix(LIFE, *RATES.values()) @ plain.equilibrium(LIFE)[1]
    return np.linalg.matrix_power(plain.matrix(LIFE, *(RATES | rates).values()), years) @ ages


def assert_mean(draws, expected):
    assert np.all(np.abs(draws.mean(axis=0) - expected) < 4 * stats.sem(draws) + 1e-9)


def test_the_mean_follows_the_leslie_matrix(plain, falling):
    females = run(falling, 2032)
    for years in (0, 1, 10, 30):
        assert_mean(females[..., years], leslie(plain, years).sum() * np.array([20, 1000, 20_000]))


def test_extinction_equals_the_branching_process(plain, falling):
    gone = np.zeros(26)  # The chance that the line of a female of each age has ended.
    survival = np.where(np.arange(25) < 5, 0.7, 0.85)
    for _ in range(30):
        daughter = np.where(np.arange(25) >= 5, 0.75 + 0.25 * gone[0], 1)
        gone = np.append(1 - survival + survival * gone[1:] * daughter, 1)
    part, whole = np.modf(20 * leslie(plain, 0))
    exact = np.prod(gone**whole * (1 - part + part * gone))
    future = v.project(falling, 2032, draws=6000, seed=1)
    found = v.risk(future, 0).isel(place=0, year=-1)
    assert 0.2 < exact < 0.8
    assert abs(found["probability"] - exact) < 3.5 * found["mcse"]


def test_density_holds_a_population_at_capacity(plain, regulated, falling):
    females = run(regulated, 2102, 200)[..., -1]
    assert females.mean() == pytest.approx(1000 * plain.equilibrium(LIFE)[1].sum(), rel=0.01)
    # Eq. 9 lowers the level that is held: by a quarter in the paper, where z is near 1.
    assert 0.7 < run(regulated, 2102, 200, environment=0.9)[..., -1].mean() / females.mean() < 0.95


def test_growth_stops_at_the_first_capacity(known):
    best = known(juvenile_survival=0.9, adult_survival=0.915, birth_rate=0.35)
    assert run(best, 2102, 100)[..., -1].mean() == pytest.approx(1183, rel=0.05)


def test_environment_follows_equation_9(falling):
    calm, pups = (
        run(falling, 2003, changes=FROZEN[:2], environment=sd)[:, 2, 1]
        - run(falling, 2003, changes=FROZEN, environment=sd)[:, 2, 1]
        for sd in (0, 0.6)
    )
    breeders = calm.mean() / 0.25
    logits = stats.norm.ppf([0.1, 0.5, 0.9], np.log(0.25 / 0.104), 0.6)
    expected = 0.354 * expit(logits) * breeders
    np.testing.assert_allclose(np.quantile(pups, [0.1, 0.5, 0.9]), expected, rtol=0.03)


def test_correlation_in_space_and_time(falling):
    design = open_fit(falling).design
    weather = v.Environment(0.5, autocorrelation=0.6, correlation=0.2, range_km=300)
    noise = np.log(EventArrays(design, np.arange(6), weather).odds(20_000, 1, 0))
    np.testing.assert_allclose(noise.std(axis=0), 0.5, rtol=0.03)
    assert np.corrcoef(noise[:, 3:5, 0].T)[0, 1] == pytest.approx(0.6, abs=0.02)
    apart = distance_km(52, 178, 52, [178, -179.5, -177])
    np.testing.assert_allclose(
        np.corrcoef(noise[:, 4].T)[0], 0.2 + 0.8 * np.exp(-apart / 300), atol=0.02
    )


@pytest.mark.parametrize(("extent", "both"), [("total", 0.3), ("region", 0.3), ("site", 0.09)])
def test_catastrophes(falling, extent, both):
    event = v.Catastrophe(0.3, survival=0, extent=extent, sites="West")
    struck = run(falling, 2003, catastrophes=event)[..., 1] == 0
    np.testing.assert_allclose(struck.mean(axis=0), [0.3, 0.3, 0], atol=0.035)
    assert struck[:, :2].all(axis=1).mean() == pytest.approx(both, abs=0.035)


def test_dispersal_moves_animals_and_keeps_them_all(plain, falling):
    still = run(falling, 2003, 500, changes=FROZEN)[..., 1]
    moves = v.Dispersal(0.2, range_km=200, adults=True)
    moved = run(falling, 2003, 500, changes=FROZEN, dispersal=moves)[..., 1]
    np.testing.assert_array_equal(moved.sum(axis=1), still.sum(axis=1))
    east = np.array([178, 180.5, 183])
    pull = np.exp(-distance_km(52, east[:, None], 52, east) / 200) * (1 - np.eye(3))
    routes = 0.8 * np.eye(3) + 0.2 * pull / pull.sum(axis=1, keepdims=True)
    assert_mean(moved - still @ routes, 0)
    young = run(falling, 2003, 500, changes=FROZEN, dispersal=v.Dispersal(1))[:, 0, 1]
    assert young.mean() == pytest.approx(leslie(plain, 0)[:5].sum() * 10_500, rel=0.01)


def test_removals_take_the_stated_number(falling):
    base = run(falling, 2004, 200)
    taken = base - run(falling, 2004, 200, removals=v.Removal(100, sites="West", first_year=2004))
    assert not taken[..., :2].any()
    assert not taken[:, 2].any()
    np.testing.assert_array_equal(taken[..., 2].sum(axis=1), 100)
    everything = [v.Removal(1e9, stage=stage) for stage in ("pups", "juveniles", "adults")]
    assert not run(falling, 2003, 50, removals=everything)[..., 1].any()


def test_changes_by_factor_value_and_draws(plain, falling):
    natality = xr.DataArray([[0.2, 0.6]], dims=RUNS)
    changes = [v.Change("juvenile_survival", factor=1.1), v.Change("natality", value=natality)]
    females = run(falling, changes=changes)[:, 2, -1]
    for birth, side in ((0.1, np.less), (0.3, np.greater)):
        expected = 20_000 * leslie(plain, 10, juvenile_survival=0.77, birth_rate=birth).sum()
        assert side(females, females.mean()).mean() == pytest.approx(0.5, abs=0.04)
        assert_mean(females[side(females, females.mean())], expected)


def events_for(life: v.LifeHistory, **events: object) -> EventArrays:
    design = SimpleNamespace(
        data=xr.Dataset(coords={"site": ["a", "b"]}), life=life, regulated=False
    )
    return EventArrays(design, np.arange(2001, 2004), **events)


def test_events_for_juveniles_are_refused_where_there_are_none() -> None:
    grouse = v.LifeHistory(0, 8, 0.5, 0.3, 2.5)
    with pytest.raises(sb.DataError, match="no juveniles to disperse"):
        events_for(grouse, dispersal=v.Dispersal(0.1))
    with pytest.raises(sb.DataError, match="no juveniles to remove"):
        events_for(grouse, removals=v.Removal(10, stage="juveniles"))
    assert events_for(grouse, dispersal=v.Dispersal(0.1, adults=True)).movement[1] == 8


def test_natality_may_pass_one_in_a_species_with_twins() -> None:
    deer, change = v.LifeHistory(1, 12, 0.85, 0.7, 0.9), v.Change("natality", value=1.6)
    shares, scales = events_for(deer, changes=change).rates(np.full((1, 2, 3), 0.5), 1, 0)
    np.testing.assert_allclose((shares * scales)[..., 2], 0.8)
    with pytest.raises(sb.DataError, match="value"):
        events_for(LIFE, changes=change)


def test_a_changed_rate_acts_as_a_fitted_one(falling):
    better = [v.Change(name, value=x) for name, x in zip(RATES, (0.9, 0.915, 0.35), strict=True)]
    females = run(falling, 2102, 100, changes=better)[:, 1, -1]
    assert females.mean() == pytest.approx(1183, rel=0.05)


def test_a_value_is_the_rate_at_capacity_under_density_dependence(plain, regulated):
    same = v.Change("birth_rate", value=0.354 * plain.equilibrium(LIFE)[0])
    np.testing.assert_array_equal(run(regulated, draws=20, changes=same), run(regulated, draws=20))


def test_common_random_numbers(falling):
    options = {"draws": 400, "seed": 3, "environment": 0.5}
    helped = v.project(falling, 2030, changes=v.Change("adult_survival", factor=1.01), **options)
    futures = {"none": v.project(falling, 2030, **options), "helped": helped}
    row = v.compare_futures(futures).loc["helped"].iloc[0]
    assert row["gain"] > 0
    assert row["median"] == helped["females"].isel(year=-1).sum("site").median()
    assert row["gain_mcse"] < row["females_mcse"] / 4
    with pytest.raises(sb.DataError, match="share their random numbers"):
        v.compare_futures(futures | {"other": v.project(falling, 2030, draws=400, seed=4)})


def test_layout_and_seed(saved, future):
    assert dict(future["females"].sizes) == {"chain": 2, "draw": 200, "site": 3, "year": 101}
    xr.testing.assert_identical(future, v.project(saved, 2123, draws=400, seed=1, cores=1))


def by_hand(females):
    females = np.array(females)
    coords = {"site": ["a", "b"], "region": ("site", ["r", "r"]), "year": [2000, 2001, 2002]}
    return xr.Dataset({"females": ((*RUNS, "site", "year"), females[None])}, coords)


def test_summaries_by_hand():
    future = by_hand([[[9, 2, 8], [9, 9, 1]], [[9, 7, 6], [9, 3, 0]], [[9, 9, 9], [9, 9, 9]]])
    np.testing.assert_allclose(3 * v.risk(future, 3)["probability"], [[0, 1, 0], [0, 1, 2]])
    np.testing.assert_allclose(3 * v.risk(future, 3, ever=True)["probability"][0], [0, 1, 1])
    region = v.risk(future, [6, 10], level="region")["probability"].sel(place="r")
    np.testing.assert_allclose(3 * region, [[0, 0, 1], [0, 1, 2]])
    waits = v.time_to_extinction(future, 3)
    assert waits[["5%", "median", "95%"]].to_numpy().tolist() == [
        [1, np.inf, np.inf],
        [1, 2, np.inf],
    ]
    assert v.minimum_abundance(future, level="total")["mean"].item() == 11
    futures = {"x": future, "y": by_hand(np.zeros((4, 2, 3), int))}
    mixed = v.average_risk(futures, {"y": 1, "x": 3}, 3)["probability"]
    np.testing.assert_allclose(mixed[1], [0.25, 0.5, 0.75])


def test_monte_carlo_error_allows_for_repeated_draws():
    low = np.repeat(np.random.default_rng(0).integers(0, 2, 400), 25)
    error = v.risk(by_hand(np.tile(low[:, None, None], (1, 2, 3))), 0)["mcse"][0, 0]
    assert float(error) == pytest.approx(0.5 / 400**0.5, rel=0.3)


def test_recovery_surface_recovers_a_logistic_law():
    rng = np.random.default_rng(0)
    size, growth = rng.lognormal(6, 1, (40_000, 2)).round(), rng.normal(0.98, 0.01, (40_000, 2))

    def law(size, growth):
        return expit(-(np.log(size) - 6) - 150 * (growth - 0.98))

    last = 100 * (rng.random(size.shape) > law(size, growth))
    future = by_hand(np.stack([size, size, last], axis=-1))
    surface = v.recovery_surface(future.assign(growth=((*RUNS, "site"), growth[None])))
    gap = abs(surface["probability"] - law(surface["females"], surface["growth"]))
    assert (gap < 4 * surface["mcse"]).all()
    assert surface["mcse"].max() < 0.03
    plt.close(v.plot_recovery(surface))


def test_elasticities_equal_differences(plain, falling):
    found = v.growth_rates(falling)["elasticity"][0, 0, 0, 0]
    for name, value in RATES.items():
        steps = (
            plain.matrix(LIFE, *(RATES | {name: value * np.exp(h)}).values()) for h in (1e-5, -1e-5)
        )
        up, down = (np.log(plain.dominant(step)[0]) for step in steps)
        assert found.sel(rate=name) == pytest.approx((up - down) / 2e-5, rel=1e-5)


def test_forecast_of_simulated_counts(plain, saved):
    table = v.forecast(saved, plain.simulated(32), seed=1)
    assert (len(table), table.index.get_level_values("year").min()) == (40, 2024)
    assert table["covered"].mean() >= 0.8
    assert table["log_error"].abs().mean() < min(0.12, table["naive_log_error"].abs().mean())
    with pytest.raises(sb.DataError, match="no counts after 2023"):
        v.forecast(saved, plain.simulated())


def test_a_backtest_scores_both_stages(plain):
    result = sb.backtest(
        lambda past: v.build(past, phases=plain.PHASES),
        plain.simulated(32),
        origins=[2023],
        sampling={"draws": 60, "tune": 60, "chains": 2},
        seed=1,
        workers=1,
    )
    assert result.overall["counts"] == 40
    assert result.overall["site_cover"] >= 0.8 and result.overall["site_skill"] < 1


def test_plots(saved, future):
    figures = [v.plot_fits(saved), v.plot_projection(future, level="site"), v.plot_risk(future)]
    for figure in figures:
        assert [ax.get_title() for ax in figure.axes] == [f"Simulated {i}" for i in range(3)]
    np.testing.assert_array_equal(
        figures[2].axes[0].lines[0].get_ydata(), v.risk(future)["probability"][0]
    )
    # The sites straddle 180°.
    assert np.ptp(v.plot_map(future).axes[0].collections[0].get_offsets()[:, 0]) == 5
    assert len(v.plot_priors(saved, "Simulated 1").axes) == 13
    plt.close("all")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: v.project(fit, 2023), "at least 2024"),
        (lambda fit: v.project(fit, draws=10**8), "limited"),
        (lambda fit: v.project(fit, draws=0), "draws"),
        (lambda fit: v.project(fit, environment=-1), "sd"),
        (lambda fit: v.project(fit, dispersal=0.1), "Dispersal"),
        (lambda fit: v.project(fit, changes=v.Removal(1)), "Change"),
        (lambda fit: v.project(fit, removals=v.Removal(1, sites="Wets")), "Did you mean 'West'"),
        (
            lambda fit: v.project(fit, removals=v.Removal(1, last_year=2010)),
            "none of the projected",
        ),
        (lambda fit: v.risk(fit), "Expected a projection"),
        (lambda fit: v.risk(v.project(fit, 2025), level="all"), "Unknown level"),
        (lambda fit: v.average_risk({"a": v.project(fit, 2025)}, {"b": 1}), "one weight"),
        (lambda fit: v.recovery_surface(v.project(fit, 2025)), "no surface"),
        (lambda _: v.Change("birth_rate"), "either"),
        (lambda _: v.Change("birth_rate", value=[0.2, np.nan]), "value"),
        (
            lambda _: v.Change("natality", value=xr.DataArray([0.5], dims="year")),
            "varies by 'year'",
        ),
        (lambda _: v.Catastrophe(0.1), "does nothing"),
    ],
)
def test_bad_input(saved, call, message):
    with pytest.raises(sb.DataError, match=message):
        call(saved)
