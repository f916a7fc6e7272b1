"""What an assessment says of the links between its steps."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sslbayes.assessment._links import MEASURED
from sslbayes.decline import plot_verdicts, verdicts
from sslbayes.decline._fitted import open_fit
from sslbayes.decline._report import in_words
from sslbayes.inference import Fit, group
from sslbayes.report._page import Block, Section, number
from sslbayes.report._sections import chance, interval
from sslbayes.viability._report import NO_ACTION

_LEVELS = [0.5, 0.05, 0.95]


def part(name: str, stem: str, section: Section) -> list[Block]:
    """A step's own report, with its tables in its own folder."""
    moved = [
        replace(block, files={f"{stem}/{key}": table for key, table in block.files.items()})
        for block in section.blocks
    ]
    return [Block(name[:1].upper() + name[1:], section.finding, opens_part=True), *moved]


def sightability_link(measured: Fit, decline: Fit) -> str:
    before, after = (
        interval(*np.quantile(group(each, "posterior")["sightability"], _LEVELS))
        for each in (measured, decline)
    )
    return (
        f"Replicate counts say that a survey sees {before} of the animals. That is the prior of "
        f"the decline models, and the best of them takes it to {after}. These and the figures "
        "below are medians and 90% intervals, unless they say otherwise."
    )


def prey_link(name: str, at_median: Fit, refits: Sequence[Fit]) -> Section:
    pooled = verdicts(refits)
    table = pd.concat({"median prey": verdicts(at_median), "prey draws": pooled}, names=["model"])
    lead = (
        f"“{name}” was refitted to each of {len(refits)} posterior draws of the prey near every "
        "site, so that these verdicts allow for what the hauls leave unknown."
    )
    ends = table[["effect", "effect_lower", "effect_upper"]].to_numpy().round(2)
    shown = table[["verdict"]].assign(**{"effect (90% interval)": [interval(*x) for x in ends]})
    text = (
        "The counts are not allowed to revise the prey maps. Noise in a draw then blurs a true "
        "effect, so the pooled sizes err towards none."
    )
    items = [lead, plot_verdicts(table), shown.reset_index().rename(columns={"model": "given"})]
    block = Block("With the prey uncertain", [*items, text], {"pooled-verdicts": table})
    return Section([lead, *in_words(name, pooled, open_fit(refits[0], 1))[1:]], [block])


def natality_link(draws: Sequence[float], fits: Mapping[str, Fit], viability: Section) -> list[str]:
    (table,) = (each.files["management"] for each in viability.blocks if "management" in each.files)
    lines = [f"Marked females give birth in {interval(*np.quantile(draws, _LEVELS))} of years."]
    for name in fits:
        own = table.xs((name, "total"), level=("model", "level")).droplevel("place")
        fitted, measured = own.loc[NO_ACTION], own.loc[MEASURED]
        lines.append(
            f"With a draw of that natality in each run, “{name}” projects a mean of "
            f"{number(measured['females'])} females in its last year, against "
            f"{number(fitted['females'])} at the birth rates that it fitted to the counts. The "
            f"chance that all sites together end at the threshold or below is "
            f"{chance(measured['probability'])}, against {chance(fitted['probability'])}."
        )
    lines.append(
        "Survival stays as it was fitted, beside those other birth rates. So this is what would "
        "follow if births became as measured, and no better estimate of the present trend."
    )
    return [" ".join(lines)]
