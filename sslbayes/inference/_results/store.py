"""A fit as one netCDF file."""

import io
import json
import os
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sslbayes._core.errors import DataError
from sslbayes._core.files import write_files
from sslbayes.inference._compat import Fit, from_groups, group, groups
from sslbayes.inference._model.describe import fit_info, record_of, to_json
from sslbayes.inference._results.draws import rests

FORMAT = 2
_FORMAT_KEY = "sslbayes_format"
# Attributes that netCDF would refuse or alter travel together as JSON.
_JSON_KEY = "sslbayes_attrs"
# netCDF has no missing text, so the positions of any are listed.
_MISSING_KEY = "sslbayes_missing"
# More numbers than this are draws of random effects, which are slow to compress and hardly shrink.
_BULKY = 1_000_000


def save(idata: Fit, path: str | os.PathLike[str]) -> Path:
    """Write a fit to a netCDF file, replacing any earlier file only once this one is whole.

    Parameters
    ----------
    idata
        A fit, from `fit` or `load`.
    path
        The file, which usually ends in ``.nc``.

    Returns
    -------
    pathlib.Path
        The file.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model() as model:
    ...     y = pm.Normal("y", pm.Normal("mean"), observed=[0.8, 1.3, 0.9])
    >>> sb.save(sb.fit(model, "mle"), "fit.nc").name
    'fit.nc'
    """
    record_of(idata)
    terms = group(idata, "log_likelihood")
    # A reader of format 1 would overlook such a coordinate, and get DIC and AIC wrong.
    needed = 2 if set(rests(terms)) & set(terms.coords) else 1
    datasets = {"/": xr.Dataset(attrs={_FORMAT_KEY: needed})}
    write_netcdf(datasets | {name: group(idata, name) for name in groups(idata)}, path)
    return Path(path)


def write_netcdf(datasets: Mapping[str, xr.Dataset], path: str | os.PathLike[str]) -> None:
    write_files({Path(path): as_netcdf(datasets)})


def as_netcdf(datasets: Mapping[str, xr.Dataset]) -> bytes:
    """A file with these groups, of which "/" is the root."""
    tree = xr.DataTree.from_dict({name: _encode(each) for name, each in datasets.items()})
    # HDF5 does not recover from a full disk, so it writes to memory.
    buffer = io.BytesIO()
    try:
        tree.to_netcdf(buffer, engine="h5netcdf")
    except (TypeError, ValueError) as error:
        raise DataError(f"The fit holds something that netCDF cannot store: {error}") from error
    return buffer.getvalue()


def load(path: str | os.PathLike[str]) -> Fit:
    """Read into memory a fit that `save` wrote, with either version of ArviZ.

    Parameters
    ----------
    path
        The file.

    Returns
    -------
    InferenceData, or DataTree with ArviZ 1
        The fit, as `fit` gave it.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model() as model:
    ...     y = pm.Normal("y", pm.Normal("mean"), observed=[0.8, 1.3, 0.9])
    >>> path = sb.save(sb.fit(model, "mle"), "fit.nc")
    >>> sb.inference.fit_info(sb.load(path)).method
    'mle'
    """
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from error
    # Older xarray would take any variable whose units are "days" for a span of time.
    spans = xr.coders.CFTimedeltaCoder(decode_via_units=False)
    try:
        with xr.open_datatree(
            io.BytesIO(content), engine="h5netcdf", decode_timedelta=spans
        ) as tree:
            _require_known_format(tree.attrs.get(_FORMAT_KEY), path)
            datasets = {
                name: _decode(node.to_dataset().load()) for name, node in tree.children.items()
            }
    except DataError:
        raise
    except Exception as error:  # HDF5 reports damage with errors of many types.
        raise DataError(f"{path} is damaged, or is not a fit written by `save`.") from error
    idata = from_groups(datasets)
    try:
        fit_info(idata)
        group(idata, "sample_stats")
    except (KeyError, TypeError, ValueError) as error:
        raise DataError(f"{path} is damaged: part of the fit is missing.") from error
    return idata


def _require_known_format(found: Any, path: str | os.PathLike[str]) -> None:
    if not isinstance(found, Integral):
        raise DataError(f"{path} is a netCDF file, but not a fit written by `save`.")
    if int(found) > FORMAT:
        raise DataError(
            f"{path} has format {found}, and this version of sslbayes reads up to {FORMAT}. "
            "Upgrade sslbayes."
        )


def _encode(dataset: xr.Dataset) -> xr.Dataset:
    variables = {}
    for name, variable in dataset.variables.items():
        values, attrs = np.asarray(variable), _encode_attrs(variable.attrs)
        encoding: dict[str, Any] = {}
        if values.dtype.kind == "O":
            missing = pd.isna(values)
            if all(isinstance(each, str) for each in values[~missing]):
                values = np.where(missing, "", values).astype(str)
                if missing.any():
                    attrs[_MISSING_KEY] = json.dumps(np.flatnonzero(missing).tolist())
        elif values.dtype.kind in "biuf" and values.ndim and values.size:
            # Either way there is a checksum, by which `load` notices damage.
            bulky = values.dtype.kind == "f" and values.size > _BULKY
            encoding = {"fletcher32": True} if bulky else {"zlib": True, "complevel": 1}
        variables[name] = xr.Variable(variable.dims, values, attrs, encoding)
    return xr.Dataset(
        {name: variables[name] for name in dataset.data_vars},
        {name: variables[name] for name in dataset.coords},
        _encode_attrs(dataset.attrs),
    )


def _encode_attrs(attrs: dict[Any, Any]) -> dict[Any, Any]:
    def native(name: Any, value: Any) -> bool:
        # xarray would take a variable with units of "years since 1978" for a date.
        if name == "units" and isinstance(value, str) and " since " in value:
            return False
        return isinstance(value, str | float) or (type(value) is int and abs(value) < 2**63)

    plain = {name: value for name, value in attrs.items() if native(name, value)}
    if rest := {name: value for name, value in attrs.items() if name not in plain}:
        plain[_JSON_KEY] = to_json(rest, "Attributes")
    return plain


def _decode(dataset: xr.Dataset) -> xr.Dataset:
    dataset = dataset.drop_encoding()
    for name, variable in list(dataset.variables.items()):
        variable.attrs = _decode_attrs(variable.attrs)
        if _MISSING_KEY in variable.attrs:
            values = variable.to_numpy().astype(object)
            values.flat[json.loads(variable.attrs.pop(_MISSING_KEY))] = np.nan
            dataset[name] = (variable.dims, values, variable.attrs)
    dataset.attrs = _decode_attrs(dataset.attrs)
    return dataset


def _decode_attrs(attrs: dict[Any, Any]) -> dict[Any, Any]:
    plain = {name: v.item() if isinstance(v, np.generic) else v for name, v in attrs.items()}
    rest = json.loads(plain.pop(_JSON_KEY, "{}"))
    return plain | rest
