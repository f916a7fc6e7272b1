"""One table of resights, long or with a row an animal, as records."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from sslbayes._core import limits
from sslbayes._core.errors import DataError, some
from sslbayes.io._readers.states import Records, decode, no_breeding_state, state_of, whose
from sslbayes.io._tables import cells as _cells
from sslbayes.io._tables.notes import flag, option
from sslbayes.io._tables.table import Table, key, text

ROLES = ("animal", "year", "seen", "birth", "state", "history", "frequency")
_ANSWERS = {"": np.nan, "?": np.nan, "unknown": np.nan}
_ANSWERS |= dict.fromkeys(["1", "true", "t", "yes", "y"], 1.0)
_ANSWERS |= dict.fromkeys(["0", "false", "f", "no", "n"], 0.0)


def table_records(
    table: Table, book: dict[str, str], first_year: int | None, prefix: str
) -> Records:
    """`prefix` tells the unnamed animals of two tables apart."""
    history, frequency = (table.roles.pop(each, None) for each in ("history", "frequency"))
    wide = {} if "year" in table.roles else _year_columns(table)
    numbered = False
    by_row = "year" in table.roles and table.roles.keys() & {"birth", "state"}
    if not wide and not by_row:
        columns = _numbered_columns(table) if history is None else _split(table, history)
        if numbered := bool(columns):
            wide = {column: (first_year or 1) + i for i, column in enumerate(columns)}
            if first_year is None:
                table.note(f"occasions are numbered from 1. Date them with {option('first_year')}.")
    if wide:
        animals = _animals(table, wide, frequency, numbered, book, prefix)
        index = np.repeat(np.arange(len(animals)), len(wide))
        years = np.tile(list(wide.values()), len(animals))
    else:
        animals = _names(table, table.require("animal"))
        index, column = np.arange(len(animals)), table.require("year")
        numbered = _cells.numbered(table, column)
        years = _cells.occasions(table, column, first_year if numbered else None)
    rows = np.array(table.rows)[index]

    def place(i: int) -> str:
        return whose(table.name, rows[i], animals[index[i]], years[i])

    if wide:
        codes = zip(*(_words(table, each) for each in wide), strict=True)
        seen, birth = decode([code for row in codes for code in row], book, place).T
        blank = np.array([_words(table, each) for each in wide]).T.ravel() == ""
    else:
        seen, birth, blank = _long(table, book, place)
    frame = pd.DataFrame(
        {"animal": animals[index], "year": years, "seen": seen, "birth": birth, "row": rows}
    )
    if not (seen == 0).any():
        # A table that never says "not seen" can only be saying it with its blanks.
        frame = frame[~blank | ~np.isnan(birth)]
        frame = frame.assign(seen=frame["seen"].mask(blank[frame.index], 0.0))
    covariates = {name: each[index][frame.index] for name, each in _covariates(table).items()}
    return Records(table.name, frame.reset_index(drop=True), covariates, numbered)


def _names(table: Table, column: int) -> np.ndarray:
    animals = np.array([text(each) for each in table.cells[column]], object)
    _cells.refuse(table, column, animals == "", "names no animal. Fill it in on every row.")
    return animals


def _animals(
    table: Table, wide: dict[int, int], frequency: int | None, numbered: bool,
    book: dict[str, str], prefix: str,
) -> np.ndarray:  # fmt: skip
    """Each row's animal, once a row with a frequency has become that many rows."""
    table.ignored |= set(wide)
    if "animal" not in table.roles:
        for column in table.others():
            unique = len(table.distinct(column)) == len(table.rows) > 2
            if unique and not _cells.is_numeric(table, column, quiet=True):
                table.note(f"read {table.header[column]!r} as the animal's name.")
                table.roles["animal"] = column
                break
    if "animal" in table.roles:
        names = _names(table, table.roles["animal"])
    else:
        table.note("has no animal column, so each is named by its row.")
        names = np.array([f"{prefix}row {each}" for each in table.rows], object)
    # Beside a name and dated columns, a frequency is more likely that of her radio tag.
    if frequency is None or not (
        numbered or table.chosen("frequency") or "animal" not in table.roles
    ):
        return names
    advice = f"If it is not, set ignore= ({flag('ignore', table.header[frequency])})."
    times = _cells.numbers(table, frequency, whole=True)
    _cells.refuse(table, frequency, times % 1 != 0, f"must be a number of animals. {advice}")
    limits.check_histories(table.name, int(abs(times).sum()), len(wide))
    if not times.any():
        raise DataError(f"{table.name}: every frequency is zero.")
    table.ignored.add(frequency)
    codes = {column: _words(table, column) for column in wide}
    for i in np.flatnonzero(times < 0):
        for column in reversed(wide):
            code = codes[column][i]
            if code and state_of(code, book) not in ("not seen", "not surveyed"):
                break
            table.cells[column][i] = "not surveyed"
    if (times != 1).any():
        table.note(
            f"read {table.header[frequency]!r} as the number of animals with each history, who if "
            f"it is negative leave the study at their last sighting. {advice}"
        )
    copies = abs(times).astype(int)
    table.keep(np.repeat(np.arange(len(times)), copies).tolist())
    pairs = zip(names, copies, strict=True)
    return np.array([x + f" no. {i + 1}" * int(n > 1) for x, n in pairs for i in range(n)], object)


def _split(table: Table, column: int) -> list[int]:
    """Add a column for each occasion of histories like "BN0B" or "B N 0 B"."""
    cells = table.cells[column]
    inexact = np.array([isinstance(each, float) and each > 1e15 for each in cells])
    _cells.refuse(table, column, inexact, "was stored as a number, which lost digits. Use text.")
    written = [text(each) for each in cells]
    _cells.refuse(table, column, np.array(written) == "", "is no history.")
    longest = max(map(len, written))
    bare = all(each.isdecimal() and (each[0] != "0" or each == "0") for each in written)
    if bare and min(map(len, written)) < longest:
        table.note("put back the leading zeros that the histories lost by being kept as numbers.")
        written = [each.zfill(longest) for each in written]
    codes = [re.split(r"[,; ]+", x) if re.search("[,; ]", x) else list(x) for x in written]
    uneven = np.array([len(each) != len(codes[0]) for each in codes])
    _cells.refuse(table, column, uneven, f"does not have {len(codes[0])} occasions like the first.")
    limits.check_histories(table.name, len(codes), len(codes[0]))
    table.ignored.add(column)
    return [table.add(f"occasion {i}", x) for i, x in enumerate(zip(*codes, strict=True), 1)]


def _numbered_columns(table: Table) -> list[int]:
    """The columns headed 1, 2, 3, or V1, V2, V3 and the like."""
    pattern = re.compile(r"(?:[xvty]|yr|year|time|ch|occ|occasion)?(\d{1,3})")
    found = {i: int(m[1]) for i in table.others() if (m := pattern.fullmatch(key(table.header[i])))}
    return list(found) if list(found.values()) == list(range(1, max(len(found), 2) + 1)) else []


def _words(table: Table, column: int) -> list[str]:
    return [re.sub(r"^(\d+)[.,]0+$", r"\1", each) for each in _cells.labels(table, column)]


def _year_columns(table: Table) -> dict[int, int]:
    found = {}
    for column in table.others():
        label = table.header[column]
        if match := re.fullmatch(r"(?:x|y|yr|year)?[ _.]?(\d{4})(?:\.0+)?", label.casefold()):
            found[column] = int(match[1])
        elif season := _cells.split_year(label):
            found[column] = season
            table.note("dated each season by the year in which it ends.")
        in_range = limits.FIRST_YEAR <= found.get(column, 0) <= limits.LAST_YEAR
        if re.search(r"\d{4}", label) and not in_range:
            raise DataError(
                f"{table.name}, column {label!r}: not plainly one year's codes. Head it with just "
                f"the year, or leave it out with ignore= ({flag('ignore', label)})."
            )
    _cells.note_future(table, np.array(list(found.values())), by_row=False)
    return found


def _long(
    table: Table, book: dict[str, str], place: Callable[[int], str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Seen, birth, and whether the cell that says if she was seen is empty."""
    if "birth" not in table.roles:
        if "state" not in table.roles:
            why = f"There is no 'birth' column among {some(map(repr, table.header))}; if it has "
            why += "another name, set columns={'birth': NAME} (--column birth=NAME)."
            raise no_breeding_state(place(0), why)
        codes = _words(table, table.roles["state"])
        seen, birth = decode(codes, book, place).T
        if "seen" in table.roles:
            stated = _answers(table, "seen", place)
            for i in np.flatnonzero(stated == 1 - seen)[:1]:
                raise DataError(f"{place(i)}: the code {codes[i]!r} contradicts the seen column.")
            seen = np.where(np.isnan(seen), stated, seen)
        return seen, birth, (np.array(codes) == "") & np.isnan(seen)
    table.roles.pop("state", None)  # Beside births it is a covariate, such as Alaska.
    birth = _answers(table, "birth", place)
    if "seen" in table.roles:
        seen = _answers(table, "seen", place)
        return seen, birth, np.isnan(seen)
    for column in table.others():
        # Zeros and ones that say where births are unknown are the seen column by another name.
        flags = np.array([_ANSWERS.get(x.casefold(), np.nan) for x in _words(table, column)])
        if set(flags) == {0, 1} and not (birth[flags == 0] == 1).any():
            table.require("seen")
    table.note("has no seen column, so each row is read as a sighting.")
    return np.ones(len(birth)), birth, np.zeros(len(birth), bool)


def _answers(table: Table, role: str, place: Callable[[int], str]) -> np.ndarray:
    words = _words(table, table.roles[role])
    for word in dict.fromkeys(words):
        if word.casefold() not in _ANSWERS:
            raise DataError(
                f"{place(words.index(word))}: unknown code {word[:40]!r} in column "
                f"{table.header[table.roles[role]]!r}. Write 1 or 0, or leave it empty if unknown."
            )
    return np.array([_ANSWERS[each.casefold()] for each in words])


def _covariates(table: Table) -> dict[str, np.ndarray]:
    found = {}
    for name, column in _cells.variable_names(table).items():
        if name in (*ROLES[:4], "record", "row", "sample", "chain", "draw"):
            table.note(f"ignored the column {table.header[column]!r}, whose name is taken.")
            continue
        words = _cells.labels(table, column)
        # Classes such as 1, 2 and 3+ are mostly numbers, but are not meant as numbers.
        classes = any(
            re.fullmatch(r"[<>≤≥]=? ?\d+|\d+ ?(\+|[-–] ?\d+)", each) for each in set(words)
        )
        if not classes and _cells.is_numeric(table, column):
            found[name] = _cells.numbers(table, column)
        else:
            spelled = _cells.one_spelling(words, key(name), table.notes)
            found[name] = np.array([each or None for each in spelled], object)
    return found
