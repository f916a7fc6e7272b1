"""The parts of a report that every analysis has."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from sslbayes._core.errors import DataError, some
from sslbayes._shared.intervals import level_names, quantiles
from sslbayes.inference import (
    Caution,
    Check,
    Fit,
    element_names,
    fit_info,
    group,
    groups,
    sensitivity,
)
from sslbayes.report._page import Block
from sslbayes.report._tables import UNKNOWN, number

_DIGITS = r"\d+\.\d{6,}(?:e[-+]\d+)?"

_NAMES = {"aicc": "AICc", "kfold": "K-fold deviance", "evidence": "-2 log marginal likelihood"}
_SPELT = {
    "LOO": "leave-one-out cross-validation",
    "WAIC": "the widely applicable information criterion",
    "DIC": "the deviance information criterion",
    "AIC": "Akaike's information criterion",
    "AICc": "Akaike's information criterion for small samples",
    "BIC": "the Bayesian information criterion",
}
_DIAGNOSTICS = {
    "largest R-hat": "R-hat is near 1 when the chains agree.",
    "least ESS": "The effective sample size (ESS) is how many independent draws a fit is worth.",
    "divergences": "A divergence is a step that the sampler could not follow.",
    "Pareto k": "Pareto k is below 0.7 when importance sampling can be trusted.",
}


def ranking(comparison: pd.DataFrame) -> list[str]:
    """Which model is best, and whether that is clear."""
    if len(comparison) < 2:
        return []
    best, rest, ic = comparison.index[0], comparison.iloc[1:], comparison.attrs["ic"]
    ic = _NAMES.get(ic, ic.upper())
    # Without a standard error, Burnham and Anderson's rule of thumb.
    margin = (2 * rest["difference_se"]).clip(lower=4).fillna(10)
    close = rest.index[rest["difference"] <= margin]
    text = f"Of {len(comparison)} models, “{best}” predicts best by {ic}. "
    warned = (comparison["warning"] != "").any()
    if len(close):
        text += f"Its lead over {', '.join(f'“{name}”' for name in close)} could be chance."
    else:
        text += f"It {'seems well' if warned else 'is clearly'} ahead of the rest."
    if warned:
        text += " The comparison may be unreliable: see the warnings in its table."
    return [text]


def cautions_in_words(
    checks: Mapping[str, Check], only: Sequence[Caution] | None = None
) -> list[str]:
    """A paragraph for each caution, which names its models unless it holds for all."""
    if only is not None:
        return [f"Caution: {each}" for each in only]
    models: dict[str, list[str]] = {}
    for name, result in checks.items():
        for caution in result.cautions:
            models.setdefault(str(caution), []).append(f"“{name}”")
    return [
        f"Caution{f', for {some(names, 5)}' * (len(names) < len(checks))}: {text}"
        for text, names in models.items()
    ]


def checks_block(checks: Mapping[str, Check]) -> Block:
    table = pd.DataFrame(
        {
            "model": name,
            "passed": "yes" if each.ok else "no",
            "largest R-hat": None if each.max_rhat is None else f"{each.max_rhat:.3f}",
            "least ESS": each.min_ess,
            "divergences": each.divergences,
            "Pareto k": each.pareto_k,
            "largest weight": each.max_weight,
            "problems": " ".join(map(str, each.problems)) or None,
            "cautions": ", ".join(dict.fromkeys(x.kind for x in each.cautions)) or None,
        }
        for name, each in checks.items()
    )
    shown = table.dropna(axis=1, how="all")
    terms = [meaning for column, meaning in _DIAGNOSTICS.items() if column in shown]
    text = "These say whether the computation worked. They do not say that a model is true."
    return Block("Checks", [" ".join([text, *terms]), shown], {"checks": table})


def comparison_block(comparison: pd.DataFrame, fits: Mapping[str, Fit]) -> Block:
    """A lone model's score is kept as a file, and has no place on the page."""
    if len(comparison) < 2:
        return Block("Comparison", [], {"comparison": comparison})
    ic, unit = comparison.attrs["ic"], comparison.attrs["unit"]
    ic = _NAMES.get(ic, ic.upper())
    text = f"Lower {ic}{f' ({_SPELT[ic]})' if ic in _SPELT else ''} is better. "
    if comparison["difference_se"].notna().any():
        text += (
            f"It scores how well a model predicts each {unit} when that is held out. A "
            "difference under twice its standard error could be chance."
        )
    refitted = [group(x, "reloo")["fold"] for x in fits.values() if "reloo" in groups(x)]
    if refitted and ic == "LOO":
        text += (
            f" Importance sampling could not give {sum(int(x.max()) + 1 for x in refitted)} of "
            f"these scores, so each comes from a refit without its {unit}."
        )
    names = {"criterion": ic, "difference_se": "SE of difference", "warning": "warnings"}
    shown = comparison.drop(columns=["se", "high_k"]).round({"weight": 3}).rename(columns=names)
    shown = shown.loc[:, (shown.notna() & (shown != "")).any()].reset_index()
    return Block("Comparison", [text, shown], {"comparison": comparison})


def parameters_block(fits: Mapping[str, Fit], unlisted: Sequence[str] = ()) -> Block:
    rows = []
    for model, idata in fits.items():
        info, posterior = fit_info(idata), group(idata, "posterior")
        for name in (each for each in info.parameters if each not in unlisted):
            values = posterior[name].to_numpy()
            draws = values.reshape(values.shape[0] * values.shape[1], -1)
            if "standard_errors" in groups(idata):
                errors = group(idata, "standard_errors")[name].to_numpy().ravel()
                columns = {"estimate": draws[0], "standard error": errors}
            else:
                columns = dict(zip(level_names(), quantiles(draws, axis=0), strict=True))
            of = element_names(posterior[name])
            named = [f"{name}[{each}]" if each else name for each in of]
            labels = {"model": model, "parameter": named, "of": of}
            rows.append(pd.DataFrame(labels | columns | {"prior": str(info.priors.get(name, ""))}))
    table = pd.concat(rows, ignore_index=True) if rows else pd.DataFrame({"model": []})
    shown = table.drop(columns="of", errors="ignore")
    if rows:
        # A prior that was worked out from the data has sixteen digits.
        shown["prior"] = shown["prior"].str.replace(_DIGITS, _rounded, regex=True)
    # In the file it comes last, where it moves no other column.
    written = table[sorted(table, key=lambda column: column == "of")]
    return Block("Parameters", first_rows(shown, "parameters", 60), {"parameters": written})


def _rounded(digits: re.Match[str]) -> str:
    return f"{float(digits[0]):.5g}"


def sensitivity_blocks(name: str, idata: Fit) -> list[Block]:
    """Empty for a fit that has no posterior, or no prior."""
    try:
        table = sensitivity(idata)
    except DataError:
        return []
    moved = table[table["driver"] != ""].sort_values("prior", ascending=False)
    text = (
        f"In “{name}”, {len(moved)} of {len(table)} estimates move notably (by 0.05 or more) when "
        "the priors are given more or less weight. "
    )
    if unsure := (table["diagnosis"] == "too few draws to tell").sum():
        text += f"For {unsure} more, there are too few draws to tell. "
    if table.attrs["flat"]:
        text += f"This cannot test the bounds of the flat priors on {some(table.attrs['flat'])}."
    rows = first_rows(moved.iloc[:, :4].reset_index(), "sensitivity", 20) if len(moved) else []
    return [Block("Prior sensitivity", [text.strip(), *rows], {"sensitivity": table})]


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """With its index as columns, spaces in its headers, and no p-value of zero."""
    if "p_value" in table:
        table = table.assign(
            p_value=[f"{p:.2g}" if p >= 0.001 else "< 0.001" for p in table["p_value"]]
        )
    return table.reset_index().rename(columns=lambda each: each.replace("_", " "))


def first_rows(table: pd.DataFrame, stem: str, most: int = 40) -> list[str | pd.DataFrame]:
    """As much of a table as suits a page, and where the rest is."""
    rest = [f"These are the first {most} of {len(table)} rows in {stem}.csv."] * (len(table) > most)
    return [table.head(most).rename(columns=lambda each: each.replace("_", " ")), *rest]


def interval(middle: float, low: float, high: float) -> str:
    if np.isnan([middle, low, high]).any():
        return UNKNOWN
    return f"{number(middle)} ({number(low)} to {number(high)})"


def chance(p: float) -> str:
    """A probability that never reads as a certainty."""
    if np.isnan(p):
        return UNKNOWN
    return "under 1%" if p < 0.01 else "over 99%" if p > 0.99 else f"{p:.0%}"
