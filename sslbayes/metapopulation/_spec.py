"""The keys of a metapopulation specification, which are checked before PyMC is imported."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

from sslbayes._core.errors import DataError
from sslbayes._core.keys import PRESET, Keys, one_of, validated
from sslbayes.metapopulation._life_history import STELLER_SEA_LION
from sslbayes.metapopulation._scenarios import shapes_of, slots

KINDS = ("counts", "totals", "tagging", "age_samples")
IMPACTS = ("regional", "shared")


class _LifeHistory(Keys):
    survival: list[float] | None = None
    maturity: list[float] | None = None
    adult_age: int | None = None
    resilience: float | None = None
    compensation: float | None = None
    female_share: float | None = None


class _Projection(Keys):
    until: int | None = None
    dispersal: Any = None
    mixing: Any = None
    draws: int = 1000


class _Variant(Keys):
    scenario: Any = 9
    impacts: Annotated[str, one_of("kind of impacts", IMPACTS)] | None = None
    preset: Annotated[str, PRESET] | None = None
    reference_year: int | None = None
    start_year: int | None = None
    age_sample_size: int | None = None
    min_coverage: float | None = None
    priors: dict[str, Any] | None = None
    life_history: _LifeHistory | None = None
    projection: _Projection = _Projection()


def variants(name: str, options: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    variant = validated(_Variant, options)
    given = variant.given() | {"projection": variant.projection.model_dump()}
    if "life_history" in given:
        given["life_history"] = replace(STELLER_SEA_LION, **given["life_history"])
    if not isinstance(variant.scenario, list):
        shapes_of(variant.scenario)
        return {name: given}
    if not variant.scenario or any(isinstance(each, Mapping) for each in variant.scenario):
        raise DataError("A list of scenarios must hold numbers from 0 to 9.")
    names = {each: set(slots(shapes_of(each))) for each in variant.scenario}
    # A prior goes to the scenarios that have its parameter. If none has, the builder says so.
    priors = variant.priors or {}
    known = set().union(*names.values())
    return {
        f"{name} {each}": given
        | {
            "scenario": each,
            "priors": {k: v for k, v in priors.items() if k in own or k not in known},
        }
        for each, own in names.items()
    }


def prior_names(options: Mapping[str, Any]) -> list[str]:
    return [name for name in slots(shapes_of(options.get("scenario", 9))) if name]
