"""Pictures of designs, studies and plans. Each function returns its figure."""

import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from scipy.stats import rankdata

from sslbayes._core.errors import DataError, unknown
from sslbayes._shared.style import COLOURS, MAX_PANELS, located, panels, plain, top_legend
from sslbayes.io import west_to_east
from sslbayes.monitoring._plan import Plan
from sslbayes.monitoring._tables import checked

LABELS = {
    "trend": "Trends, log units a year",
    "site_abundance": "Sites' numbers, percent",
    "total_abundance": "Total, percent",
}
_YEARS_SHOWN = 10


def plot_designs(designs: xr.DataArray) -> Figure:
    """Where and when each design counts (Figs. 2.1 and 2.4).

    Parameters
    ----------
    designs
        From `designs` or `search_design`.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each design.
    """
    if not isinstance(designs, xr.DataArray) or set(designs.dims) != {"design", "site", "year"}:
        raise DataError("This needs designs by design, site and year.")
    if (count := designs.sizes["design"]) > 100:
        raise DataError("A figure holds up to 100 designs. Select fewer.")
    layout = (4, (2.2, 1.6)) if count <= 16 else (10, (1.2, 0.95))
    with panels(count, *layout, sharex=True, sharey=True) as (figure, axes):
        for ax, one in zip(axes, designs.transpose("design", "site", "year"), strict=True):
            ax.pcolormesh(one["year"], one["site"], one, cmap=ListedColormap(["0.94", COLOURS[0]]))
            ax.set_title(plain(one["design"].item()), size=8)
            ax.locator_params(integer=True, nbins=4)
        figure.supxlabel("Year (blue where counted)")
        figure.supylabel("Site")
    return figure


def plot_errors(study: xr.Dataset) -> Figure:
    """Each design's median absolute error, by family and measure (Figs. 2.2 and 2.3).

    Parameters
    ----------
    study
        From `study`.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each measure.
    """
    medians = abs(checked(study)["error"]).median("realisation")
    families, place = np.unique(study["family"].to_numpy(), return_inverse=True)
    across = place + np.random.default_rng(0).uniform(-0.25, 0.25, len(place))
    with panels(study.sizes["measure"], 4, (2.4, 2.5)) as (figure, axes):
        for ax, name in zip(axes, study["measure"].to_numpy(), strict=True):
            ax.scatter(across, medians.sel(measure=name), 10, COLOURS[0], label="A design")
            rivals = float(abs(study["random_error"].sel(measure=name)).median())
            ax.axhline(rivals, color=COLOURS[1], label="Random designs")
            ax.set_xticks(range(len(families)), [plain(each) for each in families], rotation=45)
            ax.set_title(LABELS.get(name, name))
            if name.endswith("abundance"):
                ax.set_yscale("log")
                ax.yaxis.set_major_formatter("{x:g}")
                ax.set_yticks([], minor=True)
                ax.locator_params("y", subs=(1, 2, 5))
            else:
                ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
        top_legend(figure, axes[0])
        figure.supylabel("Median absolute error, in simulations")
    return figure


def plot_ordination(ordination: xr.Dataset, measure: str = "site_abundance") -> Figure:
    """The first two axes, with arrows for the years whose coverage matters most (Fig. 2.5).

    Parameters
    ----------
    ordination
        From `ordination`.
    measure
        The one whose errors mark the simulations.

    Returns
    -------
    matplotlib.figure.Figure
        The biplot.
    """
    if not isinstance(ordination, xr.Dataset) or "loading" not in ordination:
        raise DataError("This needs the result of `monitoring.ordination`.")
    if measure not in ordination["measure"]:
        raise unknown("measure", measure, ordination["measure"].to_numpy().tolist())
    scores, arrows = ordination["score"][:, :2].to_numpy(), ordination["loading"][:, :2].to_pandas()
    ranks = 100 * rankdata(ordination["error"].sel(measure=measure)) / len(scores)
    reach = 1.2 * np.quantile(np.abs(scores), 0.99) / arrows.abs().to_numpy().max()
    with panels(1, 1, (6, 4)) as (figure, (ax,)):
        dots = ax.scatter(*scores.T, 9, ranks, cmap="viridis_r", alpha=0.8)
        for year in (arrows**2).sum(axis=1).nlargest(5).index:
            tip = reach * arrows.loc[year].to_numpy()
            ax.annotate(f"Year {year}", (0, 0), tip, ha="center", arrowprops={"arrowstyle": "<-"})
            ax.update_datalim([1.15 * tip])
        ax.autoscale_view()
        shares = ordination["explained"].to_numpy()
        ax.set_xlabel(f"Axis 1: {shares[0]:.1%} of the inertia")
        ax.set_ylabel(f"Axis 2: {shares[1]:.1%}")
        ax.set_title("Simulated random designs, placed by their coverage of each year")
        figure.colorbar(dots, label=f"Error in {measure.replace('_', ' ')}, percentile")
    return figure


def plot_plan(plan: Plan) -> Figure:
    """The planned surveys after the recent ones, at sites from west to east.

    Parameters
    ----------
    plan
        From `plan`.

    Returns
    -------
    matplotlib.figure.Figure
        A row for each site.
    """
    if not isinstance(plan, Plan):
        raise DataError("This needs the result of `monitoring.plan`.")
    sites, surveys = west_to_east(plan.counted.to_dataset(name="counted")), plan.surveys
    crowded = len(sites) > MAX_PANELS
    sites = [site for site in sites if not crowded or site in set(surveys["site"])]
    past = plan.counted.sel(site=sites).isel(year=slice(-_YEARS_SHOWN, None))
    with panels(1, 1, (7, min(0.8 + 0.17 * len(sites), 40))) as (figure, (ax,)):
        row, year = past.to_numpy().nonzero()
        ax.scatter(past["year"][year], row, 8, "0.6", label="Counted")
        rows = [sites.index(site) for site in surveys["site"]]
        areas = 15 + 110 * surveys["value"] / surveys["value"].max()
        label = "Planned: the larger, the more it matters"
        ax.scatter(surveys["year"], rows, areas, COLOURS[1], label=label)
        ax.axvline(float(past["year"][-1]) + 0.5, color="0.6", ls=":")
        ax.set_yticks(range(len(sites)), [plain(site) for site in sites], size=7)
        ax.set(ylim=(len(sites), -1), xlabel="Year", axisbelow=True)
        ax.set_ylabel("Sites" + " in the plan" * crowded + ", west to east" * located(past))
        ax.grid(axis="y", color="0.93")
        ax.locator_params("x", integer=True)
        top_legend(figure, ax)
    return figure
