"""The keys of a sightability specification, which are checked before PyMC is imported."""

from collections.abc import Mapping
from typing import Any

from sslbayes._core.keys import Keys, validated

KINDS = ("replicates",)


class _Variant(Keys):
    priors: dict[str, Any] | None = None


def variants(name: str, options: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    return {name: validated(_Variant, options).given()}


def prior_names(options: Mapping[str, Any]) -> list[str]:
    return ["sightability", "sightability_concentration"]
