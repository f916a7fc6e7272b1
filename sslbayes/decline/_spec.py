"""The keys of a decline specification, which are checked before PyMC is imported."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

from sslbayes._core.keys import PRESET, Keys, one_of, validated
from sslbayes.decline._hypotheses import HYPOTHESES, Hypothesis, parse_all
from sslbayes.decline._life_history import RATES, STELLER_SEA_LION

KINDS = ("counts", "hauls", "covariates")
STARTS = ("flat", "log")
TOGETHER = "together"
Variants = dict[str, dict[str, Any]]


class _LifeHistory(Keys):
    fecundity: float | None = None
    recruitment: float | None = None
    survival: float | None = None
    female_nonpups: float | None = None
    female_pups: float | None = None
    fasting_days: tuple[int, int, int] | None = None
    winter_days: int | None = None


class _Prey(Keys):
    radius_km: float | None = None
    species: list[str] | None = None
    pollock: str | None = None
    min_hauls: int | None = None
    lag: int | None = None


class _Variant(Keys):
    hypotheses: list[Any]
    alone: bool = False
    drop_one: bool = False
    preset: Annotated[str, PRESET] | None = None
    start: Annotated[str, one_of("start", STARTS)] | None = None
    environment: bool | None = None
    priors: dict[str, Any] | None = None
    life_history: _LifeHistory | None = None
    prey: _Prey | None = None


def variants(name: str, options: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    given = validated(_Variant, options).given()
    given["hypotheses"] = parse_all(given["hypotheses"])
    if "life_history" in given:
        given["life_history"] = replace(STELLER_SEA_LION, **given["life_history"])
    alone, drop_one = given.pop("alone", False), given.pop("drop_one", False)
    split = {TOGETHER: given} | (alone_variants(given) if alone else {})
    split |= dropped_variants(given) if drop_one else {}
    return {name if key == TOGETHER else f"{name}: {key}": each for key, each in split.items()}


def alone_variants(options: Mapping[str, Any]) -> Variants:
    """The arguments of `build` for the hypotheses together and for each alone."""
    every = parse_all(options["hypotheses"])
    return _variants(options, every, {f"{each.name} alone": [each] for each in every})


def dropped_variants(options: Mapping[str, Any]) -> Variants:
    """The same for the hypotheses together and without each."""
    every = parse_all(options["hypotheses"])
    subsets = {
        f"without {each.name}": [other for other in every if other is not each]
        for each in every
        if each != HYPOTHESES["steady"]
    }
    return _variants(options, every, subsets)


def _variants(
    options: Mapping[str, Any], every: list[Hypothesis], subsets: dict[str, list[Hypothesis]]
) -> Variants:
    variants = {TOGETHER: {**options, "hypotheses": every}}
    for label, subset in subsets.items():
        priors = {
            name: prior
            for name, prior in (options.get("priors") or {}).items()
            if _owner(name, every) in (None, *subset)
        }
        variants[label] = {**options, "hypotheses": subset, "priors": priors}
    return variants


def _owner(prior: str, hypotheses: list[Hypothesis]) -> Hypothesis | None:
    """The hypothesis that a prior's name belongs to, if any."""
    owners = [
        each
        for each in hypotheses
        if prior in (each.name, f"{each.name}_hazard")
        or (each.by and prior.startswith(f"{each.name}_"))
    ]
    return max(owners, key=lambda each: len(each.name), default=None)


def prior_names(options: Mapping[str, Any]) -> list[str]:
    names = ["steady", "baseline"]
    for each in options["hypotheses"]:
        names += [each.name, f"{each.name}_hazard"][: 1 + (each.form == "starvation")]
        names += [f"{each.name}_*"] * bool(each.by)
    names += [*RATES, "sightability", "sightability_concentration", "pup_concentration"]
    parts = ["year", "regime", "area", "field", "site", "local", "noise"]
    parts += ["pup_year", "pup_site", "pup_field"]
    return [*names, *(f"{each}_sd" for each in parts), "persistence", "range_km"]
