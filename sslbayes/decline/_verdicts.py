"""What the data say of each hypothesis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sslbayes._core.arguments import number
from sslbayes._core.errors import DataError
from sslbayes._shared.intervals import percent, quantiles
from sslbayes.decline._curves import CRITICAL, Spread, curve_of, sampled_name, spread_of
from sslbayes.decline._hypotheses import in_words
from sslbayes.decline._likelihood import RATES
from sslbayes.decline._posterior import Fitted, open_fit
from sslbayes.decline._rates import Term, has_intercept
from sslbayes.inference import Fit, check, group

SUPPORTED, SHARED, UNSUPPORTED = "supported", "supported on some rate", "not supported"
FIXED = "fixed, not tested"
# Percentage points of yearly growth. Over 25 years, this loses 40% of a population.
IMPORTANT = 2.0

# Effects more negatively correlated than this stand in for each other.
_TRADE_OFF = -0.6
# With fewer sites than this, how much they disagree is too uncertain to use.
_FEW_SITES = 5
DRAWS = 2000
_COLUMNS = ["hypothesis", "description", "rate", "verdict", "supported", "effect", "effect_lower"]
_COLUMNS += ["effect_upper", "c", "c_lower", "c_upper", "interval", "evidence", "widening"]
_COLUMNS += ["rate_identified", "caveats", "detectable", "ruled_out"]


class _Test(NamedTuple):
    """What the counts say of an effect, without its prior."""

    z: float = 0.0
    detectable: float = np.inf
    contradicted: bool = False


@dataclass(frozen=True)
class _Size:
    """Draws of something that is zero under no effect."""

    draws: np.ndarray
    widening: float

    def interval(self, prob: float, rivals: Sequence[np.ndarray] = ()) -> tuple[float, ...]:
        """The median and limits, stretched to cover the case that the `rivals` are all zero.

        A one-sided effect that is really absent still gets a positive estimate, and takes it from
        the true ones. Regression on the rivals gives what was taken.
        """
        versions = [self.draws]
        if rivals:
            design = np.column_stack([np.ones(len(self.draws)), *rivals])
            slopes = np.linalg.lstsq(design, self.draws)[0][1:]
            versions.append(self.draws - design[:, 1:] @ slopes)
        middle, *ends = quantiles(versions, prob, axis=1)
        ends = middle + self.widening * (np.array(ends) - middle)
        floor = 0.0 if self.draws.min() >= 0 else -np.inf
        ceiling = 0.0 if self.draws.max() <= 0 else np.inf
        return middle[0], *np.clip([np.min(ends), np.max(ends)], floor, ceiling)


def verdicts(
    fits: Fit | Sequence[Fit] | Mapping[str, Fit],
    *,
    prob: float = 0.9,
    negligible: float = 0.1,
    important: float = IMPORTANT,
) -> pd.DataFrame:
    """Each hypothesis's size, interval and verdict. The manual lists the columns.

    A hypothesis is supported if a likelihood-ratio test rejects no effect at the 1% level. Its
    likelihood is its posterior over its prior, with all other parameters integrated out.

    Parameters
    ----------
    fits
        A fit by NUTS or Laplace, or a dict of them, which adds a `model` level to the index.
        A list holds fits of one model to draws of its covariates, and they are pooled.
    prob
        The probability of the intervals. The verdicts do not depend on it.
    negligible
        An effect on yearly growth, in percentage points, too small to count as one.
    important
        One large enough to matter. A hypothesis is `ruled_out` if the counts could have shown
        that much, and do not.

    Returns
    -------
    DataFrame
        A row for each hypothesis, with its `verdict` and its `effect` on yearly growth.

    Examples
    --------
    >>> import sslbayes as sb
    >>> counts = sb.io.load_dataset("table_a2").isel(site=[0, 1, 2])
    >>> fit = sb.fit(sb.decline.build(counts, preset="paper"), "laplace", seed=1)
    >>> sb.decline.verdicts(fit).loc["steady", "verdict"]
    'supported'
    """
    if not (0 < prob < 1 and negligible >= 0):
        raise DataError("`prob` must be between 0 and 1, and `negligible` at least 0.")
    number("important", important, 0, 100)
    if isinstance(fits, dict):
        if not fits:
            raise DataError("Give one fit or more.")
        judge = partial(verdicts, prob=prob, negligible=negligible, important=important)
        tables = {name: judge(each) for name, each in fits.items()}
        # An empty table would turn every column to objects.
        return pd.concat({k: t for k, t in tables.items() if len(t)} or tables, names=["model"])
    pool = list(fits) if isinstance(fits, list | tuple) else [fits]
    parts = _opened(pool)
    fitted, scores = parts[0], list(map(_scores, pool, parts))
    measure = partial(_pooled, scores=scores)

    def column(name: str) -> np.ndarray:
        return np.concatenate([each.draws[name] for each in parts])

    effects, spreads = {}, {}
    for i, term in enumerate(fitted.terms):
        own = [each.effect(each.terms[i]) for each in parts]
        effects[term.name] = measure(np.concatenate(own))
        spreads[term.name] = [spread_of(f, f.terms[i], x) for f, x in zip(parts, own, strict=True)]
    tests = {name: _test([each], scores) for name, each in spreads.items()}
    supported = {name: _holds(tests[name], effects[name], negligible) for name in tests}

    # Unsupported, estimated and one-sided.
    absent = [
        name
        for name, effect in effects.items()
        if not supported[name] and np.ptp(effect.draws) > 0 and effect.draws.max() <= 0
    ]
    rows, sound = [], all(check(each).ok for each in pool)
    for term in fitted.terms:
        name, kin = term.name, [t for t in fitted.terms if _same_cause(t, term)]
        verdict = SUPPORTED if supported[name] else UNSUPPORTED
        if fitted.info.priors[sampled_name(fitted, term)].fixed:
            verdict = FIXED
        elif len(kin) > 1 and not any(supported[each.name] for each in kin):
            joint = measure(np.sum([effects[each.name].draws for each in kin], axis=0))
            if _holds(_test([spreads[each.name] for each in kin], scores), joint, negligible):
                verdict = SHARED
        identified, caveats = _caveats(fitted, term, kin, effects, verdict)
        if tests[name].contradicted:
            caveats.append(f"The counts contradict the prior of {name}, which sets its size.")
        if not sound:
            caveats.insert(0, "The fit failed its checks, so this may be wrong.")
        c = measure(column(name))
        rivals = [effects[other].draws for other in absent if other != name]
        reach = max(tests[name].detectable, *np.abs(effects[name].interval(0.9, rivals)))
        words = in_words(term.hypothesis, effects[name].draws.mean() * supported[name])
        rows.append(
            (
                name, words, term.hypothesis.rate, verdict, supported[name],
                *effects[name].interval(prob, rivals), *c.interval(prob, rivals),
                percent(prob),
                tests[name].z, effects[name].widening, identified, " ".join(caveats),
                tests[name].detectable, bool(verdict == UNSUPPORTED and reach <= important),
            )
        )  # fmt: skip
    return pd.DataFrame(rows, columns=_COLUMNS).set_index("hypothesis")


def _opened(pool: Sequence[Fit]) -> list[Fitted]:
    parts = [open_fit(each, DRAWS) for each in pool]
    if any(each.info.method == "mle" for each in parts):
        raise DataError("Verdicts need a posterior. Fit with method 'nuts' or 'laplace'.")
    if not parts or not all(
        each.info.options == parts[0].info.options
        and each.size == parts[0].size
        and _kinds_of_prior(each) == _kinds_of_prior(parts[0])
        and np.array_equal(each.counts, parts[0].counts, equal_nan=True)
        for each in parts
    ):
        raise DataError(
            "A list of fits is pooled, so they need the same hypotheses, priors, counts and "
            "number of draws. Give different models as a dict."
        )
    return parts


def _kinds_of_prior(fitted: Fitted) -> dict[str, Any]:
    """A default prior's scale follows its covariate, and so may differ between draws of that."""
    return {name: each if each.fixed else each.dist for name, each in fitted.info.priors.items()}


def _scores(idata: Fit, fitted: Fitted) -> np.ndarray | None:
    """(sample, site): the log-likelihood at the draws in use, if intervals need widening."""
    if fitted.environment or fitted.data.sizes["site"] < _FEW_SITES:
        return None
    scores = group(idata, "log_likelihood")["counts"]
    scores = scores.isel(chain=fitted.draws["chain"], draw=fitted.draws["draw"])
    return scores.transpose("sample", "site").to_numpy()


def _pooled(draws: np.ndarray, scores: Sequence[np.ndarray | None]) -> _Size:
    """Rubin's rules for several fits' draws, end to end, with each fit widened as by `_measure`."""
    sizes = list(map(_measure, np.split(draws, len(scores)), scores))
    if len(sizes) == 1 or np.ptp(draws) == 0:
        return sizes[0] if len(sizes) == 1 else _Size(draws, 1.0)
    within = np.mean([each.draws.var() * each.widening**2 for each in sizes])
    between = (1 + 1 / len(sizes)) * np.var([each.draws.mean() for each in sizes], ddof=1)
    return _Size(draws, float(np.sqrt((within + between) / draws.var())))


def _measure(draws: np.ndarray, scores: np.ndarray | None) -> _Size:
    """Widen the posterior to the spread that resampling whole sites would give, if that is more.

    A model with no environment takes each site to follow the hypotheses exactly, and its posterior
    is too narrow. A site's pull on an estimate is the covariance of the estimate with the site's
    log-likelihood (the infinitesimal jackknife).
    """
    if scores is None or np.ptp(draws) == 0:
        return _Size(draws, 1.0)
    pulls = (draws - draws.mean()) @ (scores - scores.mean(axis=0)) / len(draws)
    return _Size(draws, max(1.0, float(np.sqrt(len(pulls) * pulls.var(ddof=1)) / draws.std())))


def _test(spreads: list[list[Spread | None]], scores: Sequence[np.ndarray | None]) -> _Test:
    """Of the sum of some effects, each given for every fit. Rubin's rules pool the z scores."""
    tests = []
    for *own, score in zip(*spreads, scores, strict=True):
        if not (varying := [each for each in own if each]):
            return _Test()
        curve = curve_of(varying)
        widening = _measure(curve.spread.draws, score).widening
        tests.append(_Test(curve.z / widening, curve.detectable * widening, curve.contradicted))
    z, detectable, contradicted = np.array(tests).T
    wider = np.sqrt(1 + (1 + 1 / len(z)) * z.var(ddof=1)) if len(z) > 1 else 1.0
    return _Test(abs(z.mean()) / wider, np.median(detectable) * wider, contradicted.mean() > 0.5)


def _holds(test: _Test, effect: _Size, negligible: float) -> bool:
    _, low, high = effect.interval(0.9)
    return bool(test.z >= CRITICAL and (low > negligible or high < -negligible))


def _same_cause(a: Term, b: Term) -> bool:
    """Whether two hypotheses differ only in the vital rate that they name."""
    same_place = np.array_equal(a.active[:, 1:], b.active[:, 1:])
    return same_place and a.hypothesis.covariate == b.hypothesis.covariate


def _trade_off(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether one effect rises as the other falls, and each could be a fair part of the two."""
    if np.ptp(b) == 0 or np.corrcoef(a, b)[0, 1] >= _TRADE_OFF:
        return False
    middle, most = np.quantile(np.abs([a, b]), [0.5, 0.975], axis=1)
    return bool(most.min() > 0.2 * middle.sum())


def _caveats(
    fitted: Fitted, term: Term, kin: list[Term], effects: Mapping[str, _Size], verdict: str
) -> tuple[bool, list[str]]:
    """Whether the data show which vital rate is affected, and what a reader should know."""
    own = effects[term.name].draws
    if verdict == FIXED or np.ptp(own) == 0:
        return False, []
    partners = [name for name, other in effects.items() if _trade_off(own, other.draws)]
    confused = [each.name for each in kin if each.name in partners]
    untried = [rate for rate in RATES if rate not in {each.hypothesis.rate for each in kin}]
    caveats = []
    if np.isnan(fitted.counts[:, 1]).all() or np.isnan(fitted.counts[:, 0]).all():
        caveats.append("With one kind of count, the data cannot tell the vital rates apart.")
    elif confused or verdict == SHARED:
        names = [t.name for t in kin if not confused or t.name in (term.name, *confused)]
        caveats.append(f"The data cannot tell the vital rates of {' and '.join(names)} apart.")
    elif verdict == SUPPORTED and {"recruitment", "survival"} & set(untried):
        rivals = " or ".join(rate for rate in untried if rate != "fecundity")
        caveats.append(f"The cause in {term.name} was not tried on {rivals}, and might fit there.")
    identified = verdict == SUPPORTED and not caveats
    for other in (name for name in partners if name not in confused):
        pair = " and ".join(name for name in effects if name in (term.name, other))
        caveats.append(f"The sizes of {pair} trade off.")
    rivalled = has_intercept(fitted.terms, fitted.info.parameters)
    if verdict != UNSUPPORTED and term.hypothesis.covariate and not rivalled:
        caveats.append(
            "With no `steady` term as a rival, a covariate can stand in for other causes."
        )
    lowers_births = term.hypothesis.rate == "fecundity" and term.hypothesis.form != "logit"
    if verdict != UNSUPPORTED and term.hypothesis.covariate and lowers_births:
        caveats.append(f"{term.name} also gains if the assumed fecundity is simply too high.")
    if verdict != UNSUPPORTED and term.hypothesis.covariate and not fitted.environment:
        caveats.append(
            "With no environmental variation, a covariate is credited with whatever sites and "
            "years share, and even random numbers are often supported."
        )
    if fitted.environment and fitted.info.method == "laplace" and not term.hypothesis.covariate:
        # Good years are capped and bad ones are not, which a linear working model overlooks.
        caveats.append(
            "By Laplace's method, an effect with no covariate, such as `steady`, may be somewhat "
            "overstated, and its interval a third too narrow. NUTS is exact, but slow."
        )
    if not fitted.environment and fitted.data.sizes["site"] < _FEW_SITES:
        caveats.append("With so few sites, the interval allows for no differences between them.")
    return identified, caveats
