"""The decline analysis's part of the report."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from sslbayes._core.errors import DataError, some
from sslbayes._shared.intervals import level_names, quantiles
from sslbayes._shared.style import located, pages
from sslbayes.decline import _plots
from sslbayes.decline._data import trend
from sslbayes.decline._environment import INNOVATIONS
from sslbayes.decline._life_history import STELLER_SEA_LION
from sslbayes.decline._posterior import Fitted, open_fit
from sslbayes.decline._production import missing_production
from sslbayes.decline._rates import growth
from sslbayes.decline._simulate import abundance
from sslbayes.decline._variation import variation
from sslbayes.decline._verdicts import FIXED, SHARED, SUPPORTED, UNSUPPORTED, verdicts
from sslbayes.inference import Fit
from sslbayes.io import STAGES
from sslbayes.report import ASSUMPTIONS, Block, Section, interval, number

VERDICTS_OPEN = "What the model “{}” says of each hypothesis:"
_PATHS = 200
_ORDER = " Sites run from west, at the top, to east."
# A fitted trend this many points a year from the counts' own has missed them.
_MISFIT = 2.0


def report(fits: Mapping[str, Fit], comparison: pd.DataFrame, seed: int) -> Section:
    """The details are those of the best model, leaving aside hypotheses fitted alone."""
    alone = fitted_alone(fits)
    name = next(each for each in fits if each not in alone)
    idata = fits[name]
    fitted = open_fit(idata, _PATHS)
    finding, blocks = [], []
    if fitted.info.method == "mle":
        finding.append(
            "Maximum likelihood gives sizes but no verdicts. For those, fit a posterior."
        )
    else:
        table = verdicts(dict(fits))
        if fitted.terms:
            finding += in_words(name, table.loc[name], fitted)
        if len(table):
            blocks += _verdicts_blocks(table, name, alone)
    try:
        paths = abundance(idata, draws=_PATHS, seed=seed)
    except DataError as error:
        blocks.append(Block("Fits over counts", [str(error)]))
    else:
        finding.insert(0, _trends(name, fitted, paths))
        blocks = [*_total_blocks(name, paths), *blocks, _fits_block(name, idata, fitted, paths)]
    if fitted.size > 1 and any(np.ptp(fitted.effect(each)) > 0 for each in fitted.terms):
        text = (
            f"What the counts say of each effect in “{name}”, without its prior. It is supported "
            "if its curve falls below the dashed line before it reaches zero."
        )
        blocks.append(Block("Likelihood curves", [text, _plots.plot_likelihoods(idata)]))
    if fitted.environment:
        blocks.append(_variation_block(name, idata))
    if fitted.terms:
        text = f"Each rate in “{name}” with the other hypotheses off. Ticks mark covariate values."
        blocks.append(Block("Effect curves", [text, _plots.plot_effects(idata)]))
    blocks += [*_production_blocks(name, idata), _assumptions_block(fitted)]
    return Section([*finding, _assumed(fitted)], blocks, [INNOVATIONS])


def fitted_alone(fits: Mapping[str, Fit]) -> list[str]:
    """The fits of part of a larger model: one hypothesis, or all but one."""
    parts = {name: name.rpartition(": ") for name in fits}
    return [
        name
        for name, (whole, _, part) in parts.items()
        if whole in fits and (part.endswith(" alone") or part.startswith("without "))
    ]


def _trends(name: str, fitted: Fitted, paths: xr.Dataset) -> str:
    """What there is to explain, and whether the model reproduces it."""
    if np.isnan(seen := 100 * np.expm1(trend(fitted.data))):
        return "No site has counts of one kind in two years, so the data show no trend."
    modelled = 100 * np.expm1(trend(fitted.data, paths.mean("sample")))
    background = 100 * (growth(fitted.rates(without=[t.name for t in fitted.terms])).mean() - 1)
    text = (
        f"At a typical site the counts changed by {seen:+.1f}% a year"
        f"{', so there is no overall decline to explain' if seen >= 0 else ''}. The background "
        f"vital rates would give {background:+.1f}%, and each effect is measured from there. "
    )
    if abs(seen - modelled) > _MISFIT:
        return text + (
            f"The model “{name}” gives {modelled:+.1f}%, so it misses the trend: do not rely on "
            "its effects or abundances. Add the hypothesis `steady`, or check the life history."
        )
    return text + f"The model “{name}” gives {modelled:+.1f}%."


def _assumed(fitted: Fitted) -> str:
    life = fitted.life
    rates = [
        f"{name} {np.median(draws):.3g}{' (estimated)' * (name in fitted.info.parameters)}"
        for name, draws in fitted.background.items()
    ]
    steller = life == STELLER_SEA_LION
    return (
        f"The life history assumed is {'the Steller sea lion’s' if steller else 'the one given'}: "
        f"a year's {', '.join(rates)}, with females {life.female_nonpups:.0%} of non-pups and "
        f"{life.female_pups:.0%} of pups."
    ) + " For another species, set `life_history`." * steller


def _assumptions_block(fitted: Fitted) -> Block:
    chance = "Vital rates change only as the hypotheses say, so anything else is credited to them."
    if fitted.environment:
        chance = (
            "Vital rates also vary by site and year for reasons that no hypothesis names, and a "
            "hypothesis must stand out from that variation."
        )
    seen = np.median(fitted.draws["sightability"])
    lines = [
        "Each site is a closed population of females in two stages, pups and non-pups. No animal "
        "changes site, and the background rates, which the finding gives, ignore crowding.",
        f"A survey finds every pup, and a varying share of the non-pups that averages {seen:.0%} "
        "in all years. The scale of abundance rests on that share.",
        chance,
    ]
    if fitted.data["pups"].isnull().all():
        lines.append("With no pup counts, the data cannot say which vital rate changed.")
    return Block(ASSUMPTIONS, lines)


def _total_blocks(name: str, paths: xr.Dataset) -> list[Block]:
    """None if the sites' years do not overlap."""
    known = paths["females"].isel(sample=0).dropna("site", how="all").notnull().all("site")
    if known.sum() < 2:
        return []
    text = "Estimated females, including those that a survey misses, while every site has a value."
    return [Block("Abundance", [_plots.plot_totals({f"“{name}”": paths}), text], main=True)]


def in_words(name: str, table: pd.DataFrame, fitted: Fitted) -> list[str]:
    per_sd = {term.name for term in fitted.terms if term.centred}
    paragraphs = [VERDICTS_OPEN.format(name)]
    for key, row in table[table["verdict"] == SUPPORTED].iterrows():
        low, high = sorted(np.sign(row["effect"]) * row[["effect_lower", "effect_upper"]])
        paragraphs.append(
            f"Supported: {row['description']} ({key}). This "
            f"{'lowers' if row['effect'] < 0 else 'raises'} yearly growth by "
            f"{abs(row['effect']):.1f} percentage points"
            f"{' for each SD of the covariate' if key in per_sd else ''} "
            f"(90% interval {low:.1f} to {high:.1f})."
        )
    for verdict, lead in (
        (SHARED, "At least one of these is at work, but the data cannot say which"),
        (FIXED, "Fixed in advance, and not tested"),
    ):
        if len(rows := table[table["verdict"] == verdict]):
            listed = "; ".join(f"{text} ({key})" for key, text in rows["description"].items())
            paragraphs.append(f"{lead}: {listed}.")
    for ruled_out, lead in (
        (True, "No effect that matters, though the counts could have shown one"),
        (False, "Not supported, but these counts cannot tell whether the effect matters"),
    ):
        if len(
            rows := table[(table["verdict"] == UNSUPPORTED) & (table["ruled_out"] == ruled_out)]
        ):
            listed = "; ".join(
                f"{row['description']} ({key}; {_could_show(row['detectable'])})"
                for key, row in rows.iterrows()
            )
            paragraphs.append(f"{lead}: {listed}.")

    limits = _sentences(" ".join(table.loc[table["verdict"] != UNSUPPORTED, "caveats"]))
    if "filled" in fitted.data and (share := float(fitted.data["filled"].mean())) > 0:
        limits.append(
            f"{share:.0%} of the prey values are filled in from other years or sites, and the "
            "intervals allow for no error in that."
        )
    limits.append("Support means that the counts follow a pattern, not that its cause is proved.")
    return [*paragraphs, "Limits. " + " ".join(limits)]


def _could_show(points: float) -> str:
    if points > 100:
        return "they say too little to show any size"
    return f"they could show {number(max(round(points, 1), 0.1))} points a year or more"


def _variation_block(name: str, idata: Fit) -> Block:
    found = variation(idata, draws=1000)
    ends = quantiles(found["sd"], axis=0)
    parts = found[["rate", "scope"]].reset_coords().to_dataframe()
    shown = parts.assign(
        **{"SD in percent (90% interval)": [interval(*x) for x in ends.T.round(1)]}
    )
    text = (
        f"Growth and fecundity also vary for reasons that “{name}” does not name. A hypothesis "
        "must stand out from this variation to be supported. Red marks where and when growth was "
        "lower than the hypotheses give."
    ) + _ORDER * located(found)
    files = {
        "variation": parts.assign(**dict(zip(level_names(), ends, strict=True))),
        "unexplained": _long(found[["unexplained", "unexplained_sd"]]),
    }
    items = [text, _plots.plot_variation(found), shown.reset_index()]
    return Block("What is left unexplained", items, files)


def _verdicts_blocks(table: pd.DataFrame, name: str, alone: list[str]) -> list[Block]:
    def joined(column: str) -> list[str]:
        ends = table[[column, f"{column}_lower", f"{column}_upper"]].to_numpy()
        ends = ends.round(2) if column == "effect" else ends
        return [interval(*row) for row in ends]

    shown = table[["description", "verdict"]].assign(
        **{"effect (90% interval)": joined("effect"), "c (90% interval)": joined("c")},
        **{
            "smallest detectable": [
                number(round(x, 1)) if x < 100 else "none" for x in table["detectable"]
            ]
        },
        **({"widening": table["widening"].round(1)} if (table["widening"] > 1).any() else {}),
    )
    text = (
        "An effect is the change in yearly growth, in percentage points, averaged over where the "
        "hypothesis acts. The smallest detectable one would be supported four times in five. "
        "c is the hypothesis's own parameter."
    )
    if "widening" in shown:
        text += " With no environmental variation, intervals are widened for how sites disagree."
    related = {name: name} | {k: k.rpartition(": ")[2] for k in alone if k.startswith(f"{name}: ")}
    drawn = table[table.index.isin(list(related), level="model")].rename(related, level="model")
    figures = [_plots.plot_verdicts(drawn)] if len(drawn) else []
    return [
        Block("Effects on growth", figures, main=True),
        Block("Hypotheses", [text, shown.reset_index(), *_caveats(table)], {"verdicts": table}),
    ]


def _caveats(table: pd.DataFrame) -> list[str]:
    """Each sentence once, with the rows that it is about."""
    about: dict[str, list[str]] = {}
    several = len(table.index.unique("model")) > 1
    for (model, key), caveats in zip(table.index, table["caveats"], strict=True):
        for sentence in _sentences(caveats):
            about.setdefault(sentence, []).append(key + f" in “{model}”" * several)
    said: dict[str, list[str]] = {}
    for sentence, rows in about.items():
        whose = "every row" if len(rows) == len(table) > 1 else some(rows, 40)
        said.setdefault(whose, []).append(sentence)
    return [f"For {whose}: {' '.join(sentences)}" for whose, sentences in said.items()]


def _sentences(text: str) -> list[str]:
    """Without repeats."""
    return list(dict.fromkeys(filter(None, re.split(r"(?<=\.) +", text.strip()))))


def _fits_block(name: str, idata: Fit, fitted: Fitted, paths: xr.Dataset) -> Block:
    stages = [stage for stage in STAGES if fitted.data[stage].notnull().any()]
    counted = fitted.data[stages].to_dataarray().to_numpy()
    draws = paths[stages].to_dataarray().to_numpy()
    _, low, high = quantiles(draws, axis=1)
    inside = ((low <= counted) & (counted <= high)).sum() / np.isfinite(counted).sum()
    text = f"The bands are what “{name}” expects a survey to count."
    if fitted.size > 1:
        text += f" {inside:.0%} of the counts lie within the 90% bands."
    figures = [_plots.plot_fits(idata, paths, sites=sites) for sites in pages(fitted.data)]
    ends = quantiles(paths["females"], axis=0)
    columns = zip(("females", "females_5%", "females_95%"), ends, strict=True)
    table = _long(xr.Dataset({column: fitted.array(values) for column, values in columns}))
    items = [text, *figures, "True abundance is in abundance.csv."]
    return Block("Fits over counts", items, {"abundance": table})


def _production_blocks(name: str, idata: Fit) -> list[Block]:
    """None unless some site's non-pups were counted twice."""
    production = missing_production(idata, draws=_PATHS)
    if production["observed"].isnull().all():
        return []
    text = (
        "The animals missing each year, against what the background rates would give: in the "
        f"counts, and as “{name}” explains them."
    ) + _ORDER * located(production)
    parts = production["by_hypothesis"].reset_coords(drop=True).to_dataset("hypothesis")
    parts = parts.rename({each: f"due to {each}" for each in parts})
    table = _long(production[["observed", "explained"]].merge(parts, compat="override"))
    items = [text, _plots.plot_production(production)]
    return [Block("Missing production", items, {"missing-production": table})]


def _long(data: xr.Dataset) -> pd.DataFrame:
    return data.reset_coords(drop=True).to_dataframe(["site", "year"]).dropna(how="all")
