"""The keys of a prey specification, which are checked before PyMC is imported."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, FiniteFloat

from sslbayes._core.keys import Keys, one_of, validated

KINDS = ("hauls", "grid")
PARTS = ("zero", "density")
# The families of two parts, in the order of the kernel's codes.
FAMILIES = ("zinb", "delta-gamma", "delta-lognormal")
YEARLY = ("independent", "ar1", "random-walk", "none")
COVARIANCES = ("exponential", "matern")

_Names = Annotated[list[str], BeforeValidator(lambda x: [x] if isinstance(x, str) else x)]
_Pair = tuple[FiniteFloat, FiniteFloat]


class Options(Keys):
    """The arguments of `build` that a fit records."""

    species: str | None = None
    family: Annotated[str, one_of("family", (*FAMILIES, "tweedie"))] = "zinb"
    spatial: bool = True
    round_to: Annotated[FiniteFloat, Field(gt=0)] | None = None
    years: tuple[int, int] | None = None
    longitudes: _Pair | None = None
    depths: _Pair | None = None
    where: dict[str, str | int | float] = Field(default={})
    covariates: _Names = Field(default=[])
    factors: _Names = Field(default=[])
    effort: str | None = None
    knots: Annotated[int, Field(ge=0, le=40)] | None = None
    neighbours: Annotated[int, Field(ge=1)] = 10
    preset: Literal["default", "paper"] | None = None
    lasting: bool | None = None
    yearly: Annotated[str, one_of("choice of `yearly`", YEARLY)] | None = None
    covariance: Annotated[str, one_of("covariance", COVARIANCES)] | None = None
    mesh_km: Annotated[FiniteFloat, Field(ge=0.01, le=5000)] | None = None
    depth: bool = True

    @property
    def on_mesh(self) -> bool:
        """Whether this is the spatiotemporal model, and not the dissertation's."""
        return self.family == "tweedie" or (self.lasting, self.yearly, self.mesh_km) != (None,) * 3

    @property
    def parts(self) -> tuple[str, ...]:
        return PARTS[1:] if self.family == "tweedie" else PARTS

    def recorded(self) -> dict[str, Any]:
        """Less any later option that is unused, so that an earlier version's fit still matches."""
        later = {"lasting", "yearly", "covariance", "mesh_km", "depth"}
        return self.model_dump(exclude=later - self.model_dump(exclude_defaults=True).keys())

    @property
    def named(self) -> list[str]:
        """The columns that describe hauls, beyond their place."""
        return [*self.covariates, *self.factors, *([self.effort] if self.effort else [])]


class _Variant(Options):
    priors: dict[str, Any] | None = None
    # The species to model if the hauls have several and `species` is not given.
    default_species: str | None = None


def variants(name: str, options: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    return {name: validated(_Variant, options).given()}


def prior_names(options: Mapping[str, Any]) -> list[str]:
    own = ["depth_slope", "spline_sd", "effect", "range_km"]
    if Options(**{k: x for k, x in options.items() if k in Options.model_fields}).on_mesh:
        own += ["lasting_sd", "yearly_sd", "autocorrelation"]
        names = ["dispersion", "power", *(f"yearly_{part}_level" for part in PARTS)]
    else:
        own += ["mean", "year_sd", "field_sd", "variance_spread", "decay_spread"]
        names = ["dispersion", "dispersion_spread"]
    return [*names, *(f"{part}_{each}" for part in PARTS for each in own)]
