"""Counts by site and year, from one or several tables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sslbayes._core import limits
from sslbayes._core.errors import DataError, some, unknown
from sslbayes.io import _tidy
from sslbayes.io._counts import sites as _sites
from sslbayes.io._counts.combine import as_dataset, note_blanks, one_a_year
from sslbayes.io._counts.errors import with_errors
from sslbayes.io._counts.records import ROLES, ROWS, Request, count_records, refuse_namesakes
from sslbayes.io._counts.repeats import FILE, one_a_day, refuse_mixed, refuse_unexplained
from sslbayes.io._counts.site_column import LONE_SITE
from sslbayes.io._counts.stages import checked_stage, checked_words, stage_in_title
from sslbayes.io._counts.turned import upright
from sslbayes.io._stages import STAGES, counted_word, stages_in
from sslbayes.io._tables.cells import checked_first_year
from sslbayes.io._tables.dates import BREEDING_SEASON, season_bounds
from sslbayes.io._tables.linked import raw_tables
from sslbayes.io._tables.notes import option, report
from sslbayes.io._tables.table import Options, Source, Table, all_sources, listed, settle
from sslbayes.io._tables.vocabulary import key, names_species, text


def read_counts(
    source: Source | xr.Dataset | Sequence[Source | xr.Dataset],
    *more_sources: Source | xr.Dataset,
    stage: str | Sequence[str] | Mapping[str, str | None] | None = None,
    years: tuple[int, int] | None = None,
    sites: Sequence[str] | None = None,
    aliases: Mapping[str, str] | None = None,
    season: tuple[str, str] | None = BREEDING_SEASON,
    day_first: bool | None = None,
    first_year: int | None = None,
    sum_over: str | Sequence[str] = (),
    repeats: str | None = None,
    se: Source | None = None,
    cv: Source | None = None,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, Any] | None = None,
    ignore: str | Sequence[str] = (),
    missing: Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> xr.Dataset:
    """Read counts by site and year: of non-pups and pups, or of anything else.

    Repeated counts of one site and year are averaged. Rows that differ in an unused column, such
    as a species or a colony within an island, may not be repeats, and are refused until `where`,
    `sum_over`, `columns` or `ignore` says what they are.

    Parameters
    ----------
    source, *more_sources
        Paths or DataFrames, or a list of them. A table has a row a survey, a column a year, or a
        column a site. A Dataset like the one returned is checked and passed through.
    stage
        "nonpups" or "pups", for counts whose header does not say; or "count" for neither. One for
        all sources, or one for each. By default a file or sheet named for a stage holds it. A dict
        gives the meaning of the words in a column: ``{"Ad.": "nonpups", "carcass": "drop"}``.
    years
        The first and last year of the result. By default, those of the counts.
    sites
        The sites to keep, in this order.
    aliases
        New site names by old, to match sites between sources.
    season
        The first and last day, as "MM-DD", of the surveys to keep where they have a month or
        date; None keeps all. The default is the Steller sea lion's breeding season, and applies
        only to pups and non-pups.
    day_first
        Whether 06/07/2002 is in July, if no other date in its column shows the order.
    first_year
        The calendar year of year 1, where years are numbered.
    sum_over
        Columns whose values are parts of a site's count, to be added up. "rows" adds up all the
        rows of a survey, and the column of dates all those of a year.
    repeats
        "mean" or "max", of a site's repeated counts in a year. By default the mean, but a `count`
        with no date, observer or the like to show that it is a repeat is refused.
    se, cv
        A table laid out like the counts, of their standard errors or coefficients of variation.
    columns
        Headers that are not recognised, by meaning: ``{"site": "Beach"}``. Headers joined by "+"
        make one site's name, or are added up as one count.
    where
        Keep the rows with these values, or any in a list, in these columns: ``{"species": "AAA"}``.
    ignore
        Columns to read as if they were not there.
    missing
        Cells that mean "no value", besides empty ones and NA.
    sheet
        The worksheet, R object or zipped file, if several hold a table.
    encoding
        The encoding of text files that have no byte-order mark and are not UTF-8.
    decimal
        The decimal mark, "." or ",", if the file does not show it.

    Returns
    -------
    xarray.Dataset
        Floats over (site, year), NaN where unsurveyed, with every year in the span: `nonpups` and
        `pups`, of both sexes; or else `count`, of what ``attrs["counted"]`` names. If errors are
        given there is `se`, on the counts' scale, and `cv` if they were given so. Sites have
        `region`, `latitude` and `longitude` (-180 to 180) where given. ``attrs["notes"]`` has a
        line for each thing assumed, averaged or dropped, and one `DataWarning` repeats them.

    Raises
    ------
    DataError
        If the input is wrong or ambiguous.

    Examples
    --------
    >>> import pandas as pd
    >>> import sslbayes as sb
    >>> counts = sb.read_counts(pd.DataFrame({"Year": [2001, 2003], "Breeding Pairs": [120, 95]}))
    >>> counts.attrs["counted"], counts["count"].values.tolist()
    ('breeding pairs', [[120.0, nan, 95.0]])
    """
    sources = all_sources("counts were", source, more_sources)
    notes: list[str] = []
    if se is not None and cv is not None:
        raise DataError(f"Give {option('se')} or {option('cv')}, not both.")
    errors = {kind: each for kind, each in (("se", se), ("cv", cv)) if each is not None}
    if not errors:
        sources, errors = _errors_among(sources, notes)
    if repeats not in (None, "mean", "max"):
        raise DataError(f"{option('repeats')} must be 'mean' or 'max', not {repeats!r}.")
    season_bounds(season)
    span, meanings = year_span(years), checked_words(stage) if isinstance(stage, Mapping) else {}
    stages = _stage_by_source(None if isinstance(stage, Mapping) else stage, len(sources))
    request = Request(
        season,
        day_first,
        checked_first_year(first_year),
        listed(sites),
        listed(sum_over),
        meanings,
        repeats,
    )
    options = Options(sheet, encoding, decimal, missing, columns, where, ignore)
    passed = len(sources) == 1 and isinstance(sources[0], xr.Dataset)
    if passed := passed and not (aliases or where or sum_over):
        counts, bases = _as_stage(_tidy.checked_counts(sources[0]), stages[0]), set[float]()
    else:
        one_stage = isinstance(stage, str) and len(sources) > 1
        counts, bases = _read(sources, stages, one_stage, request, options, aliases or {}, notes)
    for kind, table in errors.items():
        name = "The errors" if isinstance(table, pd.DataFrame) else str(table)
        found = _read_errors(table, request, options, aliases or {})
        counts = with_errors(counts, found, kind, name, bases, notes)
    return report(_select(counts, span, sites, notes, prune=not passed), notes)


def values_in(source: Source | Sequence[Source], column: str, **reading: Any) -> list[str]:
    """The values in a column of tables of counts, each of which `where` can then keep.

    `reading` holds any arguments of `read_counts`; those that say how to read a table are used.
    """
    found: dict[str, str] = {}
    for table in _tables_as_read(source, reading):
        for each in map(text, table.distinct(table.column(column))):
            found.setdefault(each.casefold(), each)
    return list(found.values())


def species_column(source: Source | Sequence[Source], **reading: Any) -> str | None:
    """The header of a column of several species that `reading` makes no use of, if there is one."""
    for table in _tables_as_read(source, reading):
        for column in table.others():
            if names_species(label := table.header[column]):
                cells = [each for each in table.distinct(column) if not table.is_missing(each)]
                if len({text(each).casefold() for each in cells}) > 1:
                    return label
    return None


def _tables_as_read(source: Source | Sequence[Source], reading: Mapping[str, Any]) -> list[Table]:
    given = {name: each for name, each in reading.items() if name in Options.__annotations__}
    parts = [each for each in listed(reading.get("sum_over")) if key(each) != ROWS]
    sources = _errors_among(all_sources("counts were", source, ()), [])[0]
    return _tables(sources, replace(Options(**given), parts=parts), [])


def _errors_among(sources: list[Any], notes: list[str]) -> tuple[list[Any], dict[str, Any]]:
    """Set apart skate_SE.csv from skate.csv, with which it would otherwise be averaged."""
    if len(sources) == 2 and all(isinstance(each, str | Path) for each in sources):
        for counts, errors in (sources, sources[::-1]):
            for kind in ("se", "cv"):
                if key(Path(errors).stem) == key(Path(counts).stem) + kind:
                    notes.append(f"{errors}: read as the errors of {counts}, going by its name.")
                    return [counts], {kind: errors}
    return sources, {}


def _stage_by_source(stage: str | Sequence[str] | None, sources: int) -> list[str | None]:
    if stage is None:
        return [None] * sources
    words = [stage] * sources if isinstance(stage, str) else listed(stage)
    if len(words) != sources:
        raise DataError(f"{option('stage')} needs one stage, or one for each of {sources} sources.")
    return [checked_stage(word) for word in words]


def _as_stage(counts: xr.Dataset, stage: str | None) -> xr.Dataset:
    if stage not in STAGES or "pups" in counts:
        return counts
    renamed = counts.drop_vars("count").assign({stage: counts["count"].drop_attrs(deep=False)})
    renamed.attrs = {name: each for name, each in counts.attrs.items() if name != "counted"}
    return _tidy.checked_counts(renamed)


def _tables(sources: list[Any], options: Options, notes: list[str]) -> list[Table]:
    frames = [
        _tidy.long_table(_tidy.checked_counts(each)) if isinstance(each, xr.Dataset) else each
        for each in sources
    ]
    tables = [upright(each) for each in raw_tables(frames, ROLES, options, notes, spare=True)]
    names = [table.titles[1] or table.name for table in tables]
    for table, name in zip(tables, names, strict=True):
        if len(tables) > 1 and table.find(FILE) is None:
            table.add(FILE, [name if names.count(name) == 1 else table.name] * len(table.rows))
        settle(table, ROLES)
    return tables


def _read(
    sources: list[Any], stages: list[str | None], one_stage: bool, request: Request,
    options: Options, aliases: Mapping[str, str], notes: list[str],
) -> tuple[xr.Dataset, set[float]]:  # fmt: skip
    """The counts, and each `Counted.base`."""
    parts = [each for each in request.sum_over if key(each) != ROWS]
    options = replace(options, parts=parts)
    tables = _tables(sources, options, notes)
    names, found = [table.name for table in tables], []
    for table, stage in zip(tables, stages, strict=False):
        if one_stage and len(tables) > 1:
            _refuse_other_stage(table, stage)
        found.append(count_records(table, stage, request))
    records, places = (
        pd.concat([frame.assign(source=i) for i, frame in enumerate(frames)], ignore_index=True)
        for frames in ([each.records for each in found], [each.places for each in found])
    )
    words = [
        counted_word(source, "count") if isinstance(source, xr.Dataset) else each.word
        for source, each in zip(sources, found, strict=False)
    ]
    word = _one_word(records, words, names, request)
    spelling = _sites.spellings(places["site"].unique().tolist(), aliases, notes)
    _sites.refuse_joined_parts(records.dropna(subset="count"), spelling)
    for frame in (records, places):
        frame["site"] = frame["site"].map(spelling)
    if records["count"].isna().all():
        raise DataError(
            f"{some(names)}: no count is in the season. Set {option('season')}, as in --season "
            "01-01 12-31 for the whole year."
        )
    refuse_mixed(records.dropna(subset="count"), tables, request.sum_over)
    for table, each in zip(tables, found, strict=True):
        refuse_namesakes(table, each.places, bool(request.sum_over))
    if request.repeats is None and (records["stage"] == "count").all():
        refuse_unexplained(records.dropna(subset="count"), tables)
    if (options.columns or {}).get("site") != FILE:
        _sites.report_unmatched(places, names, notes)
    lone = len(tables) > 1 and set(spelling) == {LONE_SITE} and FILE not in request.sum_over
    if lone and records["stage"].nunique() == 1:
        notes.append(f"Read the files as one site's. If each is a site, set --column site={FILE}.")
    if by_survey := request.adds_records or request.adds_days:
        note_blanks(records, notes)
    if request.adds_days and not request.adds_records:
        records = one_a_day(records, tables, request.repeats, notes)
    values = one_a_year(records, by_survey, request.repeats == "max", notes)
    if values.empty:
        raise DataError(f"{some(names)}: in every year, a part of each site was not counted.")
    return as_dataset(values, places, word, some(names), notes), {x.base for x in found}


def _read_errors(
    source: Source, request: Request, options: Options, aliases: Mapping[str, str]
) -> xr.DataArray:
    """A table of errors, which need not have every column or site that the counts have."""
    raw = raw_tables([source], ROLES, replace(options, sheet=None), [], spare=True)[0]
    if request.sum_over or request.repeats == "max":
        raise DataError(
            f"{raw.name}: to take sums or maxima, the errors must be beside the counts."
        )
    own = replace(
        options,
        sheet=None,
        columns={k: x for k, x in (options.columns or {}).items() if k in ("site", "year")},
        where={k: x for k, x in (options.where or {}).items() if raw.find(k) is not None},
    )
    request = replace(request, of_errors=True, meanings={})
    errors, _ = _read([source], ["count"], False, request, own, {}, [])
    new = {_sites.fold(old): name for old, name in aliases.items()}
    sites = [new.get(each.casefold(), each) for each in errors["site"].values.tolist()]
    if len(set(map(str.casefold, sites))) < len(sites):
        raise DataError(f"{raw.name}: aliases= (--alias) give two of its sites one name.")
    return errors[stages_in(errors)[0]].reset_coords(drop=True).assign_coords(site=sites)


def _one_word(records: pd.DataFrame, words: list[str], names: list[str], request: Request) -> str:
    """What all the sources count, if it is not pups and non-pups."""
    plain = records["stage"] == "count"
    if plain.any() and not plain.all():
        raise DataError(
            f"{names[records['source'][plain].iloc[0]]}: are these counts of pups or of non-pups, "
            f"as the others are? Give {option('stage')} for each source in turn."
        )
    own = list(dict.fromkeys(each for each in words if each != "count"))
    if plain.any() and len(own) > 1 and FILE not in request.sum_over:
        raise DataError(
            f"{some(names)}: these count different things ({some(own)}). Read them separately, "
            "or head their counts alike."
        )
    return " and ".join(own) or "count"


def _refuse_other_stage(table: Table, stage: str | None) -> None:
    """One stage given for a file of pups and a file of non-pups would average the two."""
    titled = stage_in_title(table)
    if (
        titled not in (None, stage)
        and stage != "count"
        and not table.roles.keys() & {*STAGES, "stage"}
    ):
        raise DataError(
            f"{table.name}: its name says {titled}, not {stage}. "
            f"Give {option('stage')} for each source in turn."
        )


def year_span(years: tuple[int, int] | None) -> range | None:
    if years is None:
        return None
    pair = list(years) if np.iterable(years) else []
    whole = len(pair) == 2 and all(isinstance(each, Integral) for each in pair)
    if not (whole and 1 <= pair[0] <= pair[1] <= limits.LAST_YEAR):
        raise DataError(
            f"{option('years')} must be a first and a last year from 1 to "
            f"{limits.LAST_YEAR}, not {years!r}."
        )
    return range(pair[0], pair[1] + 1)


def _select(
    counts: xr.Dataset,
    span: range | None,
    sites: Sequence[str] | None,
    notes: list[str],
    prune: bool,
) -> xr.Dataset:
    """Keep the sites and years asked for and, if `prune` or any were, only sites with counts."""
    if sites is not None:
        known = {_sites.fold(each): each for each in counts["site"].values.tolist()}
        wanted = listed(sites)
        for each in wanted:
            if _sites.fold(each) not in known:
                raise unknown("site", each, known.values())
        counts = counts.sel(site=list(dict.fromkeys(known[_sites.fold(each)] for each in wanted)))
    if span is not None:
        limits.check_grid("The counts", counts.sizes["site"], len(span))
        counts = counts.reindex(year=np.array(span))
    if not prune and span is None and sites is None:
        return counts
    if not stages_in(counts):
        raise DataError(f"No count is left by {option('years')} and sites= (--site).")
    surveyed = counts[stages_in(counts)].to_dataarray().notnull().any("variable")
    if len(empty := counts["site"].values[~surveyed.any("year").values]):
        notes.append(f"Dropped {len(empty):,} sites left with no count: {some(empty)}.")
    return counts.isel(site=surveyed.any("year").values)
