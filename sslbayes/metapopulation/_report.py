"""The metapopulation analysis's part of the report."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sslbayes._core.errors import DataError
from sslbayes._shared.intervals import interval_table, quantiles
from sslbayes.inference import Fit, fit_info
from sslbayes.io import long_table
from sslbayes.metapopulation import _plots
from sslbayes.metapopulation._cautions import misfits
from sslbayes.metapopulation._life_history import STELLER_SEA_LION
from sslbayes.metapopulation._posterior import LOSSES, common_design, design_of
from sslbayes.metapopulation._scenarios import in_words
from sslbayes.metapopulation._simulate import simulate, trajectories
from sslbayes.metapopulation._summary import joint_cost, strikes
from sslbayes.metapopulation._table import CRITERIA, by_region, scenario_table, scenario_weights
from sslbayes.report import ASSUMPTIONS, Block, Section, chance, interval, number

_TOTALS = ["pups", "pups_sd", "nonpups", "nonpups_sd"]
_FUTURES = {"fitted": "if the impacts fade as fitted", "held": "if the latest impacts persist"}
# With more, the finding gives each rate in a few words.
_FEW_REGIONS = 3
_TERMS = (
    "The cost of a loss is the yearly decline that it would bring a population at capacity. Struck "
    "means losing a tenth or more, or enough to cost 1% a year. Ranges are 90% intervals."
)
_LIMITS = (
    "Limits. These are changes in rates that would explain the counts, not causes. A rate is "
    "struck at most once, pups and adults lose no more survival than juveniles, and the fits "
    "assume that no animal changes region. The totals' errors are taken as independent. "
    "An impact timed at a single survey may only be a poor count: check that total."
)


def report(fits: Mapping[str, Fit], comparison: pd.DataFrame, seed: int) -> Section:
    """The scenarios by region, and what their average says."""
    best, info = next(iter(fits)), fit_info(next(iter(fits.values())))
    if info.method == "mle":
        text = "Maximum likelihood finds only the nearest peak, and this model has many. Use SIR."
        return Section([text], [])
    ic = "evidence" if info.method == "sir" else "loo"
    alike = _alike(fits)
    regions = design_of(fits[best]).regions
    if design_of(fits[best]).impacts == "shared":
        alike, blocks = {best: fits[best]}, []
        leaders, basis = dict.fromkeys(regions, best), f"By “{best}”, one set of impacts struck all"
    else:
        table = scenario_table(alike)
        shares = scenario_weights(table, ic)
        leaders, blocks = shares.idxmax(axis=1).to_dict(), [_scenario_block(alike, table, ic)]
        basis = f"What follows averages {len(alike)} scenarios in each region, weighted by "
        basis = basis + CRITERIA[ic] if len(alike) > 1 else f"What follows rests on “{best}”"
    paths = trajectories(alike, ic=ic, seed=seed)
    struck = strikes(paths)
    finding = [f"{basis}. {_TERMS}"]
    if all(design_of(each).shapes for each in alike.values()):
        finding[0] += " These models all assume an impact. To test for none, add scenario 0."
    costs = zip(regions, joint_cost(paths).T, strict=True)
    brief = len(regions) > _FEW_REGIONS
    finding += [_in_words(region, struck.loc[region], cost, brief) for region, cost in costs]
    finding += ["The table of impacts has the intervals of each rate's cost and years."] * brief
    finding += [*_sharing(fits, comparison), _LIMITS]
    blocks += [_impact_block(paths, struck), _fit_block(paths, fits, leaders)]
    blocks += [_tradeoff_block(fits, leaders), _assumptions_block(fits[best])]
    blocks += [Block("Losses by year", [_plots.plot_impacts(paths)], main=True)]
    blocks += [_projection_block(alike, info.options["projection"], ic, seed)]
    # A scenario's misfit matters only in a region where it leads.
    cautions = [
        caution
        for name in dict.fromkeys(leaders.values())
        for region, caution in misfits(fits[name])
        if leaders[region] == name
    ]
    return Section(finding, blocks, cautions=cautions)


def _alike(fits: Mapping[str, Fit]) -> dict[str, Fit]:
    """The fits with regional impacts that can be averaged with the best, in order of name."""
    alike = {}
    for name in sorted(fits):
        try:
            common_design({"best": next(iter(fits.values())), "other": fits[name]})
        except DataError:
            continue
        if design_of(fits[name]).impacts == "regional":
            alike[name] = fits[name]
    return alike


def _percent(ends: Any, digits: int = 0) -> str:
    return "{} ({} to {})".format(*(f"{each:.{digits}%}" for each in ends))


def _ends(row: pd.Series, name: str) -> pd.Series:
    return row[[name, f"{name}_lower", f"{name}_upper"]]


def _year(row: pd.Series, name: str) -> str:
    return "{:.0f} ({:.0f} to {:.0f})".format(*_ends(row, name)) if row["chance"] >= 0.05 else "–"


def _in_full(rate: str, row: pd.Series) -> str:
    return (
        f"The chance that {rate} was struck is {chance(row['chance'])}. Its "
        f"greatest loss was {_percent(_ends(row, 'loss'))}, which costs "
        f"{_percent(_ends(row, 'growth_loss'), 1)} a year"
        + f", mainly from {_year(row, 'first_year')} to {_year(row, 'last_year')}"
        * bool(row["chance"] >= 0.5)
        + "."
    )


def _in_brief(rate: str, row: pd.Series) -> str:
    years = f" in {row['first_year']:.0f}-{row['last_year']:.0f}" * bool(row["chance"] >= 0.5)
    cost = f"{row['growth_loss']:.1%}"
    return f"{rate.capitalize()}: chance struck {chance(row['chance'])}, cost {cost}{years}."


def _in_words(region: str, struck: pd.DataFrame, cost: np.ndarray, brief: bool) -> str:
    said = [
        (_in_brief if brief else _in_full)(str(rate).replace("_", " "), row)
        for rate, row in struck[struck["chance"] >= 0.1].iterrows()
    ]
    if quantiles(cost)[1] >= 0.01 and struck["chance"].max() < 0.9:
        said.insert(0, "Something struck, but the data do not settle which rate.")
    return (
        f"{region}. In their worst year, all losses together cost {_percent(quantiles(cost), 1)} a "
        f"year. {' '.join(said) or 'No rate is likely to have been struck.'}"
    )


def _sharing(fits: Mapping[str, Fit], comparison: pd.DataFrame) -> list[str]:
    kinds = {design_of(fits[name]).impacts: name for name in reversed(list(fits))}
    if len(kinds) < 2:
        return []
    gap = comparison["criterion"][kinds["shared"]] - comparison["criterion"][kinds["regional"]]
    return [
        f"With one set of impacts for all regions, “{kinds['shared']}” scores {number(abs(gap))} "
        f"{'worse' if gap > 0 else 'better'} than “{kinds['regional']}”, the best with "
        "a set for each."
    ]


def _assumptions_block(idata: Fit) -> Block:
    design = design_of(idata)
    life, steller = design.life_history, design.life_history == STELLER_SEA_LION
    ages = [*map(str, range(len(life.survival) - 1)), f"{len(life.survival) - 1}+"]
    items: list[Any] = [
        f"Each region is at its carrying capacity in {design.start_year}. Its dynamics are "
        "age-structured and deterministic, with no dispersal, so all scatter is counting error.",
        "Pup totals are absolute numbers. Non-pup totals are an index, with a constant scale.",
        f"The life history is {'the Steller sea lion’s' if steller else 'the one given'}, below. "
        f"At capacity {life.f0:.0%} of mature females give birth, and that rises by up to "
        f"{life.resilience:.0%} of itself as numbers fall. {life.female_share:.0%} of the young "
        "are female." + " For another species, set `life_history`." * steller,
        pd.DataFrame({"age": ages, "survival": life.survival, "share mature": life.maturity}),
    ]
    return Block(ASSUMPTIONS, items)


def _scenario_block(fits: Mapping[str, Fit], table: pd.DataFrame, ic: str) -> Block:
    key = "; ".join(f"“{name}”, {in_words(design_of(each).shapes)}" for name, each in fits.items())
    items: list[Any] = [f"The impacts in each: {key}.", _plots.plot_scenarios(table, ic)]
    items.append(
        "Each criterion, less that of the region's best scenario. Evidence is -2 log marginal "
        "likelihood. AICc is left out where a region has too few data. LOO is unreliable for "
        f"{table['high_k'].sum()} data over these {len(table)} fits, and WAIC with it; see "
        "high_k in scenarios.csv."
    )
    behind = {}
    for name, title in CRITERIA.items():
        values = by_region(table, name)
        behind[title] = values.sub(values.min(axis=1), axis=0).round(1)
    shown = pd.concat(behind, names=["criterion"]).dropna(how="all").swaplevel()
    items.append(shown.loc[table.index.unique("region")].reset_index())
    files = {"scenarios": table, "scenario-weights": scenario_weights(table, ic)}
    return Block("Scenarios by region", items, files)


def _by_year(paths: xr.Dataset, names: list[str]) -> pd.DataFrame:
    return interval_table(paths[names].to_dataarray("quantity").transpose("region", ...))


def _impact_block(paths: xr.Dataset, struck: pd.DataFrame) -> Block:
    shown = pd.DataFrame(
        {
            "region": region,
            "rate": rate.replace("_", " "),
            "chance struck": chance(row["chance"]),
            "greatest loss": _percent(_ends(row, "loss")),
            "its cost, a year": _percent(_ends(row, "growth_loss"), 1),
            "from": _year(row, "first_year"),
            "to": _year(row, "last_year"),
        }
        for (region, rate), row in struck.iterrows()
    )
    text = (
        "Each rate's loss, whether or not it counts as struck. “From” and “to” span the years with "
        "at least half the greatest loss, if it was struck."
    )
    items: list[Any] = [text, shown]
    return Block("Impacts", items, {"strikes": struck, "impacts": _by_year(paths, list(LOSSES))})


def _fit_block(paths: xr.Dataset, fits: Mapping[str, Fit], leaders: Mapping[str, str]) -> Block:
    text = "Counts of non-pups are only an index, so the size of all non-pups rests on the model."
    items: list[Any] = [text, _plots.plot_fits(paths)]
    design = design_of(next(iter(fits.values())))
    sampled = design.rows[design.rows["variable"].isin(["tagging", "ages"])]["region"].unique()
    for region in (design.regions[index] for index in sampled):
        items.append(f"The other data of {region}, beside “{leaders[region]}”.")
        items.append(_plots.plot_samples(fits[leaders[region]], region))
    sizes = _by_year(paths, ["pups", "nonpup_index", "nonpups"])
    return Block("Fits", items, {"totals": long_table(design.data[_TOTALS]), "trajectories": sizes})


def _tradeoff_block(fits: Mapping[str, Fit], leaders: Mapping[str, str]) -> Block:
    items: list[Any] = ["Points along a line or curve are accounts that fit about equally well."]
    for region, name in leaders.items():
        if design_of(fits[name]).shapes and len(fit_info(fits[name]).parameters) > 3:
            items += [f"{region}, by “{name}”.", _plots.plot_tradeoffs(fits[name], region)]
    return Block("Trade-offs", items if len(items) > 1 else [])


def _projection_block(fits: Mapping[str, Fit], plan: dict[str, Any], ic: str, seed: int) -> Block:
    futures = {each: simulate(fits, future=each, ic=ic, seed=seed, **plan) for each in _FUTURES}
    last = futures["held"].attrs["last_fitted"]

    def pups(paths: xr.Dataset, year: int) -> list[str]:
        ends = quantiles(paths["pups"].sel(year=year), axis=0)
        return [interval(*each) for each in ends.T]

    shown = {
        "region": futures["held"]["region"].values,
        f"pups in {last}": pups(futures["held"], last),
    }
    items: list[Any] = [
        "With chance in births and deaths. The priors make every impact fade or end, which the "
        "data cannot confirm, so both futures are shown. Neither has a new impact or a bad year."
    ]
    tables = {}
    for name, paths in futures.items():
        shown[f"in {plan['until']}, {_FUTURES[name]}"] = pups(paths, plan["until"])
        items += [f"{_FUTURES[name].capitalize()}:", _plots.plot_fits(paths)]
        tables[name] = _by_year(paths.sel(year=slice(last, None)), ["pups", "nonpups"])
    items.insert(1, pd.DataFrame(shown))
    return Block("Projection", items, {"projection": pd.concat(tables, names=["future"])})
