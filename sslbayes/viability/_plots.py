"""Pictures of a viability fit and its projections. Each function returns its figure."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from scipy.special import expit

from sslbayes._core.arguments import number
from sslbayes._core.errors import DataError
from sslbayes._shared.intervals import percent
from sslbayes._shared.style import (
    COLOURS,
    COMMAS,
    LONGITUDES,
    MAX_PANELS,
    band,
    chosen_sites,
    panels,
    plain,
    top_legend,
)
from sslbayes.inference import Fit, group, prior_draws
from sslbayes.io import counted_word, positions, regions_of, stages_in, unbroken, west_to_east
from sslbayes.viability._posterior import Fitted, open_fit, trajectories
from sslbayes.viability._priors import MIN_RATE, rates_of
from sslbayes.viability._risk import checked, places, risk

_SHADES = ("#FFFFFF", "#FEE6CE", "#FDBE85", "#FD8D3C", "#E6550D", "#A63603")
_WIDE = 20

Futures = xr.Dataset | Mapping[str, xr.Dataset]


def plot_fits(idata: Fit, *, sites: Sequence[str] | None = None, prob: float = 0.95) -> Figure:
    """Fig. 2: counts over the fitted trajectories, west to east. Bands leave out counting error.

    Parameters
    ----------
    idata
        A fit of `build`'s model.
    sites
        Which to show. By default, all.
    prob
        The probability of the intervals.

    Returns
    -------
    Figure
        A panel for each site.
    """
    prob, data = number("prob", prob, 0, 1, "()"), open_fit(idata, 1).design.data
    sites, past = chosen_sites(data, sites), trajectories(idata, draws=400, seed=0)
    years = past["year"].to_numpy()
    with panels(len(sites), 5, (2.2, 1.6) if len(sites) > 2 else (5, 3)) as (figure, axes):
        for stage in stages_in(data):
            k, word = int(stage == "pups"), plain(counted_word(data, stage))
            name = "Number" if word == "count" else word[:1].upper() + word[1:]
            for ax, site in zip(axes, sites, strict=True):
                draws = past[stage].sel(site=site).to_numpy().reshape(-1, len(years))
                band(ax, years, draws, prob, COLOURS[k], f"{name} fitted")
                style = {"s": 9, "c": COLOURS[k], "marker": "o^"[k], "label": f"{name} counted"}
                ax.scatter(years, data[stage].sel(site=site), **style)
        for ax, site in zip(axes, sites, strict=True):
            ax.set(title=plain(site), ylim=0)
            ax.locator_params(nbins=3, integer=True)
        top_legend(figure, axes[0])
        figure.supxlabel("Year")
        figure.supylabel("Count" if "count" in data else "Animals at a survey, both sexes")
    return figure


def _grid(futures: Futures, level: str) -> tuple[dict[str, xr.Dataset], list[str], Any]:
    """The futures by name, their places from west to east, and a panel for each place."""
    named = {"Projection": futures} if isinstance(futures, xr.Dataset) else futures
    if not isinstance(named, Mapping) or not named:
        raise DataError("Give a projection from `project`, or several by name.")
    first = checked(next(iter(named.values())))
    if not all(np.array_equal(checked(each)["site"], first["site"]) for each in named.values()):
        raise DataError("The projections have different sites.")
    order = chosen_sites(first, None) if level == "site" else west_to_east(first)
    sample = first.isel(chain=[0], draw=[0]).sel(site=order)
    names = [name for name, _ in places(sample, level)]
    columns, size = (5, (2.2, 1.6)) if len(names) > 9 else (3, (3.3, 2.2))
    return dict(named), names, panels(len(names), columns, (6.5, 3.2) if len(names) == 1 else size)


def plot_projection(futures: Futures, *, level: str = "total", prob: float = 0.95) -> Figure:
    """Fans of projected females by site, by region or in total; of one future or several.

    Parameters
    ----------
    futures
        A projection from `project`, or several by name.
    level
        ``"site"``, ``"region"`` or ``"total"``.
    prob
        The probability of the intervals.

    Returns
    -------
    Figure
        A panel for each place.
    """
    prob = number("prob", prob, 0, 1, "()")
    named, names, grid = _grid(futures, level)
    with grid as (figure, axes):
        for k, (label, future) in enumerate(named.items()):
            for place, females in places(future, level):
                ax, colour = axes[names.index(place)], COLOURS[k % len(COLOURS)]
                band(ax, future["year"], females, prob, colour, label, len(named))
                if len(named) == 1:
                    inner = np.quantile(females, [0.25, 0.75], axis=0)
                    style = {"color": colour, "alpha": 0.3, "lw": 0, "label": "50% interval"}
                    ax.fill_between(future["year"], *inner, **style)
        for ax, place in zip(axes, names, strict=True):
            ax.set(title=plain(place), ylim=0)
            ax.locator_params(nbins=4, integer=True)
            # A fan that opens so wide would flatten every line.
            if ax.get_ylim()[1] > _WIDE * max(ax.lines[0].get_ydata()[0], 1):
                ax.set_yscale("symlog", linthresh=10, linscale=0.5)
                ax.set_ylim(0, ax.dataLim.y1 * 2)
                ax.yaxis.get_major_locator().set_params(numticks=5)
            ax.yaxis.set_major_formatter(COMMAS)
        top_legend(figure, axes[0])
        figure.supxlabel("Year")
        figure.supylabel("Females of all ages")
    return figure


def plot_outlook(
    futures: Mapping[str, xr.Dataset],
    thresholds: Mapping[str, float],
    past: xr.Dataset,
    prob: float,
) -> Figure:
    """All sites together: the first scenario's past, every scenario's future, and their risks."""
    with panels(2, 2, (4.4, 3.2)) as (figure, (size, chance)):
        ((_, fitted),), ends = places(past, "total"), []
        band(size, past["year"], np.maximum(fitted, 1), prob, "0.3", "")
        for k, (name, future) in enumerate(futures.items()):
            ((_, females),), colour = places(future, "total"), COLOURS[k % len(COLOURS)]
            females = np.maximum(females, 1)
            if k:
                size.plot(future["year"], np.median(females, axis=0), color=colour)
            else:
                band(size, future["year"], females, prob, colour, name)
            curve = risk(future, thresholds[name], level="total")["probability"][0]
            chance.plot(future["year"], 100 * curve, color=colour, label=plain(name))
            ends.append(100 * float(curve.max()))
        first, threshold = next(iter(thresholds.items()))
        size.axhline(max(threshold, 1), color="0.4", ls=":")
        size.set(yscale="log", ylabel="Females of all ages")
        size.set_title(f"Medians, and the {percent(prob)} interval of “{plain(first)}”")
        size.yaxis.set(major_formatter=COMMAS, minor_formatter=NullFormatter())
        limit = f"{threshold:g} females" if len(set(thresholds.values())) == 1 else "its threshold"
        top = min(max(1.2 * max(ends), 10), 102)
        chance.set(ylim=(-top / 40, top), ylabel="Percent", title=f"Chance of {limit} or fewer")
        top_legend(figure, chance, 5)
        figure.supxlabel("Year")
    return figure


def plot_risk(
    futures: Futures, threshold: float = 50, *, level: str = "site", ever: bool = False
) -> Figure:
    """`risk` against the year, within two Monte Carlo errors; of one future or several.

    Parameters
    ----------
    futures
        A projection from `project`, or several by name.
    threshold
        Females of all ages, at or below which a place counts as quasi-extinct.
    level
        ``"site"``, ``"region"`` or ``"total"``.
    ever
        Whether to count a run that has been that low at any time so far, even if it recovered.

    Returns
    -------
    Figure
        A panel for each place.
    """
    threshold = number("threshold", threshold, 0)
    named, names, grid = _grid(futures, level)
    with grid as (figure, axes):
        for k, (label, future) in enumerate(named.items()):
            curves = risk(future, threshold, level=level, ever=ever)
            colour = COLOURS[k % len(COLOURS)]
            for ax, place in zip(axes, names, strict=True):
                chance, error = curves.sel(place=place).to_dataarray().to_numpy()
                ends = chance - 2 * error, chance + 2 * error
                ax.fill_between(curves["year"], *ends, color=colour, alpha=0.25, lw=0)
                ax.plot(curves["year"], chance, c=colour, label=f"{plain(label)} (± 2 MC errors)")
                ax.set(title=plain(place), ylim=(-0.03, 1.03), yticks=(0, 0.5, 1))
                ax.xaxis.set_major_locator(MaxNLocator(3, integer=True))
        top_legend(figure, axes[0], 3)
        figure.supxlabel("Year")
        figure.supylabel(f"Chance of ≤ {threshold:g} females {curves.attrs['event']}")
    return figure


def plot_map(futures: Futures, threshold: float | None = None) -> Figure:
    """Fig. 5: sites as circles whose areas are their females at the start.

    Colour is the mean number of females in the last year or, given a `threshold`, the risk then.

    Parameters
    ----------
    futures
        A projection from `project`, or several by name.
    threshold
        Females of all ages, at or below which a site counts as quasi-extinct.

    Returns
    -------
    Figure
        A map for each projection.
    """
    named = _grid(futures, "total")[0]
    first = next(iter(named.values()))
    latitude, longitude = positions(first, "A map")
    x = unbroken(longitude)
    means = {k: f["females"].isel(year=[0, -1]).mean(("chain", "draw")) for k, f in named.items()}
    largest = max(float(each[:, 0].max()) for each in means.values()) or 1.0
    start, end = first["year"].to_numpy()[[0, -1]]
    if threshold is None:
        colours = {name: np.maximum(each[:, 1], 1) for name, each in means.items()}
        scale: Any = LogNorm(1, max(10, *(float(each.max()) for each in colours.values())))
        label, palette = f"Mean females in {end}", "viridis"
    else:
        threshold = number("threshold", threshold, 0)
        colours = {
            k: risk(f.isel(year=[-1]), threshold)["probability"][:, 0] for k, f in named.items()
        }
        scale, palette = Normalize(0, 1), "viridis_r"
        label = f"Chance of ≤ {threshold:g} females in {end}"
    with panels(len(named), 1, (10, 3.6), sharex=True) as (figure, axes):
        for ax, (name, mean) in zip(axes, means.items(), strict=True):
            area, order = 400 * mean[:, 0].to_numpy() / largest, np.argsort(-mean[:, 0].to_numpy())
            dots = ax.scatter(
                x[order], latitude[order], area[order], np.asarray(colours[name])[order],
                norm=scale, cmap=palette, edgecolors="0.2", linewidths=0.6,
            )  # fmt: skip
            for k, site in enumerate(np.argsort(x) if len(x) <= MAX_PANELS else ()):
                text = plain(first["site"].to_numpy()[site]).split(" (")[0]
                side = 1 if k % 2 else -1
                ax.annotate(
                    text, (x[site], latitude[site]), (0, side * (4 + area[site] ** 0.5 / 2)),
                    textcoords="offset points", rotation=90, size=6, ha="center",
                    va="bottom" if side > 0 else "top",
                )  # fmt: skip
            ax.set(title=plain(name), ylabel="Latitude (°N)")
            ax.margins(0.04, 0.3)
            ax.xaxis.set_major_formatter(LONGITUDES)
        sizes = dots.legend_elements("sizes", num=3, func=lambda a: a * largest / 400, color="0.6")
        axes[0].legend(*sizes, title=f"Females in {start}", loc="lower right", labelspacing=1.2)
        axes[-1].set_xlabel("Longitude")
        figure.colorbar(dots, ax=axes, label=label, aspect=30)
    return figure


def plot_recovery(surface: xr.Dataset) -> Figure:
    """Fig. 6: the contours of `recovery_surface`.

    Parameters
    ----------
    surface
        From `recovery_surface`.

    Returns
    -------
    Figure
        Risk against a site's present size and growth.
    """
    if not isinstance(surface, xr.Dataset) or set(surface.dims) != {"females", "growth"}:
        raise DataError("Expected the result of `recovery_surface`.")
    grid = 100 * (surface["growth"] - 1), surface["females"], surface["probability"]
    with panels(1, 1, (6.5, 3.6)) as (figure, (ax,)):
        levels = (0.01, 0.1, 0.5, 0.9, 0.99)
        filled = ax.contourf(*grid, levels=(0, *levels, 1), colors=_SHADES)
        ax.contour(*grid, levels=levels, colors="0.2", linewidths=0.7)
        ax.set(yscale="log", xlabel="Growth (% a year)", ylabel="Females at a site now")
        ax.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        ax.yaxis.set_major_formatter(COMMAS)
        label = f"Chance of ≤ {surface.attrs['threshold']:g} females in {surface.attrs['year']}"
        figure.colorbar(filled, label=label)
    return figure


def _marginals(idata: Fit, site: str) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Posterior and prior draws of each estimated parameter that bears on `site`."""
    fitted, posterior = open_fit(idata, 1), group(idata, "posterior")
    design, priors = fitted.design, {}
    for seed, (name, prior) in enumerate(fitted.info.priors.items()):
        like = posterior[name].isel(chain=0, draw=0, drop=True)
        drawn = prior_draws(prior, size := (20_000, *like.shape), seed)
        drawn = np.broadcast_to(drawn if drawn.size else np.nan, size)
        priors[name] = xr.DataArray(drawn, like.coords, ("sample", *like.dims))
    if isinstance(fitted, Fitted) and fitted.info.options["pooling"]:
        region = regions_of(design.data, "Pooling")[design.data["site"].to_numpy() == site][0]
        for rate in rates_of(fitted.design):
            mean, spread = priors.pop(f"{rate.name}_mean"), priors.pop(f"{rate.name}_spread")
            logit = mean.sel(region=region) + spread * np.random.default_rng(0).normal(
                size=spread.shape
            )
            priors[rate.name] = MIN_RATE + (rate.upper - MIN_RATE) * expit(logit)
    found = {}
    for name, sampled in priors.items():
        pair = [x.sel(site=site) if "site" in x.dims else x for x in (posterior[name], sampled)]
        if name.startswith("log_"):
            name = name.removeprefix("log_")
            pair = [x.copy(data=np.exp(x.to_numpy())) for x in pair]
        phased = pair[0].ndim > 2
        for k in range(pair[0].shape[2] if phased else 1):
            after, before = (x.to_numpy()[..., k] if phased else x.to_numpy() for x in pair)
            if np.ptp(before):
                found[name + f", phase {k + 2}" * phased] = after.ravel(), before
    return found


def plot_priors(idata: Fit, site: str | None = None) -> Figure:
    """Figs. 3 and 4: prior against posterior for one site, by default the most counted.

    Parameters
    ----------
    idata
        A fit of `build`'s model.
    site
        Its name.

    Returns
    -------
    Figure
        A panel for each parameter and start year.
    """
    design = open_fit(idata, 1).design
    if site is None:
        site = str(
            design.data["site"].to_numpy()[np.isfinite(design.counts).sum(axis=(1, 2)).argmax()]
        )
    (site,) = chosen_sites(design.data, [site])
    marginals = _marginals(idata, site)
    if windows := getattr(design, "windows", ()):
        starts = trajectories(idata, draws=1000, seed=0)["start_year"].sel(site=site).to_numpy()
    bins: dict[str, Any] = {}
    for k, (first, last) in enumerate(windows):
        name = f"start of phase {k + 2}"
        marginals[name] = starts[..., k].ravel(), np.arange(first, last + 1)
        bins[name] = np.arange(first - 0.5, last + 1)
    with panels(len(marginals), 4, (2.5, 1.6)) as (figure, axes):
        for ax, (name, (after, before)) in zip(axes, marginals.items(), strict=True):
            before = before[np.isfinite(before)]
            both = [*np.quantile(before if before.size else after, [0, 0.999]), *after]
            edges = bins.get(name, np.histogram_bin_edges(both, 30))
            shares = np.histogram(after, edges)[0] / after.size
            ax.stairs(shares, edges, fill=True, color=COLOURS[0], alpha=0.6, label="Posterior")
            shares = np.histogram(before, edges)[0] / max(before.size, 1)
            ax.stairs(shares, edges, color=COLOURS[1], lw=1.3, label="Prior")
            ax.set(xlabel=name.replace("_", " ").capitalize(), yticks=())
            ax.locator_params("x", nbins=4, integer=name in bins)
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
        figure.suptitle(plain(site) if windows else "All sites")
        figure.supylabel("Probability")
    return figure
