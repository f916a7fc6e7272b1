"""What a history's codes mean, and the records that every layout of resights becomes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import nan

import numpy as np
import pandas as pd

from sslbayes._core.errors import DataError, some, unknown
from sslbayes.io._tables.grids import cell
from sslbayes.io._tables.table import key, text

# Each state as (seen, birth).
STATES = {
    "birth": (1.0, 1.0),
    "no birth": (1.0, 0.0),
    "seen": (1.0, nan),
    "not seen": (0.0, nan),
    "not surveyed": (nan, nan),
    "unseen birth": (0.0, 1.0),
    "unseen no birth": (0.0, 0.0),
}
_WORDS = {key(each): each for each in STATES} | {
    "pup": "birth", "withpup": "birth", "breeder": "birth", "nopup": "no birth",
    "nonbreeder": "no birth", "unknown": "seen", "unseen": "not seen",
}  # fmt: skip
# 1 and 2 are not here, as studies use them both ways round.
_USUAL = {"0": "not seen", ".": "not surveyed", "b": "birth", "n": "no birth", "u": "seen"}
CODES = "codes= (--code, or `codes` in a specification)"


@dataclass
class Records:
    """A row for each animal and year: `animal`, `year`, `seen`, `birth` and `row`."""

    name: str
    frame: pd.DataFrame
    covariates: dict[str, np.ndarray] = field(default_factory=dict)
    numbered: bool = False  # Whether the source numbers its occasions, and does not date them.


def code_book(codes: Mapping[object, str] | None) -> dict[str, str]:
    """The state of each code, in lower case."""
    if not isinstance(codes or {}, Mapping):
        raise DataError(f"{CODES} must map codes to states, as in {{'1': 'birth'}}.")
    book = dict(_USUAL)
    for code, state in (codes or {}).items():
        if key(state) not in _WORDS:
            raise DataError(f"{CODES}: {unknown('state', state, STATES)}")
        book[text(cell(code)).casefold()] = _WORDS[key(state)]
    return book


def state_of(code: str, book: dict[str, str]) -> str | None:
    return book.get(code.casefold()) or _WORDS.get(key(code))


def decode(codes: list[str], book: dict[str, str], place: Callable[[int], str]) -> np.ndarray:
    """(code, 2): seen and birth. An empty code gives NaN for both."""
    states = {"": (nan, nan)}
    distinct = list(dict.fromkeys(codes))
    for code in filter(None, distinct):
        state = state_of(code, book)
        if state is None and set(distinct) <= {"", ".", "0", "1"}:
            raise no_breeding_state(place(codes.index(code)), "The only codes are 0 and 1.")
        if state is None:
            raise DataError(
                f"{place(codes.index(code))}: unknown code {code[:40]!r}. Give each of the codes "
                f"({some(sorted(filter(None, distinct)))}) a state with {CODES}, as in "
                f"{code[:40]}=birth. The states are: {', '.join(STATES)}."
            )
        states[code] = STATES[state]
    return np.array([states[each] for each in codes]).reshape(-1, 2)


def no_breeding_state(place: str, why: str) -> DataError:
    return DataError(
        f"{place}: no breeding state is recorded, here or for any other animal. {why} Natality "
        "needs to know which sightings were with a pup and which without."
    )


def whose(name: str, row: object, animal: object, year: object) -> str:
    """A record's place, for messages."""
    return f"{name}{f', row {row}' if row else ''}, animal {str(animal)!r}, year {year}"
