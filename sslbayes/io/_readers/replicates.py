"""Repeated counts of the same animals: several days at one site in one season."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sslbayes._core import limits
from sslbayes._core.errors import DataError, some, unknown
from sslbayes.io import _tidy
from sslbayes.io._counts.layout import count_column
from sslbayes.io._counts.records import check_new_year
from sslbayes.io._counts.repeats import refuse_mixed
from sslbayes.io._counts.sites import fold
from sslbayes.io._tables import cells as _cells
from sslbayes.io._tables import dates as _dates
from sslbayes.io._tables.notes import option, report
from sslbayes.io._tables.table import Options, Source, Table, all_sources, key, listed, read_table
from sslbayes.io._tables.vocabulary import SYNONYMS

_ROLES = ("site", "year", "month", "day", "day_of_year", "date", "nonpups", "count", "stage")
_DIMS = ("site_year", "replicate")


def read_replicates(
    source: Source | xr.Dataset | Sequence[Source] | Sequence[float] | np.ndarray,
    *more_sources: Source,
    sites: Sequence[str] | None = None,
    years: tuple[int, int] | None = None,
    first_year: int | None = None,
    season: tuple[str, str] | None = _dates.BREEDING_SEASON,
    day_first: bool | None = None,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, Any] | None = None,
    ignore: str | Sequence[str] = (),
    missing: Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> xr.Dataset:
    """Read repeated counts, grouped by site and year.

    Counts of one site on one day are of the same animals ashore, so they are averaged into one
    replicate. Sites and years with fewer than two replicates, or with only zeros, are dropped.

    Parameters
    ----------
    source, *more_sources : path or DataFrame, or a list of them; a list of numbers; or a Dataset
        Tables with a row a count: the count, and any of `site`, `year`, and `month` and `day` or
        `date`. Numbers are one site's counts.
    sites : list of str, optional
        The sites to keep.
    years : (int, int), optional
        The first and last year to keep.
    season, day_first, first_year, columns, where, ignore, missing, sheet, encoding, decimal
        As for `read_counts`.

    Returns
    -------
    xarray.Dataset
        Whole numbers `count` (site_year, replicate), padded with NaN. Each site-year has its
        `site`, and its `year` if that was given. ``attrs["notes"]`` lists what was done.

    Raises
    ------
    DataError
        If the input is wrong or ambiguous.

    Examples
    --------
    >>> sb.io.read_replicates([412, 380, 455])["count"].values.tolist()
    [[412.0, 380.0, 455.0]]
    """
    given: Any = source
    if isinstance(given, np.ndarray | pd.Series):
        given = given.tolist()
    sources = all_sources("counts were", given, more_sources)
    notes: list[str] = []
    options = Options(sheet, encoding, decimal, missing, columns, where, ignore)
    if len(sources) == 1 and isinstance(sources[0], xr.Dataset):
        options.refuse_for_dataset()
        return report(_select(_checked(sources[0]), sites, years), notes)
    if all(isinstance(each, Real) for each in sources):
        sources = [pd.DataFrame({"count": sources})]
    _dates.season_bounds(season)
    first_year, tables, frames = _cells.checked_first_year(first_year), [], []
    for i, each in enumerate(sources):
        tables.append(read_table(each, _ROLES, options, notes, str(i + 1) * (len(sources) > 1)))
        frames.append(_records(tables[-1], season, day_first, first_year).assign(source=i))
    records = pd.concat(frames, ignore_index=True)
    records["site"] = _cells.one_spelling(records["site"].tolist(), "site", notes)
    if len(records):
        refuse_mixed(records.assign(stage="", part="", when=records["day"]), tables, sums=False)
    records = records[["site", "year", "day", "count"]]
    return report(_select(_grid(_one_a_day(records, notes), notes), sites, years), notes)


def _records(
    table: Table, season: tuple[str, str] | None, day_first: bool | None, first_year: int | None
) -> pd.DataFrame:
    """`site`, `year`, `count` and `day`: 0 if the table has no days, -1 if this row has none."""
    roles = table.roles
    _dates.find_times(table)
    own = "nonpups" in roles and not table.chosen("count")
    column = roles["nonpups"] if own else count_column(table)
    frame = pd.DataFrame({"count": _cells.numbers(table, column, 0, limits.COUNT, whole=True)})
    frame["site"] = _cells.site_names(table, roles["site"]) if "site" in roles else "Site"
    frame["year"] = frame["day"] = 0
    keep = frame["count"].notna().to_numpy()
    if ignored := [table.header[i] for i in table.others()]:
        table.note(f"ignored the columns {some(map(repr, ignored))}.")
    if "year" in roles or "date" in roles:
        bounds = _dates.season_bounds(season)
        frame["year"], month, day = _dates.season_years(table, bounds, day_first, first_year)
        if roles.keys() & {"day", "date", "day_of_year"}:
            dated = (day > 0) & ((month > 0) | (roles.keys().isdisjoint({"month", "date"})))
            frame["day"] = np.where(dated, 100 * month + day, -1)
        inside = _dates.in_season(month, day, bounds)[1]
        # A bare `count` may be of non-pups, and is taken so if it was made in their season.
        ours = own or (key(table.header[column]) in SYNONYMS["count"].split() and inside.any())
        if season is _dates.BREEDING_SEASON and not ours:
            inside[:] = True
            check_new_year(frame.assign(when=100 * month + day), table)
        if outside := int((keep & ~inside).sum()):
            table.note(f"dropped {outside:,} counts outside the season; see {option('season')}.")
        keep = keep & inside
    elif "month" in roles:
        table.require("year")
    else:
        if (days := roles.get("day", roles.get("day_of_year"))) is not None:
            frame["day"] = np.nan_to_num(_cells.numbers(table, days, 1, 366), nan=-1)
        if table.others():
            table.note("has no year column, so each site's counts are taken as one season's.")
    return frame[keep].reset_index()


def _one_a_day(records: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    if vague := int((records["day"] < 0).sum()):
        notes.append(f"Dropped {vague:,} counts of unknown day, which may repeat another count.")
    dated = records[records["day"] > 0]
    days = dated.groupby(["site", "year", "day"], as_index=False, sort=False)["count"].mean()
    if len(days) < len(dated):
        notes.append(
            f"Averaged counts of one site on one day: {len(dated):,} became {len(days):,}."
        )
    merged = pd.concat([days.sort_values("day", kind="stable"), records[records["day"] == 0]])
    if fractions := int((merged["count"] % 1 > 0).sum()):
        notes.append(f"Rounded {fractions:,} counts to whole numbers.")
    return merged.assign(count=merged["count"].round())


def _grid(records: pd.DataFrame, notes: list[str]) -> xr.Dataset:
    groups = records.groupby(["site", "year"])["count"].agg(list)
    for useless, what in (
        (lambda counts: len(counts) < 2, "one count"),
        (lambda counts: not any(counts), "only zeros"),
    ):
        if (gone := groups.map(useless).astype(bool)).any():
            notes.append(f"Dropped {gone.sum():,} site-years with {what}.")
            groups = groups[~gone]
    if groups.empty:
        raise DataError(
            "No site has counts on two days of one season, other than zeros. For a single count, "
            "use `sightability.abundance`."
        )
    most = groups.map(len).max()
    limits.check_replicates(len(groups), most)
    counts = np.array([each + [np.nan] * (most - len(each)) for each in groups])
    site, year = (groups.index.get_level_values(i) for i in range(2))
    labels = [f"{name} {when or ''}".strip() for name, when in groups.index]
    coords = {"site_year": _tidy.strings(labels), "site": ("site_year", _tidy.strings(site))}
    if year.to_numpy().all():
        coords["year"] = ("site_year", year.to_numpy(np.int64))
    return xr.Dataset(
        {"count": (_DIMS, counts)}, coords | {"replicate": 1 + np.arange(counts.shape[1])}
    )


def _checked(data: xr.Dataset) -> xr.Dataset:
    if "count" not in data or set(data["count"].dims) != set(_DIMS) or not data["count"].size:
        raise DataError("Dataset: replicates need 'count', over 'site_year' and 'replicate'.")
    _tidy.check_range(data, "count", 0, limits.COUNT)
    limits.check_replicates(*(data.sizes[each] for each in _DIMS))
    data = data.assign(count=data["count"].astype(float).transpose(*_DIMS))
    data = data.assign_coords(site_year=_tidy.strings(data["site_year"].values))
    counts = data["count"].values
    bad = (counts % 1 > 0).any(axis=1) | ~(counts > 0).any(axis=1) | ((counts >= 0).sum(axis=1) < 2)
    for label in data["site_year"].values[bad | data.indexes["site_year"].duplicated()][:1]:
        raise DataError(
            f"Dataset, site_year {label}: needs a label of its own and two or more whole counts, "
            "not all zero."
        )
    return data


def _select(
    data: xr.Dataset, sites: Sequence[str] | None, years: tuple[int, int] | None
) -> xr.Dataset:
    keep = np.ones(data.sizes["site_year"], bool)
    if sites is not None:
        names = data.get("site", data["site_year"]).values.tolist()
        folded = [each.casefold() for each in names]
        wanted = {fold(each): each for each in listed(sites)}
        for each in sorted(wanted.keys() - set(folded)):
            raise unknown("site with replicates", wanted[each], dict.fromkeys(names))
        keep &= np.isin(folded, list(wanted))
    if years is not None:
        if "year" not in data.coords or np.shape(years) != (2,):
            raise DataError(f"{option('years')} needs a first and a last year, and dated counts.")
        keep &= (data["year"].values >= years[0]) & (data["year"].values <= years[1])
    if not keep.any():
        raise DataError(f"No replicates are left by {option('years')} and sites= (--site).")
    return data.isel(site_year=keep).dropna("replicate", how="all")
