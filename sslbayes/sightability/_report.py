"""The sightability analysis's part of the report."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sslbayes._shared.intervals import interval_table, quantiles
from sslbayes.inference import Fit, fit_data, fit_info
from sslbayes.report import ASSUMPTIONS, Block, Section, interval, number, readable
from sslbayes.sightability import _plots, _summary

_ASSUMED = (
    "A site holds the same animals throughout a year's replicate counts. Arrivals, departures and "
    "deaths between them are read as changes in the share counted.",
    "No animal is counted twice. Each count finds a share that is drawn afresh from one beta "
    "distribution, the same for every site and year.",
    "Before the counts, abundance N has the weight 1/N, which favours no order of magnitude.",
)


def report(fits: Mapping[str, Fit], comparison: pd.DataFrame, seed: int) -> Section:
    """The details are those of the best model."""
    name, idata = next(iter(fits.items()))
    spread = _summary.overdispersion(fit_data(idata))
    ratio, p = spread.attrs["ratio"], spread.attrs["p_value"]
    verdict = "changes from day to day" if p < 0.05 else "may be constant"
    finding = [
        f"The variance of the counts is {number(ratio)} times their mean, where a constant "
        f"sightability allows at most 1 ({'p < 0.001' if p < 0.001 else f'p = {p:.2g}'}). So the "
        f"share of animals counted {verdict}."
    ]
    text = "The chance of so much variation at a constant sightability, for up to 40 site-years."
    blocks = [
        Block("Over-dispersion", [text, readable(spread.head(40))], {"overdispersion": spread})
    ]
    blocks.append(Block(ASSUMPTIONS, _ASSUMED))
    if fit_info(idata).method == "mle":
        return Section([*finding, "For sightability and abundance, fit a posterior."], blocks)

    influence = _summary.prior_influence(idata)
    checks = _summary.predictive_checks(idata, seed=0)  # As for the cautions.
    finding += _in_words(name, idata, influence)
    text = (
        "The prior's share is the posterior variance over the prior's: near 1, little was learnt."
    )
    priors = pd.DataFrame(
        [(key, str(each)) for key, each in _summary.as_priors(idata).items()],
        columns=["parameter", "prior"],
    )
    use = "To carry this result into a decline analysis, put these under [priors] there."
    items: list[Any] = [_plots.plot_posterior(idata), text, readable(influence)]
    if _summary.misses_counts(idata):
        items.append("The model misses these counts, so it gives no priors to carry elsewhere.")
        blocks.append(Block("Sightability", items))
    else:
        blocks.append(Block("Sightability", [*items, use, priors], {"priors": priors}))
    blocks.append(_abundance_block(idata, seed))
    text = "The counts beside the 90% interval of surveys simulated from the fit."
    blocks.append(Block("Predictive checks", [text, readable(checks)], {"predictive": checks}))
    return Section(finding, blocks)


def _in_words(name: str, idata: Fit, influence: pd.DataFrame) -> list[str]:
    draws = _summary.draws_of(idata)
    mean, alpha, beta = (quantiles(draws[k]) for k in ("sightability", "alpha", "beta"))
    lines = [
        f"By “{name}”, a count finds on average {interval(*mean)} of the animals, with α = "
        f"{interval(*alpha)} and β = {interval(*beta)}. These are medians and 90% intervals."
    ]
    if "sightability" in influence.index:
        share = influence.loc["sightability", "prior_share"]
        lines.append(
            (
                ""
                if np.isnan(share)
                else f"The prior supplies about {share:.0%} of what is known of that average. "
            )
            + "Replicates measure how much the share varies. They bear on its average only through "
            "the assumed beta shape, so true abundance is no surer than that and the prior."
        )
    return lines


def _abundance_block(idata: Fit, seed: int) -> Block:
    table = interval_table(_summary.site_abundance(idata, seed=seed)["abundance"])
    text = (
        "True abundance, for up to 40 of the site-years with most counts. All are in abundance.csv."
    )
    items: list[Any] = [_plots.plot_abundance(idata, seed=seed), text]
    return Block("Abundance", items, {"abundance": table}, main=True)
