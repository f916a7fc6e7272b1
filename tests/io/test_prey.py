import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from sslbayes import DataError
from sslbayes.io import prey_covariates, read_counts, west_to_east

pytestmark = pytest.mark.filterwarnings("ignore::sslbayes.DataWarning")

COUNTS = pd.DataFrame(
    {"site": ["Seam", "Far"], "lat": 52, "lon": [179.9, -150], "year": [1999, 2003], "pups": 1}
)
HAULS = pd.DataFrame(
    [
        (2000, 179.5, 10, 20, 4, 999),
        (2000, -179.5, 30, 40, np.nan, 999),
        (2000, 170, 999, 999, 999, 999),
        (2004, -179, 60, 70, 4, 999),
    ],
    columns=["year", "lon", "pollock", "cod", "squid", "rock_sole"],
).assign(lat=52, depth=100)


def test_means_and_filling():
    prey = prey_covariates(COUNTS, HAULS, min_hauls=1, lag=0)
    seam = prey.sel(site="Seam")
    np.testing.assert_allclose(seam.prey_density, [34, 34, 44, 54, 64])
    np.testing.assert_allclose(seam.pollock_share[1:3], [20 / 54, 30 / 74])
    assert seam.n_hauls.values.tolist() == [0, 2, 0, 0, 0]
    assert seam.fill_rule.values.tolist() == ["nearest year", "", *["interpolated"] * 3]
    assert set(prey.fill_rule.sel(site="Far").values) == {"nearest site"}
    np.testing.assert_array_equal(prey.prey_density.sel(site="Far"), seam.prey_density)
    assert prey.filled.sum() == 9
    assert "9 of 10" in prey.notes


def test_a_survey_bears_on_the_next_season_by_default():
    prey = prey_covariates(COUNTS, HAULS, min_hauls=2, species=["Cod"]).sel(site="Seam")
    assert prey.year[~prey.filled].values.tolist() == [2001]
    assert (prey.prey_density == 30).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "No site has 10 hauls"),
        ({"species": ["codd"]}, "Did you mean 'cod'"),
        ({"species": ["pollock"]}, "not 'pollock'"),
        ({"pollock": "hake"}, "pollock="),
        ({"radius_km": np.nan}, "radius_km"),
        ({"lag": 0.5}, "lag"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(DataError, match=message):
        prey_covariates(COUNTS, HAULS, **options)


def test_sites_need_positions():
    with pytest.raises(DataError, match="longitude for Far"):
        prey_covariates(COUNTS.assign(lat=[52, None]), HAULS)


def test_real_hauls_against_the_haversine(shared):
    counts = read_counts(shared / "data/counts/rookeries32.csv", years=(1978, 2002))
    hauls = pd.read_csv(shared / "data/trawl/hauls.csv")
    prey = prey_covariates(counts, hauls)
    assert np.isfinite(prey.prey_density + prey.pollock_share).all()
    here = prey.sel(site="Amchitka (Column Rocks)", year=1998)
    hauls = hauls[hauls.year == 1997]
    a, b = np.radians(hauls.latitude), np.radians(here.latitude.item())
    turn = np.radians(hauls.longitude - here.longitude.item())
    chord = np.sin((a - b) / 2) ** 2 + np.cos(a) * np.cos(b) * np.sin(turn / 2) ** 2
    near = hauls[2 * 6390 * np.arcsin(np.sqrt(chord)) <= 300]
    assert near.longitude.min() < 0 < near.longitude.max()
    assert here.n_hauls == len(near)
    assert here.prey_density.item() == pytest.approx(near[prey.species.split(", ")].mean().sum())


@given(st.integers(0, 359), st.lists(st.integers(0, 170), min_size=1, unique=True))
def test_west_to_east_wherever_the_sites_lie(west, offsets):
    longitude = (west + np.array(offsets) + 180) % 360 - 180
    sites = xr.Dataset(coords={"site": offsets, "longitude": ("site", longitude)})
    assert west_to_east(sites) == [str(each) for each in sorted(offsets)]


def test_west_to_east_without_longitudes():
    sites = xr.Dataset(coords={"site": list("CAB")})
    assert west_to_east(sites) == list("CAB")
    assert west_to_east(sites.assign_coords(longitude=("site", [np.nan, 9, 8]))) == list("BAC")
