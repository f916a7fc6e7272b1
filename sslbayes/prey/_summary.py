"""What a fit says about depth and patchiness, and how well it describes the hauls."""

import numpy as np
import xarray as xr
from scipy.special import expit, ndtri, softmax

from sslbayes._core.arguments import chosen_seed, number, whole_number
from sslbayes._core.errors import DataError
from sslbayes.inference import Fit
from sslbayes.prey._design import coefficients
from sslbayes.prey._likelihood import tails, tweedie_present
from sslbayes.prey._posterior import Fitted
from sslbayes.prey._spec import PARTS
from sslbayes.prey._spline import depth_columns
from sslbayes.prey._stations import level_axes, rounded_points

# The trapezoid rule, for a mean over a normal field.
_Z = np.linspace(-6, 6, 41)
_WEIGHTS = softmax(-(_Z**2) / 2)


def depth_curve(idata: Fit, *, draws: int = 400) -> xr.Dataset:
    """Catches against depth, averaged over the fields and the surveyed years.

    Parameters
    ----------
    idata
        A fit of `build`'s model.
    draws
        How many posterior draws to use at most.

    Returns
    -------
    xarray.Dataset
        `zero_probability` and `density`, as from `fitted`, over (chain, draw, depth_m). They are
        for average covariates.
    """
    fit = Fitted(idata, draws)
    if not fit.options.depth:
        raise DataError("The model has no term of depth.")
    least, most = np.quantile(fit.data["depth_m"], [0, 1])
    depths = np.unique(np.linspace(least, most, 60))
    curves = {part: _depth_effect(fit, part, depths) for part in fit.options.parts}
    overreach = fit.overreach(depths)
    curves["density"] -= np.array([overreach(i) for i in range(fit.size)]).reshape(fit.size, -1)
    zero, density = (_over_hauls if fit.options.on_mesh else _over_fields)(fit, curves)
    means = {"zero_probability": zero, "density": fit.unit * density}
    return xr.Dataset({name: fit.label(x, depth_m=depths) for name, x in means.items()})


def _over_fields(fit: Fitted, curves: dict[str, np.ndarray]) -> np.ndarray:
    """The chance of a zero and the density, by (draw, depth), over each year's normal fields."""
    found = np.zeros((2, *curves["density"].shape))
    for year in fit.years:
        own = {k: x[:, None] for k, x in fit.in_year(year, np.random.default_rng(0)).items()}
        shifts = np.sqrt(own.get("zero_variance", 0)) * _Z[:, None, None]
        present = np.tensordot(_WEIGHTS, expit(-curves["zero"] - own["zero_level"] - shifts), 1)
        log = curves["density"] + own["density_level"] + own.get("density_variance", 0) / 2
        found += [1 - present, present * np.exp(log)]
    return found / fit.years.size


def _over_hauls(fit: Fitted, curves: dict[str, np.ndarray]) -> np.ndarray:
    """The same over the fields' values at the hauls, since a mesh varies less between its nodes."""
    found, catches = np.empty((2, *curves["density"].shape)), fit.catches
    stride = 1 + catches.catch.size // 1000
    for i in range(fit.size):
        draw, own = fit.draw(i), {}
        for part, curve in curves.items():
            rest = catches.predictor(draw, part)[0] - catches.columns @ coefficients(np, draw, part)
            rest -= catches.offset * (part == "density")
            own[part] = curve[i] + rest[i % stride :: stride, None]
        density = np.exp(own["density"])
        if "zero" in own:
            density *= (present := expit(-own["zero"]))
        else:
            present = tweedie_present(density, draw["phi"], draw["power"])
        found[:, i] = 1 - present.mean(axis=0), density.mean(axis=0)
    return found


def field_parameters(
    idata: Fit,
    year: int | None = None,
    *,
    depth_m: float | None = None,
    draws: int = 1000,
    seed: int | None = None,
) -> xr.Dataset:
    """The field of presence, as the `prey_draws` of a foraging simulation (eqs. 4.1 and 4.2).

    Parameters
    ----------
    idata
        A fit of `build`'s model.
    year
        A surveyed year. By default an unobserved one, drawn from the hyperpriors.
    depth_m
        Within the hauls' depths; by default their median.
    draws
        How many posterior draws to use at most.
    seed
        Fixes the result.

    Returns
    -------
    xarray.Dataset
        Over (chain, draw): `patch_probability`, which is 1 - p where the field is zero; the
        field's `variance` on the logit scale; and its `decay_per_km`, which is 1 / range. On a
        mesh, the variance is that of the lasting and the yearly field together.
    """
    fit, seed = Fitted(idata, draws), chosen_seed(seed)
    if not fit.options.spatial:
        raise DataError("The model has no fields. Build it with spatial=True.")
    if fit.options.family == "tweedie":
        raise DataError("The Tweedie has no field of presence. Use the family 'delta-gamma'.")
    if year is not None and whole_number("year", year) not in fit.years:
        raise DataError(f"{year} was not surveyed. Leave out `year` for an unobserved one.")
    least, middle, most = np.quantile(fit.data["depth_m"], [0, 0.5, 1])
    depth = float(middle) if depth_m is None else number("depth_m", depth_m, least, most)
    own = _in_year(fit, year, np.random.default_rng(seed))
    zero = own["zero_level"] + _depth_effect(fit, "zero", np.array([depth]))[:, 0]
    arrays = {
        "patch_probability": expit(-zero),
        "variance": own["zero_variance"],
        "decay_per_km": own["zero_decay"],
    }
    attrs = {"species": fit.options.species, "depth_m": depth, "seed": seed}
    return xr.Dataset({name: fit.label(each) for name, each in arrays.items()}, attrs=attrs)


def residuals(idata: Fit, *, seed: int | None = None) -> xr.DataArray:
    """Randomised quantile residuals over `haul`, which are standard normal if the model is right.

    They come from one posterior draw, chosen by `seed`. Averaging over draws would shrink them, as
    each haul has field values of its own (Waagepetersen 2006). The coordinate `expected` is that
    draw's mean catch.

    Parameters
    ----------
    idata
        A fit of `build`'s model.
    seed
        Fixes the result.

    Returns
    -------
    xarray.DataArray
        A residual for each haul.
    """
    fit, rng = Fitted(idata, 200), np.random.default_rng(chosen_seed(seed))
    draw, catches = fit.draw(int(rng.integers(fit.size))), fit.catches
    zero, log = (catches.predictor(draw, part)[0] for part in PARTS)
    catch, present = catches.catch, expit(-zero)
    above, at_least = tails(catches.family, catch, zero, log, catches.dispersion(draw))
    tail = np.clip(above + rng.random(catch.size) * (at_least - above), 1e-300, 1 - 1e-16)
    expected = "haul", fit.unit * present * np.exp(log)
    return (
        fit.data["catch"]
        .copy(data=-ndtri(tail))
        .rename("residual")
        .assign_coords(expected=expected)
    )


def spatial_folds(idata: Fit, folds: int = 5, *, block_km: float = 50, seed: int = 0) -> np.ndarray:
    """A fold for each haul, for `inference.kfold`, that holds out whole blocks of sea.

    Blocks are about `block_km` across, the same in every year, and dealt into folds at random.

    Parameters
    ----------
    idata
        A fit of `build`'s model.
    folds
        How many.
    block_km
        The side of a block.
    seed
        Fixes the result.

    Returns
    -------
    numpy.ndarray
        Each haul's fold, numbered from zero.
    """
    data, side = Fitted(idata, 1).data, number("block_km", block_km, 0, ends="()")
    points = rounded_points(data["latitude"].values, data["longitude"].values)
    axes = level_axes(points.mean(axis=0))
    blocks, block = np.unique(points @ axes.T // side, axis=0, return_inverse=True)
    if len(blocks) < whole_number("folds", folds, least=2):
        raise DataError(f"{len(blocks)} blocks are too few for {folds} folds. Lower `block_km`.")
    rng = np.random.default_rng(whole_number("seed", seed, least=0))
    return rng.permutation(len(blocks))[block.ravel()] % folds


def _in_year(fit: Fitted, year: int | None, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """`Fitted.in_year`, with each part's variance and decay rate for a mesh too."""
    own, values = fit.in_year(year, rng), fit.values
    for part in fit.options.parts if fit.options.on_mesh and fit.options.spatial else ():
        walked = (year or fit.years[-1] + 1) - fit.years[0]
        steps = 1 + walked * (fit.options.yearly == "random-walk")
        lasting, yearly = (values.get(f"{part}_{x}_sd", 0) for x in ("lasting", "yearly"))
        own[f"{part}_variance"] = lasting**2 + steps * yearly**2
        own[f"{part}_decay"] = 1 / values[f"{part}_range_km"]
    return own


def _depth_effect(fit: Fitted, part: str, depths: np.ndarray) -> np.ndarray:
    columns = depth_columns(fit.data, depths)
    return coefficients(np, fit.values, part)[:, : columns.shape[1]] @ columns.T
