"""The model of Wolf & Mangel (2008): hypotheses scale vital rates, and counts follow."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from sslbayes._core.arguments import chosen_preset, require_kind
from sslbayes._core.errors import DataError, DataWarning
from sslbayes.decline._data import as_covariates, females, trend, with_covariates
from sslbayes.decline._environment import INNOVATIONS, default_priors, environment_of
from sslbayes.decline._hypotheses import (
    FUNCTION,
    HYPOTHESES,
    Hypothesis,
    HypothesisLike,
    expand,
    parse_all,
    record,
)
from sslbayes.decline._life_history import STELLER_SEA_LION, LifeHistory
from sslbayes.decline._likelihood import RATES, kernel_options, path_likelihood
from sslbayes.decline._nested import VariedCounts
from sslbayes.decline._priors import choose_priors, create_effect
from sslbayes.decline._process import draw_counts
from sslbayes.decline._rates import Term, has_intercept, hypothesis_term, vital_rates
from sslbayes.decline._starvation import c_curve
from sslbayes.inference import (
    Prior,
    describe,
    given_priors,
    observe,
    require_shape,
    tailor,
    tailor_nuts,
)
from sslbayes.io import STAGES, read_counts, require_stages


@dataclass(frozen=True)
class _Preset:
    start: str
    environment: bool
    priors: dict[str, Any]


_PRESETS = {
    "default": _Preset(
        "log",
        True,
        {
            "sightability": "Beta(alpha=15, beta=5)",
            "sightability_concentration": "LogNormal(mu=2.5, sigma=1)",
            "pup_concentration": "LogNormal(mu=4, sigma=1.5)",
        },
    ),
    # α = 6 and β = 2.
    "paper": _Preset("flat", False, {"sightability": 0.75, "sightability_concentration": 8}),
}
# Rates that need a site to have held this many times the animals that any of its counts suggests
# get a likelihood of zero. It is tiny there anyway, and slow to find, and samplers do stray there.
_EXCESS = 100.0
_DIMS = ("site", "stage", "year")
_RESERVED = (*RATES, *STAGES, *_PRESETS["default"].priors, "counts", "site", "year", "stage")
_RESERVED += ("chain", "draw", "sample")
# The environment's algebra is dense in the counts: its cost grows with their cube.
_MAX_VARIED = 3000


def build(
    counts: Any,
    covariates: Any = None,
    hypotheses: HypothesisLike | Iterable[HypothesisLike] | None = None,
    *,
    preset: str | None = "default",
    priors: Mapping[str, Any] | None = None,
    life_history: LifeHistory = STELLER_SEA_LION,
    start: str | None = None,
    environment: bool | None = None,
) -> pm.Model:
    """A two-stage binomial state-space model, in which hypotheses compete to explain the counts.

    At each site, for N female non-pups and J female pups in year t::

        N[t] = Binomial(N[t-1], σ[t]) + Binomial(J[t-1], ρ[t])
        J[t] ~ BetaBinomial(N[t], κ φ[t], κ (1 - φ[t]))     Binomial(N[t], φ[t]) if not counted
        count of non-pups ~ BetaBinomial(N[t], α, β)

    Each of fecundity φ, recruitment ρ and survival σ is its background value, changed by the
    hypotheses that name it, and then by the environment::

        log φ[s, t] += v[s, t]      log(σ + φρ)[s, t] += u[s, t], through the logits of σ and ρ
        Cov(u[s, t], u[s', t']) = Σ_k sd_k² space_k(s, s') time_k(t, t'), and likewise v

    In space a part is common to all sites, exp(-distance / range), or a site's own. In time it is
    independent, AR(1), or constant. N is summed out exactly, and the held-out unit is the site.
    After Wolf & Mangel (2008), Ecological Applications 18: 1932-1955, eqs. 2 and 11-17, which
    have no environment.

    Parameters
    ----------
    counts
        Counts of both sexes, in any form that `read_counts` takes.
    covariates
        Values by site, year or both, in any form that `io.read_covariates` takes.
    hypotheses
        Names from `HYPOTHESES`, `Hypothesis` objects, or dicts of their fields. By default,
        those of H1-H10 whose covariates are given, and ``"steady"`` except in the paper's preset.
        ``"steady"`` is also added if a ``"logit"`` covariate would otherwise have no intercept.
    preset
        ``"default"`` estimates sightability, lets pups be overdispersed, and has the environment
        and the log-uniform start. ``"paper"`` fixes α = 6 and β = 2, and has binomial pups, no
        environment and the flat start.
    priors
        Replacements by name; `inference.priors(model)` lists them. A number fixes a parameter.
    life_history
        The species.
    start
        ``"log"`` or ``"flat"``, in place of the preset's weight on each site's first abundance.
    environment
        Whether vital rates vary for reasons that no hypothesis names, in place of the preset's
        choice. Without that, a covariate is credited with whatever sites and years share.

    Returns
    -------
    pymc.Model
        The model, for `fit`.

    Examples
    --------
    >>> import sslbayes as sb
    >>> model = sb.decline.build(sb.io.load_dataset("table_a2"), hypotheses="steady")
    >>> sb.inference.priors(model)["steady"]
    Normal(mu=0, sigma=1)
    """
    preset, priors = chosen_preset(preset) or "default", given_priors(priors)
    require_kind("life_history", life_history, LifeHistory)
    start = start or _PRESETS[preset].start
    options = kernel_options(start, excess=_EXCESS)
    counts = require_stages(read_counts(counts), "The decline model")
    covariates = as_covariates(covariates)
    parts = expand(_chosen(hypotheses, covariates, preset), counts)
    data = with_covariates(counts, covariates, (each for _, each in parts))
    terms = [hypothesis_term(each, data, life_history) for _, each in parts]
    centred = any(term.centred for term in terms)
    estimated = [name for name, prior in priors.items() if not Prior.parse(prior).fixed]
    if centred and not has_intercept(terms, estimated):
        # A regression needs its intercept. Without one, noise "explains" a decline by curvature.
        name = "baseline" if any(term.name == "steady" for term in terms) else "steady"
        parts.append((name, Hypothesis(name, "survival")))
        terms.append(hypothesis_term(parts[-1][1], data, life_history))
    observed = females(data, life_history)
    varying = default_priors(data) if _varies(environment, preset, observed) else {}
    _check_names(terms, [*varying, INNOVATIONS] if varying else [])

    defaults = {name: getattr(life_history, name) for name in RATES} | _PRESETS[preset].priors
    if np.isnan(observed[:, 1]).all():
        defaults.pop("pup_concentration", None)
    defaults |= varying
    chosen = choose_priors(defaults, terms, [whole for whole, _ in parts], priors)
    for name in (each for each in defaults if each not in RATES):
        require_shape(name, chosen[name])

    coords = {"site": data["site"].to_numpy(), "stage": STAGES, "year": data["year"].to_numpy()}
    with pm.Model(coords=coords) as model:
        value = {
            name: prior.create(name) if name in defaults else create_effect(name, prior)
            for name, prior in chosen.items()
        }
        multipliers = [(term, _multiplier(term, value)) for term in terms]
        rates = vital_rates(value, multipliers, (len(observed), observed.shape[2]))
        seen, size = value["sightability"], value["sightability_concentration"]
        shapes = pt.stack([seen * size, (1 - seen) * size, value.get("pup_concentration", np.inf)])
        inputs = [pt.stack(rates, axis=1), shapes]
        if varying:
            shocks = environment_of(data, chosen, terms)
            counted = VariedCounts(shocks, options, data["site"].to_numpy(), _steady(terms, data))
            _observe_varied(observed, inputs, counted, value)
        else:
            observe(
                "counts",
                observed,
                [*inputs, options],
                density=_density,
                draw=draw_counts,
                signature="(s,t),(r,t),(k),(o)->(s,t)",
                dims=_DIMS,
            )
    if varying:
        tailor_nuts(tailor(model), depth=4, tune=60, target_accept=0.8)
    return describe(
        model,
        analysis="decline",
        data=data,
        options={
            "hypotheses": [record(term.hypothesis) for term in terms],
            "preset": preset,
            "start": start,
            "life_history": asdict(life_history),
        },
        priors=chosen,
        unit="site",
        scale=f"counts of females, with the {start} start",
    )


def _varies(environment: bool | None, preset: str, observed: np.ndarray) -> bool:
    if not isinstance(environment, bool | None):
        raise DataError(f"`environment` must be True or False, not {environment!r}.")
    if not (_PRESETS[preset].environment if environment is None else environment):
        return False
    if (size := int(np.isfinite(observed).sum())) <= _MAX_VARIED:
        return True
    problem = f"Environmental variation takes up to {_MAX_VARIED:,} counts, and there are {size:,}."
    advice = "Fit fewer sites or years, or add neighbouring sites together."
    if environment:
        raise DataError(f"{problem} {advice}")
    warnings.warn(f"{problem} It is left out. {advice}", DataWarning, stacklevel=3)
    return False


def _steady(terms: list[Term], data: xr.Dataset) -> tuple[str, float, float] | None:
    """What `VariedCounts` needs of an intercept that has one-sided hypotheses to offset."""
    logits = [term for term in terms if term.hypothesis.form == "logit"]
    for term in logits if len(logits) < len(terms) else ():
        if term.hypothesis.rate == "survival" and has_intercept([term], ()):
            return term.name, term.life.survival, float(np.exp(np.nan_to_num(trend(data))))
    return None


def _observe_varied(
    observed: np.ndarray, inputs: list[Any], counts: VariedCounts, value: dict[str, Any]
) -> None:
    variances = pt.stack([value[name] for name in counts.environment.names]) ** 2
    observe(
        "counts",
        observed,
        [*inputs, variances, pm.Normal(INNOVATIONS, shape=counts.environment.size)],
        density=counts,
        draw=counts.draw,
        signature="(s,t),(r,t),(k),(p),(m)->(s,t)",
        dims=_DIMS,
    )


def _density(counts: Any, rates: Any, shapes: Any, options: Any) -> Any:
    return path_likelihood(counts, rates, shapes[0], options[0])


def _chosen(hypotheses: Any, covariates: Any, preset: str) -> list[Hypothesis]:
    if hypotheses is not None:
        return parse_all(hypotheses)
    if covariates is None:
        return [HYPOTHESES["steady"]]
    found = [each for each in HYPOTHESES.values() if each.covariate in covariates]
    if not found:
        raise DataError("None of H1-H10 uses these covariates. Say how they act, in `hypotheses`.")
    return found if preset == "paper" else [*found, HYPOTHESES["steady"]]


def _check_names(terms: list[Term], reserved: list[str]) -> None:
    taken = {*_RESERVED, *reserved}
    for term in terms:
        names = {term.name, f"{term.name}_hazard", f"{term.name}_multiplier"}
        if names & taken:
            raise DataError(f"The name {term.name!r} is taken. Give the hypothesis another.")
        if term.hypothesis.form == FUNCTION:
            raise DataError(f"The hypothesis {term.name!r} needs a Python function as its form.")
        taken |= names


def _multiplier(term: Term, value: dict[str, Any]) -> Any:
    form = term.hypothesis.form
    if callable(form):
        factor = term.call(form, value[term.name])
        # A saved fit cannot hold the function, so it holds what the function gave.
        return pm.Deterministic(f"{term.name}_multiplier", factor, dims=("site", "year"))
    if term.name not in value:
        c = c_curve(term.hazard, term.x[term.active])(pt, value[f"{term.name}_hazard"])
        return term.multiplier(pt, pm.Deterministic(term.name, c))
    return term.multiplier(pt, value[term.name])
