"""The `life_history` table of a specification, as a `LifeHistory`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

from sslbayes._core.arguments import whole_number
from sslbayes._core.errors import DataError
from sslbayes._core.keys import Keys
from sslbayes.viability._life_history import STELLER_SEA_LION, VITAL, LifeHistory

_AGES = {name: getattr(STELLER_SEA_LION, name) for name in ("maturity", "max_age")}
# Plainer names for the fields, as the command's flags have them.
_PLAIN = {"first_birth": "maturity", "juvenile_survival": "max_juvenile_survival"}
_PLAIN |= {"birth_rate": "max_birth_rate"}


class _LifeHistory(Keys):
    species: Literal["steller-sea-lion"] | None = None
    first_birth: int | None = None
    maturity: int | None = None
    max_age: int | None = None
    adult_survival: float | None = None
    juvenile_survival: float | None = None
    max_juvenile_survival: float | None = None
    birth_rate: float | None = None
    max_birth_rate: float | None = None
    female_share: float | None = None
    max_capacity: float | None = None
    survival: list[float] | None = None
    fecundity: list[float] | None = None
    capacity: float | dict[str, float] | None = None
    counted_share: float | None = None


def life_history_of(table: Mapping[str, Any]) -> tuple[LifeHistory, list[str]]:
    """Also gives those of `VITAL` that are the sea lion's only because they were left out."""
    fields = dict(table)
    named = fields.pop("species", None)
    if "first_birth" in fields:
        fields["first_birth"] = whole_number("first_birth", fields["first_birth"]) - 1
    for plain in _PLAIN.keys() & fields.keys():
        if _PLAIN[plain] in fields:
            raise DataError(f"Give `{plain}` or `{_PLAIN[plain]}`, not both.")
        fields[_PLAIN[plain]] = fields.pop(plain)
    if by_age := fields.keys() & {"survival", "fecundity"}:
        if len(by_age) < 2 or fields.keys() & set(VITAL):
            raise DataError(
                "A life table needs both `survival` and `fecundity`. They give the ages and the "
                "rates, so leave those out."
            )
        return LifeHistory.by_age(**fields), []
    assumed = [name for name in VITAL if name not in fields and not named]
    if any(fields.get(x, own) != own for x, own in _AGES.items()) and not named:
        fields.setdefault("max_capacity", None)  # Another species' colonies may be far larger.
    return replace(STELLER_SEA_LION, **fields), assumed
