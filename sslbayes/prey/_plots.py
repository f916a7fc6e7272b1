"""Pictures of a prey model. Each function returns its figure."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from scipy.special import ndtri

from sslbayes._core.arguments import number
from sslbayes._core.errors import DataError, unknown
from sslbayes._shared.intervals import quantiles
from sslbayes._shared.style import (
    COLOURS,
    COMMAS,
    LATITUDES,
    LONGITUDES,
    MAX_PANELS,
    band,
    interval_label,
    panels,
    plain,
    top_legend,
)
from sslbayes.inference import Fit
from sslbayes.io import report, unbroken
from sslbayes.prey._posterior import Fitted, fitted
from sslbayes.prey._predict import Years, predict
from sslbayes.prey._summary import depth_curve, residuals
from sslbayes.prey._totals import usable_cells

_LABELS = {
    "density": "Expected catch (the hauls' units)",
    "density_if_present": "Expected catch where present (the hauls' units)",
    "zero_probability": "Chance of an extra zero",
}
_KM_A_DEGREE, _SKIPPED = 111.2, "0.85"


def plot_map(
    idata: Fit,
    grid: Any = None,
    years: Years = None,
    *,
    variable: str = "density",
    seed: int | None = None,
) -> Figure:
    """The posterior median of one of `predict`'s variables, with a panel a year and its hauls.

    It shows the cells that `index` sums, in grey where that year's survey did not go. With no grid,
    it shows the fitted values at the hauls.

    Parameters
    ----------
    idata
        A fit of `build`'s model.
    grid
        Cells, in any form that `io.read_grid` takes; by default the model's.
    years
        By default the surveyed ones. Any other is an unobserved year, drawn from the hyperpriors.
    variable
        One of `predict`'s.
    seed
        Fixes the result.

    Returns
    -------
    Figure
        A map for each year.
    """
    if variable not in _LABELS:
        raise unknown("variable", variable, _LABELS)
    fit = Fitted(idata, 1)
    gridded = grid is not None or "grid_depth_m" in fit.data
    if gridded:
        notes: list[str] = []
        cells = report(usable_cells(fit, grid, "drop", notes), notes)
        values = predict(idata, cells, years, draws=100, seed=seed, detail=False)
    else:
        values = fitted(idata)
    table = values[variable].median(("chain", "draw")).to_dataframe().reset_index()
    shown = np.unique(table["year"]) if years is None else np.atleast_1d(years)
    table = table[table["year"].isin(shown)]
    if len(shown) > MAX_PANELS or table.empty:
        raise DataError(f"Choose 1 to {MAX_PANELS} `years`. Unsurveyed ones need a grid.")
    hauls = fit.data["catch"].to_dataframe()
    east = unbroken(np.concatenate([table["longitude"], hauls["longitude"]]))
    table, hauls["east"] = table.assign(east=east[: len(table)]), east[len(table) :]
    if gridded:
        table[variable] = table[variable].where(table["surveyed"] | ~table["year"].isin(fit.years))
        if table[variable].isna().all():
            raise DataError("No cell of the grid was surveyed in these `years`.")
    top = table[variable].max()
    least = min(max(table[variable].min(), top / 1e4), top / 2)
    norm = Normalize(0, 1) if variable == "zero_probability" else LogNorm(least, top, clip=True)
    aspect = 1 / np.cos(np.radians(min(abs(table["latitude"].mean()), 85)))
    tall = np.clip(aspect * np.ptp(table["latitude"]) / max(np.ptp(table["east"]), 1e-6), 0.3, 1.2)
    size = (7, 7 * tall) if len(shown) == 1 else (4.4, 4 * tall + 0.35)
    with panels(len(shown), 2, size, sharex=True, sharey=True) as (figure, axes):
        for ax, year in zip(axes, shown, strict=True):
            own, made = table[table["year"] == year], hauls[hauls["year"] == year]
            if gridded:
                layer = ax.add_collection(_squares(own, own[variable], norm))
                if table[variable].isna().any():
                    ax.scatter([], [], 30, _SKIPPED, marker="s", label="Not surveyed")
                for some, label, style in (
                    (made["catch"] > 0, "Haul with a catch", {"c": "k", "edgecolors": "none"}),
                    (made["catch"] == 0, "Haul with none", {"c": "w", "edgecolors": "k"}),
                ):
                    ax.scatter(
                        *made.loc[some, ["east", "latitude"]].T.values,
                        5,
                        label=label,
                        linewidths=0.3,
                        **style,
                    )
            else:
                layer = ax.scatter(own["east"], own["latitude"], 12, own[variable], norm=norm)
            ax.set(title=str(year) if year in fit.years else "An unobserved year", aspect=aspect)
            ax.autoscale_view()
            ax.locator_params(nbins=5)
            ax.xaxis.set_major_formatter(LONGITUDES)
            ax.yaxis.set_major_formatter(LATITUDES)
        what = _LABELS[variable].lower()
        what = what if fit.options.family == "zinb" else what.replace("an extra zero", "no catch")
        label = f"{plain(fit.options.species)}: {what}, median"
        figure.colorbar(
            layer, ax=axes, label=label, format=COMMAS, location="bottom", shrink=0.6, aspect=35
        )
        if gridded:
            top_legend(figure, axes[0])
    return figure


def _squares(cells: pd.DataFrame, values: Any, norm: Any) -> PolyCollection:
    """Each cell as a square a little larger than its area, so that few gaps show."""
    half = 0.55 * np.sqrt(cells["area_km2"].to_numpy()) / _KM_A_DEGREE
    halves = np.column_stack([half / np.cos(np.radians(cells["latitude"])), half])
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * halves[:, None]
    corners = corners + cells[["east", "latitude"]].to_numpy()[:, None]
    style: Any = {"cmap": colormaps["viridis"].with_extremes(bad=_SKIPPED), "linewidths": 0}
    return PolyCollection(list(corners), array=values, norm=norm, rasterized=True, **style)


def plot_depth(idata: Fit, *, prob: float = 0.9) -> Figure:
    """`depth_curve`, beside the hauls' own means in 15 bands of depth.

    Parameters
    ----------
    idata
        A fit of `build`'s model.
    prob
        The probability of the intervals.

    Returns
    -------
    Figure
        The chance of a zero, and density, against depth.
    """
    prob, curves, fit = number("prob", prob, 0, 1, "()"), depth_curve(idata), Fitted(idata, 1)
    catch = fit.data["catch"].to_numpy()
    hauls = pd.DataFrame({"depth": fit.data["depth_m"], "zero_probability": catch == 0})
    hauls["density"] = fit.unit * catch / fit.data["effort"].to_numpy()
    means = hauls.groupby(np.ceil(15 * hauls["depth"].rank(pct=True))).mean()
    with panels(2, 2, (4.2, 2.8)) as (figure, axes):
        for ax, name in zip(axes, ("density", "zero_probability"), strict=True):
            draws = curves[name].to_numpy().reshape(-1, curves.sizes["depth_m"])
            band(ax, curves["depth_m"], draws, prob, COLOURS[0], "Model")
            ax.scatter(means["depth"], means[name], 14, "0.1", label="Hauls' mean", zorder=3)
            # Where there are few hauls a band can be so tall that it would flatten the rest.
            seen = max(np.median(draws, axis=0).max(), means[name].max())
            top = min(ax.get_ylim()[1], 2 * seen) if name == "density" else 1.02
            ax.set(xlabel="Depth (m)", ylabel=_LABELS[name], ylim=(0, top))
            ax.yaxis.set_major_formatter(COMMAS)
        axes[0].set_title(plain(fit.options.species))
        if fit.options.family != "zinb":
            axes[1].set_ylabel("Chance of no catch")
        else:
            axes[1].set_title("The dots also count the negative binomial's zeros")
        top_legend(figure, axes[0])
    return figure


def plot_index(
    biomass: xr.DataArray | Mapping[str, xr.DataArray],
    *,
    prob: float = 0.9,
    design: xr.Dataset | None = None,
) -> Figure:
    """Biomass by year.

    Parameters
    ----------
    biomass
        One result of `index`, or several by name.
    prob
        The probability of the intervals.
    design
        A result of `design_index`, to show beside them with a lognormal interval.

    Returns
    -------
    Figure
        Medians and intervals.
    """
    prob = number("prob", prob, 0, 1, "()")
    named = biomass if isinstance(biomass, Mapping) else {"Biomass": biomass}
    if not named or any(
        getattr(x, "dims", ()) != ("chain", "draw", "year") for x in named.values()
    ):
        raise DataError("Give the result of `index`, or several of them by name.")
    if design is not None and not (isinstance(design, xr.Dataset) and "se" in design):
        raise DataError("`design` must be a result of `design_index`.")
    slots = len(named) + (design is not None)
    with panels(1, 1, (7, 3)) as (figure, (ax,)):
        for k, (name, each) in enumerate(named.items()):
            middle, low, high = quantiles(each, prob, (0, 1))
            at = each["year"] + 0.5 * (k - (slots - 1) / 2) / slots
            style = {"c": COLOURS[k % len(COLOURS)], "label": interval_label(name, prob)}
            ax.errorbar(at, middle, [middle - low, high - middle], fmt="o", ms=4, **style)
            if "extrapolated" in each.coords and each["extrapolated"].any():
                odd, label = each["extrapolated"].values, "Partly surveyed" * (k == 0)
                ax.plot(
                    at[odd], middle[odd], "o", ms=4, mfc="w", c=style["c"], label=label, zorder=3
                )
        if design is not None:
            middle, cv = design["biomass"].values, (design["se"] / design["biomass"]).values
            factor = np.exp(ndtri(0.5 + prob / 2) * np.sqrt(np.log1p(cv**2)))
            at, bars = design["year"] + 0.25 * (slots - 1) / slots, [1 - 1 / factor, factor - 1]
            ax.errorbar(at, middle, middle * bars, fmt="x", ms=4, c="0.45", label="Design-based")
        ax.set(xlabel="Year", ylabel="Biomass (the hauls' units × km²)", ylim=(0, None))
        ax.locator_params("x", integer=True, min_n_ticks=1)
        ax.xaxis.set_major_formatter("{x:.0f}")
        ax.yaxis.set_major_formatter(COMMAS)
        top_legend(figure, ax)
    return figure


def plot_residuals(idata: Fit, *, seed: int | None = None) -> Figure:
    """`residuals` against a standard normal, and against depth and year.

    Parameters
    ----------
    idata
        A fit of `build`'s model.
    seed
        Fixes the result.

    Returns
    -------
    Figure
        Three panels.
    """
    values = residuals(idata, seed=seed)
    normal = ndtri((np.arange(values.size) + 0.5) / values.size)
    spread = 0.6 * np.random.default_rng(0).uniform(-0.5, 0.5, values.size)
    with panels(3, 3, (2.9, 2.6), sharey=True) as (figure, axes):
        axes[0].axline((0, 0), slope=1, color="0.4", linewidth=1)
        axes[0].scatter(normal, np.sort(values), 6, COLOURS[0], linewidths=0)
        axes[0].set(xlabel="Standard normal quantile", ylabel="Quantile residual")
        along = "depth_m" if values["depth_m"].notnull().any() else "latitude"
        for ax, x, label in (
            (axes[1], values[along], "Depth (m)" if along == "depth_m" else "Latitude"),
            (axes[2], values["year"] + spread, "Year"),
        ):
            ax.scatter(x, values, 6, COLOURS[0], alpha=0.35, linewidths=0)
            ax.axhline(0, color="0.4", linewidth=1)
            ax.set_xlabel(label)
            ax.locator_params("x", nbins=4, integer=True)
    return figure
