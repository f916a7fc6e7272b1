"""The keys of a monitoring specification, which are checked before PyMC is imported."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from sslbayes import trends
from sslbayes._core.arguments import number, whole_number
from sslbayes._core.errors import DataError
from sslbayes._core.keys import Keys, one_of, validated
from sslbayes.monitoring._scenario import Scenario, scenario_of
from sslbayes.trends import KINDS, ModelKeys

__all__ = ["KINDS", "variants"]

TARGETS = ("total", "trend")
MAX_DESIGNS = 10_000
MAX_FITS = 1_000_000
RANDOM = 5

DECLINES: list[float] = [2, 5, 10, 20]


class PlanKeys(Keys):
    budget: float
    costs: float | dict[str, float] = 1.0
    years: list[int] | None = None
    target: Annotated[str, one_of("target", TARGETS)] = "total"
    window: tuple[int, int] | None = None
    sites: list[str] | None = None


class _Scenario(Keys):
    sigma_obs: float | None = None
    sigma_site: float | None = None
    sigma_trend: float | None = None
    corr_100km: float | None = None
    sigma_nugget: float | None = None
    years: int | None = None
    visits: int | None = None
    latitude: list[float] | None = None
    longitude: list[float] | None = None


class _Study(Keys):
    scenarios: Annotated[list[str], Field(min_length=1)] = ["base"]
    own: dict[str, _Scenario] = {}
    designs: Annotated[int, Field(ge=4, le=MAX_DESIGNS)] = 100
    realisations: int = 100


class _Variant(ModelKeys):
    plan: PlanKeys
    declines: list[float] = DECLINES
    study: _Study | None = None


def variants(name: str, options: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    variant = validated(_Variant, options)
    stated_declines(variant.declines)
    asked = {"plan": variant.plan.model_dump(), "declines": variant.declines, "study": None}
    if variant.study:
        asked["study"] = _study(variant.study)
    return {name: variant.given() | asked}


def _study(keys: _Study) -> dict[str, Any]:
    """With each scenario's fields by its name."""
    check_size(keys.designs + RANDOM, keys.realisations)
    if unused := keys.own.keys() - set(keys.scenarios):
        raise DataError(f"The scenario {unused.pop()!r} is not in the list `scenarios`.")
    scenarios = {
        name: vars(Scenario(**keys.own[name].given()) if name in keys.own else scenario_of(name))
        for name in keys.scenarios
    }
    fields = {k: {f: each[f] for f in _Scenario.model_fields} for k, each in scenarios.items()}
    return {"scenarios": fields, "designs": keys.designs, "realisations": keys.realisations}


def check_size(designs: int, realisations: int) -> None:
    if designs * whole_number("realisations", realisations, least=2) > MAX_FITS:
        raise DataError(f"A study takes up to {MAX_FITS:,} designs × realisations.")


def stated_declines(decline: float | Sequence[float]) -> np.ndarray:
    return np.array([number("decline", x, 0, 100, "[)") for x in np.atleast_1d(decline).tolist()])


def prior_names(options: Mapping[str, Any]) -> list[str]:
    return trends.SPEC.prior_names(options)
