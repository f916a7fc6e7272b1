"""The viability models: rates that vary, or the phases of Winship & Trites (2006)."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from sslbayes._core.arguments import chosen_preset, require_kind
from sslbayes._core.errors import DataError, DataWarning, unknown
from sslbayes.inference import Prior, describe, merge_priors, observe, tailor
from sslbayes.io import STAGES, read_counts, regions_of
from sslbayes.viability._design import SCENARIOS, Design, phase_design, refuse_dropped_sites
from sslbayes.viability._life_history import STELLER_SEA_LION, LifeHistory, litter
from sslbayes.viability._likelihood import Counts
from sslbayes.viability._premise import UnsuitedError
from sslbayes.viability._priors import (
    BY_SITE,
    LOGGED,
    MIN_RATE,
    Rate,
    check_support,
    default_priors,
    log_density_rows,
    rates_of,
)
from sslbayes.viability._sampler import Sampler
from sslbayes.viability._varying.model import build_varying


def build(
    counts: Any,
    scenario: str | None = None,
    *,
    errors: str = "lognormal",
    phases: Sequence[tuple[int, int]] | None = None,
    life_history: LifeHistory = STELLER_SEA_LION,
    pooling: str | None = None,
    zeros: str = "half",
    density: str | None = None,
    estimates: Mapping[str, Any] | None = None,
    preset: str | None = None,
    priors: Mapping[str, Any] | None = None,
) -> pm.Model:
    """A female-only Leslie matrix model of each site's counts.

    N[a, t] is a site's females of age a just after year t's births, m is `maturity`, and none
    outlives `max_age`.

    **The varying scenario** is a count-based viability analysis (Dennis et al. 1991) with survey
    error. Each site and stage is a series of `trends.build`'s hierarchical model, on the log scale.
    Let x be the lasting part of a site's series, and p the AR(1) part that passes. With A the
    Leslie matrix whose rates are tuned so that log λ is the site's drift::

        N[t + 1] = exp(x[t + 1] - x[t]) A N[t] / λ

    and p is a change in the share that is there to be counted. With ``density="estimated"``, x has
    no drift and no yearly steps. It is the log of a slowly changing capacity, and p is real, so
    that dynamics are Gompertz: p[t + 1] = persistence × p[t] + noise, for p = log ΣN - x.

    **The paper's scenarios** have change points. Dynamics are deterministic, with no dispersal::

        N[a + 1, t + 1] = s[t] N[a, t]     s is juvenile_survival if a < m, else adult_survival
        N[0, t]         = birth_rate[t] Σ(a > m) N[a, t]

    A site starts with the stable ages and Σ(a > 0) N[a] = `capacity`. Its birth rate and juvenile
    survival are then the share q of their maxima at which λ = 1. Each later phase starts in a year
    that is uniform on its window, apart for each site, and is summed out of the likelihood. In
    scenarios I and II a phase has its own three rates. In III, with K = capacity × the phase's
    relative_capacity and z = density_shape, birth rate and juvenile survival are::

        maximum × max(1 - (1 - q) (Σ(a > 0) N[a, t] / K)^z, 0.01)

    With r = `female_share`, α = adult_scale and φ = juvenile_scale::

        ashore[t]      = α (φ Σ(0 < a < m) N[a, t] + birth_rate[t] Σ(a ≥ m) N[a, t] / r)
        log nonpups[t] ~ Normal(log ashore[t], nonpup_error)
        log pups[t]    ~ Normal(log(N[0, t] / r), pup_error)

    The held-out unit is the count. The model is eqs. 1-8 of Winship & Trites (2006), Marine
    Mammal Science 22: 124-155.

    Parameters
    ----------
    counts
        In any form that `read_counts` takes. A site needs only one stage. The paper's scenarios
        need pups or non-pups.
    scenario
        ``"varying"``: no phases, and variation that carries on. ``"I"`` and ``"II"``: each phase
        has its own survival and birth rates, and II has one phase more. ``"III"``: each phase has
        its own carrying capacity, and rates follow density. These three are refused unless the
        counts show a decline in their years. By default I if it suits, and otherwise varying.
    errors
        ``"lognormal"``, or ``"student-t"`` on the log scale, which rough counts sway less.
    phases
        The first and last year in which each phase after the first may start, in place of the
        scenario's. In the first phase a site is at capacity.
    life_history
        The species.
    pooling
        ``"region"`` draws each site's rates from a distribution that its region shares.
    zeros
        A count of zero has no logarithm: ``"half"`` reads it as half an animal, and ``"drop"``
        leaves it out. The varying scenario keeps zeros, and takes none of `errors`, `phases`,
        `pooling`, `zeros` and `preset`.
    density
        For the varying scenario: ``"none"``; ``"ceiling"``, at the life history's `capacity` or
        else at a site's highest fitted number; or ``"estimated"``. By default a ceiling if there
        is a `capacity`, and otherwise none.
    estimates
        For the varying scenario: long-run means of ``"juvenile_survival"``, ``"adult_survival"``,
        and ``"birth_rate"`` or ``"natality"``, each as (mean, standard error) or as posterior
        draws. They set the rates, and the prior of the drift.
    preset
        ``"paper"``: Table 1's caps on the capacities of five named rookeries.
    priors
        Replacements by name; `inference.priors(model)` lists them. A number fixes a parameter.

    Returns
    -------
    pymc.Model
        For `fit`.

    Notes
    -----
    The rest is of the paper's scenarios. Their priors are Table 1's, and a parameter of a
    replacement may list a value for each site:

    - `capacity`, in female non-pups: uniform, 0 to `max_capacity`. The preset caps it at 10,000 at
      Wooded, Akun, Ogchul and Adugak, and 17,500 at Ugamak.
    - `juvenile_survival`, `adult_survival`, `birth_rate`: uniform, 0.01 to the life history's best.
    - `relative_capacity`, `density_shape`: uniform, 0.01 to 1 and 1 to 13.5.
    - `log_adult_scale`, `juvenile_scale`: uniform, log 0.8 to log 2 and 0 to 1.
    - `log_nonpup_error`, `log_pup_error`: uniform, log 0.01 to 0. `error_df`: Gamma(2, 0.1).
    - With pooling, a rate's logit within its range is normal: `RATE_mean` is Normal(0, 1.5) for
      each region and phase, and `RATE_spread` LogNormal(-0.5, 0.5) for each phase.

    A phase's rates first act from its start year to the next. Windows may not overlap. Dropping
    zeros flatters a site that has emptied.

    The paper is unclear on three points. In eq. 3 maximum juvenile survival is raised to the power
    of `maturity`, which gives the rates that its text states. Eq. 2 can be negative, so a rate
    keeps 1% of its maximum. Above capacity in I and II, a rate is the lesser of its own value and
    eq. 2's, with z drawn from 1 to 13.5.

    `fit` uses parallel tempering. Sites are independent given the few shared parameters, so each is
    updated alone, with two hotter replicas. The mean log count stands in for the capacity, and
    warm-up gives slow sites up to 12 times the work. Chains that just fail `check` run up to three
    times as long, and are thinned to `draws`. If it still fails, raise `draws` and `tune`.
    The sampler takes priors that are fixed, Uniform, Normal, TruncatedNormal, HalfNormal,
    LogNormal, Beta, Gamma or Exponential. With any other, or an added term, `fit` uses NUTS, which
    is far slower and can miss modes.

    Examples
    --------
    >>> model = sb.viability.build(sb.io.load_dataset("table_a2"), scenario="III")
    >>> sb.inference.priors(model)["density_shape"].dist
    'Uniform'
    >>> grouse = sb.viability.LifeHistory(0, 8, 0.5, 0.3, 2.5, counted_share=0.8)
    >>> counts = sb.io.load_dataset("simulated_coast_counts")[["nonpups"]]
    >>> model = sb.viability.build(counts, "varying", life_history=grouse, density="ceiling")
    """
    if scenario not in (None, "varying", *SCENARIOS):
        raise unknown("scenario", scenario, ("varying", *SCENARIOS))
    require_kind("life_history", life_history, LifeHistory)
    data, preset = read_counts(counts), chosen_preset(preset)
    if not isinstance(counts, xr.Dataset):
        refuse_dropped_sites(data)
    phased = {"errors": errors != "lognormal", "phases": phases is not None, "pooling": pooling}
    phased |= {"zeros": zeros != "half", "preset": preset}
    varying = density is not None or estimates is not None
    if scenario in SCENARIOS or not (scenario or varying):
        if varying:
            raise DataError(
                '`density` and `estimates` are for scenario="varying". The paper\'s scenarios '
                "estimate their rates from the counts alone."
            )
        try:
            design = phase_design(data, scenario or "I", phases, life_history, zeros)
        except UnsuitedError as error:
            if scenario or priors or any(phased.values()):
                raise DataError(f'{error} Scenario "varying" suits any counts.') from None
            warnings.warn(f'Used scenario "varying", not I. {error}', DataWarning, stacklevel=2)
        else:
            return _phased(design, scenario or "I", errors, pooling, preset, priors)
    if unused := [name for name, given in phased.items() if given]:
        raise DataError(f"`{unused[0]}` is for the paper's scenarios, not for the varying one.")
    if life_history is STELLER_SEA_LION and "count" in data:
        message = "The Steller sea lion's life history is assumed. Give `life_history` for another."
        warnings.warn(message, DataWarning, stacklevel=2)
    return build_varying(data, life_history, density, estimates, priors)


def _phased(
    design: Design,
    scenario: str,
    errors: str,
    pooling: str | None,
    preset: str | None,
    priors: Mapping[str, Any] | None,
) -> pm.Model:
    defaults = default_priors(design, errors, pooling, preset)
    chosen, coords, regions = merge_priors(defaults, priors), _coords(design), None
    if pooling:
        regions, coords["region"] = pd.factorize(regions_of(design.data, "Pooling by region"))

    rates, likelihood = rates_of(design), Counts(design)
    with pm.Model(coords=coords) as model:
        value = {rate.name: _rate(rate, chosen, regions, design.life) for rate in rates}
        for name in [name for name in chosen if name not in model]:
            value[name] = _create(name, chosen, ("site",) * (name in BY_SITE))
        for name in LOGGED:
            if f"log_{name}" in value:
                dims = "site" if f"log_{name}" in BY_SITE else None
                value[name] = pm.Deterministic(name, pt.exp(value[f"log_{name}"]), dims=dims)
        observe(
            likelihood.name,
            design.counts,
            design.pack(value, pt),
            density=likelihood.density,
            draw=likelihood.draw,
            signature="(s,t),(d),(k)->(s,t)",
            dims=("site", "stage", "year"),
        )
    options: dict[str, Any] = {"scenario": scenario, "errors": errors, "phases": design.windows}
    options |= {"preset": preset, "given_priors": list(priors or ())}
    describe(
        model,
        analysis="viability",
        data=design.data,
        options=options
        | {"life_history": asdict(design.life), "pooling": pooling, "zeros": design.zeros},
        priors=chosen,
        unit="count",
        scale="counts of both sexes",
    )
    # These bounds are the paper's hypothesis, that no rate betters an undisturbed population's.
    meant = [*(rate.name for rate in rates), "log_adult_scale", "juvenile_scale", "density_shape"]
    usable = all(log_density_rows(prior) is not None for prior in chosen.values())
    return tailor(
        model,
        coupled=likelihood,
        sampler=Sampler(design, chosen, regions) if usable else None,
        meant_bounds=[name for name in meant if chosen.get(name) == defaults.get(name)],
        # Counts rule out a capacity of zero, but a long upper tail looks like a pile against it.
        meant_floors=["capacity"] * (chosen["capacity"].to_dict().get("lower") == 0),
    )


def _coords(design: Design) -> dict[str, Any]:
    sites, phases = design.data["site"].to_numpy(), np.arange(len(design.windows)) + 2
    cells = np.argwhere(np.isfinite(design.counts))
    coords = {"site": sites, "stage": STAGES, "year": design.years, "phase": phases}
    coords["count"] = [f"{sites[i]}, {STAGES[j]}, {design.years[t]}" for i, j, t in cells]
    if design.regulated and len(phases) > 1:
        coords["earlier_phase"] = phases[:-1]
    return coords


def _create(
    name: str, priors: Mapping[str, Prior], dims: tuple[str, ...], most: float = np.inf
) -> Any:
    coords = pm.modelcontext(None).coords
    check_support(name, priors[name], tuple(len(coords[dim]) for dim in dims), most)
    return priors[name].create(name, dims)


def _rate(
    rate: Rate, priors: Mapping[str, Prior], regions: np.ndarray | None, life: LifeHistory
) -> Any:
    dims = ("site", rate.dim)
    if regions is None:
        most = {"relative_capacity": np.inf, "birth_rate": litter(life)}.get(rate.name, 1)
        return _create(rate.name, priors, dims, most)
    mean = _create(f"{rate.name}_mean", priors, ("region", rate.dim))
    spread = _create(f"{rate.name}_spread", priors, (rate.dim,))
    share = pm.math.sigmoid(mean[regions] + spread * pm.Normal(f"{rate.name}_offset", dims=dims))
    return pm.Deterministic(rate.name, MIN_RATE + (rate.upper - MIN_RATE) * share, dims=dims)
