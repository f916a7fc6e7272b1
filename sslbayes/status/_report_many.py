"""The page for many populations."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from sslbayes._core.errors import DataError, some
from sslbayes.report import ASSUMPTIONS, Block, Section, first_rows
from sslbayes.status import _plots
from sslbayes.status._many import Outcome
from sslbayes.status._population import TOTAL
from sslbayes.status._red_list import CATEGORIES
from sslbayes.status._report import CLASSES, shown
from sslbayes.status._words import NOT_A_LISTING

_PICTURED, _LISTED = 30, 500


def report_many(outcomes: Mapping[str, Outcome], criterion: str) -> Section:
    good = {name: each for name, each in outcomes.items() if not each.problem}
    problems = {name: each.problem for name, each in outcomes.items() if each.problem}
    if not good:
        name, problem = next(iter(problems.items()))
        raise DataError(
            f"None of the {len(problems)} populations could be assessed. {name}: {problem}"
        )
    files = _stacked(good)
    groups = files["status"]
    table = groups[groups["group"] == TOTAL].drop(columns="group").rename_axis("group")
    if "category" in table:
        table["category"] = table["category"].fillna("")
    files["status"] = table.reindex(list(outcomes)).assign(problem=pd.Series(problems, dtype=str))
    if len(groups) > len(table):
        files["groups"] = groups
    worst = table.sort_values("percent_a_year").rename_axis("population")
    blocks = [
        Block("Trends", [_plots.ranked_figure(worst)], main=True),
        _summary_block(worst, files),
        *_problems_block(problems),
        _pictures_block({name: good[name] for name in worst.index[:_PICTURED]}, len(good)),
        _backtest_block(table),
        _findings_block({name: good[name] for name in worst.index}),
        _assumptions_block(good),
    ]
    return Section(_finding(worst, good, problems, criterion), blocks)


def _stacked(good: Mapping[str, Outcome]) -> dict[str, pd.DataFrame]:
    stems = dict.fromkeys(
        stem for each in good.values() for stem in each.tables if stem != "counts"
    )
    return {
        stem: pd.concat(
            {name: each.table(stem) for name, each in good.items() if stem in each.tables},
            names=["population"],
        ).droplevel(1)
        for stem in stems
    }


def _finding(
    table: pd.DataFrame, good: Mapping[str, Outcome], problems: Mapping[str, str], criterion: str
) -> list[str]:
    classes = table["trend_class"].str.split().str[-1].value_counts()
    ways = {"decrease": "decreasing", "increase": "increasing"}
    parts = [f"{classes.get(x, 0)} {ways.get(x, x)}" for x in (*ways, "stable", "uncertain")]
    lines = [f"Trends of the {len(table)} populations assessed: {', '.join(parts)}."]
    if "category" in table:
        counts = table["category"].value_counts()
        names = CATEGORIES | {"": "with no category"}
        parts = [f"{counts[code]} {name}" for code, name in names.items() if code in counts]
        lines[0] += f" On Red List criterion {criterion}: {', '.join(parts)}; {NOT_A_LISTING}."
    if len(falling := table.index[table["trend_class"].str.endswith("decrease")]):
        lines.append(f"Decreasing, the fastest first: {some(falling)}.")
    if problems:
        lines.append(f"Caution: {len(problems)} could not be assessed: {some(problems)}.")
        lines[-1] += f" The first, because: {next(iter(problems.values()))}"
    kinds = Counter(kind for each in good.values() for kind in dict(each.cautions))
    if kinds:
        parts = [f"{kind} ({count})" for kind, count in kinds.most_common()]
        lines.append(
            f"Caution: There are reasons to doubt {sum(bool(x.cautions) for x in good.values())} "
            f"of the findings: {', '.join(parts)}. The report gives each beside its population."
        )
    return lines


def _summary_block(table: pd.DataFrame, files: Mapping[str, pd.DataFrame]) -> Block:
    rows = shown(table).assign(cautions=table["cautions"].str.replace(" ", ", ").to_numpy())
    return Block("Summary", [CLASSES, *first_rows(rows, "status", _LISTED)], files)


def _problems_block(problems: Mapping[str, str]) -> list[Block]:
    table = pd.DataFrame(problems.items(), columns=["population", "problem"])
    return [Block("Not assessed", first_rows(table, "status", _LISTED))] if problems else []


def _pictures_block(chosen: Mapping[str, Outcome], of: int) -> Block:
    series, rows = {}, {}
    for name, each in chosen.items():
        curve, counts = (x[x["group"] == TOTAL] for x in map(each.table, ("totals", "counts")))
        series[name] = curve.set_index("year"), counts, each.last_counted
        rows[name] = each.table("status").iloc[0]
    items: list[Any] = [f"The {len(chosen)} with the lowest trends."] * (of > len(chosen))
    items.append(_plots.series_figure(series, "count"))
    if "category" in (table := pd.DataFrame(rows).T):
        items.append(_plots.categories_figure(table))
    return Block("Counts, fits and forecasts", items)


def _backtest_block(table: pd.DataFrame) -> Block:
    scores = table[["backtest_skill", "backtest_cover"]].dropna()
    text = "No series is long enough to test."
    if len(scores):
        text = (
            f"For {len(scores)} populations the model was refitted to earlier counts, and forecast "
            f"up to ten years. It beat repeating the last count in "
            f"{(scores['backtest_skill'] < 1).sum()}. Its median error, where that scores 1, was "
            f"{scores['backtest_skill'].median():.2f}. On average its 90% intervals held "
            f"{scores['backtest_cover'].mean():.0%}."
        )
    return Block("How well would it have forecast these counts?", [text])


def _findings_block(good: Mapping[str, Outcome]) -> Block:
    rows = [
        (name, " ".join(each.finding), " ".join(text for _, text in each.cautions))
        for name, each in good.items()
    ]
    table = pd.DataFrame(rows, columns=["population", "finding", "cautions"])
    return Block("Each population", [table])


def _assumptions_block(good: Mapping[str, Outcome]) -> Block:
    whose: dict[str, list[str]] = {}
    for name, each in good.items():
        for line in each.assumptions:
            whose.setdefault(line, []).append(name)
    lines = [
        line if len(names) == len(good) else f"For {some(names, 5)}: {line}"
        for line, names in sorted(whose.items(), key=lambda pair: -len(pair[1]))
    ]
    return Block(ASSUMPTIONS, lines)
