"""Pictures of a decline fit. Each function returns its figure."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sslbayes._core.arguments import number
from sslbayes._core.errors import DataError
from sslbayes._shared.intervals import percent, quantiles
from sslbayes._shared.style import (
    COLOURS,
    MAX_PANELS,
    band,
    chosen_sites,
    panels,
    plain,
    top_legend,
)
from sslbayes.decline._curves import CRITICAL, curve_of, spread_of
from sslbayes.decline._hypotheses import FUNCTION, in_words
from sslbayes.decline._likelihood import RATES
from sslbayes.decline._posterior import multiplier, open_fit
from sslbayes.decline._rates import vital_rates
from sslbayes.decline._simulate import abundance
from sslbayes.decline._verdicts import DRAWS, verdicts
from sslbayes.inference import Fit, fit_data
from sslbayes.io import STAGES, west_to_east

# The most sites that a map names.
_LABELS = 70


def plot_fits(
    idata: Fit,
    paths: xr.Dataset | None = None,
    *,
    sites: Sequence[str] | None = None,
    prob: float = 0.9,
) -> Figure:
    """Each site's counts over what the fit expects a survey to count, from west to east.

    Parameters
    ----------
    idata
        A fit of `build`'s model.
    paths
        From `trajectories`, which is called if they are not given.
    sites
        Those to show. By default, all.
    prob
        The probability of the bands.

    Returns
    -------
    Figure
        A panel for each site.
    """
    data = fit_data(idata)
    sites, prob = chosen_sites(data, sites), number("prob", prob, 0, 1)
    paths = abundance(idata, draws=200, seed=0) if paths is None else _flat(paths)
    stages = [stage for stage in STAGES if data[stage].notnull().any()]
    with panels(len(sites), 5, (2.2, 1.6)) as (figure, axes):
        for ax, site in zip(axes, sites, strict=True):
            for stage, colour, marker in zip(stages, COLOURS, "o^", strict=False):
                name = "Pups" if stage == "pups" else "Non-pups"
                expected = paths[stage].sel(site=site).to_numpy()
                band(ax, paths["year"], expected, prob, colour, f"{name} expected")
                counted = data[stage].sel(site=site)
                ax.plot(data["year"], counted, marker, ms=3, color=colour, label=f"{name} counted")
            ax.set(title=plain(site), ylim=0, xlim=(data["year"][0] - 1, data["year"][-1] + 1))
            ax.xaxis.set_major_locator(MaxNLocator(3, integer=True))
            ax.yaxis.set_major_locator(MaxNLocator(3, integer=True))
        top_legend(figure, axes[0])
        figure.supxlabel("Year")
        figure.supylabel("Animals counted, both sexes")
    return figure


def plot_effects(idata: Fit, *, prob: float = 0.9) -> Figure:
    """Each hypothesis's vital rate with the others off: against its covariate, or else by year.

    Parameters
    ----------
    idata
        A fit of `build`'s model.
    prob
        The probability of the bands.

    Returns
    -------
    Figure
        A panel for each hypothesis.
    """
    fitted, prob = open_fit(idata, 400), number("prob", prob, 0, 1)
    background, years = fitted.background, fitted.data["year"].to_numpy()
    doubted = (
        verdicts(idata).query("not supported")["verdict"] if fitted.info.method != "mle" else {}
    )
    with panels(len(fitted.terms[:MAX_PANELS]), 3, (3.4, 2.5)) as (figure, axes):
        for ax, term, factor in zip(axes, fitted.terms, fitted.multipliers, strict=False):
            hypothesis, seen = term.hypothesis, term.x[term.active]
            if hypothesis.covariate is None:
                skip = int(hypothesis.rate != "fecundity")
                x, factor = years[skip:], factor[:, [term.active.any(axis=1).argmax()], skip:]
                ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
            elif hypothesis.form == FUNCTION:
                x, first = np.unique(seen, return_index=True)
                factor = factor[:, term.active][:, None, first]
            else:
                x = np.linspace(seen.min(), seen.max(), 300)
                curve = replace(term, x=x[None], active=np.ones((1, len(x)), bool))
                factor = multiplier(curve, fitted.draws)
            rates = vital_rates(background, [(term, factor)], (1, len(x)))
            band(ax, x, rates[RATES.index(hypothesis.rate)][:, 0], prob, COLOURS[0], "Fitted rate")
            ax.margins(y=0.1)
            ax.axhline(background[hypothesis.rate].mean(), ls="--", c="0.4", label="Background")
            if hypothesis.covariate:
                floor = ax.get_xaxis_transform()
                ax.plot(seen, 0 * seen + 0.03, "|", c="0.3", alpha=0.15, transform=floor)
            title = f"{term.name}: {in_words(hypothesis)}"
            title += f" ({doubted[term.name]})" if term.name in doubted else ""
            ax.set_title(textwrap.fill(plain(title), 42), size=9)
            ax.set_xlabel(plain(hypothesis.covariate or "Year"))
            ax.set_ylabel(f"{hypothesis.rate.capitalize()} (a year)")
        top_legend(figure, axes[0])
    return figure


def plot_likelihoods(idata: Fit) -> Figure:
    """Each effect's marginal log-likelihood, as in Fig. 7 of Wolf & Mangel (2008).

    The points are the posterior over the prior. The line is the parabola that `verdicts` tests.

    Parameters
    ----------
    idata
        A fit of `build`'s model, by NUTS or Laplace.

    Returns
    -------
    Figure
        A panel for each hypothesis that was estimated.
    """
    fitted = open_fit(idata, DRAWS)
    spreads = {term.name: spread_of(fitted, term, fitted.effect(term)) for term in fitted.terms}
    curves = [(name, curve_of([each])) for name, each in spreads.items() if each][:MAX_PANELS]
    if not curves:
        raise DataError("Likelihood curves need posterior draws of at least one hypothesis.")
    with panels(len(curves), 3, (3.4, 2.3)) as (figure, axes):
        for ax, (name, curve) in zip(axes, curves, strict=True):
            reach = np.append(curve.spread.draws, [0.0] * curve.curved)
            x = np.linspace(reach.min(), reach.max(), 400)
            top, (middles, heights) = curve(x).max(), curve.binned()
            ax.plot(x, curve(x) - top, color=COLOURS[0], label="Fitted parabola")
            ax.plot(middles, heights - top, "o", ms=3, color=COLOURS[1], label="From the draws")
            ax.axhline(-(CRITICAL**2) / 2, ls="--", c="0.4", label="Limit of the 99% interval")
            ax.axvline(0, color="0.4", linewidth=0.8)
            ax.set(title=plain(name), ylim=(-8, 1.5))
        top_legend(figure, axes[0], 3)
        figure.supxlabel("Effect on yearly growth (percentage points)")
        figure.supylabel("Log-likelihood")
    return figure


def plot_variation(variation: xr.Dataset, *, prob: float = 0.9) -> Figure:
    """A site-by-year map of the growth that no hypothesis explains, and each part's size.

    Parameters
    ----------
    variation
        From `variation`.
    prob
        The probability of the intervals.

    Returns
    -------
    Figure
        Two panels.
    """
    variation = variation.sel(site=west_to_east(variation))
    middle, low, high = quantiles(variation["sd"], prob, axis=0)
    height = max(_height(variation), 0.8 + 0.3 * len(middle))
    with panels(2, 2, (5.2, height)) as (figure, (left, right)):
        image = _map(left, variation["unexplained"], _limit(variation["unexplained"], 0.1), "RdBu")
        left.set_title("Growth beyond what the hypotheses give")
        figure.colorbar(image, ax=left, label="Percentage points a year", extend="both")
        rates, scopes = (variation[name].to_numpy() for name in ("rate", "scope"))
        colours, y = [COLOURS[int(rate != "growth")] for rate in rates], np.arange(len(rates))
        right.hlines(y, low, high, color=colours)
        right.scatter(middle, y, c=colours, zorder=3)
        right.set_yticks(y, [f"{a.capitalize()}: {b}" for a, b in zip(rates, scopes, strict=True)])
        right.set(xlabel="SD (%)", xlim=0, ylim=(len(y) - 0.5, -0.5))
        right.set_title(f"Median and {percent(prob)} interval")
    return figure


def plot_verdicts(table: pd.DataFrame) -> Figure:
    """The effects in a table from `verdicts`. Given fits alone and together, it shows both.

    Parameters
    ----------
    table
        From `verdicts`.

    Returns
    -------
    Figure
        Each effect's median and interval.
    """
    table = table.reset_index()
    if table.empty:
        raise DataError("There are no hypotheses to plot.")
    models = table.get("model", pd.Series("", index=table.index)).astype(str)
    models = models.where(models != table["hypothesis"] + " alone", "alone")
    names = list(dict.fromkeys(table["hypothesis"]))
    with panels(1, 1, (7, 0.6 + 0.32 * len(names))) as (figure, (ax,)):
        groups = list(table.groupby(models, sort=False))
        for i, (model, rows) in enumerate(groups):
            y = rows["hypothesis"].map(names.index) + 0.6 * ((i + 0.5) / len(groups) - 0.5)
            colour = COLOURS[i % len(COLOURS)]
            ax.hlines(
                y, rows["effect_lower"], rows["effect_upper"], color=colour, label=plain(model)
            )
            faces = np.where(rows["supported"], colour, "white")
            ax.scatter(rows["effect"], y, c=faces, edgecolors=colour, zorder=3)
        ax.axvline(0, color="0.4", linewidth=0.8)
        ax.set_yticks(range(len(names)), map(plain, names))
        ax.set_ylim(len(names) - 0.5, -0.5)
        ax.set_xlabel("Effect on yearly growth (percentage points)")
        ax.set_title(f"Median and {table['interval'].iloc[0]} interval; filled if supported")
        if len(groups) > 1:
            figure.legend(loc="outside right upper")
    return figure


def plot_production(production: xr.Dataset) -> Figure:
    """Site-by-year maps of `missing_production`: observed, explained, and by hypothesis.

    Parameters
    ----------
    production
        From `missing_production`.

    Returns
    -------
    Figure
        A panel for each map.
    """
    production = production.sel(site=west_to_east(production))
    maps = {"In the counts": production["observed"], "All hypotheses": production["explained"]}
    if production.sizes["hypothesis"] > 1:
        names = production["hypothesis"].to_numpy()[: MAX_PANELS - 2]
        maps |= {name: production["by_hypothesis"].sel(hypothesis=name) for name in names}
    limit = _limit(production["observed"], 1.0)
    with panels(len(maps), 4, (2.8, _height(production)), sharey=True) as (figure, axes):
        for ax, (title, values) in zip(axes, maps.items(), strict=True):
            image = _map(ax, values, limit, "RdBu_r")
            ax.set_title(plain(title))
        label = "Counted females missing\na year (grey: no counts)"
        figure.colorbar(image, ax=axes, label=label, extend="both", aspect=40)
    return figure


def plot_totals(scenarios: xr.Dataset | Mapping[str, xr.Dataset], *, prob: float = 0.9) -> Figure:
    """True females at all sites together.

    Totals start in the first year in which every site has a value.

    Parameters
    ----------
    scenarios
        From `trajectories`, `project` or `simulate`, or a dict of such by name.
    prob
        The probability of the bands.

    Returns
    -------
    Figure
        A band for each scenario.
    """
    prob = number("prob", prob, 0, 1)
    named = {"Fit": scenarios} if isinstance(scenarios, xr.Dataset) else scenarios
    with panels(1, 1, (6.5, 3.2)) as (figure, (ax,)):
        for i, (name, paths) in enumerate(named.items()):
            total = _flat(paths)["females"].dropna("site", how="all").sum("site", skipna=False)
            colour = COLOURS[i % len(COLOURS)]
            band(ax, total["year"], total.to_numpy(), prob, colour, name, len(named))
        ax.set(xlabel="Year", ylabel="Female non-pups at all sites", ylim=0)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.legend()
    return figure


def _map(ax: Any, values: xr.DataArray, limit: float, colours: str) -> Any:
    """Values by site and year, on a diverging scale."""
    sites, years = values["site"].to_numpy(), values["year"].to_numpy()
    every = 1 + len(sites) // _LABELS
    image = ax.imshow(
        values, plt.get_cmap(colours).with_extremes(bad="0.8"), aspect="auto", vmin=-limit,
        vmax=limit, extent=(years[0] - 0.5, years[-1] + 0.5, len(sites) - 0.5, -0.5),
        interpolation="nearest",
    )  # fmt: skip
    ax.set_xlabel("Year")
    ax.set_yticks(range(0, len(sites), every), map(plain, sites[::every]), size=7)
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    return image


def _height(data: xr.Dataset) -> float:
    """In inches, of a `_map`."""
    return 0.8 + 0.125 * data.sizes["site"] / (1 + data.sizes["site"] // _LABELS)


def _limit(values: xr.DataArray, least: float) -> float:
    sizes = np.abs(values.to_numpy())
    return max(np.nanquantile(sizes, 0.98), least) if np.isfinite(sizes).any() else least


def _flat(paths: xr.Dataset) -> xr.Dataset:
    """Paths by chain and draw, in the shape that `simulate` gives."""
    if "sample" in paths.dims:
        return paths
    stacked = paths.stack(sample=("chain", "draw"), create_index=False).transpose("sample", ...)
    return stacked.rename({"survey": "nonpups"} if "survey" in stacked else {})
