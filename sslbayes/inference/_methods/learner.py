"""An importance proposal for a costly density, learnt from a few of its gradients.

Standard deviations near zero make the posterior far from normal, and learning its shape from
weights alone takes thousands of evaluations. Each gradient says as much as many weights.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from sslbayes._core import progress
from sslbayes._core.errors import DataError
from sslbayes.inference._methods.emulator import Weighted
from sslbayes.inference._methods.laplace import resample, tempered, topped_up
from sslbayes.inference._methods.method import Run
from sslbayes.inference._methods.natural import log_slope, to_natural
from sslbayes.inference._methods.proposal import Proposal
from sslbayes.inference._parallel.jobs import in_threads
from sslbayes.inference._results.psis import effective_size, smooth

_MAX_ROUNDS, _CANDIDATES = 8, 5000
# Learning stops when the emulator's typical error on fresh points, in log density, is below this.
_GOOD = 0.45
# Its power while it learns, and at the end. Below 1, the draws overreach the posterior.
_EXPLORING, _WIDE, _FINAL = 0.75, 0.8, 0.95
_KNOTS = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])
# The least share of the candidates that is kept anywhere, as a fraction of the mean share.
_FLOOR = 0.1
# Effective draws for each thousand. Each is costly, and these still pass `check`.
_ENOUGH = 500
# Proposals to try, and the effective draws per evaluation at which one is kept.
_ATTEMPTS, _EFFICIENT = 4, 0.35


def learnt(
    density: Any, target: Any, draws: int, rng: np.random.Generator, run: Run, small: bool = False
) -> Weighted:
    """Weighted points of `target`, from a proposal that is learnt from `density`'s gradients.

    `density` is settled: it has the mode as its `start`, and a rough `covariance`. If it is
    `small`, with few coordinates, fewer gradients and a wider proposal serve better.
    """
    wanted = max(_ENOUGH * draws // 1000, min(draws, _ENOUGH))
    batch = int(np.clip(wanted // (1 + small), 50, _ENOUGH))
    progress.stage("learning a proposal", (3 if small else 6) * (16 + density.start.size))
    learner = _Learner(density, _WIDE if small else _FINAL, rng, run.cores)
    proposal, spent = learner.proposal(0 if small else draws), 0
    progress.stage("importance sampling", (1.1 if small else 2) * wanted)
    for attempt in range(_ATTEMPTS):
        points = target.glance(proposal.draw(batch, rng), run.cores)
        log_ratios = points.lp - proposal.log_density(points.x)
        log_weights, pareto_k = smooth(log_ratios)
        even = effective_size(np.exp(log_weights)) > _EFFICIENT * batch and pareto_k < 0.7
        if even or attempt == _ATTEMPTS - 1:
            break
        proposal, spent = learner.mended(points.x, log_ratios), spent + batch
    return topped_up(target, (proposal, points, spent + learner.spent), wanted, rng, run)


@dataclass(frozen=True)
class Emulator:
    """A log density that is a curve in each coordinate plus a product for each pair.

    It works on the natural scale. Most positive coordinates are standard deviations, whose squares
    add, so their products are taken on a scale that is level at zero and logarithmic far from it.
    """

    n_bounds: np.ndarray
    centre: np.ndarray
    root: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def fitted(
        cls, x: np.ndarray, gradients: np.ndarray, weights: np.ndarray, n_bounds: np.ndarray
    ) -> "Emulator":
        """By weighted least squares on the gradients at the rows of `x`."""
        (n, size), z = x.shape, to_natural(x, n_bounds)
        centre = np.average(z, 0, weights)
        covariance = (z - centre).T * weights @ (z - centre) / weights.sum()
        # Unbounded coordinates are decorrelated, or errors across a ridge would swamp its length.
        covariance *= np.outer(n_bounds == 0, n_bounds == 0) + np.diag(np.where(n_bounds, 1, 1e-9))
        root = np.linalg.cholesky(covariance)
        (u, _), (by_u, by_curve) = cls(n_bounds, centre, root, np.empty(0))._bases(x)
        jacobian = np.where(n_bounds == 2, 1 - 2 * z, n_bounds)
        target = (gradients - jacobian) * np.exp(-log_slope(x, n_bounds)) @ root

        pair = np.zeros((size, size), int)
        pair[np.triu_indices(size, 1)] = np.arange(size * (size - 1) // 2)
        own = size * (size - 1) // 2 + np.arange(by_curve[0].size).reshape(size, -1)
        entries = np.concatenate([by_u[..., None] * u[:, None] * (1 - np.eye(size)), by_curve], 2)
        columns = np.broadcast_to(np.hstack([pair + pair.T, own]), entries.shape).ravel()
        rows = np.arange(n * size).repeat(entries.shape[2])
        share = np.sqrt(weights / weights.mean())[:, None]
        design = sparse.csr_array(((entries * share[..., None]).ravel(), (rows, columns)))
        found = lsqr(design, (target * share).ravel(), damp=0.1, atol=1e-5, btol=1e-5)[0]
        return cls(n_bounds, centre, root, found)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """At each row of unconstrained values, up to a constant."""
        (u, curves), size = self._bases(x)[0], x.shape[1]
        pairs, own = np.split(self.coefficients, [size * (size - 1) // 2])
        products = np.zeros((size, size))
        products[np.triu_indices(size, 1)] = pairs
        return (u @ products * u).sum(axis=1) + curves.reshape(len(x), -1) @ own

    def standard(self, x: np.ndarray) -> np.ndarray:
        """The rows, in SDs of the points that it was fitted to."""
        return (to_natural(x, self.n_bounds) - self.centre) @ np.linalg.inv(self.root).T

    def _bases(self, x: np.ndarray) -> tuple[Any, Any]:
        """The factors of the products and the parts of the curves; then their derivatives."""
        z = to_natural(x, self.n_bounds)
        t, knee = self.standard(x), self.centre**2 + self.root.diagonal() ** 2
        unit, positive = np.sqrt(knee) / self.root.diagonal(), self.n_bounds > 0
        u = np.where(positive, unit * np.log((z**2 + knee) / (2 * knee)), t)
        by_u = np.where(positive, 2 * z * np.sqrt(knee) / (z**2 + knee), 1.0)
        away = t[..., None] - _KNOTS
        bend = np.sqrt(away**2 + 1)
        curves = np.dstack([t, t**2 / 2, u, bend])
        return (u, curves), (by_u, np.dstack([np.ones_like(t), t, by_u, away / bend]))


@dataclass(frozen=True)
class Thinned:
    """A proposal's draws, each kept with a chance that brings them close to an emulator."""

    base: Proposal
    emulator: Emulator
    power: float
    ceiling: float
    share: float

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        kept = np.empty((0, self.emulator.centre.size))
        while len(kept) < n:
            x = self.base.draw(int(min(1.2 * n / self.share + 20, _CANDIDATES)), rng)
            chances = np.exp(self._log_chance(x, self.base.log_density(x)))
            kept = np.concatenate([kept, x[rng.random(len(x)) < chances]])
        return rng.permutation(kept)[:n]

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Up to a constant."""
        base = self.base.log_density(x)
        return base + self._log_chance(x, base)

    def _log_chance(self, x: np.ndarray, base: np.ndarray) -> np.ndarray:
        ratios = _log_ratios(self.emulator, self.power, x, base) - self.ceiling
        return np.clip(ratios, np.log(_FLOOR * self.share), 0)


class _Learner:
    """Makes proposals for a settled density, from all the gradients that it has taken."""

    def __init__(self, density: Any, power: float, rng: np.random.Generator, cores: int) -> None:
        self._density, self._power, self._rng, self._cores = density, power, rng, cores
        self._base = Proposal.from_moments(density.start, density.covariance)
        self._batch = 16 + density.start.size
        self._x = self._gradients = np.empty((0, density.start.size))
        self._lp = np.empty(0)

    @property
    def spent(self) -> int:
        return len(self._lp)

    def proposal(self, draws: int) -> Thinned:
        """One that is good enough for so many draws: a better one pays only if many are to come."""
        emulator = self._learn(self._base.close.draw(self._batch, self._rng))[0]
        return self._explored(emulator, 2 + (draws > 10 * self._batch))

    def mended(self, x: np.ndarray, log_ratios: np.ndarray) -> Thinned:
        """A better one, from the last one's draws and their log weights."""
        return self._explored(self._learn(x[np.argsort(-log_ratios)[: 2 * self._batch]])[0], 2)

    def _explored(self, emulator: Emulator, least: int) -> Thinned:
        for round_ in range(1, _MAX_ROUNDS):
            wide = _thinned(self._base, emulator, _EXPLORING, self._rng)
            emulator, n = self._learn(wide.draw(self._batch, self._rng))
            errors = self._lp[-n:] - wide.emulator(self._x[-n:])
            if round_ >= least and np.median(np.abs(errors - np.median(errors))) < _GOOD:
                break
        return _thinned(self._base, emulator, self._power, self._rng)

    def _learn(self, new: np.ndarray) -> tuple[Emulator, int]:
        """Add these points and refit. Also gives how many of them were possible."""
        n_bounds, size, first = self._density.n_bounds, new.shape[1], not self.spent
        values, slopes = _evaluated(self._density, new, self._cores)
        if (sound := np.isfinite(values)).sum() < 5:
            raise DataError('Almost every draw near the mode is impossible. Use method="nuts".')
        self._x = np.vstack([self._x, new[sound]])
        self._lp = np.append(self._lp, values[sound] - log_slope(new[sound], n_bounds).sum(axis=1))
        self._gradients = np.vstack([self._gradients, slopes[sound]])
        # Points far below the bulk of the posterior count for little.
        below = np.maximum(self._lp.max() - self._lp - size / 2, 0) / np.sqrt(size + 4)
        emulator = Emulator.fitted(self._x, self._gradients, 1 / (1 + below**3), n_bounds)
        for _ in range(1 + first):
            tried = self._base.draw(_CANDIDATES, self._rng)
            ratios = _log_ratios(emulator, _EXPLORING, tried, self._base.log_density(tried))
            chosen = resample(tempered(ratios, 100 + 5 * size), 600, self._rng)
            picks, repeats = np.unique(chosen, return_counts=True)
            self._base = Proposal.from_draws(tried[picks], repeats / 600, n_bounds)
        return emulator, int(sound.sum())


def _evaluated(density: Any, x: np.ndarray, cores: int) -> list[np.ndarray]:
    rows = in_threads(lambda i: density(x[i]), len(x), cores)
    return [np.array(column) for column in zip(*rows, strict=True)]


def _thinned(base: Proposal, emulator: Emulator, power: float, rng: Any) -> Thinned:
    tried = base.draw(_CANDIDATES // 2, rng)
    ratios = _log_ratios(emulator, power, tried, base.log_density(tried))
    ceiling = float(np.quantile(ratios, 0.997))
    share = max(np.exp(np.minimum(ratios - ceiling, 0)).mean(), 0.01)
    return Thinned(base, emulator, power, ceiling, share)


def _log_ratios(emulator: Emulator, power: float, x: np.ndarray, base: np.ndarray) -> np.ndarray:
    """Where the emulator has seen nothing like `x`, it is not believed."""
    with np.errstate(all="ignore"):
        away = np.abs(emulator.standard(x))
        # A false peak at the edge must not outweigh the true one.
        doubt = (np.maximum(away - 3, 0) ** 2 * (emulator.n_bounds == 0)).sum(axis=1) / 4
        ratios = power * emulator(x) - doubt + log_slope(x, emulator.n_bounds).sum(axis=1) - base
    return np.where((away.max(axis=1) < 7) & np.isfinite(ratios), ratios, -1e30)
