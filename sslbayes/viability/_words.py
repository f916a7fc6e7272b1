"""The report's finding and assumptions, in a manager's words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sslbayes._core.errors import some
from sslbayes._shared.intervals import quantiles
from sslbayes.inference import Fit, fit_info
from sslbayes.report import ASSUMPTIONS, Block, chance, interval, number
from sslbayes.viability._design import SCENARIOS
from sslbayes.viability._leslie import euler_lotka
from sslbayes.viability._life_history import (
    VITAL,
    LifeHistory,
    is_sea_lion,
    juvenile_years,
    maxima,
    schedule,
)
from sslbayes.viability._posterior import open_fit
from sslbayes.viability._projection_spec import events
from sslbayes.viability._varying.design import MEANINGS, Series

# Of the intervals, as in the paper.
PROB = 0.95
_FAR = 10
_FIELDS = ("age at first birth", "oldest age", "adult survival", "juvenile survival", "birth rate")
_DENSITY = {
    "none": "There is no density dependence: nothing limits growth, or makes up for a loss.",
    "ceiling": "No site grows past {ceiling}.",
    "estimated": "Density dependence, estimated from the counts, pulls each site towards a "
    "capacity that changes slowly.",
}


def borrowed(fields: list[str]) -> str:
    """That these of `VITAL` were not given, and how to give them."""
    named = some(_FIELDS[VITAL.index(each)] for each in fields)
    what = "life history is" if len(fields) == len(VITAL) else f"values for {named} are"
    return (
        f"The Steller sea lion's {what} assumed. For another species give --first-birth, "
        "--max-age, --juvenile-survival, --adult-survival and --birth-rate, or --life-history FILE."
    )


def runs_in(future: xr.Dataset) -> int:
    return future.sizes["chain"] * future.sizes["draw"]


def in_runs(probability: float, runs: int) -> str | None:
    """The words for a chance that the runs cannot tell from 0 or 1."""
    return None if 0 < probability < 1 else f"{'all' if probability else 'none'} of {runs:,} runs"


def summary(futures: Mapping[str, xr.Dataset], risks: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each scenario."""
    rows = {}
    for name, future in futures.items():
        sites, total = (risks[k][name]["probability"].isel(year=-1) for k in ("site", "total"))
        females = future["females"].isel(year=[0, -1]).sum("site", dtype=np.int64)
        ends, few = quantiles(females, PROB, (0, 1)), in_runs(total.item(), runs_in(future))
        rows[name] = {
            "event": f"{float(total['threshold']):g} females or fewer in {int(total['year'])}",
            "probability": total.item(),
            "chance": f"near {total.item():.0%} ({few})" if few else chance(total.item()),
            "sites above one half": int((sites > 0.5).sum()),
            "sites above 5%": int((sites > 0.05).sum()),
            "sites there already": int((risks["site"][name]["probability"][:, 0] > 0.5).sum()),
            f"females in {int(future['year'][0])}": number(float(ends[0, 0])),
            "females at the end": interval(*ends[:, 1].round()),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("scenario")


def headline(table: pd.DataFrame, sites: int) -> str:
    """The first scenario's risk, and then its range."""
    name, first, high = table.index[0], table.iloc[0], table["sites above one half"]
    already = first["sites there already"]
    text = f"The chance of {first['event']} is {first['chance']} under “{name}”"
    text += ", and there are that few already." if already else "."
    if sites > 1:
        text = (
            f"The chance of {first['event']} is above one half at {high.iloc[0]} of {sites} sites "
            f"under “{name}”{f' ({already} had that few already)' * bool(already)}, and for all "
            f"sites together it is {first['chance']}."
        )
    if len(table) == 1:
        return (
            f"{text} From about {first.iloc[-2]} {table.columns[-2]}, it projects "
            f"{first.iloc[-1]} (median and 95% interval)."
        )

    def span(by: str, words: str) -> str:
        ends = table[by].idxmin(), table[by].idxmax()
        low, top = (table.loc[each, words] for each in ends)
        return (
            f"is {low} in each"
            if low == top
            else f"runs from {low} under “{ends[0]}” to {top} under “{ends[1]}”"
        )

    apart = ", each with its own threshold and year," * (table["event"].nunique() > 1)
    counted = f"the number of such sites {span(*[high.name] * 2)}, and " * (sites > 1)
    whole = "the chance for all together" if sites > 1 else "it"
    total = span("probability", "chance")
    return f"{text} Across the {len(table)} scenarios{apart} {counted}{whole} {total}."


def unbounded(futures: Mapping[str, xr.Dataset], past: xr.Dataset) -> list[str]:
    """A warning against intervals that reach far above any number that was fitted."""
    most = float(past["females"].sum("site").median(("chain", "draw")).max())
    ends = {k: f["females"][..., -1].sum("site", dtype=np.int64) for k, f in futures.items()}
    wide = [f"“{name}”" for name, end in ends.items() if quantiles(end, PROB)[2] > _FAR * most]
    text = (
        f"Under {' and '.join(wide)} the interval reaches over {_FAR} times the most females that "
        "were fitted, since the counts cannot show where growth would stop. State that with "
        "--capacity. A ceiling also raises the risk."
    )
    return [text] * bool(wide)


def assumptions_block(fits: Mapping[str, Fit], plans: Mapping[str, Any]) -> Block:
    designs = {name: open_fit(idata, 1).design for name, idata in fits.items()}
    lives: dict[str, list[str]] = {}
    for name, design in designs.items():
        lives.setdefault(_life(design.life), []).append(f"“{name}”")
    items = [
        f"Life history{f' in {some(names)}' * (len(lives) > 1)}: {text}"
        for text, names in lives.items()
    ]
    varying = {name: _varying(each) for name, each in designs.items() if isinstance(each, Series)}
    for name in fits:
        text = " ".join(varying[name]) if name in varying else _phased(fits[name])
        if name in varying and name != (first := next(iter(varying))):
            ours, theirs = varying[name], varying[first]
            if ours[2:] == theirs[2:]:
                text = f"{ours[1]} The rest is as in “{first}”."
        extra = [key for key, value in events(plans[name]).items() if value]
        items.append(f"“{name}”: {text}" + f" The given {some(extra)} come on top." * bool(extra))
    items.append(
        "These are projections of assumptions, far beyond the years that were counted. They leave "
        "out males, inbreeding, Allee effects, and any threat that the counts have not met, unless "
        "it is given as an event. The scenarios are not averaged, since a fit to past counts says "
        "little of the far future."
    )
    tables = {name: _life_table(design.life) for name, design in designs.items()}
    return Block(ASSUMPTIONS, items, {"life-history": pd.concat(tables, names=["model"])})


def _life_table(life: LifeHistory) -> pd.DataFrame:
    ages, (living, births) = pd.RangeIndex(life.max_age + 1, name="age"), schedule(life)
    rates = np.where(ages < juvenile_years(life), *maxima(life)[:2])
    return pd.DataFrame(
        {"survival": rates * living, "fecundity": life.max_birth_rate * births}, ages
    )


def _life(life: LifeHistory) -> str:
    growth, age = (float(each) for each in euler_lotka(maxima(life), life))
    most = "up to " * bool(life.survival or life.fecundity)
    whose = "the Steller sea lion's. " if is_sea_lion(life) else "as given. "
    return (
        f"{whose}Females first give birth at age {life.maturity + 1}, and live to {life.max_age} "
        f"at most. At best their yearly survival is {most}{life.max_juvenile_survival:g} until "
        f"age {juvenile_years(life)} and {most}{life.adult_survival:g} after it, and each has "
        f"{most}{life.max_birth_rate:g} daughters a year. {life.female_share:.0%} of the young "
        f"are female. The Leslie matrix of those rates has λ = {growth:.4f} ({growth - 1:+.1%} a "
        f"year), and a generation of {age:.1f} years."
    )


def _varying(design: Series) -> list[str]:
    """Sentences, of which the second is on density."""
    stated = design.capacity is not None
    ceiling = "the stated capacity" if stated else "its highest fitted number"
    text = [
        "Good and bad years and slow changes of trend carry on, as large and as widely shared as "
        "in the counts.",
        _DENSITY[design.density].format(ceiling=ceiling),
    ]
    if design.density == "estimated" and stated:
        text[1] += " " + _DENSITY["ceiling"].format(ceiling=ceiling)
    text.append("The rates are adjusted to give the growth that the counts show.")
    for k, meaning in enumerate(design.meanings):
        of = "" if design.word(k) == "count" else f" of {design.word(k)}"
        taken = MEANINGS[meaning].format(share=design.life.counted_share)
        text.append(f"A count{of} is taken to be {taken}.")
    if not design.life.counted_share:
        text.append("If that is not so, give --counted-share.")
    if design.estimates:
        given = (
            f"{k.replace('_', ' ')} {x:.3g} ± {se:.2g}" for k, (x, se) in design.estimates.items()
        )
        text.append(f"These estimates are taken as long-run means: {some(given)}.")
    return text


def _phased(idata: Fit) -> str:
    options = fit_info(idata).options
    windows = tuple(map(tuple, options["phases"]))
    years = " and ".join(some(f"{first}-{last}" for first, last in windows).rsplit(", ", 1))
    whose = ", as western Alaska's sea lions did" * (windows == SCENARIOS[options["scenario"]])
    future = "Its latest rates continue, but it grows no larger than it has been."
    if options["scenario"] == "III":
        future = "It settles at its latest carrying capacity."
    return (
        f"Each site starts at its capacity, and changes in {years}{whose}. {future} All scatter in "
        "the counts is counting error, and by default no rate exceeds the life history's best."
    )
