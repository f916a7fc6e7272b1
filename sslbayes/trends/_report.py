"""The trends analysis's part of the report."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sslbayes._shared.intervals import interval_table
from sslbayes._shared.style import MAX_PANELS
from sslbayes.inference import Fit, check, fit_info
from sslbayes.io import west_to_east
from sslbayes.report import ASSUMPTIONS, Block, Section, backtest_section, chance, interval
from sslbayes.trends import _plots
from sslbayes.trends._backtest import backtest_of
from sslbayes.trends._design import Design
from sslbayes.trends._paths import AHEAD, trajectories
from sslbayes.trends._posterior import design_of
from sslbayes.trends._summary import coverage_start, members, totals, trend

_RECENT = 10
# With less of a group counted in both halves of a window, its trend is mostly borrowed.
_THIN = 0.5
_NOTABLE = 0.1


def leading(fits: Mapping[str, Fit]) -> tuple[str, Fit]:
    """The best hierarchical model, or else the best. LOO ranks how well they fill gaps, which
    says little of their totals and forecasts."""
    return min(fits.items(), key=lambda x: fit_info(x[1]).options["structure"] != "hierarchical")


def report(fits: Mapping[str, Fit], comparison: pd.DataFrame, seed: int) -> Section:
    name, idata = leading(fits)
    info, design = fit_info(idata), design_of(idata)
    asked, last = info.options["summary"], int(design.years[-1])
    until = asked["until"] or last + AHEAD * (design.structure == "hierarchical")
    paths, groups = trajectories(idata, until, seed=seed), _groups(design.data, asked["groups"])
    windows = asked["windows"] or _windows(paths, last, until)
    tables = [trend(paths, window, groups) for window in windows]
    finding = [line for table in tables for line in _in_words(name, design, table)]
    if info.method == "mle":
        finding.append("The intervals take the estimated variances as known, so are too narrow.")
    text = (
        "Medians and 90% intervals. “Share counted” is the share of the animals at sites with a "
        "count in both halves of the window. “Extrapolated” is the share at sites before their "
        "first count or after their last, at the worse end of the window."
    )
    items: list[Any] = [text]
    for table in tables:
        items += [_plots.plot_trends(table), _shown(table)] if len(table) > 1 else [_shown(table)]
    files = {
        "trends": _stacked(tables),
        "site-trends": _stacked([trend(paths, window, "site") for window in windows]),
    }
    blocks = [*_totals_blocks(paths, groups), _assumptions_block(design)]
    blocks.append(Block("Trends", items, files))
    if until > last:
        tested = backtest_section(idata, lambda: backtest_of(idata, seed))
        finding, blocks = [*finding, *tested.finding], [*blocks, *tested.blocks]
    return Section(finding, [*blocks, _sites_block(paths)], cautions=check(idata).cautions)


def _windows(paths: xr.Dataset, last: int, until: int) -> list[tuple[int, int]]:
    """From where coverage starts; the last ten years, if that says more; and the forecast."""
    first = coverage_start(paths.sel(year=slice(last)))
    recent = [(last - _RECENT, last)] * (last - first >= _RECENT + 3)
    return [(first, last), *recent, *[(last, until)] * (until > last)]


def _groups(data: xr.Dataset, own: Mapping[str, Any]) -> dict[str, Any]:
    """The total, and then the user's groups or else the regions."""
    sites = np.char.add("site:", data["site"].to_numpy().astype(str))
    if not own and "region" in data.coords and all(data["region"].fillna("").values):
        regions = members(data, "region")
        own = {str(row["group"].item()): sites[row.values] for row in regions if len(regions) > 1}
    return {"Total": sites} | {f"{k} (group)" if k == "Total" else k: x for k, x in own.items()}


def _in_words(name: str, design: Design, table: pd.DataFrame) -> list[str]:
    (first, last), total = table.attrs["window"], _shown(table).iloc[0]
    past = last <= design.years[-1]
    what = "the total count" if design.word == "count" else f"the total of {design.word}"
    lines = [
        f"By “{name}”, from {first} to {last} {what} "
        f"{'changed' if past else 'is forecast to change'} by "
        f"{total['percent a year']} percent a year (median and 90% interval). The chance that "
        f"this is a decline is {total['chance of decline']}."
    ]
    if not past:
        drifts = design.structure != "hierarchical"
        return [
            lines[0] + " The median of a forecast total runs high: rely on the interval." * drifts
        ]
    guessed = table["share_extrapolated"].iloc[1:] > _THIN
    rest = table.iloc[1:][~guessed]
    for way, sure in (("fell", rest["p_decline"] > 0.95), ("rose", rest["p_decline"] < 0.05)):
        if sure.any():
            lines[0] += f" With a chance over 95%, numbers {way} in: {', '.join(rest.index[sure])}."
    if table["share_extrapolated"].iloc[0] >= _NOTABLE:
        lines[0] += f" At one end, {total['extrapolated']} of the total is extrapolated."
    if guessed.any():
        lines[0] += (
            f" Over half is extrapolated at one end in: {', '.join(guessed.index[guessed])}."
        )
    if len(thin := table.index[table["share_counted"] < _THIN]):
        lines.append(
            f"Under half of the animals were at sites counted in both halves of {first}-{last} "
            f"in: {', '.join(thin)}. Those trends rest on the model more than on counts."
        )
    return lines


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    shown = {"group": table.index.to_list()}
    for name in ("percent_a_year", "percent_change", "abundance"):
        ends = table[[name, f"{name}_lower", f"{name}_upper"]]
        ends = ends if name == "abundance" else ends.round(1)
        label = f"number in {table.attrs['window'][1]}" if name == "abundance" else name
        shown[label.replace("_", " ")] = [interval(*row) for row in ends.to_numpy()]
    shown["chance of decline"] = [chance(p) for p in table["p_decline"]]
    shown["share counted"] = [f"{share:.0%}" for share in table["share_counted"]]
    shown["extrapolated"] = [f"{share:.0%}" for share in table["share_extrapolated"]]
    return pd.DataFrame(shown)


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    keyed = {table.attrs["window"]: table for table in tables}
    return pd.concat(keyed, names=["first_year", "last_year"])


def _assumptions_block(design: Design) -> Block:
    dynamics = (
        "Log abundance follows a local linear trend. That fills gaps well, but a trend never "
        "fades, so forecasts are poor."
    )
    if design.structure == "hierarchical":
        dynamics = (
            "Abundance follows a state-space model, with changes of each site's own and changes "
            "that sites share. A recent trend fades unless it has lasted. The priors come from the "
            "counts of many species, so a short series leans on them."
        )
    lines = [
        "Counts find a constant share of the animals, on average. Unless a change of method is "
        "given (`method_change`), a change in that share is read as a change in numbers.",
        "The sites are separate parts of one population, and are added up. Whether a site was "
        "surveyed in a year is taken to say nothing of its numbers.",
        dynamics,
        "A forecast knows only the counts: not a new threat, nor a new protection.",
    ]
    return Block(ASSUMPTIONS, lines)


def _totals_blocks(paths: xr.Dataset, groups: Mapping[str, Any]) -> list[Block]:
    text = (
        "The number that a complete survey would expect to count, not the whole population. "
        "totals.csv gives the share of each that is extrapolated."
    )
    whole, *parts = groups.items()
    figures = [_plots.plot_totals(paths, dict(parts[:MAX_PANELS]))] if parts else []
    sums = totals(paths, groups)
    table = interval_table(sums).assign(share_extrapolated=sums["share_extrapolated"].to_series())
    return [
        Block("Total", [_plots.plot_totals(paths, dict([whole])), text], main=True),
        Block("Totals by group", figures, {"totals": table}),
    ]


def _sites_block(paths: xr.Dataset) -> Block:
    sites, items = west_to_east(paths), list[Any]([_plots.plot_growth(paths)])
    if len(sites) > MAX_PANELS:
        largest = paths["counts"].mean("year").to_series().nlargest(MAX_PANELS).index
        sites = [site for site in sites if site in largest]
        items.append(f"The {MAX_PANELS} largest sites. All are in abundance.csv.")
    table = interval_table(totals(paths, "site")).rename_axis(index={"group": "site"})
    items += [_plots.plot_fits(paths, sites)] if len(sites) > 1 else []
    return Block("Sites", items, {"abundance": table})
