"""What the model needs to know of a species."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sslbayes._core import limits
from sslbayes._core.arguments import number, whole_number
from sslbayes._core.errors import DataError

_MAX_DAUGHTERS = 10_000
RATES = ("juvenile_survival", "adult_survival", "birth_rate")
# The fields that make the Leslie matrix.
VITAL = ("maturity", "max_age", "adult_survival", "max_juvenile_survival", "max_birth_rate")


@dataclass(frozen=True)
class LifeHistory:
    """The females of a species that breeds once a year, counted just after the births.

    Attributes
    ----------
    maturity
        Females first give birth a year after this age, so 0 is a species that breeds at one.
        Juvenile survival applies up to it, and always in the first year.
    max_age
        The age beyond which none lives.
    adult_survival
        s^adK: yearly survival after that, in an undisturbed population.
    max_juvenile_survival, max_birth_rate
        s^juv max and b^max: their values when the population is sparse. The birth rate is female
        young a breeding female a year.
    female_share
        The share of young that are female.
    max_capacity
        In the paper's scenarios, the upper bound of the prior on a site's female non-pups at
        capacity. By default, 20 times the largest count.
    survival, fecundity
        How the rates differ by age, from 0: see `by_age`. They are scaled so that the highest at
        juvenile, adult and breeding ages are the three rates above.
    capacity
        The most females that there is room for: a number for all the sites together, shared in
        proportion to their highest counts, or a dict with a number for each site.
    counted_share
        A count over the females of all ages that it stands for: 0.6 for the nests of a species in
        which that share nests, or 2 for a full count of both sexes. It is of the non-pups, if both
        stages were counted.
    """

    maturity: int
    max_age: int
    adult_survival: float
    max_juvenile_survival: float
    max_birth_rate: float
    female_share: float = 0.5
    max_capacity: float | None = None
    survival: Sequence[float] | None = None
    fecundity: Sequence[float] | None = None
    capacity: float | Mapping[str, float] | None = field(default=None, hash=False)
    counted_share: float | None = None

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {"maturity": whole_number("maturity", self.maturity, least=0)}
        checked["max_age"] = whole_number("max_age", self.max_age, least=self.maturity + 1)
        if self.max_age > limits.AGE:
            raise DataError(f"`max_age` can be at most {limits.AGE}, not {self.max_age}.")
        for name in ("adult_survival", "max_juvenile_survival"):
            checked[name] = number(name, getattr(self, name), 0, 1, "(]")
        checked["female_share"] = number("female_share", self.female_share, 0.01, 1, "(]")
        births = number("max_birth_rate", self.max_birth_rate, 0, _MAX_DAUGHTERS, "(]")
        for name in ("max_capacity", "capacity", "counted_share"):
            checked[name] = _positive(name, getattr(self, name))
        for name, most, ages in (("survival", 1, 0), ("fecundity", _MAX_DAUGHTERS, 1)):
            if (given := getattr(self, name)) is not None:
                checked[name] = _by_age(name, given, most, self.max_age + ages)
        for name, value in (checked | {"max_birth_rate": births}).items():
            object.__setattr__(self, name, value)
        if self.survival and not all(self.survival):
            raise DataError("`survival` has a 0. End the ages with the last that any reaches.")
        if self.fecundity and np.argmax(np.array(self.fecundity) > 0) != self.maturity + 1:
            raise DataError(f"`fecundity` must first be above 0 at age {self.maturity + 1}.")

    @classmethod
    def by_age(
        cls, survival: Sequence[float], fecundity: Sequence[float], **more: Any
    ) -> "LifeHistory":
        """A life history from a life table.

        Parameters
        ----------
        survival
            The chance of living from each age to the next, from age 0. A last 0 may be left out.
        fecundity
            Female young a female of each age, from age 0, at which it is 0.
        **more
            Other fields, such as `capacity`.

        Returns
        -------
        LifeHistory
            With the maturity, the oldest age and the three rates that the table implies.
        """
        births = _by_age("fecundity", fecundity, _MAX_DAUGHTERS)
        if births[0] or not any(births):
            raise DataError("`fecundity` starts at age 0, with a 0, and must then rise above 0.")
        living = _by_age("survival", survival, 1)
        living = living[:-1] if len(living) == len(births) and not living[-1] else living
        living = _by_age("survival", living, 1, len(births) - 1)
        maturity = int(np.argmax(np.array(births) > 0)) - 1
        young = max(maturity, 1)
        rates = max(living[young:] or living), max(living[:young]), max(births)
        return cls(maturity, len(living), *rates, survival=living, fecundity=births, **more)


def _positive(name: str, value: Any) -> Any:
    if name == "capacity" and isinstance(value, Mapping):
        return {str(site): number(name, each, 0, ends="(]") for site, each in value.items()}
    return None if value is None else number(name, value, 0, ends="(]")


def _by_age(name: str, given: Any, most: float, size: int | None = None) -> tuple[float, ...]:
    if isinstance(given, str | Mapping) or not np.iterable(given) or not (values := list(given)):
        raise DataError(f"`{name}` must be a list with a number for each age from 0.")
    if size not in (None, len(values)):
        raise DataError(f"`{name}` has {len(values)} values, and these ages need {size}, from 0.")
    return tuple(number(name, each, 0, most) for each in values)


def juvenile_years(life: LifeHistory) -> int:
    return max(life.maturity, 1)


def litter(life: LifeHistory) -> int:
    """The trials in a female's binomial daughters, which for large litters are near Poisson."""
    return 1 if life.max_birth_rate <= 1 else math.ceil(3 * life.max_birth_rate)


def schedule(life: LifeHistory) -> np.ndarray:
    """(2, age): survival to the next age and fecundity, each over the rate of its stage."""
    ages, young = np.arange(life.max_age + 1), juvenile_years(life)
    living = np.array([*(life.survival or np.ones(life.max_age)), 0.0])
    living /= np.where(ages < young, living[:young].max(), living[young:].max() or 1)
    births = np.array(life.fecundity or ages > life.maturity, float)
    return np.stack([living, births / births.max()])


def log_alive(life: LifeHistory, rates: np.ndarray) -> np.ndarray:
    """(..., age): the log chance of reaching each age, for the three rates along the last axis."""
    ages, logs = np.arange(life.max_age + 1), np.log(np.maximum(rates, 1e-300))
    young = np.minimum(ages, juvenile_years(life))
    by_age = np.cumsum([0, *np.log(schedule(life)[0, :-1])])
    return by_age + logs[..., :1] * young + logs[..., 1:2] * (ages - young)


def daughters(life: LifeHistory) -> float:
    """In a lifetime, at the best rates."""
    return float(life.max_birth_rate * np.exp(log_alive(life, maxima(life))) @ schedule(life)[1])


def require_surplus(life: LifeHistory) -> None:
    if (left := daughters(life)) <= 1:
        raise DataError(
            f"This life history cannot replace itself: at its best rates a female leaves "
            f"{left:.3g} daughters, and density dependence needs more than 1. Raise a survival "
            "rate, the birth rate or `max_age`, or let her breed sooner."
        )


def share_at_capacity(life: LifeHistory) -> float:
    """Eq. 3: the share of their maxima at which birth and juvenile survival just replace deaths."""
    return max(daughters(life), 1.0) ** (-1 / (juvenile_years(life) + 1))


def maxima(life: LifeHistory) -> np.ndarray:
    """The best juvenile survival, adult survival and birth rate."""
    return np.array([life.max_juvenile_survival, life.adult_survival, life.max_birth_rate])


def rates_at_capacity(life: LifeHistory) -> np.ndarray:
    share = share_at_capacity(life)
    return maxima(life) * [share, 1, share]


def stable_ages(life: LifeHistory) -> np.ndarray:
    """Eq. 4: females of each age from 0 at capacity, for each female non-pup."""
    alive = np.exp(log_alive(life, rates_at_capacity(life)))
    return alive / alive[1:].sum()


def is_sea_lion(life: LifeHistory) -> bool:
    return all(getattr(life, name) == getattr(STELLER_SEA_LION, name) for name in VITAL)


# Winship & Trites (2006), eq. 1, the text below eq. 4, and Table 1.
STELLER_SEA_LION = LifeHistory(5, 25, 0.915, 0.915, 0.354, 0.5, 35_000)
