"""Survey dates, and the season that they fall in."""

import re
from collections.abc import Callable
from datetime import date

import numpy as np

from sslbayes._core import limits
from sslbayes._core.errors import DataError, some
from sslbayes.io._tables import cells as _cells
from sslbayes.io._tables.grids import Cell
from sslbayes.io._tables.notes import flag, option
from sslbayes.io._tables.table import Table
from sslbayes.io._tables.vocabulary import YEARS, key, text, words

_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
_LAST_DAY = np.array([31, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_TIME = re.compile(r"[T ]\d{1,2}:\d\d.*")
_TIMES = ("year", "month", "day", "day_of_year", "date")


class _Default(tuple[str, str]):
    """Tells the season that nobody asked for from the same days given on purpose."""


BREEDING_SEASON: tuple[str, str] = _Default(("06-01", "07-31"))
WHOLE_YEAR = (101, 1231)


def _month_named(word: str) -> int:
    word = word.casefold().rstrip(".")
    fits = (i for i, name in enumerate(_MONTHS, 1) if len(word) > 2 and name.startswith(word))
    return next(fits, 0)


def find_times(table: Table, staged: bool = True) -> None:
    """Settle which columns say when, going by their cells where a header misleads or is new."""
    roles = table.roles
    for role in ("day", "day_of_year", "date", "year", "month"):
        if role in roles and not table.distinct(roles[role]) and len(roles.keys() & _TIMES) > 1:
            table.ignored.add(roles.pop(role))
    for role in ("day", "day_of_year", "year"):
        if role in roles and "date" not in roles and _all(table, roles[role], _readings):
            roles["date"] = roles.pop(role)
    if "date" in roles and _all(table, roles["date"], is_year):
        table.ignored.add(column := roles.pop("date"))
        roles.setdefault("year", column)
    for role in ("day", "date"):
        if role in roles and not roles.keys() & {"month", "day_of_year"}:
            days = {text(each) for each in table.distinct(roles[role])} - {"99"}
            if all(x.isdecimal() and len(x) < 4 for x in days) and any(int(x) > 31 for x in days):
                roles["day_of_year"] = roles.pop(role)
    if not table.chosen("year"):
        _find_year(table, staged)


def _all(table: Table, column: int, test: Callable[[Cell], object]) -> bool:
    values = table.distinct(column)
    return bool(values) and all(map(test, values))


def is_year(value: Cell) -> bool:
    return bool(_cells.split_year(value) or re.fullmatch(r"(1[7-9]|2[01])\d\d", text(value)))


def _find_year(table: Table, staged: bool) -> None:
    roles, header = table.roles, table.header
    dated = bool(roles.keys() & {"year", "date"})
    yearly = sum(bool(re.search(r"\d{4}", each)) for each in header) > 1
    if yearly and not dated and not (header[0] == "column 1" and _all(table, 0, is_year)):
        return  # A column a year.
    found = [
        i for i in table.others()
        if (words(header[i]) & YEARS or key(header[i]).endswith("year")
            or key(header[i]) in ("time", "t", "period", "column1", "x"))
        and (_all(table, i, is_year) or (key(header[i]) != "x" and _cells.numbered(table, i)))
    ]  # fmt: skip
    if dated:
        # Where both are given, the season is what holds a summer's surveys together.
        found = [i for i in found if _names_season(header[i]) and _all(table, i, is_year)]
        if staged or len(found) != 1 or any(map(table.is_missing, table.cells[found[0]])):
            return
        table.note(f"dated the counts by {header[found[0]]!r}.")
        if "year" in roles:
            table.ignored.add(roles["year"])
    if len(found) == 1:
        roles["year"] = found[0]


def guess_time(table: Table) -> None:
    """Where no header is known to say when, take the one column of years, or the first of dates."""
    years = [i for i in table.others() if _all(table, i, is_year)]
    dates = [i for i in table.others() if _all(table, i, _readings)]
    if len(years) != 1 and not dates:
        table.require("year")
    role, column = ("year", years[0]) if len(years) == 1 else ("date", dates[0])
    table.roles[role] = column
    table.note(f"read {table.header[column]!r} as the {role}; if not, set columns= (--column).")


def _names_season(label: str) -> bool:
    return bool(words(label) & {"season", "winter"})


def years_are_seasons(table: Table) -> bool:
    """Whether the year column names seasons, which no date then moves."""
    column = table.roles.get("year")
    return column is not None and bool(
        _names_season(table.header[column]) or _cells.split_year(table.cells[column][0])
    )


def season_years(
    table: Table, bounds: tuple[int, int], day_first: bool | None, first_year: int | None = None,
    as_stated: bool = False,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
    """The year of each row's season, and its month and day, which are 0 if unknown.

    With `as_stated`, a year column is the season's name even where the date is in another year.
    """
    roles = table.roles
    stated = None
    if "year" in roles or "date" not in roles:
        stated = _cells.occasions(table, table.require("year"), first_year)
    year, month, day = _calendar(table, stated, day_first)
    spans = bounds[0] > bounds[1]
    if stated is not None:
        if years_are_seasons(table) or (as_stated and not spans):
            return stated, month, day
        if (apart := year != stated).any():
            rows = some(np.array(table.rows)[apart])
            table.note(f"the date and the year disagree in row {rows}, so the date is used.")
    if not (spans and month.any()):
        return year, month, day
    table.note("the season spans the new year, and is dated by the year in which it ends.")
    ends = year + ((100 * month + day >= bounds[0]) | ((month == bounds[0] // 100) & (day == 0)))
    if stated is not None and (undated := month == 0).any():
        # An undated year must mean what the dated ones do.
        shifts = np.unique((ends - stated)[in_season(month, day, bounds)[1] & ~undated])
        problem = (
            "has no month, and the dated rows do not show whether its season starts or ends in "
            "that year. Give it a month, or write every year as a season, such as 2010/11."
        )
        _cells.refuse(table, roles["year"], undated & (len(shifts) != 1), problem)
        ends[undated] += shifts[0]
        side = "starts" if shifts[0] else "ends"
        table.note(f"took an undated year as that in which its season {side}, like the dated ones.")
    return ends, month, day


def _calendar(
    table: Table, stated: np.ndarray | None, day_first: bool | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    roles = table.roles
    if stated is not None and ("month" in roles or "date" not in roles):
        if "day_of_year" in roles and "month" not in roles:
            return stated, *_from_day_of_year(table, stated)
        month, day = _part(table, "month", 12), _part(table, "day", 31)
        if "day" in roles:
            _cells.refuse(table, roles["day"], day > _LAST_DAY[month], "is not in that month.")
        return stated, month, day
    year, month, day = _dates(table, roles["date"], day_first).T
    if stated is None:
        _cells.refuse(table, roles["date"], year == 0, "gives no year.")
        _cells.note_future(table, year)
        return year, month, day
    # A season that spans the new year may be labelled with either of its years.
    year = np.where(year > 0, year, stated)
    _cells.refuse(table, roles["date"], abs(year - stated) > 1, "is not in the row's year.")
    return year, month, day


def _from_day_of_year(table: Table, year: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    column = table.roles["day_of_year"]
    days = np.floor(_cells.numbers(table, column, advice=_or_ignore(table, column)))
    problem = f"is not a day of the year.{_or_ignore(table, column)}"
    _cells.refuse(table, column, (days < 1) | (days > 366), problem)
    known = ~np.isnan(days)
    dates = (year - 1970).astype("M8[Y]") + np.where(known, days - 1, 0).astype("m8[D]")
    months = dates.astype("M8[M]")
    _cells.refuse(table, column, (days == 366) & (months.astype(int) % 12 == 0), problem)
    return (months.astype(int) % 12 + 1) * known, ((dates - months).astype(int) + 1) * known


def _or_ignore(table: Table, column: int) -> str:
    if "year" not in table.roles:
        return ""
    return f" To do without the column, set ignore= ({flag('ignore', table.header[column])})."


def _part(table: Table, role: str, most: int) -> np.ndarray:
    found = np.zeros(len(table.rows), np.int64)
    if role in table.roles:
        column = table.roles[role]
        labels, known = _cells.labels(table, column), {}
        for value in set(labels):
            digits = re.fullmatch(r"(\d{1,2})([.,]0+)?", value or "0")
            named = _month_named(value) if role == "month" and not digits else 0
            known[value] = int(digits[1]) % 99 if digits else named or -1
        found = np.array([known[each] for each in labels], np.int64)
        bad = (found < 0) | (found > most)
        problem = f"is not a {role}. Leave an unknown one empty, or 99.{_or_ignore(table, column)}"
        _cells.refuse(table, column, bad, problem)
    return found


def _readings(value: Cell) -> dict[bool, date]:
    """The dates that `value` may be, by whether the day is written first."""
    if isinstance(value, date):
        return dict.fromkeys((True, False), value)
    spelled = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", _TIME.sub("", text(value)))
    spelled = re.sub(r"^(\d{4}-\d\d-\d\d)/[\d-]+$", r"\1", spelled)  # The start of a range.
    parts = re.split(r"[-/., ]+", spelled)
    if len(parts) != 3:
        return {}
    a, b, c = (int(part) if part.isdecimal() else _month_named(part) for part in parts)
    if len(parts[0]) == 4 and parts[0].isdecimal():
        orders = (a, b, c), (a, b, c)
    else:
        by_day, by_month = (c, b, a), (c, a, b)
        orders = (
            by_month if parts[0].isalpha() else by_day,
            by_day if parts[1].isalpha() else by_month,
        )
    found = {}
    for day_first, order in zip((True, False), orders, strict=True):
        try:
            found[day_first] = date(*order)
        except (ValueError, OverflowError):
            continue
    return found


def _dates(table: Table, column: int, day_first: bool | None) -> np.ndarray:
    values = table.cells[column]
    vague = {each: part for each in table.distinct(column) if (part := _partial_date(each))}
    readings = {each: _readings(each) for each in table.distinct(column) if each not in vague}
    orders = {True, False} if day_first is None else {day_first}
    for value, found in readings.items():
        orders &= {
            order for order, each in found.items()
            if limits.FIRST_YEAR <= each.year <= limits.LAST_YEAR
        }  # fmt: skip
        if not orders:
            problem = f"{text(value)!r} is not a date like the others. Write it as 2002-06-14."
            problem += _or_ignore(table, column)
            raise table.error(values.index(value), column, problem)
    for value, found in readings.items():
        if len({found[order] for order in orders}) > 1:
            problem = f"{value!r} may have the day or the month first. "
            problem += "Set day_first= (--day-first or --month-first)."
            raise table.error(values.index(value), column, problem)
    order = orders.pop()
    parts = {value: found[order].timetuple()[:3] for value, found in readings.items()}
    parts |= vague
    return np.array([parts.get(value, (0, 0, 0)) for value in values], np.int64)


def years_of(table: Table, column: int) -> np.ndarray:
    """The year of each date, for which the order of day and month does not matter."""
    known = {}
    for each in dict.fromkeys(table.cells[column]):
        found = [day.year for day in _readings(each).values()] or _partial_date(each) or [0]
        known[each] = found[0]
    year = np.array([known[each] for each in table.cells[column]], np.int64)
    bad = (year < limits.FIRST_YEAR) | (year > limits.LAST_YEAR)
    _cells.refuse(table, column, bad, "gives no year. Write it as 2002-06-14.")
    _cells.note_future(table, year)
    return year


def _partial_date(value: Cell) -> tuple[int, int, int] | None:
    """A year alone, or a year and month as in 2002-06 or June 2002."""
    spelled = re.sub(r"^([A-Za-z]+)[ -](\d{4})$", r"\2-\1", text(value))
    found = re.fullmatch(r"((?:1[7-9]|2[01])\d\d)(?:-(0[1-9]|1[0-2]|[A-Za-z]+))?", spelled)
    if not found or not found[2]:
        return (int(found[1]), 0, 0) if found else None
    month = int(found[2]) if found[2].isdecimal() else _month_named(found[2])
    return (int(found[1]), month, 0) if month else None


def season_bounds(season: tuple[str, str] | None) -> tuple[int, int]:
    """A season's first and last day, each as 100 * month + day."""
    try:
        first, last = (
            date(2000, *map(int, each.split("-")))
            for each in (("01-01", "12-31") if season is None else season)
        )
    except (ValueError, TypeError, AttributeError, OverflowError):
        raise DataError(
            f"{option('season')} must be two days as month-day, such as 06-01 and 07-31, "
            f"not {season!r}."
        ) from None
    return 100 * first.month + first.day, 100 * last.month + last.day


def in_season(
    month: np.ndarray, day: np.ndarray, bounds: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Whether each survey was surely in the season, and whether it may have been."""
    calendar = np.array([100 * m + d for m in range(1, 13) for d in range(1, _LAST_DAY[m] + 1)])
    after, before = calendar >= bounds[0], calendar <= bounds[1]
    inside = after & before if bounds[0] <= bounds[1] else after | before
    surely, maybe = np.zeros((2, len(month)), bool)
    for m, d in zip(*np.divmod(np.unique(100 * month + day), 100), strict=True):
        days = (calendar // 100 == m) & ((calendar % 100 == d) | (d == 0)) | (m == 0)
        rows = (month == m) & (day == d)
        surely[rows], maybe[rows] = inside[days].all(), inside[days].any()
    return surely, maybe
