"""The keys of a trends specification, which are checked before PyMC is imported."""

from collections.abc import Mapping
from typing import Annotated, Any

from sslbayes._core.keys import PRESET, Keys, one_of, validated
from sslbayes.trends._hierarchical._kernel.layout import NAMES

KINDS = ("counts",)
CHOICES = {
    "structure": ("hierarchical", "regional", "global", "spatial"),
    "correlation": ("exponential", "gaussian", "spherical"),
    "errors": ("auto", "equal", "by-size"),
}


class ModelKeys(Keys):
    """The arguments of `build`."""

    stage: str | None = None
    structure: Annotated[str, one_of("structure", CHOICES["structure"])] | None = None
    by_region: list[str] | None = None
    correlation: Annotated[str, one_of("correlation", CHOICES["correlation"])] | None = None
    nugget: bool | None = None
    errors: Annotated[str, one_of("errors", CHOICES["errors"])] | None = None
    offset: float | None = None
    method_change: int | None = None
    preset: Annotated[str, PRESET] | None = None
    priors: dict[str, Any] | None = None


class _Summary(Keys):
    windows: list[tuple[int, int]] = []
    groups: dict[str, list[str]] = {}
    until: int | None = None


class _Variant(ModelKeys):
    summary: _Summary = _Summary()


def variants(name: str, options: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    variant = validated(_Variant, options)
    return {name: variant.given() | {"summary": variant.summary.model_dump()}}


def prior_names(options: Mapping[str, Any]) -> list[str]:
    structure = options.get("structure")
    hierarchical = [*NAMES, "scale_error", "scale_slope_error"]
    others = ["sigma_obs", "sigma_site", "sigma_trend", "sigma_start", "corr_100km", "sigma_nugget"]
    others += ["sigma_small", "small_size", "method_effect"]
    if structure is None:
        return [*others, *hierarchical]
    return hierarchical if structure == "hierarchical" else others
