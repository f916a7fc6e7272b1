"""Whether a fit can be trusted, and what to do if not."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from sslbayes._core.errors import some
from sslbayes.inference._compat import Fit, ess, group, rhat
from sslbayes.inference._model.describe import record_of
from sslbayes.inference._results.cautions import Caution, cautions_of
from sslbayes.inference._results.draws import as_columns, likelihood_terms
from sslbayes.inference._results.psis import effective_size, k_limit

_MAX_RHAT, _NEAR_RHAT = 1.01, 1.05
_MIN_ESS = 400
# How many of the parameters at fault a message names.
_NAMED = 5
# The most that a Laplace approximation may be corrected by, in posterior SDs, and the greatest
# share of its draws whose latent vectors may be stuck.
_MAX_CORRECTION, _MAX_STUCK = 1.0, 0.01
# Fay & Punt's (2006) rule for SIR: the largest share of the weight that one draw may hold.
MAX_WEIGHT = 0.005
_REMEMBERED: dict[Any, tuple[np.ndarray, ...]] = {}


@dataclass(frozen=True)
class Problem:
    """One failed check.

    Attributes
    ----------
    kind
        A short name that a script can test, such as ``"rhat"``.
    message
        What was found.
    advice
        What to do about it.
    """

    kind: str
    message: str
    advice: str

    def __str__(self) -> str:
        return f"{self.message} {self.advice}"


@dataclass(frozen=True)
class Check:
    """The result of `check`. A figure is None if the method has no such thing.

    Attributes
    ----------
    problems
        The checks that failed.
    max_rhat, min_ess, divergences, pareto_k
        The worst R-hat, the least bulk, tail or importance effective sample size, the number of
        divergent transitions, and the tail shape of the importance weights.
    at_bound
        Maximum-likelihood estimates that lie on a bound, and so have no standard error.
    max_weight
        After SIR, the largest share of the importance weight that one draw holds.
    cautions
        Where the model misfits the data, or the answer is mostly prior or extrapolation. They
        leave `ok` alone, which says only that the computation worked.
    """

    problems: tuple[Problem, ...]
    max_rhat: float | None = None
    min_ess: float | None = None
    divergences: int | None = None
    pareto_k: float | None = None
    at_bound: tuple[str, ...] = ()
    max_weight: float | None = None
    cautions: tuple[Caution, ...] = ()

    @property
    def ok(self) -> bool:
        """Whether every check passed."""
        return not self.problems

    def __str__(self) -> str:
        figures = [
            form.format(value)
            for form, value in (
                ("R-hat {:.3f}", self.max_rhat),
                ("ESS {:.0f}", self.min_ess),
                ("divergences {}", self.divergences),
                ("Pareto k {:.2f}", self.pareto_k),
                ("largest weight {:.2%}", self.max_weight),
                ("at a bound: {}", some(self.at_bound, _NAMED) or None),
            )
            if value is not None
        ]
        head = f"The fit {'passed' if self.ok else 'failed'} its checks"
        head += f" ({', '.join(figures)})." if figures else "."
        problems = [f"- {each}" for each in self.problems]
        return "\n".join([head, *problems, *(f"Caution: {each}" for each in self.cautions)])


def check(idata: Fit) -> Check:
    """Check a fit's convergence, effective size, importance weights and prior bounds.

    Parameters
    ----------
    idata
        A fit, from `fit` or `load`.

    Returns
    -------
    Check
        `ok`, each problem with what to do about it, and the cautions.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model() as model:
    ...     y = pm.Normal("y", pm.Normal("mean"), observed=[0.8, 1.3, 0.9])
    >>> result = sb.check(sb.fit(model, "laplace", draws=50, seed=1))
    >>> result.ok, [problem.kind for problem in result.problems], result.cautions
    (False, ['ess'], ())
    """
    return replace(without_cautions(idata), cautions=cautions_of(idata))


def without_cautions(idata: Fit) -> Check:
    record = record_of(idata)
    posterior, stats = group(idata, "posterior"), group(idata, "sample_stats")
    problems = list(_not_finite(posterior, likelihood_terms(idata)))
    figures: dict[str, Any] = {}
    if "diverging" in stats or (record["method"] == "tempering" and record["parameters"]):
        problems += _chains(posterior, stats, record["parameters"], figures)
    problems += _frozen(posterior, record)
    if "max_weight" in stats.attrs:
        problems += _draw_limit(stats, record["settings"], figures)
    if "pareto_k" in stats.attrs:
        from_prior = record["settings"].get("proposal") == "prior"
        other = 'proposal="adaptive"' if from_prior else 'method="nuts"'
        problems += _importance(stats, other, figures)
    problems += _latent(stats)
    problems += _optimum(stats, figures)
    problems += _piled(posterior, record, figures.get("at_bound"))
    return Check(tuple(problems), **figures)


def resampled_ess(stats: xr.Dataset) -> float:
    """What resampled draws are worth: no more than their weights, nor than their repeats allow."""
    repeats = np.unique(stats["proposal"], return_counts=True)[1]
    return min(float(stats.attrs["importance_ess"]), effective_size(repeats))


def _not_finite(*datasets: xr.Dataset) -> Iterator[Problem]:
    names = [name for each in datasets for name in each if not np.isfinite(each[name]).all()]
    if names:
        yield Problem(
            "non-finite",
            f"Some values of {some(names, _NAMED)} are infinite or NaN.",
            "Look for a division by zero, an overflow or a missing covariate in the model.",
        )


def _chains(
    posterior: xr.Dataset, stats: xr.Dataset, parameters: list[str], figures: dict[str, Any]
) -> Iterator[Problem]:
    if "diverging" in stats:
        figures["divergences"] = int(stats["diverging"].sum())
    if figures.get("divergences"):
        yield Problem(
            "divergences",
            f"{figures['divergences']} transitions diverged, so the draws may be biased.",
            "Raise `target_accept` towards 0.99; if they remain, tighten or reparameterise priors.",
        )
    if posterior.sizes["chain"] < 2 or posterior.sizes["draw"] < 4:
        yield Problem(
            "rhat",
            "There are too few chains or draws to judge convergence.",
            "Run at least two chains of several hundred draws.",
        )
        return

    values, labels = as_columns(posterior)
    free = np.isin(labels, as_columns(posterior[parameters])[1])
    constant = (values == values[:1, :1]).all(axis=(0, 1))
    # A derived constant is fine, and `_frozen` judges a parameter that is one.
    stuck = bool(constant[free].all())
    judged = np.isfinite(values).all(axis=(0, 1)) & ~constant
    if stuck or not judged.any():
        yield Problem("rhat", "The chains never moved.", "Check the priors and initial values.")
        return
    values, labels, free = values[..., judged], labels[judged], free[judged]
    # A derived indicator can have no tails to measure; a parameter always should.
    rhats, bulk, tail = _diagnostics(values)
    rhats = np.where(np.isnan(rhats), np.where(free, np.inf, 1.0), rhats)
    sizes = np.nan_to_num(np.where(free, np.minimum(bulk, tail), np.fmin(bulk, tail)))
    figures.update(max_rhat=float(rhats.max()), min_ess=float(sizes.min()))
    if rhats.max() > _MAX_RHAT:
        yield Problem(
            "rhat",
            f"The chains disagree about {some(labels[rhats > _MAX_RHAT], _NAMED)}: "
            f"R-hat reaches {rhats.max():.3f}, above {_MAX_RHAT}.",
            "Raise `tune` and `draws`; if it remains, look in the trace plot for several modes.",
        )
    if sizes.min() < _MIN_ESS:
        yield Problem(
            "ess",
            f"The effective sample size of {some(labels[sizes < _MIN_ESS], _NAMED)} falls to "
            f"{int(sizes.min())}, below {_MIN_ESS}.",
            "Raise `draws`.",
        )


def nearly_mixed(values: np.ndarray) -> bool:
    """Whether these (chain, draw, element) values just fail, so that longer chains may pass.

    A short trial is left to fail: thinned to its few draws, a longer chain would too.
    """
    chains, draws, _ = values.shape
    moving = (values != values[:1, :1]).any(axis=(0, 1))
    if chains < 2 or chains * draws < 5 * _MIN_ESS or not moving.any():
        return False
    rhats, *sizes = _diagnostics(values[..., moving])
    worst, least = np.nanmax(rhats), np.nanmin(sizes)
    return bool(worst <= _NEAR_RHAT and (worst > _MAX_RHAT or least < _MIN_ESS))


def _frozen(posterior: xr.Dataset, record: dict[str, Any]) -> Iterator[Problem]:
    """Parameters that never move while others do. A constraint may pin a few elements of one."""
    names = [name for name in record["parameters"] if name in posterior]
    # An older fit knows only how many of all the elements are pinned.
    pinned = sum(posterior[name][0, 0].size for name in names) - record["n_parameters"]
    frozen, moves = [], False
    for name in names:
        values, labels = as_columns(posterior[[name]])
        still = (values == values[:1, :1]).all(axis=(0, 1))
        moves |= not still.all()
        if still.sum() > (still.size - record["freedom"][name] if "freedom" in record else pinned):
            frozen += labels[still].tolist()
    if frozen and moves:
        yield Problem(
            "frozen",
            f"Every draw of {some(frozen, _NAMED)} is the same, so it was never explored.",
            "Put it on a scale near 1, or fix it with a number for its prior if it is known.",
        )


def _diagnostics(values: np.ndarray) -> tuple[np.ndarray, ...]:
    """R-hat, bulk and tail ESS. A large fit's take a minute, and a report asks several times."""
    key = values.shape, hashlib.sha256(np.ascontiguousarray(values).data).digest()
    found = _REMEMBERED.get(key) or (rhat(values), ess(values, "bulk"), ess(values, "tail"))
    if len(_REMEMBERED) >= 100:
        _REMEMBERED.clear()
    _REMEMBERED[key] = found
    return found


def _draw_limit(
    stats: xr.Dataset, settings: dict[str, Any], figures: dict[str, Any]
) -> Iterator[Problem]:
    figures["max_weight"] = largest = float(stats.attrs["max_weight"])
    if stats.attrs["hit_limit"]:
        parts = json.loads(stats.attrs["parts"])
        where = some((name for name, each in parts.items() if each["hit_limit"]), _NAMED)
        other = 'proposal="adaptive"' if settings["proposal"] == "prior" else 'method="nuts"'
        yield Problem(
            "draw-limit",
            f"SIR hit its limit of {settings['max_draws']:,} draws{where and f' for {where}'} "
            "before the weights were even enough."
            + f" One draw holds {largest:.2%} of the weight, and the rule allows {MAX_WEIGHT:.1%}."
            * (largest > MAX_WEIGHT),
            f"Raise `max_draws`, or use {other}.",
        )


def _importance(stats: xr.Dataset, other: str, figures: dict[str, Any]) -> Iterator[Problem]:
    k, size = float(stats.attrs["pareto_k"]), resampled_ess(stats)
    figures.update(pareto_k=k, min_ess=size)
    limit = k_limit(stats.attrs["proposals"])
    if not k <= limit:
        yield Problem(
            "importance",
            f"A few draws dominate the importance weights: Pareto k is {k:.2f}, above {limit:.2f}.",
            f"The approximation misses part of the posterior. Use {other}.",
        )
    if not size >= _MIN_ESS:
        yield Problem(
            "ess",
            f"The draws are worth {int(size)} independent ones, below {_MIN_ESS}.",
            f"Raise `draws`, or use {other}.",
        )


def _latent(stats: xr.Dataset) -> Iterator[Problem]:
    if not (error := stats.attrs.get("laplace_error", 0)) <= _MAX_CORRECTION:
        yield Problem(
            "laplace",
            f"The Laplace approximation misplaces a parameter by {error:.1f} posterior SDs, which "
            "is too far for its correction to be trusted.",
            'Use method="nuts".',
        )
    if (stuck := stats.attrs.get("stuck", 0)) > _MAX_STUCK:
        yield Problem(
            "laplace",
            f"In {stuck:.0%} of the draws, the random effects are too far from normal to be drawn.",
            'Use method="nuts".',
        )


def _optimum(stats: xr.Dataset, figures: dict[str, Any]) -> Iterator[Problem]:
    if "at_bound" in stats.attrs:
        figures["at_bound"] = tuple(json.loads(stats.attrs["at_bound"]))
    if not stats.attrs.get("converged", True):
        yield Problem(
            "optimiser",
            "The optimiser did not reach a maximum.",
            'Centre the priors on plausible values, simplify the model, or use method="nuts".',
        )
    if unidentified := json.loads(stats.attrs.get("unidentified", "[]")):
        yield Problem(
            "singular",
            f"The data do not determine {some(unidentified, _NAMED)}: the likelihood has no "
            "clear peak.",
            'Fix or drop a parameter, or use method="nuts", where the priors settle it.',
        )


def _piled(
    posterior: xr.Dataset, record: dict[str, Any], at_bound: tuple[str, ...] | None
) -> Iterator[Problem]:
    piled = []
    for name, ends in record["limits"].items():
        if name not in posterior:
            continue
        values, labels = as_columns(posterior[[name]])
        shape = posterior[name].transpose("chain", "draw", ...).shape[2:]
        lower, upper = (np.broadcast_to(end, shape).ravel() for end in ends)
        ends = [upper] if name in record.get("meant_floors", ()) else [lower, upper]
        for index, label in enumerate(labels):
            for bound in (end[index] for end in ends):
                if not np.isfinite(bound):
                    continue
                near, middle = np.quantile(np.abs(values[..., index] - bound), [0.1, 0.5])
                if at_bound is None:
                    # The ratio is 0.2 or less if the density is highest at the bound.
                    pressed = near < 0.25 * middle
                else:
                    pressed = label in at_bound and middle < 1e-3 * max(abs(bound), 1)
                # A posterior as flat as its prior leans on neither bound.
                if pressed and middle < 0.25 * (upper[index] - lower[index]):
                    piled.append(f"{label} (at {bound:g})")
    if piled:
        yield Problem(
            "bound",
            f"The estimate is piled against its prior's bound for {some(piled, _NAMED)}.",
            "Widen the prior: the bound is setting the answer, not the data.",
        )
