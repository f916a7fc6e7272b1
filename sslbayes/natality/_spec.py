"""The keys of a natality specification, which are checked before PyMC is imported."""

from collections.abc import Mapping
from typing import Annotated, Any

from sslbayes._core.keys import Keys, one_of, validated

KINDS = ("resights",)
HETEROGENEITY = ("logit-normal", "mixture", "none")
RATES = ("natality", "survival", "detection", "pup_detection")


class _Variant(Keys):
    heterogeneity: Annotated[str, one_of("heterogeneity", HETEROGENEITY)] | None = None
    effects: dict[Annotated[str, one_of("rate", RATES)], str | list[str]] | None = None
    effort: str | None = None
    priors: dict[str, Any] | None = None


def variants(name: str, options: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    return {name: validated(_Variant, options).given()}


def prior_names(options: Mapping[str, Any]) -> list[str]:
    names = ["logit_natality", "sigma_natality", "natality_high", "natality_ratio", "share_high"]
    names += ["logit_survival", "sigma_survival", "detection_without_birth", "detection_with_birth"]
    names += ["pup_detection", "pup_detection_ceiling"]
    for rate, given in (options.get("effects") or {}).items():
        for each in [given] if isinstance(given, str) else given:
            names.append(f"sigma_{rate}_year" if each == "year" else f"{rate}_{each}")
    return names
