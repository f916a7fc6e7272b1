"""Laplace, maximum likelihood and NUTS for a `NestedDensity`."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sslbayes._core.errors import DataError
from sslbayes.inference._methods.laplace import resampled
from sslbayes.inference._methods.learner import learnt
from sslbayes.inference._methods.method import Draws, Run
from sslbayes.inference._methods.mle import mle
from sslbayes.inference._methods.nested.density import NestedDensity
from sslbayes.inference._methods.nuts import nuts
from sslbayes.inference._model.density import Points

# Draws by Laplace that give NUTS its scales.
_PILOT = 300


def fit_nested(density: NestedDensity, method: str, run: Run, settings: dict[str, Any]) -> Draws:
    """Draws of the parameters and the random effects."""
    if method not in ("laplace", "mle", "nuts", "quick"):
        raise DataError(
            f'The method {method!r} cannot fit random effects. Use "laplace", "nuts" or "mle".'
        )
    # The matrices are too small to gain from threads of their own, which would change the digits.
    with threadpool_limits(1, "blas"):
        density.settle(run.cores)
        if method != "mle":
            density = copy(density)
            density.approximation = density.approximation.coarse()
        if method == "laplace":
            return _laplace(density, run, settings["draws"])
        if method != "mle":
            whole: Any = _Decoupled(density, run)
            return nuts(whole, run, initial=whole.initial, **settings)
        drawn = mle(density, run) if density.start.size else Draws(density.at(density.start[None]))
        noise = np.zeros((1, density.approximation.noise_size))
        points = replace(density.completed(drawn.points.x, noise, 1), lp=drawn.points.lp)
    converged = int(drawn.summary.get("converged", 1) and density.settled)
    return replace(drawn, points=points, summary=drawn.summary | {"converged": converged})


def _laplace(density: NestedDensity, run: Run, draws: int) -> Draws:
    rng = np.random.default_rng(run.seed)
    whole: Any = _WithEffects(density, rng)
    if not density.start.size:
        return Draws(whole.glance(np.empty((draws, 0)), run.cores))
    found = learnt(density, whole, draws, rng, run)
    return resampled(density, found, density.settled, draws, rng, run)


@dataclass(frozen=True)
class _WithEffects:
    """Draws the effects as each point is weighed, since one factorisation serves both."""

    density: NestedDensity
    rng: np.random.Generator

    def glance(self, xs: np.ndarray, cores: int) -> Points:
        noise = self.rng.normal(size=(len(xs), self.density.approximation.noise_size))
        return self.density.completed(xs, noise, cores)


class _Decoupled:
    """The exact posterior, in coordinates that the approximation makes nearly standard normal.

    The effects are replaced by their noise, which removes their funnel with their variances. A
    positive parameter is linear, not logarithmic, except near zero, and all are then whitened.
    """

    def __init__(self, density: NestedDensity, run: Run) -> None:
        self._density, self.tailoring = density, density.tailoring
        pilot, self._positive = _laplace(density, run, _PILOT).points.x, density.n_bounds == 1
        natural = np.exp(pilot[:, self._positive])
        self._knee = np.maximum(natural.std(axis=0) / 2, 1e-300)
        pilot[:, self._positive] = natural / self._knee + np.log(-np.expm1(-natural / self._knee))
        self._mean, away = pilot.mean(axis=0), pilot - pilot.mean(axis=0)
        covariance = away.T @ away / len(pilot)
        self._root = np.linalg.cholesky(
            0.8 * covariance + 0.2 * np.diag(np.diag(covariance) + 1e-12)
        )
        self.start = np.zeros(self._mean.size + density.approximation.noise_size)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):
            x, slope, bend = self._parameters(point)
            value, by_x, by_noise = self._density.exact(x, np.array(point[x.size :]))
            value += np.log(slope).sum()
        if not np.isfinite(value):
            return -np.inf, np.zeros_like(point)
        return value, np.concatenate([(by_x * slope + bend) @ self._root, by_noise])

    def initial(self, seed: int) -> np.ndarray:
        """A corner of the unit cube: it is typical, and its gradient tells nutpie the true scales.

        From nearer the centre, in so many dimensions, only tiny steps would be accepted.
        """
        corner = np.sign(np.random.default_rng(seed).standard_normal(self.start.size))
        while not np.isfinite(self(corner)[0]) and abs(corner).max() > 1e-3:
            corner /= 2
        return corner

    def at(self, points: np.ndarray, cores: int) -> Points:
        xs = np.array([self._parameters(each)[0] for each in points])
        return self._density.completed(xs, points[:, xs.shape[1] :], cores)

    def _parameters(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The density's own vector, its derivative by the unwhitened one, and that of its log."""
        x = self._mean + self._root @ point[: self._mean.size]
        slope, bend, linear = np.ones_like(x), np.zeros_like(x), x[self._positive]
        soft, rising = np.logaddexp(0, linear), 1 / (1 + np.exp(-linear))
        x[self._positive], slope[self._positive] = np.log(self._knee * soft), rising / soft
        bend[self._positive] = 1 - rising - rising / soft
        return x, slope, bend
