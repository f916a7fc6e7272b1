"""A table's columns as numbers, years, names and positions."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from numbers import Integral

import numpy as np

from sslbayes._core import limits
from sslbayes._core.errors import DataError, some
from sslbayes.io._geography import wrap
from sslbayes.io._tables.grids import Cell
from sslbayes.io._tables.notes import option
from sslbayes.io._tables.table import Table
from sslbayes.io._tables.vocabulary import key, text, words

_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_EITHER = re.compile("|".join(each.pattern for each in _NUMBER.values()), re.ASCII)
# Most cells are of these forms, which need no cleaning.
_PLAIN = {".": re.compile(r"-?[0-9]+(\.[0-9]+)?").fullmatch, ",": re.compile("-?[0-9]+").fullmatch}
_THREE_PLACES = re.compile(r"[+−-]?\d+[.,]\d{3}")
_ANGLE = re.compile(
    r"([NSEW]?) ?([+-]?)([\d.]+) ?[°º]?"
    r"(?:(?<=[ °º]) ?([\d.]+) ?['′’]?(?:(?<=[ '′’]) ?([\d.]+) ?(?:[\"″”]|'')?)?)? ?([NSEW]?)"
)
_SPLIT_YEAR = re.compile(r"(\d{4}) ?[/_.–—-] ?(\d{4}|\d\d)")
_SIDE_IN_HEADER = re.compile(
    r"(?:[^A-Z/]|(?:LAT|LON|LONG|LNG|TUDE|DEG|DEGREES|DD)(?=W|SOUTH))([SW])(?:OUTH|EST)?\W*$"
)


def _parse(value: str, mark: str) -> float | None:
    """The number that `value` spells if `mark` is the decimal mark."""
    if _PLAIN[mark](value):
        return float(value)
    value = value.replace("−", "-")
    if not _NUMBER[mark].fullmatch(value):
        return None
    return float(re.sub(rf"[^\deE+\-{mark}]", "", value).replace(",", "."))


def _marks(values: Iterable[Cell]) -> set[str]:
    """The decimal marks proved by values that can be read only one way."""
    found: set[str] = set()
    for value in set(values):
        if isinstance(value, str) and ("," in value or ("." in value and "." not in found)):
            fits = [mark for mark in ".," if _parse(value, mark) is not None]
            found.update(fits if len(fits) == 1 else ())
    return found


def _decimal_mark(table: Table, column: int, whole: bool) -> str:
    """Settle whether 1,234 and 1.234 are above a thousand, or refuse to."""
    values = table.cells[column]
    if table.options.decimal:
        return table.options.decimal
    usual = "," if table.delimiter == ";" else "."
    if proved := _marks(values):
        return proved.pop() if len(proved) == 1 else usual
    texts = (each for each in dict.fromkeys(values) if isinstance(each, str))
    value = next(filter(_THREE_PLACES.fullmatch, texts), "")
    if not value:
        return usual
    proved = _marks(each for other in table.cells for each in other)
    mark = next(iter(proved)) if len(proved) == 1 else usual
    grouped = mark not in value
    if whole and grouped and len(proved) != 1:
        table.note(f"read {value} as {_parse(value, mark):.0f}; if not, set {option('decimal')}.")
    # Three decimals in a whole number are doubtful whatever the other columns show.
    if grouped == whole or (len(proved) == 1 and not whole):
        return mark
    raise table.error(
        values.index(value), column,
        f"{value} may have a decimal mark or a thousands separator. "
        f"Give the decimal mark with {option('decimal')}.",
    )  # fmt: skip


def shared_mark(table: Table, columns: Iterable[int]) -> str | None:
    """The decimal mark that columns of one kind of number prove between them."""
    proved = _marks(each for column in columns for each in table.cells[column])
    return table.options.decimal or (proved.pop() if len(proved) == 1 else None)


def is_numeric(table: Table, column: int, quiet: bool = False) -> bool:
    """Whether a column is meant as numbers: most of its filled cells are, or none is filled."""
    if table.header[column] in table.classes:
        return False
    tally = Counter(table.cells[column])
    numeric = filled = 0
    for each, times in tally.items():
        if not table.is_missing(each):
            filled += times
            if isinstance(each, float) or _EITHER.fullmatch(str(each).replace("−", "-")):
                numeric += times
    if 0 < 2 * numeric < filled and not quiet:
        table.note(f"column {table.header[column]!r} is mostly text, so its numbers are not used.")
    return 2 * numeric >= filled


def variable_names(table: Table) -> dict[str, int]:
    """The columns that have no role, by their headers in lower case with underscores."""
    names: dict[str, int] = {}
    for column in table.others():
        name = re.sub(r"\W+", "_", table.header[column].lower()).strip("_")
        if not name or name in names or name in table.roles:
            raise DataError(
                f"{table.name}, column {table.header[column]!r}: needs a name of its own."
            )
        names[name] = column
    return names


def numbers(
    table: Table, column: int, low: float = -math.inf, high: float = math.inf, whole: bool = False,
    mark: str | None = None, advice: str = "",
) -> np.ndarray:  # fmt: skip
    """A column as floats, NaN where missing. `whole` says that fractions would be unusual."""
    mark = mark or _decimal_mark(table, column, whole)
    hint = f"If it stands for no value, list it in {option('missing')}.{advice}"
    values = table.cells[column]
    known: dict[Cell, float] = {}
    for value in dict.fromkeys(values):
        if table.is_missing(value):
            known[value] = math.nan
            continue
        number = value if isinstance(value, float) else _parse(str(value), mark)
        if number is None or math.isinf(number):
            problem = f"{text(value)[:60]!r} is not a number. {hint}"
            if re.fullmatch(r"(~|c\.|ca\.?|[<>≥≤])? ?\d[\d,. –-]*[*+?a-z]?", text(value)):
                problem = f"{text(value)!r} is not a number. Write just the best estimate. {hint}"
            if number is None and _marks([value]):
                problem = f"{value!r} does not have {mark!r} as its decimal mark. "
                problem += f"Correct it, or set {option('decimal')}."
        elif number < low:
            problem = f"{text(value)} is {f'below {low:g}' if low else 'negative'}. {hint}"
        elif number > high:
            problem = f"{text(value)} is over the limit of {high:,}."
        else:
            known[value] = number + 0.0  # No negative zero.
            continue
        raise table.error(values.index(value), column, problem)
    return np.array([known[value] for value in values])


def refuse(table: Table, column: int, bad: np.ndarray, problem: str) -> None:
    """Raise at the first cell where `bad` holds."""
    if bad.any():
        index = int(bad.argmax())
        value = text(table.cells[column][index])
        raise table.error(index, column, f"{repr(value) if value else 'an empty cell'} {problem}")


def split_year(value: Cell) -> int:
    """The year in which a season written like 2010/11 ends, or 0 if it is not so written."""
    found = _SPLIT_YEAR.fullmatch(value) if isinstance(value, str) else None
    end = int(found[1]) + 1 if found else 0
    return end if found and "." not in found[0] and found[2] in (str(end), str(end)[2:]) else 0


def years(table: Table, column: int, past: bool = True) -> np.ndarray:
    """A column of calendar years. If they should be `past`, one still to come is noted."""
    ends = {each: split_year(each) for each in dict.fromkeys(table.cells[column])}
    if any(ends.values()):
        values = np.array([ends[each] for each in table.cells[column]], float)
        problem = "is not a season like the others. Write all as 2010/11, or all as one year."
        refuse(table, column, values == 0, problem)
        first_season = next(iter(ends))
        table.note(f"dated each season by its end, so {first_season} is {ends[first_season]}.")
    else:
        values = numbers(table, column, whole=True)
    first, last = limits.FIRST_YEAR, limits.LAST_YEAR
    good = (values >= first) & (values <= last) & (values == np.round(values))
    refuse(table, column, ~good, f"is not a four-digit year from {first} to {last}.")
    if past:
        note_future(table, values)
    return values.astype(np.int64)


def note_future(table: Table, found: np.ndarray, by_row: bool = True) -> None:
    if (late := found > date.today().year).any():
        rows = f" (row {some(np.array(table.rows)[late])})" if by_row else ""
        listed = some(np.unique(found[late]).astype(int))
        table.note(f"the year {listed}{rows} is in the future. Is it mistyped?")


def numbered(table: Table, column: int) -> bool:
    """Whether a column counts years from 1. Two-digit years have a leading zero, or a long gap."""
    cells = table.unfiltered[column] if column < len(table.unfiltered) else table.cells[column]
    labels = {text(each) for each in set(cells)}
    if not all(re.fullmatch(r"[1-9]\d{0,2}", each) for each in labels):
        return False
    found = sorted(map(int, labels))
    return found[0] == 1 and bool(np.diff(found, prepend=0).max() <= 10)


def occasions(table: Table, column: int, first_year: int | None, past: bool = True) -> np.ndarray:
    """A column of calendar years, or of years numbered from 1, which `first_year` then dates."""
    if first_year is None and not numbered(table, column):
        return years(table, column, past)
    values = numbers(table, column, whole=True)
    problem = f"is not a year's number, counting from 1, as {option('first_year')} needs."
    refuse(table, column, ~((values >= 1) & (values < 1000) & (values % 1 == 0)), problem)
    if first_year is None:
        table.note(f"years are numbered from 1. Date them with {option('first_year')}.")
    return values.astype(np.int64) + (first_year or 1) - 1


def checked_first_year(first_year: int | None) -> int | None:
    if first_year is not None and not (
        isinstance(first_year, Integral) and 1 <= first_year <= limits.LAST_YEAR
    ):
        raise DataError(f"{option('first_year')} must be a year, not {first_year!r}.")
    return first_year


def labels(table: Table, column: int) -> list[str]:
    """A column as text, "" where missing."""
    cells = table.cells[column]
    known = {each: "" if table.is_missing(each) else text(each) for each in set(cells)}
    return [known[each] for each in cells]


def site_names(table: Table, column: int) -> list[str]:
    names = [text(each) for each in table.cells[column]]
    refuse(table, column, np.array(names, object) == "", "names no site. Fill it in on every row.")
    return names


def one_spelling(names: Sequence[str], what: str, notes: list[str]) -> list[str]:
    """Give names that differ only in letter case the spelling that comes first."""
    first: dict[str, str] = {}
    spelled = {name: first.setdefault(name.casefold(), name) for name in dict.fromkeys(names)}
    if merged := [f"{old!r} as {new!r}" for old, new in spelled.items() if old != new]:
        notes.append(f"Merged {what} names that differ in letter case: {some(merged)}.")
    # These are not merged, since "1.1" and "11" may well be two places.
    alike = defaultdict(list)
    for name in first.values():
        alike[key(name)].append(repr(name))
    if pairs := [" and ".join(each) for each in alike.values() if len(each) > 1]:
        notes.append(f"Kept apart {what} names that differ only in punctuation: {some(pairs)}.")
    return [spelled[name] for name in names]


def degrees(table: Table, role: str) -> np.ndarray:
    """The "latitude" or "longitude" column in degrees north, or east from -180 to 180."""
    column = table.require(role)
    sides, low, high = ("NS", -90, 90) if role == "latitude" else ("EW", -180, 360)
    # A header such as "Longitude (°W)" gives the side of values that carry none. "E-W" does not.
    label = table.header[column]
    both = words(label) & {"n", "north", "e", "east"}
    stated = None if both else _SIDE_IN_HEADER.search(label.upper())
    values = table.cells[column]
    known: dict[Cell, float] = {}
    for value in dict.fromkeys(values):
        if table.is_missing(value):
            known[value] = math.nan
            continue
        angle = _angle(value, sides, stated[1] if stated else "")
        if angle is None or not low <= angle <= high:
            raise table.error(values.index(value), column, _no_angle(value, role))
        known[value] = angle
    angles = np.array([known[value] for value in values])
    return angles if role == "latitude" else wrap(angles)


def _angle(value: Cell, sides: str, default: str) -> float | None:
    if not default and isinstance(value, str) and _PLAIN["."](value):
        return float(value)
    spelled = text(value).upper().replace(",", ".").replace("−", "-")
    if (plain := _parse(spelled, ".")) is not None and " " not in spelled and not default:
        return plain
    match = _ANGLE.fullmatch(spelled)
    if not match:
        return None
    before, sign, *parts, after = match.groups()
    side = before + after or default
    if side not in ("", *sides) or (sign and side == sides[0]):
        return None
    try:
        whole, minutes, seconds = (float(part or 0) for part in parts)
    except ValueError:
        return None
    size = whole + minutes / 60 + seconds / 3600
    if minutes >= 60 or seconds >= 60:
        return None
    return -size if sign == "-" or side == sides[1] else size


def _no_angle(value: Cell, role: str) -> str:
    other = "EW" if role == "latitude" else "NS"
    angle = _angle(value, other, "")
    swapped = angle is not None and -180 <= angle <= (360 if role == "latitude" else 90)
    return f"{text(value)!r} is not a {role}." + " Are latitude and longitude swapped?" * swapped
