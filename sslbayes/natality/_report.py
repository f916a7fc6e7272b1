"""The natality analysis's part of the report."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sslbayes._shared.intervals import interval_table, level_names, quantiles
from sslbayes.inference import Fit, fit_info, group
from sslbayes.natality import _plots
from sslbayes.natality._females import females
from sslbayes.natality._layout import Layout
from sslbayes.natality._posterior import open_fit
from sslbayes.natality._summary import MAX_GROUPS, predictive_checks, rates
from sslbayes.report import ASSUMPTIONS, Block, Section, interval, readable

_HEADLINES = (
    "mean_natality", "median_natality", "mean_survival", "median_survival",
    "detection_without_birth", "detection_with_birth",
)  # fmt: skip
_DIFFERENCES = {
    "logit-normal": "each female has a lifelong natality of her own, normal on the logit scale",
    "mixture": "females fall into two lifelong classes, of high and low natality",
    "none": "females with the same covariates have the same natality",
}


def report(fits: Mapping[str, Fit], comparison: pd.DataFrame, seed: int) -> Section:
    """Every model's rates, and the details of the best."""
    name, idata = next(iter(fits.items()))
    if fit_info(idata).method == "mle":
        estimate = group(idata, "posterior")["mean_natality"].item()
        text = f"By “{name}”, mean natality is {estimate:.2f}. For intervals, fit a posterior."
        return Section([text], [])
    layout, checks = open_fit(idata, 1).layout, predictive_checks(idata, seed=0)
    finding = [*_in_words(name, idata), *_missed_pups(fits), _limits(layout)]
    text = (
        f"The histories beside the 90% interval of studies simulated from “{name}”. A small "
        "p-value marks a pattern that the model misses."
    )
    items: list[Any] = [text, readable(checks), _plots.plot_predictive(idata, seed=seed)]
    blocks = [*_headline_blocks(fits), _assumptions_block(name, idata)]
    blocks += _rate_blocks(name, idata, layout)
    blocks += [
        _females_block(name, idata, seed),
        Block("Predictive checks", items, {"predictive": checks}),
    ]
    return Section(finding, blocks)


def _ends(idata: Fit, name: str) -> np.ndarray:
    return quantiles(group(idata, "posterior")[name])


def _said(idata: Fit, name: str) -> str:
    return "{:.2f} ({:.2f} to {:.2f})".format(*_ends(idata, name))


def _in_words(name: str, idata: Fit) -> list[str]:
    lines = [
        f"By “{name}”, mean natality is {_said(idata, 'mean_natality')} births a female a year, "
        f"and mean survival {_said(idata, 'mean_survival')}. A female is seen with probability "
        f"{_said(idata, 'detection_with_birth')} in a year when she gives birth, and "
        f"{_said(idata, 'detection_without_birth')} otherwise. These are medians and 90% intervals."
    ]
    if "share_high" in group(idata, "posterior"):
        lines.append(
            f"A share of {_said(idata, 'share_high')} of females give birth at the rate "
            f"{_said(idata, 'natality_high')}, and the rest at {_said(idata, 'natality_low')}."
        )
    return lines


def _missed_pups(fits: Mapping[str, Fit]) -> list[str]:
    """How far natality moves, between the best two models that differ in nothing else."""
    options = {name: fit_info(each).options for name, each in fits.items()}
    for name, own in options.items():
        for other, its in options.items():
            if own["effort"] and its == own | {"effort": None}:
                change = np.subtract(*(_ends(fits[x], "mean_natality")[0] for x in (name, other)))
                return [
                    f"Allowing for missed pups moves mean natality by {change:+.2f}: from "
                    f"{_said(fits[other], 'mean_natality')} in “{other}” to "
                    f"{_said(fits[name], 'mean_natality')} in “{name}”."
                ]
    return []


def _limits(layout: Layout) -> str:
    limits = ["Limits. A female who leaves for good counts as dead."]
    if layout.effort:
        limits.append(
            f"The correction for missed pups takes {layout.effort!r} to be unrelated to giving "
            "birth. If mothers are also seen more, it overstates natality."
        )
    else:
        limits.append("No pup seen is taken as no birth, so missed pups make natality too low.")
    seen, birth = layout.records.swapaxes(0, 1)
    if not ((seen != 1) & ~np.isnan(birth)).any():
        limits.append(
            "No birth is known for a year when she was missed, so natality is told apart from "
            "detection only by the priors and by the assumed differences between females or years."
        )
    return " ".join(limits)


def _assumptions_block(name: str, idata: Fit) -> Block:
    differ = _DIFFERENCES[fit_info(idata).options["heterogeneity"]]
    lines = [
        "This is a Cormack-Jolly-Seber mark-recapture model with a breeding state. Marks are never "
        "lost or misread, and the marked females are typical of the rest.",
        f"In “{name}”, {differ}. They differ in detection only through the covariates given.",
        "Last year's birth has no effect on this year's. The predictive checks test that, and "
        "whether females differ in detection.",
    ]
    return Block(ASSUMPTIONS, lines)


def _headline_blocks(fits: Mapping[str, Fit]) -> list[Block]:
    ends = {(model, x): _ends(idata, x) for model, idata in fits.items() for x in _HEADLINES}
    table = pd.DataFrame(ends, level_names()).T.rename_axis(["model", "rate"])
    shown = pd.DataFrame(
        {"model": model}
        | {x.replace("_", " "): interval(*ends[model, x].round(2)) for x in _HEADLINES}
        for model in fits
    )
    text = "Medians and 90% intervals, at average covariates in an average year."
    return [
        Block("Natality", [_plots.plot_natality(fits)], main=True),
        Block("Natality and survival", [text, shown], {"rates": table}),
    ]


def _rate_blocks(name: str, idata: Fit, layout: Layout) -> list[Block]:
    used = dict.fromkeys(
        filter(None, [*(each.covariate for each in layout.effects), layout.effort])
    )
    items: list[Any] = [f"The mean rates in “{name}”, over the female-years of each group."]
    tables = {}
    for by in used:
        if pd.Series(layout.data[by].values.ravel()).nunique() > MAX_GROUPS:
            items.append(f"{by!r} has too many values to draw. Its effect is under Parameters.")
            continue
        items.append(_plots.plot_rates(idata, by))
        table = interval_table(rates(idata, by).to_dataarray("rate"), skipna=False)
        tables[by] = table.rename_axis(["rate", "value"])
    files = {"rates-by-group": pd.concat(tables, names=["covariate"])} if tables else {}
    return [Block("Rates by group", items, files)] if used else []


def _females_block(name: str, idata: Fit, seed: int) -> Block:
    own = females(idata, seed=seed)
    table = pd.DataFrame(index=own.indexes["animal"])
    for rate in ("natality", "survival"):
        table[rate] = own[rate].mean("sample")
        table[[f"{rate}_5%", f"{rate}_95%"]] = quantiles(own[rate], axis=0)[1:].T
    if "high" in own:
        table["chance_of_high_class"] = own["high"]
    table["chance_alive_at_end"] = own["alive"].isel(year=-1)
    states = own[["alive", "birth"]].to_dataframe(["animal", "year"]).dropna(how="all")
    text = f"What “{name}” says of each female. See by-female.csv and by-female-year.csv."
    items = [text, _plots.plot_females(idata, own)]
    return Block("Females", items, {"by-female": table, "by-female-year": states})
