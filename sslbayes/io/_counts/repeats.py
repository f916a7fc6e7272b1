"""Telling repeated counts of the same animals from counts of different ones."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np
import pandas as pd

from sslbayes._core.errors import DataError, some
from sslbayes.io._counts.site_column import LONE_SITE
from sslbayes.io._counts.stages import stage_named
from sslbayes.io._tables import cells as _cells
from sslbayes.io._tables import vocabulary as v
from sslbayes.io._tables.notes import flag
from sslbayes.io._tables.table import Table
from sslbayes.io._tables.vocabulary import key, only, text, words

FILE = "file"
_FLAGS = {"0", "1", "y", "n", "yes", "no", "true", "false", "t", "f"}
_CLOCK = {"datetime", "timestamp", "time", "hour", "minute"}


class MixedRows(DataError):
    """Rows that would be taken for one site's differ in `column`, which holds `values`."""

    def __init__(self, message: str, column: str = "", values: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.column, self.values = column, list(values)


class _Meaning(IntEnum):
    """What it says of two rows that they differ in a column. The gravest comes first."""

    SPECIES = 0  # Other animals, whatever the year.
    CLASS = 1
    PLACE = 2
    UNKNOWN = 3  # Perhaps other animals, if in one year.
    RECORD = 4  # Perhaps other animals, if in one survey.
    SURVEY = 5  # Another survey.
    NOTHING = 6


def names_records(label: str) -> bool:
    return only(label, v.RECORDS | {"key", "number"}) or key(label) in ("rows", "gbifid")


def _meaning(table: Table, column: int, staged: bool) -> _Meaning:
    label, values = table.header[column], table.distinct(column)
    found, spelled = words(label), [text(each) for each in values[:200]]
    # In a table with no sites, what looks like a name may be theirs.
    lone = "site" in table.roles and set(table.cells[table.roles["site"]]) == {LONE_SITE}
    if column == table.roles.get("stage") or label == "heading":
        return _Meaning.PLACE if lone and label == "heading" else _Meaning.UNKNOWN
    if label == FILE:
        return _Meaning.NOTHING if staged else _Meaning.UNKNOWN
    if v.names_species(label):
        return _Meaning.SPECIES
    if found & v.REMARKS and not only(label, v.PLACES | {"description"}):
        return _Meaning.NOTHING
    numeric = _cells.is_numeric(table, column, quiet=True)
    things = all(only(each, v.COUNTING) for each in spelled)
    if only(label, v.CLASSES | {"life", "class", "group"}) and found & v.CLASSES:
        return _Meaning.CLASS
    if spelled and things and any(words(each) & v.THINGS for each in spelled):
        return _Meaning.CLASS
    if spelled and all(only(each, v.ORIGINS | {"origin"}) for each in spelled):
        return _Meaning.CLASS
    if key(label) in ("organismquantitytype", "countunit", "countunits"):
        return _Meaning.CLASS
    if only(label, v.SURVEYS | v.QUALIFIERS) and found & v.SURVEYS:
        return _Meaning.SURVEY
    if only(label, v.CONDITIONS | v.QUALIFIERS) and found & v.CONDITIONS:
        return _Meaning.SURVEY
    if found and found <= {"survey", "count", "type"} | v.FILLER and found & {"survey", "type"}:
        # A survey's number, or its method. Codes are of method only if the header gave the stage.
        coded = numeric and ("type" not in found or any(map(stage_named, table.header)))
        if coded or (spelled and all(only(each, v.METHODS) for each in spelled)):
            return _Meaning.SURVEY
        return _Meaning.UNKNOWN
    if only(label, v.POSITIONS | {"decimal", "verbatim"}) and key(label) != "x":
        return _Meaning.RECORD
    if (names_records(label) or label == "column 1") and len(values) == len(table.rows):
        serial = numeric and not found & {"occurrence", "gbif", "catalog"}
        return _Meaning.NOTHING if serial and "year" in table.roles else _Meaning.RECORD
    if key(label) == "eventid":
        return _Meaning.RECORD
    if key(label) in ("occurrencestatus", "basisofrecord", "samplesizevalue", "samplesizeunit"):
        return _Meaning.NOTHING
    sized = numeric and not found & {"id", "code", "no"} and bool(found & {"area", "population"})
    flags = {each.casefold() for each in spelled} <= _FLAGS
    if only(label, v.PLACES) and not sized and not (flags and "rookery" in found):
        return _Meaning.PLACE
    naming = found & {"id", "code", "name", "state", "label"} or (column == 0 and not numeric)
    if lone and naming and len(values) < len(table.rows):
        return _Meaning.PLACE
    if found & v.ERRORS and only(label, v.ERRORS | v.COUNTING):
        return _Meaning.NOTHING
    if numeric and only(label, v.COUNTING | v.DERIVED) and not found <= v.FILLER:
        return _Meaning.NOTHING  # Another count, made in the same survey.
    measured = numeric and any("." in each for each in spelled)
    return _Meaning.RECORD if measured else _Meaning.UNKNOWN


def _codes(table: Table, column: int) -> np.ndarray:
    """Each row's value without its case, as an object array with "" for none."""
    cells = table.cells[column]
    known = {x: "" if table.is_missing(x) else text(x).casefold().rstrip(".") for x in set(cells)}
    return np.array([known[each] for each in cells], object)


def refuse_mixed(
    records: pd.DataFrame, tables: Sequence[Table], summed: Sequence[str] = (), sums: bool = True
) -> None:
    """Refuse records that would pass for one site's series, or for repeats, and may not be.

    `records` has `source` and `index`, which place each in `tables`, and `site`, `year`, `stage`,
    `part`, `when` and `count`. `summed` are the headers that tell the parts apart, and `sums` says
    whether the reader can add parts up.
    """
    staged = bool((records["stage"] != "count").all())
    series = records.groupby(["stage", "site"], sort=False).ngroup().to_numpy()
    part, year = pd.factorize(records["part"])[0], records["year"].to_numpy()
    yearly = _groups(series, part, year)
    repeated = np.bincount(yearly)[yearly] > 1
    columns = _columns(tables, staged, repeated.any())
    source, index = records["source"].to_numpy(), records["index"].to_numpy()

    def values(name: str) -> np.ndarray:
        found = np.full(len(records), None, object)
        for number, column in columns[name][1].items():
            found[source == number] = _codes(tables[number], column)[index[source == number]]
        return found

    survey = _groups(yearly, records["when"].to_numpy())
    itemised = columns.keys() & {"occurrenceid", "gbifid"}
    if not itemised and any(meaning == _Meaning.RECORD for meaning, _ in columns.values()):
        marks = [name for name, (meaning, _) in columns.items() if meaning == _Meaning.SURVEY]
        survey = _groups(survey, *(pd.factorize(values(name))[0] for name in marks))
    any_species = any(map(v.names_species, summed))
    faults = []
    for name, (meaning, places) in columns.items():
        if meaning >= _Meaning.SURVEY or (meaning == _Meaning.SPECIES and any_species):
            continue
        own = values(name)
        # In one year a blank may be a part of its own; across years it is only a blank.
        tests = [(survey if meaning == _Meaning.RECORD else yearly, own)]
        if meaning <= _Meaning.PLACE:
            across = _groups(series, part) if meaning == _Meaning.PLACE else series
            tests.append((across, np.where(own == "", None, own)))  # type: ignore[call-overload]
        for within, (group, labels) in zip((True, False), tests, strict=False):
            differs = _differ(group, pd.factorize(labels)[0])
            if name == FILE:  # Files that overlap and agree say the same thing twice.
                differs &= _differ(group, pd.factorize(records["count"])[0])
            if differs.any():
                faults.append((meaning, len(set(own)), int(differs.argmax()), within, name))
                break
        else:
            if meaning <= _Meaning.CLASS and len(set(own) - {None, ""}) > 1 and not summed:
                number, column = next(iter(places.items()))
                label = tables[number].header[column]
                tables[number].note(
                    f"the sites differ in {label!r} ({some(_held(tables, places), 5)}), so their "
                    f"total may mean nothing. Keep one value with where= (--where)."
                )
    if faults:
        raise _refusal(sorted(faults), records, tables, columns, sums)


def refuse_unexplained(records: pd.DataFrame, tables: Sequence[Table]) -> None:
    """Refuse different counts of one site and year, if no date or observer makes them repeats."""
    keys = ["source", "site", "year", "part", "when", "visit"]
    again = records[records.duplicated(keys, keep=False)]
    for source, own in again.groupby("source"):
        table = tables[int(str(source))]
        if table.options.ignore:  # That is how the user says that they are.
            continue
        marks = [i for i in table.others() if _meaning(table, i, False) == _Meaning.SURVEY]
        marks += [table.roles[each] for each in ("date", "day") if each in table.roles]
        survey = _groups(
            *(own[each].to_numpy() for each in keys),
            *(_codes(table, each)[own["index"]] for each in marks),
        )
        for at in np.flatnonzero(_differ(survey, pd.factorize(own["count"])[0]))[:1]:
            first, record = own[survey == survey[at]].iloc[0], own.iloc[at]
            raise DataError(
                f"{table.name}, row {table.rows[record['index']]}: {record['site']!r} has another "
                f"count for {record['year']} in row {table.rows[first['index']]}, and no date or "
                "observer tells them apart. If they are repeated counts of the same animals, set "
                "repeats= (--repeats mean) or (--repeats max). If they are parts of one count, "
                "set sum_over= (--sum-over rows)."
            )


def one_a_day(
    records: pd.DataFrame, tables: Sequence[Table], repeats: str | None, notes: list[str]
) -> pd.DataFrame:
    """Before days are added up: two observers' counts of one day must not add up to double."""
    known = records.dropna(subset="count")
    moment = np.zeros(len(known), int)
    for source, table in enumerate(tables):
        own = (known["source"] == source).to_numpy()
        times = {x for role, x in table.roles.items() if v.is_time(role)}
        times |= {i for i, x in enumerate(table.header) if v.is_time(x) or words(x) & _CLOCK}
        moment[own] = _groups(*(_codes(table, i)[known["index"][own]] for i in times))
    keys = ["source", "stage", "site", "year", "part", "visit"]
    groups = known.assign(moment=moment).groupby([*keys, "moment"])["count"]
    if not (again := groups.cumcount() > 0).any():
        return records
    if repeats is None:
        record = known[again].iloc[0]
        table = tables[record["source"]]
        raise DataError(
            f"{table.name}, row {table.rows[record['index']]}: {record['site']!r} has another "
            "count of that date. If both are of the same animals, set repeats= (--repeats mean) "
            "or (--repeats max). If not, add 'rows' to sum_over= (--sum-over rows)."
        )
    notes.append(f"Took the {repeats} of repeated counts of one date, before adding up the dates.")
    if repeats == "max":
        return known.loc[groups.idxmax()]
    sizes = groups.transform("size")
    return known.assign(**{x: known[x] / sizes for x in ("count", "se") if x in known})


def _columns(
    tables: Sequence[Table], staged: bool, repeated: bool
) -> dict[str, tuple[_Meaning, dict[int, int]]]:
    """The columns that the reading has not used, by name: their meaning, and where they are."""
    columns: dict[str, tuple[_Meaning, dict[int, int]]] = {}
    for number, table in enumerate(tables):
        roles = [x for role, x in table.roles.items() if role in ("stage", "latitude", "longitude")]
        for column in (*table.others(), *(x for x in roles if x not in table.ignored)):
            if len(tables) == 1 and len(set(table.cells[column])) == 1:
                continue
            meaning = _meaning(table, column, staged)
            if repeated or meaning <= _Meaning.PLACE:
                name = key(table.header[column])
                was, places = columns.get(name, (meaning, {}))
                columns[name] = min(was, meaning), places | {number: column}
    return columns


def _groups(*keys: np.ndarray) -> np.ndarray:
    frame = pd.DataFrame(dict(enumerate(keys)))
    return frame.groupby(list(frame), sort=False).ngroup().to_numpy()


def _differ(group: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Whether each row differs from the first of its group. A negative code is like any other."""
    first = pd.Series(np.where(codes < 0, np.nan, codes)).groupby(group).transform("first")
    return (codes >= 0) & (codes != first.to_numpy())


def _held(tables: Sequence[Table], places: dict[int, int]) -> list[str]:
    found = (
        text(each) for number, column in places.items() for each in tables[number].distinct(column)
    )
    return list(dict.fromkeys(found))


def _refusal(
    faults: list[tuple[_Meaning, int, int, bool, str]], records: pd.DataFrame,
    tables: Sequence[Table], columns: dict[str, tuple[_Meaning, dict[int, int]]], sums: bool,
) -> MixedRows:  # fmt: skip
    meaning, _, at, within, name = faults[0]
    record, places = records.iloc[at], columns[name][1]
    table, column = tables[record["source"]], places[record["source"]]
    label, held = table.header[column], _held(tables, places)
    site = table.header[table.roles["site"]] if "site" in table.roles else ""
    whose = f"{record['site']!r}" + (f" in {record['year']}" if within and record["year"] else "")
    ways = [f"keep one value with where= ({flag('where', f'{label}={held[0]}')})"]
    if sums and (within or column != table.roles.get("stage")):
        ways.append(f"add them up with sum_over= ({flag('sum-over', label)})")
    if site or not sums:
        joined = label
        if site and (table.roles["site"] < len(table.unfiltered) or "+" in site):
            joined = "+".join((label, site) if column < table.roles["site"] else (site, label))
        how = f"site with columns= ({flag('column', f'site={joined}')})"
        if joined == label and meaning >= _Meaning.PLACE:
            ways.insert(0, f"read it as the {how}")
        else:
            ways.append(f"make it part of the {how}")
    everything = []
    for *_, other in faults:
        number, its = next(iter(columns[other][1].items()))
        everything.append(flag("ignore", tables[number].header[its]))
    if meaning == _Meaning.RECORD:
        ways = [each for each in ways if "--where" not in each]
    return MixedRows(
        f"{table.place(record['index'], column)}: the rows of {whose} differ in it "
        f"({some(map(repr, held), 6)}), so they may not be counts of the same animals. You can "
        f"{'; or '.join(ways)}. If they are, set ignore= ({' '.join(everything)}).",
        label, held,
    )  # fmt: skip
