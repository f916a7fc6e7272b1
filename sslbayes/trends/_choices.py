"""Checking the arguments of `build` against the counts, and the priors that they call for."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from sslbayes._core.arguments import number, whole_number
from sslbayes._core.errors import DataError, DataWarning, some, unknown
from sslbayes._core.resolution import resolution
from sslbayes.inference import (
    Prior,
    given_priors,
    merge_priors,
    parameters_of,
    require_shape,
    without_c_compiler,
)
from sslbayes.io import counted_word, stages_in
from sslbayes.trends._design import COMMON_START, MIN_COUNTS, Design
from sslbayes.trends._hierarchical.design import Hierarchy
from sslbayes.trends._spec import CHOICES

# Above this share of zeros, leaving them out would bend a trend.
_FEW_ZEROS = 0.01
_MAX_STATES, _MAX_SITES, _MAX_YEARS = 600, 5000, 300


def site_design(
    counts: xr.Dataset, by_region: Sequence[str], offset: Any, method_change: Any, **choices: Any
) -> Design:
    """`choices` are the arguments that name one of a few options."""
    for name, known in CHOICES.items():
        if choices[name] not in known:
            raise unknown(name, choices[name], known)
    stage = choices["stage"] = _stage(counts, choices["stage"])
    values, hierarchical = counts[stage].to_numpy(), choices["structure"] == "hierarchical"
    if not (values > 0).any():
        word = counted_word(counts, stage)
        raise DataError(f"Every count of {word} is zero, so there is no trend to estimate.")
    if choices["errors"] == "auto":
        zeros = (values == 0).sum() / np.isfinite(values).sum()
        choices["errors"] = "by-size" if zeros > _FEW_ZEROS and not choices["preset"] else "equal"
    if offset is None:
        offset = resolution(values) if choices["errors"] == "by-size" else 0.0
    offset, stated = number("offset", offset, 0), "se" in counts and len(stages_in(counts)) == 1
    if stated and not hierarchical:
        message = 'Only structure="hierarchical" uses the stated errors of the counts.'
        warnings.warn(message, DataWarning, stacklevel=3)
    data = counts[[stage, "se"] if stated and hierarchical else [stage]]
    data = _usable(data, stage, keep_zeros=bool(offset) or hierarchical)
    if method_change is not None:
        data["earlier_method"] = _earlier(method_change, data[stage])
    varying = [by_region] if isinstance(by_region, str) else list(by_region)
    allowed = ("sigma_site", "sigma_trend")[: 1 + (choices["structure"] == "regional")]
    for name in varying:
        if name not in allowed:
            raise unknown(f"`by_region` SD for a {choices['structure']} model,", name, allowed)
    kind = Hierarchy if hierarchical else Design
    design = kind(data, by_region=tuple(sorted(set(varying))), offset=offset, **choices)
    _check_size(design)
    return design


def _stage(counts: xr.Dataset, stage: str | None) -> str:
    present = stages_in(counts)
    if not present:
        raise DataError("There are no counts.")
    if stage is None or (present == ["count"] and stage == counted_word(counts, "count")):
        return present[-1]
    if stage not in ("pups", "nonpups", "count"):
        raise unknown("stage", stage, present)
    if stage not in present:
        raise DataError(f'There are no counts of {stage}. Try stage="{present[0]}".')
    return stage


def _usable(data: xr.Dataset, stage: str, keep_zeros: bool) -> xr.Dataset:
    """Without the sites that have no count to take a logarithm of."""
    word = counted_word(data, stage) if stage == "count" else stage
    notes, zeros, of = [], data[stage] == 0, "" if word == "count" else f" of {word}"
    if zeros.any() and not keep_zeros:
        where = some(data["site"].to_numpy()[zeros.any("year")])
        notes.append(
            f"Left out {int(zeros.sum())} zero counts{of}, at {where}, from the local linear "
            'trends. That flatters a site that has emptied: errors="by-size" and the hierarchical '
            "model keep them."
        )
    counted = (data[stage] + keep_zeros > 0).any("year")
    if not counted.all():
        where = some(data["site"].to_numpy()[~counted])
        notes.append(f"Sites with no usable count{of} are in no total: {where}.")
    if notes:
        warnings.warn("\n".join(notes), DataWarning, stacklevel=4)
    return data.isel(site=counted.to_numpy())


def _earlier(change: Any, counts: xr.DataArray) -> Any:
    if isinstance(change, xr.DataArray):
        if not (change.dtype == bool and change.dims and set(change.dims) <= {"site", "year"}):
            raise DataError("`method_change` must be a year, or true and false by site and year.")
        try:
            marked = change.reset_coords(drop=True).sel({d: counts[d].values for d in change.dims})
        except (KeyError, IndexError):
            raise DataError("`method_change` lacks some of the counts' sites or years.") from None
    else:
        marked = counts["year"] < whole_number("method_change", change)
    earlier = (counts.notnull() & marked).transpose("site", "year")
    if not 0 < earlier.sum() < counts.count():
        raise DataError("`method_change` must leave some counts to each method.")
    return earlier.dims, earlier.to_numpy().astype(float)


def _check_size(design: Design) -> None:
    sites, years = design.counts.shape
    hierarchical = isinstance(design, Hierarchy)
    counted = np.isfinite(design.counts if hierarchical else design.logs).sum(axis=1)
    if counted.max(initial=0) < MIN_COUNTS:
        raise DataError(f"A trend model needs a site with {MIN_COUNTS} counts or more.")
    if sites > _MAX_SITES or years > _MAX_YEARS:
        raise DataError(f"A trend model takes up to {_MAX_SITES:,} sites and {_MAX_YEARS} years.")
    if hierarchical:
        return
    blocks = design.layout[1].astype(int)
    most = _MAX_STATES // (1 + (design.structure == "spatial"))
    if np.bincount(blocks).max() > most:
        raise DataError(
            f"A {design.structure} model ties up to {most} sites together. Use smaller regions."
        )
    if design.structure == "spatial" and not design.distances.any():
        raise DataError("A spatial model needs sites at two places or more.")
    if design.structure == "regional":
        steps = np.bincount(blocks, counted - 1)
        if bare := list(design.regions[1][steps < 1 + (design.preset == "paper")]):
            raise DataError(
                f"Too few repeated counts for a trend in {some(bare)}. Join such a region to "
                'another, or use structure="global".'
            )


def choose_priors(
    design: Design, nugget: bool, given: Mapping[str, Any] | None
) -> dict[str, Prior]:
    defaults: dict[str, Any] = {
        "sigma_obs": "HalfNormal(sigma=0.5)",
        "sigma_site": "HalfNormal(sigma=0.5)",
        "sigma_trend": "HalfNormal(sigma=0.2)",
        "sigma_start": 1e5**0.5 if design.preset == "paper" else COMMON_START,
    }
    if design.structure == "spatial":
        defaults["corr_100km"] = "Beta(alpha=1, beta=0.5)"
    elif nugget or design.correlation != "exponential":
        raise DataError('`nugget` and `correlation` are for structure="spatial".')
    if nugget:
        defaults["sigma_nugget"] = "HalfNormal(sigma=0.1)"
    if design.errors == "by-size":
        defaults["sigma_small"] = "HalfNormal(sigma=1)"
        defaults["small_size"] = Prior("LogNormal", mu=4.6 + np.log(design.resolution), sigma=1.5)
    if "earlier_method" in design.data:
        defaults["method_effect"] = "Normal(mu=0, sigma=0.2)"
    chosen = merge_priors(defaults, given)
    sites, years = np.nonzero(design.counted)
    same = np.diff(sites) == 0
    growth = np.diff(design.logs[sites, years])[same] / np.diff(years)[same]
    if np.ptp(growth) < 1e-9 and not chosen["sigma_obs"].fixed:
        raise DataError(
            "The counts never vary about their trend, so this model cannot estimate its errors. "
            'Use structure="hierarchical".'
        )
    for name in given_priors(given).keys() - {"method_effect"}:
        regions = len(design.regions[1]) if name in design.by_region else 0
        check_support(name, chosen[name], regions, 0, 1 if name == "corr_100km" else np.inf)
    return chosen


def check_support(name: str, prior: Prior, regions: int, least: float, most: float) -> None:
    """An SD enters squared, so a prior that reaches below zero would give a mirrored posterior."""
    require_shape(name, prior, regions, "regions")
    parameters = parameters_of(prior)
    if prior.fixed:
        lower = "(" if name in ("sigma_obs", "small_size") else "["
        for value in parameters["value"].ravel():
            number(name, value.item(), least, most, f"{lower}]")
    elif least == 0 and prior.dist not in ("Beta", "LogNormal")[: 1 + (most > 1)]:
        outside = np.array([-1e-9, *([1 + 1e-9] if most == 1 else [])])[:, None]
        with without_c_compiler():
            density = pm.logp(getattr(pm, prior.dist).dist(**parameters), outside)
            if np.isfinite(density.eval(mode="FAST_COMPILE")).any():
                raise DataError(f"The prior {prior} lets {name!r} go outside 0 to {most:g}.")
