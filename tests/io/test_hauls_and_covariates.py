import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sslbayes import DataError
from sslbayes.io import read_covariates, read_hauls

pytestmark = pytest.mark.filterwarnings("ignore::sslbayes.DataWarning")
nan = np.nan

HAULS = """survey,Haul,Year,Lat,Lon,Depth (m),Pollock,Pacific cod
AI,1,1991,52.5,181,117,0,1.162
AI,2,1991,52.5,179,,30.5,
"""


def test_hauls(write):
    hauls = read_hauls(write(HAULS))
    assert list(hauls.data_vars) == ["pollock", "pacific_cod"]
    assert set(hauls.coords) == {"year", "latitude", "longitude", "depth_m", "survey", "haul_id"}
    np.testing.assert_array_equal(hauls.longitude, [-179, 179])
    np.testing.assert_array_equal(hauls.pacific_cod, [1.162, nan])
    xr.testing.assert_identical(read_hauls(hauls), hauls)


def test_a_species_missing_from_one_file_is_unknown_there(write):
    hauls = read_hauls(write(HAULS), write("year,lat,lon,depth,pollock\n1993,55,-150,9,4", "b.csv"))
    np.testing.assert_array_equal(hauls.pollock, [0, 30.5, 4])
    np.testing.assert_array_equal(hauls.pacific_cod, [1.162, nan, nan])
    assert "b.csv: has no column for pacific_cod" in hauls.notes


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("30.5", "trace", "row 3, column 'Pollock'"),
        ("30.5", "-1", "row 3, column 'Pollock'.*negative"),
        ("(m)", "(ft)", "no 'depth_m' column"),
        ("Pacific cod", "POLLOCK", "name of its own"),
        ("survey", "species", "a column a species"),
    ],
)
def test_bad_hauls(write, old, new, message):
    with pytest.raises(DataError, match=message):
        read_hauls(write(HAULS.replace(old, new)))


def test_covariates(write):
    text = "site,year,Seals,closed,remark\nB,2000,5,yes,ok\nb,2002,0,no,\nA,2000,,,ok\n"
    covariates = read_covariates(write(text))
    assert covariates.site.values.tolist() == ["B", "A"]
    np.testing.assert_array_equal(covariates.seals, [[5, nan, 0], [nan] * 3])
    np.testing.assert_array_equal(covariates.closed[0], [1, nan, 0])
    assert "'remark'" in covariates.notes
    xr.testing.assert_equal(read_covariates(covariates), covariates)


def test_covariates_keep_their_own_dimensions():
    by_year = pd.DataFrame({"year": [2000, 2002], "sst": [-0.5, 1]})
    by_site = pd.DataFrame({"site": ["B", "A"], "area": [1, 2]})
    both = read_covariates(by_year, by_site, pd.DataFrame({"site": ["a"], "year": 2004, "x": 3}))
    assert (both.sst.dims, both.area.dims) == (("year",), ("site",))
    np.testing.assert_array_equal(both.sst, [-0.5, nan, 1, nan, nan])
    assert both.x.sel(site="A", year=2004) == 3
    with pytest.raises(DataError, match="more than one source"):
        read_covariates(by_year, by_year)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,x\n2000,1\n2000,2", "row 3.*repeats a year"),
        ("year,x\n2000,1\n2001,warm", "row 3, column 'x'"),
        ("site,2000,2001\nA,1,2", "column '2000'"),
        ("x,y\n1,2", "no 'year' column"),
        ("year,x\n2000,warm", "no numeric column"),
    ],
)
def test_bad_covariates(write, text, message):
    with pytest.raises(DataError, match=message):
        read_covariates(write(text))
