"""One table of counts, in any layout, as records of a site, year, stage and count."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sslbayes._core import limits
from sslbayes._core.errors import DataError, some
from sslbayes.io._counts import errors as _errors
from sslbayes.io._counts.layout import find_series
from sslbayes.io._counts.repeats import FILE, names_records
from sslbayes.io._counts.series import Series, error_kind
from sslbayes.io._counts.stages import DROP, counted, stage_in_title, stages_of
from sslbayes.io._counts.subtotals import without_subtotals
from sslbayes.io._stages import STAGES
from sslbayes.io._tables import cells as _cells
from sslbayes.io._tables import dates as _dates
from sslbayes.io._tables import vocabulary as v
from sslbayes.io._tables.notes import flag, option
from sslbayes.io._tables.table import Table
from sslbayes.io._tables.vocabulary import key, text

ROLES = (
    "site", "year", "month", "day", "day_of_year", "date", "region", "latitude", "longitude",
    *STAGES, "count", "stage", "se", "cv",
)  # fmt: skip
ROWS = "rows"


@dataclass(frozen=True)
class Request:
    """What was asked of the reading of counts, beyond how to read any table."""

    season: tuple[str, str] | None
    day_first: bool | None = None
    first_year: int | None = None
    sites: Sequence[str] = ()
    sum_over: Sequence[str] = ()
    meanings: Mapping[str, str] = field(default_factory=dict)
    repeats: str | None = None
    of_errors: bool = False  # Whether the table holds the errors of counts that are elsewhere.

    @property
    def adds_records(self) -> bool:
        return any(map(names_records, self.sum_over))

    @property
    def adds_days(self) -> bool:
        return any(map(v.is_time, self.sum_over))


@dataclass(frozen=True)
class Counted:
    """A table's counts that may be in season, what each row says of its site, and their name."""

    records: pd.DataFrame
    places: pd.DataFrame
    word: str
    base: float  # Of the logarithms that were undone, or 0.


def count_records(table: Table, stage: str | None, request: Request) -> Counted:
    roles = table.roles
    _drop_headings(table)
    hinted = stage or stage_in_title(table) or roles.keys() & set(STAGES)
    _dates.find_times(table, staged=bool(hinted) and stage != "count")
    if request.of_errors and "count" not in roles:
        for column in table.others():
            if key(table.header[column]) in ("se", "cv"):
                roles["count"] = column
    found = find_series(table, request.sites, request.first_year)
    if stage == "count" and len(found) == 1:
        found = [replace(found[0], stage=None)]
    if not request.adds_records:
        _drop_duplicates(table)
    label = (
        "" if found[0].site or found[0].part or found[0].visit else table.header[found[0].column]
    )
    lone: str | list[str] = "count"
    if any(each.stage is None for each in found) and not request.of_errors:
        lone = stages_of(table, "" if found[0].year else label, stage, request.meanings)
    else:
        roles.pop("stage", None)
    staged = any(each.stage for each in found) or bool(set(np.ravel(lone)) & set(STAGES))
    rows = pd.DataFrame({"index": np.arange(len(table.rows)), "year": 0, "when": 0})
    rows = rows.assign(sure=True, maybe=True, part=_parts(table, request.sum_over))
    default = request.season is _dates.BREEDING_SEASON
    season = _dates.season_bounds(None if default and not staged else request.season)
    if not found[0].year:
        rows = _dated(rows, table, season, request, staged)
    places = _places(table, found)
    mark = _cells.shared_mark(table, [each.column for each in found])
    records = pd.concat(
        (
            rows.assign(
                site=each.site or places["site"],
                year=each.year or rows["year"],
                stage=each.stage or lone,
                visit=each.visit,
                part=rows["part"] + each.part if each.part else rows["part"],
                count=_values(table, each, mark, staged, request.of_errors),
                **_errors.in_table(table, each.error),
            )
            for each in found
        ),
        ignore_index=True,
    )
    unused = [table.header[i] for i in table.others() if table.header[i] not in (FILE, "heading")]
    if unused:
        table.note(f"ignored the columns {some(map(repr, unused))}.")
    records = records[records["stage"] != DROP]
    if records["count"].isna().all():
        raise DataError(f"{table.name}: every count is empty.")
    base = 0.0
    if not request.of_errors:
        records, base = _unlogged(records, table)
        records = _errors.on_one_scale(records, table, found[0].error)
        _note_filler(records, table)
        if not request.sites:
            records = without_subtotals(records, table, by_column=bool(found[0].site))
    if outside := int((~records["maybe"] & records["count"].notna()).sum()):
        window = " to ".join(f"{each // 100:02}-{each % 100:02}" for each in season)
        table.note(f"dropped {outside:,} counts outside {window}; see {option('season')}.")
        if default and len(found) == 1 and "pup" not in label.casefold():
            table.note("if these are not sea lions, set stage='count' (--stage count) to keep all.")
    if not staged and default:
        check_new_year(records, table)
    word = " and ".join(v.plain(each.part) for each in found if each.part) or counted(table, label)
    if request.adds_days:
        records = records.assign(when=0, sure=True)
    return Counted(records[records["maybe"]], places, word, base)


def _drop_headings(table: Table) -> None:
    if "heading" in table.header and "year" in table.roles:
        first, *rest, headings = table.cells[: table.header.index("heading") + 1]
        blank = [
            i for i, each in enumerate(headings)
            if first[i] == each and all(column[i] == "" for column in rest)
        ]  # fmt: skip
        table.drop(blank, "headings")


def _drop_duplicates(table: Table) -> None:
    # Without a date, two equal rows may as well be two surveys that agreed.
    if table.roles.keys() & {"day", "date", "day_of_year"}:
        rows = pd.DataFrame(dict(enumerate(table.cells)), dtype=object)
        if (site := table.roles.get("site")) is not None:
            rows[site] = [str(each).casefold() for each in rows[site]]
        repeats = np.flatnonzero(rows.duplicated())
        table.drop(repeats.tolist(), f"{len(repeats):,} exact duplicates")


def _parts(table: Table, sum_over: Sequence[str]) -> str | list[str]:
    """The part of its site's count that each row is."""
    columns = []
    for label in sum_over:
        if key(label) == ROWS and table.find(label) is None:
            columns.append([f"row {each}" for each in table.rows])
            continue
        column = table.column(label)
        for each in table.distinct(column):
            if (
                key(each) in v.TOTALS | {"all", "both", "combined"}
                and len(table.distinct(column)) > 1
            ):
                keep = flag("where", f"{label}={text(each)}")
                raise table.error(
                    table.cells[column].index(each), column,
                    f"{text(each)!r} would be added to its own parts. Keep either it, with where= "
                    f"({keep}), or each of the parts in the same way.",
                )  # fmt: skip
        columns.append([each.casefold() or "blank" for each in _cells.labels(table, column)])
    return [" ".join(each) for each in zip(*columns, strict=True)] or ""


def _dated(
    rows: pd.DataFrame, table: Table, season: tuple[int, int], request: Request, staged: bool
) -> pd.DataFrame:
    def read(day_first: bool | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return _dates.season_years(table, season, day_first, request.first_year, not staged)

    try:
        year, month, day = read(request.day_first)
    except DataError:
        if staged or season != _dates.WHOLE_YEAR:
            raise
        # With no season to keep, only the year matters.
        if "year" in table.roles:
            for role in ("date", "month", "day", "day_of_year"):
                table.roles.pop(role, None)
        year, month, day = read(True if request.day_first is None else request.day_first)
    rows = rows.assign(year=year, when=100 * month + day)
    if table.roles.keys() & {"month", "date", "day_of_year"}:
        rows["sure"], rows["maybe"] = _dates.in_season(month, day, season)
    return rows


def check_new_year(records: pd.DataFrame, table: Table) -> None:
    """Surveys on both sides of the new year, and none in mid-year, are of a southern summer."""
    counted = records.dropna(subset="count")
    month = counted["when"] // 100
    late, early = month >= 9, month.between(1, 4)
    if month.between(5, 8).any() or not (month.isin([11, 12]).any() and month.isin([1, 2]).any()):
        return
    if _dates.years_are_seasons(table):
        return
    advice = (
        f"set {option('season').replace(')', ' 07-01 06-30)')}, which dates each by the year in "
        "which it ends. For calendar years, set the season from 01-01 to 12-31."
    )
    sides = pd.DataFrame({"late": late, "early": early}).groupby([counted["site"], counted["year"]])
    both = sides.any().all(axis="columns")
    for site, year in both.index[both][:1]:
        raise DataError(
            f"{table.name}: {site!r} was counted both early and late in {year}, which may be in "
            f"two seasons. To keep each season together, {advice}"
        )
    table.note(f"surveys fall on both sides of the new year. To date them by season, {advice}")


def _values(
    table: Table, series: Series, mark: str | None, staged: bool, of_errors: bool
) -> np.ndarray:
    label = table.header[series.column]
    index = bool(v.words(label) & {"index", "indices", "density", "cpue", "mean", "imputed"})
    baseline = not staged and "1.000" in table.cells[series.column]
    advice = f" If it is no site, set ignore= ({flag('ignore', label)})." if series.site else ""
    if table.delimiter != ";" and (index or baseline or of_errors or error_kind(label)):
        mark = mark or "."
    most = limits.COUNT if staged else limits.AMOUNT
    values = _cells.numbers(table, series.column, 0, most, True, mark, advice)
    if (status := table.find("occurrenceStatus")) is not None and not series.year:
        absent = np.array([each.casefold() == "absent" for each in _cells.labels(table, status)])
        if (zeros := absent & np.isnan(values)).any():
            table.note(f"took {zeros.sum():,} records of absence with no count as zero.")
            values[zeros] = 0
    return values


def _unlogged(records: pd.DataFrame, table: Table) -> tuple[pd.DataFrame, float]:
    """Undo logarithms, as in MARSS's examples: they show in that their antilogs are whole."""
    values = records["count"].dropna().unique()
    values = values[values % 1 != 0]
    if len(values) < 5 or records["count"].max() > 25:
        return records, 0
    places = next((n for n in range(1, 12) if np.allclose(values, values.round(n), 0, 1e-13)), 12)
    for base, name in ((np.e, "natural"), (10.0, "base-10")):
        raised = base**values
        slack = raised * np.log(base) * 0.6 * 10.0**-places
        telling = slack < 0.1
        whole = abs(raised - raised.round())[telling] <= slack[telling]
        if len(whole) >= 5 and whole.mean() > 0.9:
            table.note(
                f"the values are {name} logarithms of whole numbers, which are read instead."
            )
            if "se" in records and "cv" not in records and records["se"].max() < 2:
                table.note("the errors are on the log scale, so they are read as CVs.")
                records = records.assign(cv=records["se"] * np.log(base)).drop(columns="se")
            return records.assign(count=(base ** records["count"]).round()), base
    if any(v.words(each) & {"log", "ln"} for each in (*table.header, *table.titles)):
        table.note("if the values are logarithms, take their antilogs first: these are not undone.")
    return records, 0


def _note_filler(records: pd.DataFrame, table: Table) -> None:
    largest = records["count"].nlargest(1).item()
    others = records["count"][records["count"] < largest]
    if largest in (999, 9999, 99999, 999999) and len(others) and others.max() < largest / 2:
        table.note(f"if {largest:.0f} stands for no value, list it in {option('missing')}.")


def _places(table: Table, found: list[Series]) -> pd.DataFrame:
    if found[0].site:
        return pd.DataFrame({"site": [each.site for each in found]})
    places = pd.DataFrame({"site": _cells.site_names(table, table.roles["site"])})
    if "region" in table.roles:
        places["region"] = [each or None for each in _cells.labels(table, table.roles["region"])]
    for role in ("latitude", "longitude"):
        if role in table.roles:
            places[role] = _cells.degrees(table, role)
    return places


def refuse_namesakes(table: Table, places: pd.DataFrame, summed: bool) -> None:
    """Two places under one name would be taken for one."""
    site = places["site"].str.casefold()
    for role in places.columns[1:]:
        given = places[role].dropna()
        if role == "region":
            keys = given.map({each: key(each) for each in given.unique()})
            differs = keys != keys.groupby(site).transform("first")
        elif summed:
            continue
        else:
            # A colony may shift, or be misplaced, from one year to another.
            when = table.cells[table.roles["year"]] if "year" in table.roles else [0] * len(site)
            then = given.groupby([site, pd.Series(when, dtype=object)]).transform("first")
            differs = abs((given - given.groupby(site).transform("first") + 180) % 360 - 180) > 2
            differs |= abs((given - then + 180) % 360 - 180) > 0.5
        if differs.any():
            index, label = int(differs.idxmax()), table.header[table.roles[role]]
            joined = flag("column", f"site={table.header[table.roles['site']]}+{label}")
            raise table.error(
                index, table.roles[role],
                f"{places['site'][index]!r} has {given[index]} here and "
                f"{given[site == site[index]].iloc[0]} above. If these are two sites, set columns= "
                f"({joined}). If not, correct it, or set ignore= ({flag('ignore', label)}).",
            )  # fmt: skip
