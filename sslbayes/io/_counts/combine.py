"""From records of counts to a Dataset: repeats are averaged, and parts added up."""

import numpy as np
import pandas as pd
import xarray as xr

from sslbayes._core import limits
from sslbayes._core.errors import some
from sslbayes.io import _tidy
from sslbayes.io._stages import STAGES
from sslbayes.io._tables import cells as _cells
from sslbayes.io._tables.notes import option

_KEYS = ["stage", "site", "year"]


def one_a_year(
    records: pd.DataFrame, by_survey: bool, highest: bool, notes: list[str]
) -> pd.DataFrame:
    """`count`, and any `se` and `cv`, by stage, site and year.

    With `by_survey` the parts are the records of one day, and are not the same from day to day.
    With `highest`, repeats give their maximum and not their mean.
    """
    known = records.dropna(subset="count")
    if by_survey:
        surveys = _combined(known, [*_KEYS, "when", "visit", "sure", "source"], add=True)
        notes.append(f"Added up each survey's records: {len(known):,} became {len(surveys):,}.")
        records = known = surveys.reset_index().assign(part="")
    means = _averaged(known, highest, notes)
    if not records["part"].any():
        return means.droplevel("part")
    totals = _combined(means.reset_index(), _KEYS, add=True)
    notes.append(f"Added up the parts ({some(known['part'].unique(), 6)}) of each count.")
    return _complete(totals, means.index.to_frame(index=False), records, notes)


def note_blanks(records: pd.DataFrame, notes: list[str]) -> None:
    """Before days or records are added up: one with no count adds nothing, yet may not be zero."""
    groups = records.groupby(_KEYS)["count"]
    if (short := groups.count().between(1, groups.size() - 1)).any():
        notes.append(
            f"{short.sum():,} sums leave out a row that has no count, and are too low unless it "
            f"was zero: {_cases(short.index[short])}."
        )


def _combined(records: pd.DataFrame, keys: list[str], add: bool) -> pd.DataFrame:
    """Sums or means, with the errors of independent counts."""
    groups = records.groupby(keys)
    found = (groups["count"].sum() if add else groups["count"].mean()).to_frame()
    if "se" in records:
        sizes = groups.size()
        squares = records.assign(se=records["se"] ** 2).groupby(keys)["se"]
        se = np.sqrt(squares.sum().where(squares.count() == sizes)) / (1 if add else sizes)
        found["se"] = groups["se"].first().where(sizes == 1, se)
        if "cv" in records:
            ratio = (found["se"] / found["count"]).where(found["count"] > 0)
            found["cv"] = groups["cv"].first().where(sizes == 1, ratio)
    return found


def _averaged(records: pd.DataFrame, highest: bool, notes: list[str]) -> pd.DataFrame:
    keys = [*_KEYS, "part"]
    unsure = ~records["sure"]
    surplus = unsure & records.groupby(keys)["sure"].transform("any")
    if surplus.any():
        notes.append(
            f"Dropped {surplus.sum():,} counts of unknown date, whose site and year have one "
            "known to be in the season."
        )
    if kept := int((unsure & ~surplus).sum()):
        notes.append(f"Kept {kept:,} counts of unknown date, whose site and year have no other.")
    groups = records[~surplus].groupby(keys)
    sizes, sources = groups.size(), groups["source"].nunique()
    verb = "Took the highest of" if highest else "Averaged"
    for what, chosen in (
        ("replicate counts", sizes > sources),
        ("counts from different sources", sources > 1),
    ):
        if chosen.any():
            notes.append(f"{verb} {what} in {chosen.sum():,} cases: {_cases(sizes.index[chosen])}.")
    if (sizes > sources).any() and (records["stage"] == "count").all():
        if (records["when"] // 100).nunique() > 4:
            notes.append(f"The counts are from many months. Keep some with {option('season')}.")
        if sizes.median() > 10:
            notes.append(
                "If each day's count is of other animals, as at a fish ladder, add them up by "
                f"giving the column of dates to {option('sum_over')}."
            )
    chosen = records.loc[groups["count"].idxmax()] if highest else records[~surplus]
    return _combined(chosen, keys, add=False)


def _cases(index: pd.Index) -> str:
    return some(
        (f"{site} {year} {stage}".removesuffix(" count") for stage, site, year, *_ in index), 3
    )


def _complete(
    totals: pd.DataFrame, counted: pd.DataFrame, records: pd.DataFrame, notes: list[str]
) -> pd.DataFrame:
    """Drop totals of which a part is listed and not counted; note those that lack a part's row."""
    usual = counted[["stage", "site", "part"]].drop_duplicates()
    listed = records[[*_KEYS, "part"]].drop_duplicates().merge(usual).groupby(_KEYS).size()
    found = counted.groupby(_KEYS).size()
    unknown = listed.reindex(found.index) > found
    if unknown.any():
        notes.append(
            f"Dropped {unknown.sum():,} totals of which a part was not counted: "
            f"{_cases(found.index[unknown])}."
        )
    wanted = usual.groupby(["stage", "site"]).size().reindex(found.index.droplevel("year"))
    if (short := (found < wanted.to_numpy()) & ~unknown).any():
        notes.append(
            f"{short.sum():,} totals have no row for a part that the site has in other years, and "
            f"are too low unless it had none: {_cases(found.index[short])}. To allow for that, "
            "make the parts sites with columns= (--column site=A+B)."
        )
    return totals[~unknown]


def as_dataset(
    values: pd.DataFrame, places: pd.DataFrame, word: str, name: str, notes: list[str]
) -> xr.Dataset:
    places = places.drop(columns="source").dropna(axis="columns", how="all")
    if "region" in places:
        given = places["region"].dropna()
        spelled = _cells.one_spelling(given.tolist(), "region", notes)
        places["region"] = pd.Series(spelled, given.index)
    by_site = places.groupby("site", sort=False)
    facts = by_site.first()
    stage, site, year = (values.index.get_level_values(i) for i in range(3))
    span = np.arange(year.min(), year.max() + 1)
    limits.check_grid(name, len(facts), len(span))
    row, column = facts.index.get_indexer(site), np.asarray(year - span[0])

    def spread(variable: str, own: np.ndarray) -> tuple[tuple[str, str], np.ndarray]:
        grid = np.full((len(facts), len(span)), np.nan)
        grid[row[own], column[own]] = values[variable].to_numpy()[own]
        return ("site", "year"), grid

    names = ("count",) if stage[0] == "count" else STAGES
    counts = xr.Dataset(
        {each: spread("count", stage == each) for each in names},
        {"site": _tidy.strings(facts.index), "year": span},
    )
    errors = [each for each in ("se", "cv") if each in values and values[each].notna().any()]
    if errors and stage.nunique() > 1:
        notes.append("Ignored the errors, which are kept only where there is one stage.")
    else:
        counts = counts.assign({each: spread(each, stage == stage[0]) for each in errors})
    for role, given in facts.items():
        if len(varied := facts.index[by_site[role].nunique() > 1]):
            notes.append(f"Took the first of several values of {role} for {some(varied)}.")
        fact = _tidy.strings(given.fillna("")) if role == "region" else given.to_numpy(float)
        counts.coords[role] = ("site", fact)
    return _tidy.named(counts, word) if "count" in counts else counts
