"""Prediction at new places, in surveyed years and in others."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from sslbayes._core.arguments import chosen_seed, whole_number
from sslbayes._core.errors import DataError, some
from sslbayes.inference import Fit
from sslbayes.io import report
from sslbayes.prey._covariates import covariate_columns
from sslbayes.prey._coverage import WHOLE, Coverage
from sslbayes.prey._design import PLACE, coefficients
from sslbayes.prey._kernel import field as kernel
from sslbayes.prey._likelihood import field_inputs
from sslbayes.prey._mesh.catches import Extended
from sslbayes.prey._posterior import Fitted
from sslbayes.prey._spec import PARTS
from sslbayes.prey._spline import depth_columns
from sslbayes.prey._stations import distinct, earlier_neighbours, rounded_points

_MAX_VALUES = 50_000_000
_MAX_NEIGHBOURS = 30

Years = int | Sequence[int] | None


class Surface:
    """Draws of the two predictors over some places.

    The places follow the year's stations in the field's order, so each draw is of the whole field
    given the hauls' values, and sums over places have the right spread.
    """

    def __init__(
        self, fit: Fitted, places: xr.Dataset, years: Years, seed: int | None, notes: list[str]
    ) -> None:
        self.fit, self.seed, self.count = fit, chosen_seed(seed), places.sizes["place"]
        self.own_year = places["year"].to_numpy() if "year" in places else None
        self.years = self._years(years)
        if len(new := np.setdiff1d(self.years, fit.years)):
            how = "is a new one from the hyperpriors, and takes nothing from the years beside it"
            if fit.options.on_mesh:
                how = "has a level drawn from among the surveyed years', whatever their order"
            notes.append(f"No survey was fitted for {some(new)}. Such a year {how}.")
        self.depth = places["depth_m"].to_numpy()
        depth = depth_columns(fit.data, self.depth)
        self.columns = np.hstack([depth, covariate_columns(fit.data, places, notes)])
        self.points = rounded_points(places["latitude"].values, places["longitude"].values)
        self.coverage = near = Coverage(fit.data, self.points)
        if far := (~near.ever).sum():
            notes.append(
                f"{far:,} of {self.count:,} places are {near.reach_km:.3g} to "
                f"{near.nearest_km.max():,.0f} km from the nearest haul, so their values are "
                "extrapolated."
            )
        if fit.options.spatial and fit.options.on_mesh:
            self.mesh = Extended(fit.catches, self.points, self.seed)
        elif fit.options.spatial:
            self.points, self.point_of = distinct(self.points)

    def rows(self, year: int) -> np.ndarray:
        """The places that have a value in `year`."""
        return (
            np.arange(self.count) if self.own_year is None else (self.own_year == year).nonzero()[0]
        )

    def draws(self, year: int, detail: bool = False) -> Iterator[np.ndarray]:
        """Each draw's logit(p) and log(λ), as a (2, row) array. `detail` is as for `predict`."""
        fit, rows, rng = self.fit, self.rows(year), np.random.default_rng([self.seed, year])
        yearly, columns = fit.in_year(year, rng), np.ascontiguousarray(self.columns[rows].T)
        parts, overreach = fit.options.parts, fit.overreach(self.depth[rows])
        slopes = np.stack([coefficients(np, fit.values, part) for part in parts], axis=1)
        levels = np.stack([yearly[f"{part}_level"] for part in parts], axis=1)
        fields = self._fields(year, rows, yearly, rng) if fit.options.spatial else None
        for i, (level, slope) in enumerate(zip(levels, slopes, strict=True)):
            # The Tweedie has no extra zeros.
            both = np.full((2, rows.size), -np.inf)
            both[-len(parts) :] = level[:, None] + slope @ columns + (next(fields) if fields else 0)
            both[1] -= overreach(i)
            if detail and fields and fit.options.on_mesh:
                both[1] += self.mesh.detail(fit.draw(i), i, year, rows)
            yield both

    def _fields(
        self, year: int, rows: np.ndarray, yearly: dict[str, np.ndarray], rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        fit = self.fit
        if fit.options.on_mesh:
            spread, parts = self.mesh.from_nodes[rows], fit.options.parts
            for i in range(fit.size):
                yield np.array([spread @ self.mesh.field(fit.draw(i), i, x, year) for x in parts])
            return
        fields = fit.catches.fields
        stations = np.flatnonzero(fit.years[fields.year] == year)
        wanted, back = np.unique(self.point_of[rows], return_inverse=True)
        # A place that is one of the year's stations takes that station's value.
        km, at = KDTree(fields.points[stations]).query(self.points[wanted])
        new = km > 0
        at[new] = len(stations) + np.arange(new.sum())
        points = np.vstack([fields.points[stations], self.points[wanted[new]]])
        most = min(fit.options.neighbours, _MAX_NEIGHBOURS)
        neighbours = earlier_neighbours(points, most, known=len(stations))
        table = kernel.tabulate(points, neighbours, fit.options.covariance == "matern")
        layout = table, neighbours, np.array([0, len(points)])
        at = at[back]

        def one(part: str, i: int) -> np.ndarray:
            known = fields.values(*field_inputs(fit.draw(i), part))
            noise = np.concatenate([known[stations], rng.standard_normal(new.sum())])
            values = kernel.field(noise, np.array([yearly[f"{part}_decay"][i]]), *layout)[0]
            return np.sqrt(yearly[f"{part}_variance"][i]) * values[at]

        for i in range(fit.size):
            yield np.array([one(part, i) for part in PARTS])

    def _years(self, years: Any) -> list[int]:
        known = self.fit.years if self.own_year is None else np.unique(self.own_year)
        given = known if years is None else [years] if np.ndim(years) == 0 else years
        chosen = list(dict.fromkeys(whole_number("years", each, least=0) for each in given))
        if not chosen or (self.own_year is not None and not np.isin(chosen, known).all()):
            raise DataError(f"Choose `years` from those of the places or the fit: {some(known)}.")
        return chosen


def predict(
    idata: Fit,
    places: Any = None,
    years: Years = None,
    *,
    draws: int = 200,
    seed: int | None = None,
    detail: bool = True,
) -> xr.Dataset:
    """The model's values at new places, for one unit of effort.

    Parameters
    ----------
    idata
        A fit of `build`'s model.
    places
        In any form that `io.read_grid` takes; by default the model's grid. If they have a `year`,
        as hauls do, each is predicted in that year alone.
    years
        By default the surveyed ones. Any other is an unobserved year, drawn from the hyperpriors.
    draws
        The most posterior draws to use.
    seed
        Fixes the result.
    detail
        For a model on a mesh, whether density also varies between the nodes, as it truly does.
        That widens each place's interval and keeps its mean. Leave it out to map the smooth
        surface that `index` sums, or to score catches, whose dispersion holds it already.

    Returns
    -------
    xarray.Dataset
        The variables of `fitted`, over (chain, draw, year, place), or (chain, draw, place) for
        places that have a year. The coordinate `outside_depths` marks places shallower or deeper
        than any haul, which are predicted as if at the nearest fitted depth. `surveyed` marks
        those near a haul of that year: at the others, the values are extrapolated.
    """
    fit = Fitted(idata, draws)
    places = fit.grid(places)
    notes: list[str] = []
    surface = Surface(fit, places, years, seed, notes)
    axes: dict[str, Any] = {"year": surface.years, "place": np.arange(surface.count)}
    if surface.own_year is not None:
        axes = {"place": np.flatnonzero(np.isin(surface.own_year, surface.years))}
    shape = [fit.size, *map(len, axes.values())]
    if np.prod(shape) > _MAX_VALUES:
        raise DataError(
            f"{np.prod(shape):,} values is over the limit of {_MAX_VALUES:,}. Ask for fewer "
            "`years` or `draws`, or use `index` for a sum."
        )
    predictors, surveyed, skipped = np.empty((2, *shape)), np.empty(shape[1:], bool), []
    for k, year in enumerate(surface.years):
        where = k if "year" in axes else np.searchsorted(axes["place"], surface.rows(year))
        for i, values in enumerate(surface.draws(year, detail)):
            predictors[:, i, where] = values
        surveyed[where] = seen = surface.coverage.surveyed(year)[surface.rows(year)]
        ever = surface.coverage.ever[surface.rows(year)].sum()
        if year in fit.years and seen.sum() < WHOLE * ever:
            skipped.append(f"{year} ({(~seen).sum():,} of {seen.size:,})")
    if skipped:
        notes.append(
            f"Some places were not surveyed in {some(skipped, 30)}. Their values are "
            "extrapolated from that year's hauls elsewhere, and `surveyed` marks the rest."
        )
    places = places.assign(outside_depths=outside_depths(fit, places)).isel(place=axes["place"])
    if outside := int(places["outside_depths"].sum()):
        notes.append(f"{outside:,} places are {beyond(fit)}, and take the nearest fitted depth.")
    shown = [x for x in ("year", *PLACE, "area_km2", "outside_depths") if x in places]
    result = fit.described(predictors, **axes).assign_coords(places[shown].variables)
    result = result.assign_coords(surveyed=(tuple(axes), surveyed))
    return report(result.assign_attrs(seed=surface.seed), notes)


def outside_depths(fit: Fitted, places: xr.Dataset) -> xr.DataArray:
    if not (fit.options.depth or fit.options.depths):
        return xr.zeros_like(places["depth_m"], bool)
    depth = fit.data["depth_m"]
    return (places["depth_m"] < depth.min()) | (places["depth_m"] > depth.max())


def beyond(fit: Fitted) -> str:
    depth = fit.data["depth_m"].to_numpy()
    return f"outside the hauls' depths of {depth.min():.4g} to {depth.max():.4g} m"
