import shutil
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sslbayes import DataError
from sslbayes.inference import check, describe, fit, fit_data, fit_info, group, groups, load, save

FILES = Path(__file__).parent / "files"


@pytest.mark.parametrize("method", ["nuts", "laplace", "mle"])
def test_round_trip(fits, method, tmp_path):
    path = save(fits[method], tmp_path / "new" / "fit.nc")
    # ArviZ keeps its file open, which on Windows could then not be deleted.
    plain = az.from_netcdf(shutil.copy(path, tmp_path / "plain.nc"))
    xr.testing.assert_equal(group(plain, "posterior"), group(fits[method], "posterior"))
    loaded = load(path)
    path.unlink()
    for name in groups(fits[method]):
        xr.testing.assert_identical(group(loaded, name), group(fits[method], name))
    assert fit_info(loaded) == fit_info(fits[method])
    assert check(loaded) == check(fits[method])
    assert fit_data(loaded)["surveyed"].dtype == bool


@pytest.mark.parametrize(
    "data",
    [
        xr.Dataset(),
        xr.Dataset(attrs={"source": "", "rows": 3}),
        pd.DataFrame({"region": ["West", None]}, pd.Index(["a", "b"], name="haul")).to_xarray(),
        xr.Dataset({"age": ("x", [1.0], {"units": "years since birth"}), "none": ("y", [])}),
        xr.Dataset({"date": ("x", pd.to_datetime(["2001-06-30", None]))}),
    ],
)
def test_awkward_data_come_back(sites, data, tmp_path):
    idata = fit(describe(sites.build(), analysis="sites", data=data), "mle")
    xr.testing.assert_identical(fit_data(load(save(idata, tmp_path / "fit.nc"))), data)


@pytest.mark.parametrize("stack", ["pymc5", "pymc6"])
def test_files_of_format_1_from_each_stack(sites, stack):
    idata = load(FILES / f"format-1-{stack}.nc")
    xr.testing.assert_identical(fit_data(idata), sites.data)
    info = fit_info(idata)
    assert (info.method, info.seed, info.versions["pymc"][0]) == ("nuts", 1, stack[-1])
    assert np.isfinite(check(idata).max_rhat)


def test_a_failed_save_keeps_the_earlier_file(fits, tmp_path, monkeypatch):
    def full_disk(self, content):
        self.write_text("half")
        raise OSError("No space left on device")

    path = save(fits["mle"], tmp_path / "fit.nc")
    monkeypatch.setattr(Path, "write_bytes", full_disk)
    with pytest.raises(OSError, match="No space"):
        save(fits["nuts"], path)
    assert list(tmp_path.iterdir()) == [path]
    assert fit_info(load(path)).method == "mle"


def test_bad_files(fits, tmp_path):
    path = save(fits["nuts"], tmp_path / "fit.nc")
    whole = path.read_bytes()
    with h5py.File(path, "r+") as file:
        offset = file["posterior/mean"].id.get_chunk_info(0).byte_offset + 100
        file.attrs["sslbayes_format"] = 3
    with pytest.raises(DataError, match="Upgrade"):
        load(path)
    for content in (
        b"",
        b"site,year\n",
        whole[:-999],
        whole[:offset] + b"?!" + whole[offset + 2 :],
    ):
        path.write_bytes(content)
        with pytest.raises(DataError, match="damaged"):
            load(path)
    xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(DataError, match="not a fit"):
        load(path)
    with pytest.raises(DataError, match="Cannot read"):
        load(tmp_path / "absent.nc")
