"""The keys of a viability specification, which are checked before PyMC is imported."""

from collections.abc import Mapping
from typing import Annotated, Any

from sslbayes import trends
from sslbayes._core.errors import DataError, unknown
from sslbayes._core.keys import PRESET, Keys, one_of, validated
from sslbayes.viability._design import SCENARIOS, ZEROS
from sslbayes.viability._life_history import RATES
from sslbayes.viability._projection_spec import Projection, events
from sslbayes.viability._species_spec import _LifeHistory, life_history_of

KINDS = ("counts",)
ERRORS = ("lognormal", "student-t")
DENSITIES = ("none", "ceiling", "estimated")


class _Variant(Keys):
    scenario: str | list[str] | None = None
    errors: Annotated[str, one_of("kind of errors", ERRORS)] | None = None
    phases: list[tuple[int, int]] | None = None
    pooling: Annotated[str, one_of("pooling", ["region"])] | None = None
    zeros: Annotated[str, one_of("treatment of zeros", ZEROS)] | None = None
    density: Annotated[str, one_of("density dependence", DENSITIES)] | None = None
    estimates: dict[str, tuple[float, float]] | None = None
    preset: Annotated[str, PRESET] | None = None
    priors: dict[str, Any] | None = None
    life_history: _LifeHistory | None = None
    projection: Projection = Projection()


def variants(name: str, options: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    variant = validated(_Variant, options)
    given = variant.given() | {"projection": variant.projection.model_dump()}
    given["life_history"], given["assumed"] = life_history_of(given.get("life_history", {}))
    for table in (given["projection"], *given["projection"]["management"].values()):
        events(table)
    for each in variant.scenario if isinstance(variant.scenario, list) else [variant.scenario]:
        if each not in (None, "varying", *SCENARIOS):
            raise unknown("scenario", each, ("varying", *SCENARIOS))
    if not isinstance(variant.scenario, list):
        return {name: given}
    if not variant.scenario:
        raise DataError("`scenario` is an empty list.")
    return {f"{name} {each}": given | {"scenario": each} for each in variant.scenario}


def prior_names(options: Mapping[str, Any]) -> list[str]:
    rates = [*RATES, "relative_capacity"]
    if options.get("pooling"):
        rates = [f"{rate}_{each}" for rate in rates for each in ("mean", "spread")]
    phased = ["capacity", *rates, "log_adult_scale", "juvenile_scale", "log_nonpup_error"]
    phased += ["log_pup_error", "density_shape", "error_df"]
    varying = trends.SPEC.prior_names({"structure": "hierarchical"})
    if (scenario := options.get("scenario")) is None:
        return [*phased, *varying]
    return varying if scenario == "varying" else phased
