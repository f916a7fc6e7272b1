"""Every difference between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from importlib.metadata import version
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pytensor
import xarray as xr

from sslbayes._core.errors import DataError, unknown

# ArviZ takes seconds to import, and PyMC 6 does without it. So it waits until it is needed.
DATATREE = not version("arviz").startswith("0.")

# PyTensor 2 can rewrite an array of zeros over a scalar for ever.
UNSAFE_REWRITES = ["local_zero_div"] if pytensor.__version__.startswith("2.") else []

# An `xarray.DataTree` with ArviZ 1, an `arviz.InferenceData` before it.
Fit: TypeAlias = Any


def from_groups(datasets: Mapping[str, xr.Dataset]) -> Fit:
    """The installed ArviZ's container, holding `datasets`."""
    if DATATREE:
        return xr.DataTree.from_dict(dict(datasets))
    idata = import_module("arviz").InferenceData()
    for name, dataset in datasets.items():
        set_group(idata, name, dataset)
    return idata


def groups(idata: Fit) -> list[str]:
    """The names of a fit's groups.

    Parameters
    ----------
    idata
        A fit, from `fit` or `load`.

    Returns
    -------
    list
        Such as ``"posterior"`` and ``"sample_stats"``.
    """
    if isinstance(idata, xr.DataTree):
        return list(idata.children)
    if not DATATREE and isinstance(idata, import_module("arviz").InferenceData):
        return list(idata.groups())
    raise DataError(f"Expected a fit from `fit` or `load`, not a {type(idata).__name__}.")


def group(idata: Fit, name: str) -> xr.Dataset:
    """One group of a fit, such as ``"posterior"``, as a Dataset.

    Parameters
    ----------
    idata
        A fit, from `fit` or `load`.
    name
        One of `groups`.

    Returns
    -------
    xarray.Dataset
        The same with either version of ArviZ.
    """
    if name not in groups(idata):
        # ArviZ 0.23 drops a group that has no variables when it copies a fit.
        if name in ("constant_data", "observed_data", "log_likelihood"):
            return xr.Dataset()
        raise unknown("group", name, groups(idata))
    return idata[name].to_dataset() if isinstance(idata, xr.DataTree) else idata[name]


def set_group(idata: Fit, name: str, dataset: xr.Dataset) -> None:
    """Add a group to a fit, or replace it, in place.

    Parameters
    ----------
    idata
        A fit, from `fit` or `load`.
    name
        The group's.
    dataset
        Its content.
    """
    if isinstance(idata, xr.DataTree):
        idata[name] = xr.DataTree(dataset)
    else:
        # Its own methods drop a group that has only coordinates and attributes.
        setattr(idata, name, dataset)
        if name not in idata.groups():
            idata._groups.append(name)


def thin(idata: Fit, n: int) -> xr.Dataset:
    """Up to `n` posterior draws, spread evenly over the chains, along a leading `sample` dim.

    `chain` and `draw` remain as coordinates that say where each came from.

    Parameters
    ----------
    idata
        A fit, from `fit` or `load`.
    n
        The most draws to keep.

    Returns
    -------
    xarray.Dataset
        The posterior's variables.
    """
    if not (isinstance(n, Real) and float(n) >= 1):
        raise DataError(f"The number of draws must be at least 1, not {n!r}.")
    posterior = group(idata, "posterior")
    draws = posterior.sizes["draw"]
    total = posterior.sizes["chain"] * draws
    chain, draw = np.divmod(evenly(total, int(min(n, total))), draws)
    return posterior.isel(
        chain=xr.DataArray(chain, dims="sample"), draw=xr.DataArray(draw, dims="sample")
    ).transpose("sample", ...)


def evenly(length: int, count: int) -> np.ndarray:
    """So many positions from the first to the last, with repeats if there are too few."""
    return np.linspace(0, length - 1, count).round().astype(int)


def ess(draws: np.ndarray, method: str) -> np.ndarray:
    """Effective sample sizes ("bulk", "tail" or "mean") of a (chain, draw, element) array."""
    # ArviZ 1 takes the tail quantiles from its default interval, which is no longer 90%.
    tails = {"prob": (0.05, 0.95)} if method == "tail" else {}
    return _diagnose("ess", draws, method=method, **tails)


def rhat(draws: np.ndarray) -> np.ndarray:
    """Rank-normalised split R-hat of a (chain, draw, element) array."""
    return _diagnose("rhat", draws, method="rank")


def _diagnose(name: str, draws: np.ndarray, **options: Any) -> np.ndarray:
    function = getattr(import_module("arviz"), name)
    dataset = xr.Dataset({"x": (("chain", "draw", "element"), draws)})
    with np.errstate(all="ignore"):
        return function(dataset, **options)["x"].to_numpy()


def list_observed_once(model: Any) -> None:
    """PyMC 5's posterior predictive sampler lists them again, which would count the data twice."""
    list.__setitem__(model.observed_RVs, slice(None), list(dict.fromkeys(model.observed_RVs)))


@contextmanager
def without_c_compiler() -> Iterator[None]:
    """Stop PyTensor 2 from building a C module for each constant that it folds.

    Nor does it note where each new variable was made, which is a fifth of deriving a density.
    """
    with pytensor.config.change_flags(cxx="", traceback__limit=0):
        yield
