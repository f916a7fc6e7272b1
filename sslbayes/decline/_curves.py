"""An effect's marginal likelihood (the paper's Fig. 7): its posterior density over its prior's.

The log of that ratio is taken to be quadratic in the effect, and is fitted by matching the mean
and variance of the draws. It is what the counts say without the effect's own prior.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, ndtri, softmax

from sslbayes.decline._posterior import Fitted
from sslbayes.decline._rates import Term, effect_of, vital_rates
from sslbayes.inference import evenly, prior_log_density

# The z score of a two-sided test at 1%, and that of an effect that it finds four times in five.
CRITICAL = float(ndtri(0.995))
_DETECTABLE = CRITICAL + float(ndtri(0.8))
# A coefficient counts if it is so many Monte Carlo errors from zero.
_CLEAR = 3.0


class Spread(NamedTuple):
    """An effect's draws, and its prior as log masses at points that span them."""

    draws: np.ndarray
    points: np.ndarray
    log_masses: np.ndarray


@dataclass(frozen=True)
class Curve:
    """The log-likelihood is `slope` d - `precision` d² / 2, at d from the posterior mean.

    `errors` is the Monte Carlo covariance of those two. It is `curved` if the counts narrow the
    prior enough for a peak to be placed.
    """

    spread: Spread
    slope: float
    precision: float
    errors: np.ndarray
    curved: bool

    @property
    def mean(self) -> float:
        return float(self.spread.draws.mean())

    @property
    def peak(self) -> float:
        return self.mean + self.slope / self.precision

    @property
    def z(self) -> float:
        """The signed root of the likelihood-ratio statistic against no effect."""
        # A concave curve falls towards zero at least as fast as it does at the mean.
        least = np.sign(self.mean) * np.sqrt(2 * max(self._clear_slope * self.mean, 0))
        if not self.curved or self._backwards:
            return float(least)
        change = np.array([1, -self.slope / self.precision]) / self.precision
        z = self.peak / np.sqrt(1 / self.precision + change @ self.errors @ change)
        return float(max(z, least, key=abs))

    @property
    def detectable(self) -> float:
        """The smallest effect that would pass `CRITICAL` four times in five.

        Where the peak is out of reach, it is the effect that the curve disfavours as much.
        """
        if self.curved:
            beyond = abs(self.peak) * self._backwards
            return float(np.sqrt(beyond**2 + _DETECTABLE**2 / self.precision) - beyond)
        against = -self._clear_slope * np.sign(self.mean) * self._one_sided
        return _DETECTABLE**2 / (2 * against) if against > 0 else np.inf

    @property
    def contradicted(self) -> bool:
        """Whether the prior holds the posterior well away from what the counts suggest."""
        if not self.curved or self._backwards:
            far = abs(self.mean) > 4 * self.spread.draws.std()
            return bool(far and abs(self._clear_slope * self.mean) > CRITICAL**2)
        return bool(abs(self.slope) > CRITICAL * np.sqrt(self.precision))

    def __call__(self, effects: np.ndarray) -> np.ndarray:
        away = effects - self.mean
        return self.slope * away - self.precision * away**2 / 2

    def binned(self, bins: int = 16) -> tuple[np.ndarray, np.ndarray]:
        """Effects, and the log ratio there as the draws give it, on the level of the curve."""
        draws, points, log_masses = self.spread
        counts, edges = np.histogram(draws, bins)
        masses = np.exp(log_masses - logsumexp(log_masses + self(points)))
        prior = np.histogram(points, edges, weights=masses)[0]
        shown = (counts >= 5) & (prior > 0)
        middles = (edges[1:] + edges[:-1]) / 2
        return middles[shown], np.log(counts[shown] / len(draws) / prior[shown])

    @property
    def _clear_slope(self) -> float:
        size = max(abs(self.slope) - _CLEAR * np.sqrt(self.errors[0, 0]), 0)
        return float(np.sign(self.slope) * size)

    @property
    def _one_sided(self) -> bool:
        return bool(self.spread.draws.min() * self.spread.draws.max() >= 0)

    @property
    def _backwards(self) -> bool:
        """Whether the peak is on the side of zero that has no draws."""
        return self._one_sided and self.peak * self.mean < 0


def sampled_name(fitted: Fitted, term: Term) -> str:
    """The name of the parameter that has the hypothesis's prior."""
    return term.name if term.name in fitted.info.priors else f"{term.name}_hazard"


def spread_of(fitted: Fitted, term: Term, effects: np.ndarray) -> Spread | None:
    """None if the effect does not vary. `effects` are its draws beside the other hypotheses."""
    name = sampled_name(fitted, term)
    values = fitted.draws[name].to_numpy()
    distinct, first = np.unique(values, return_index=True)
    if len(distinct) < 10 or np.ptp(effects) == 0:
        return None
    # Without the others, the effect is a function of its parameter alone.
    knots = first[evenly(len(first), min(len(first), 150))]
    background = {rate: each.mean() for rate, each in fitted.background.items()}
    factors = fitted.multipliers[fitted.terms.index(term)][knots]
    rates = (vital_rates(background, each, term.active.shape) for each in ([(term, factors)], []))
    alone = effect_of(term, *rates)
    draws = np.interp(values, values[knots], alone)
    if np.ptp(draws) == 0:
        return None
    scale = np.sqrt(np.mean(effects**2) / np.mean(draws**2))
    # That no draw lies further out is part of what they say.
    ends = distinct[[0, -1]] + np.ptp(distinct) * np.array([-0.5, 0.5])
    edges = np.union1d(distinct, np.linspace(ends[0], ends[1], 1500))
    middles = (edges[1:] + edges[:-1]) / 2
    log_masses = prior_log_density(fitted.info.priors[name], middles) + np.log(np.diff(edges))
    possible, outer = log_masses > -np.inf, len(knots) // 5
    x, tips, inner = values[knots], [0, -1], [outer, -1 - outer]
    beyond = alone[tips] + (ends - x[tips]) * (alone[tips] - alone[inner]) / (x[tips] - x[inner])
    points = np.interp(middles, [ends[0], *x, ends[1]], [beyond[0], *alone, beyond[1]])
    return Spread(scale * draws, scale * points[possible], log_masses[possible])


def curve_of(spreads: Sequence[Spread]) -> Curve:
    """The curve of one effect, or of the sum of several."""
    spread = spreads[0] if len(spreads) == 1 else _summed(spreads)
    mean, sd = spread.draws.mean(), spread.draws.std()
    t = (spread.points - mean) / sd
    terms, target = np.array([t, -(t**2) / 2]), np.array([0.0, -0.5])

    def loss(theta: np.ndarray) -> tuple[float, np.ndarray]:
        used, wanted = terms[: len(theta)], target[: len(theta)]
        logs = spread.log_masses + theta @ used
        return logsumexp(logs) - theta @ wanted, used @ softmax(logs) - wanted

    line, parabola = (minimize(loss, np.zeros(n), jac=True, method="BFGS") for n in (1, 2))
    theta = parabola.x
    information = np.cov(terms, aweights=softmax(spread.log_masses + theta @ terms), ddof=0)
    # Draws are correlated or repeated, and worth about half their number.
    worth, units = len(np.unique(spread.draws)) / 2, np.array([sd, sd**2])
    errors = np.linalg.inv(worth * information + 1e-12 * np.eye(2)) / np.outer(units, units)
    curved = bool(theta[1] > 0 and 2 * worth * (line.fun - parabola.fun) > _CLEAR**2)
    return Curve(spread, theta[0] / sd, theta[1] / sd**2, errors, curved)


def _summed(spreads: Sequence[Spread]) -> Spread:
    """The priors are independent, so that of the sum is their convolution."""
    step = max(np.ptp(each.points) for each in spreads) / 400
    masses = [
        np.bincount(np.round((x - x.min()) / step).astype(int), softmax(logs))
        for _, x, logs in spreads
    ]
    total = reduce(np.convolve, masses)
    points = sum(each.points.min() for each in spreads) + step * np.arange(len(total))
    draws = np.sum([each.draws for each in spreads], axis=0)
    return Spread(draws, points[total > 0], np.log(total[total > 0]))
