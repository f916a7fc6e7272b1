"""From resights and a model's options to the arrays that the kernel takes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sslbayes._core.errors import DataError, unknown
from sslbayes.natality._kernel import CEILING, EXPOSURE, SLOT
from sslbayes.natality._spec import HETEROGENEITY, RATES

RECORDS = ("seen", "birth")
_MAX_LEVELS = 50


@dataclass(frozen=True)
class Effect:
    """One covariate, or the year, acting on one rate.

    `labels` name its coefficients: years, or every level but the commonest. A number has none.
    """

    rate: str
    covariate: str
    labels: tuple[Any, ...] = ()

    @property
    def name(self) -> str:
        return f"{self.rate}_{self.covariate}"

    @property
    def dim(self) -> str | None:
        if not self.labels:
            return None
        return "later_year" if self.covariate == "year" else f"{self.covariate}_level"


@dataclass(frozen=True)
class Layout:
    """A model's structure. `records`, `design` and `links` are as the kernel describes them."""

    data: xr.Dataset
    heterogeneity: str
    effects: tuple[Effect, ...]
    effort: str | None
    # The classes of effort from least to most, if it is not a number.
    classes: tuple[str, ...]
    records: np.ndarray
    design: np.ndarray
    links: np.ndarray

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that make this layout again."""
        effects: dict[str, list[str]] = {}
        for each in self.effects:
            effects.setdefault(each.rate, []).append(each.covariate)
        return {"heterogeneity": self.heterogeneity, "effects": effects, "effort": self.effort}

    @property
    def twins(self) -> np.ndarray:
        """For each female, the first with the same record and design."""
        rows = np.concatenate([self.records, self.design], axis=1)
        first: dict[bytes, int] = {}
        return np.array([first.setdefault(row.tobytes(), i) for i, row in enumerate(rows)], float)


def after_first(records: np.ndarray) -> np.ndarray:
    """(female, year): the years that follow her first sighting."""
    seen = records[..., 0, :] == 1
    return np.cumsum(seen, axis=-1) - seen > 0


def by_cell(data: xr.Dataset, name: str) -> np.ndarray:
    """A covariate as a (female, year) array."""
    return data[name].broadcast_like(data["seen"]).transpose("animal", "year").to_numpy()


def covariate_names(data: xr.Dataset) -> list[str]:
    return [str(each) for each in data.variables if each not in (*RECORDS, "animal")]


def checked_layout(
    data: xr.Dataset,
    heterogeneity: str,
    effects: Mapping[str, str | Sequence[str]] | None,
    effort: str | None,
) -> Layout:
    """Check the options against the data, which must have come through `read_resights`."""
    if heterogeneity not in HETEROGENEITY:
        raise unknown("heterogeneity", heterogeneity, HETEROGENEITY)
    records = np.stack([data[each].to_numpy() for each in RECORDS], axis=1)
    active = after_first(records)
    if not active.any():
        raise DataError("No animal has a year after her first sighting, where a history starts.")
    records[:, 1][~active] = np.nan
    pairs = _pairs(effects, data, effort)
    rows, classes = _effort_rows(data, effort, records)
    links = [(-1, -1, -1)] * (CEILING + 1 + max(len(classes) - 1, 1))
    terms = []
    for rate, name in pairs:
        if name == "year":
            years = np.flatnonzero(active.any(axis=0))
            if len(years) < 2:
                raise DataError("Year effects need two years after the first sighting.")
            terms.append(Effect(rate, name, tuple(data["year"].values[years].tolist())))
            links += [(RATES.index(rate), -1, int(year)) for year in years]
        else:
            columns, levels = _columns(data, name, active)
            terms.append(Effect(rate, name, levels))
            links += [(RATES.index(rate), len(rows) + j, -1) for j in range(len(columns))]
            rows += columns
    used = {*RECORDS, "animal", "year", effort, *(name for _, name in pairs)}
    kept = data.drop_vars([each for each in data.variables if each not in used])
    design, table = np.stack(rows, axis=1), np.array(links, float)
    return Layout(kept, heterogeneity, tuple(terms), effort, classes, records, design, table)


def _pairs(effects: Any, data: xr.Dataset, effort: str | None) -> list[tuple[str, str]]:
    form = '`effects` must give covariates by rate, as in {"natality": ["region", "year"]}.'
    if not isinstance(effects or {}, Mapping):
        raise DataError(form)
    pairs = []
    for rate, names in (effects or {}).items():
        if rate not in RATES:
            raise unknown("rate", rate, RATES)
        if not isinstance(names, str | list | tuple):
            raise DataError(form)
        for name in [names] if isinstance(names, str) else names:
            if name not in covariate_names(data):
                raise unknown("covariate", name, covariate_names(data))
            if rate == "pup_detection" and effort is None:
                raise DataError("Effects on pup_detection need `effort`, or no pup is missed.")
            pairs.append((rate, name))
    return list(dict.fromkeys(pairs))


def _refuse(data: xr.Dataset, bad: np.ndarray, problem: str) -> None:
    for i, t in np.argwhere(bad)[:1]:
        raise DataError(
            f"Animal {str(data['animal'].values[i])!r}, {data['year'].values[t]}: {problem}"
        )


def _absent(values: np.ndarray) -> np.ndarray:
    return values == "" if values.dtype.kind in "UO" else np.isnan(values)


def _columns(
    data: xr.Dataset, name: str, active: np.ndarray
) -> tuple[list[np.ndarray], tuple[str, ...]]:
    """A covariate's centred columns, and if it is text, their levels: all but the commonest."""
    values = by_cell(data, name)
    _refuse(
        data, _absent(values) & active,
        f"{name!r} has no value. A covariate needs one in every year after her first sighting, "
        "seen or not. A measure of how well she was seen belongs in `effort`.",
    )  # fmt: skip
    distinct, times = np.unique(values[active], return_counts=True)
    if len(distinct) == 1:
        raise DataError(f"The covariate {name!r} is always {distinct[0]}, so it has no effect.")
    if values.dtype.kind not in "UO":
        return [np.where(active, values - values[active].mean(), 0) / values[active].std()], ()
    if len(distinct) > _MAX_LEVELS:
        raise DataError(f"The covariate {name!r} has over the limit of {_MAX_LEVELS} levels.")
    reference = distinct[times.argmax()]
    others = [str(each) for each in distinct if each != reference]
    columns = [(values == each) - (values[active] == each).mean() for each in others]
    return columns, tuple(others)


def _effort_rows(
    data: xr.Dataset, effort: str | None, records: np.ndarray
) -> tuple[list[np.ndarray], tuple[str, ...]]:
    """The design's first two rows, and the classes of effort. Exposure is -1 where unknown."""
    shape = records[:, 0].shape
    rows = {EXPOSURE: np.full(shape, np.inf), SLOT: np.full(shape, CEILING + 1.0)}
    if effort is None:
        return list(rows.values()), ()
    if effort not in covariate_names(data):
        raise unknown("covariate", effort, covariate_names(data))
    values = by_cell(data, effort)
    needed = (records[:, 0] == 1) & ~np.isnan(records[:, 1])
    _refuse(data, needed & _absent(values), f"she was seen, but {effort!r} has no value.")
    if len(np.unique(values[needed])) < 2:
        raise DataError(
            f"{effort!r} never varies among sightings, so it cannot show how many pups are missed."
        )
    classes: tuple[str, ...] = ()
    if values.dtype.kind in "UO":
        classes = _in_order(effort, np.unique(values[needed]).tolist())
        rows[EXPOSURE][:] = -1
        for rank, each in enumerate(classes[:-1]):
            rows[EXPOSURE][values == each], rows[SLOT][values == each] = 1, CEILING + 1 + rank
        rows[EXPOSURE][values == classes[-1]] = np.inf
    else:
        _refuse(data, values < 0, f"{effort!r} is negative.")
        _refuse(data, needed & (values == 0) & (records[:, 1] == 1), f"a pup, but no {effort!r}.")
        rows[EXPOSURE] = np.where(np.isnan(values), -1.0, values)
    # Zero days in a year when she was missed says nothing of the effort had she been seen.
    rows[EXPOSURE][(records[:, 0] != 1) & (rows[EXPOSURE] == 0)] = -1
    return list(rows.values()), classes


def _in_order(effort: str, classes: list[str]) -> tuple[str, ...]:
    def start(label: str) -> tuple[float, int]:
        match = re.match(r"([<≤>≥]?)=? ?(\d+(?:\.\d+)?)", label)
        if not match:
            raise DataError(
                f"Cannot rank the class {label!r} of {effort!r}. Use numbers, or labels that start "
                "with one, such as 1-2, 3-8 and 9+."
            )
        return float(match[2]), {"<": -1, "≤": -1, ">": 1}.get(match[1], 0)

    if len(classes) > _MAX_LEVELS or len(set(map(start, classes))) < len(classes):
        raise DataError(
            f"{effort!r} needs at most {_MAX_LEVELS} classes, each starting with its own number."
        )
    return tuple(sorted(classes, key=start))
