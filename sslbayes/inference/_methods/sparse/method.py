"""`fit(model, "laplace")` for a latent Gaussian model.

1. The latent vector is integrated out by Laplace's method, as in TMB and INLA, and the
   hyperparameters' mode is found.
2. Exact draws of the vector there measure the slope of that method's error, which is taken off.
3. The hyperparameters are drawn by importance sampling, and the vector from its exact posterior.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from sslbayes._core import progress
from sslbayes._core.errors import DataError
from sslbayes.inference._methods.laplace import resampled
from sslbayes.inference._methods.learner import learnt
from sslbayes.inference._methods.method import Draws, Run
from sslbayes.inference._methods.natural import log_slope, to_natural
from sslbayes.inference._methods.optimise import positive_definite
from sslbayes.inference._methods.sparse.conditional import Conditional, Mode
from sslbayes.inference._methods.sparse.moves import MOVES, Whitened, move, strain, warm_up
from sslbayes.inference._model.density import Density, Points
from sslbayes.inference._model.gaussian import Values
from sslbayes.inference._parallel.jobs import in_threads

# Chains that move together, and how many such batches run side by side, whatever the cores.
_CHAINS, _BATCHES = 50, 2
_STEP = 0.03
# The `strain` that other hyperparameters may add to a shared approximation.
_STRAIN = 40.0


class Hyperparameters:
    """The log posterior density of the unconstrained hyperparameters, with its gradient.

    Each search for a latent mode starts from one reference, so that threads cannot change it.
    """

    def __init__(self, given: Conditional) -> None:
        self.given, self._prior = (
            given,
            Density(given.latent.hyperparameters(), None, compiled=False),
        )
        self.start, self.n_bounds = self._prior.start, self._prior.n_bounds
        size = self.start.size
        self.covariance, self.tilt = np.eye(size) / 100, np.zeros(size)
        self._latent, self._slopes = np.zeros(given.size), np.zeros((given.size, size))
        self._variances: np.ndarray | None = None

    def values(self, xs: np.ndarray) -> list[Values]:
        found = self._prior.at(xs).values
        return [{name: each[row] for name, each in found.items()} for row in range(len(xs))]

    def mode(self, x: np.ndarray, rough: bool) -> Mode:
        start = self._latent + self._slopes @ self._away(x)
        return self.given.mode(self.values(x[None])[0], start, self._variances if rough else None)

    def _away(self, x: np.ndarray) -> np.ndarray:
        """About `x - start` nearby, but level as an SD nears zero, where nothing depends on it."""
        here, there = to_natural(x, self.n_bounds), to_natural(self.start, self.n_bounds)
        away = (here - there) / np.exp(log_slope(self.start, self.n_bounds))
        positive = self.n_bounds == 1
        away[positive] = 2 * np.log1p(away[positive] / 2)
        return away

    def _evaluated(self, x: np.ndarray, rough: bool) -> tuple[float, np.ndarray, Mode, np.ndarray]:
        mode, steps = self.mode(x, rough), 1e-4 * np.vstack([np.eye(x.size), -np.eye(x.size)])
        here, *near = self.values(np.vstack([x, x + steps]))
        function, variances = self.given.tangent(here, mode)
        ends = [
            function(v) + self.tilt @ self._away(x + s) for v, s in zip(near, steps, strict=True)
        ]
        prior, slope = self._prior(x)
        slope = slope + np.subtract(*np.reshape(ends, (2, -1))) / 2e-4
        return prior + mode.marginal + self.tilt @ self._away(x), slope, mode, variances

    @np.errstate(all="ignore")
    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            value, slope = self._evaluated(x, True)[:2]
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros_like(x)
        return (value, slope) if np.isfinite(value + slope.sum()) else (-np.inf, np.zeros_like(x))

    def glance(self, xs: np.ndarray, cores: int) -> Points:
        @np.errstate(all="ignore")
        def evaluate(row: int) -> float:
            try:
                return self.mode(xs[row], True).marginal + self.tilt @ self._away(xs[row])
            except np.linalg.LinAlgError:
                return -np.inf

        lp = self._prior.at(xs).lp + in_threads(evaluate, len(xs), cores)
        return Points(xs, np.where(np.isfinite(lp), lp, -np.inf), {}, {})

    def finished(self, points: Points, cores: int) -> Points:
        return points

    def settle(self, cores: int) -> tuple[bool, Mode, list[Mode]]:
        """Move `start` to the mode. Gives success, and the latent modes there and a step away."""
        size = self.start.size
        for _ in range(4):
            if size:
                self._climb()
            _, slope, mode, self._variances = self._evaluated(self.start, False)
            self._latent, steps = mode.x, self.start + _STEP * np.eye(size)
            near = in_threads(lambda i: self._evaluated(steps[i], False), size, cores)  # noqa: B023
            if not size:
                return True, mode, []
            information = (slope - np.array([each[1] for each in near])) / _STEP
            # A flat direction must not make the first proposal endless.
            information = positive_definite((information + information.T) / 2) + 0.1 * np.eye(size)
            self.covariance = np.linalg.inv(information)
            self._slopes = np.column_stack([(each[2].x - mode.x) / _STEP for each in near])
            if converged := slope @ self.covariance @ slope < 0.3:
                break
        return bool(converged), mode, [each[2] for each in near]

    def _climb(self) -> None:
        root, origin, best = np.linalg.cholesky(self.covariance), self.start, [-np.inf]

        def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
            x = origin + root @ step
            try:
                value, slope, mode, variances = self._evaluated(x, True)
            except np.linalg.LinAlgError:
                value, slope = -np.inf, 0 * x
            if not np.isfinite(value + slope.sum()):
                return 1e3 - best[0], step
            if value > best[0]:
                best[0], self.start, self._latent, self._variances = value, x, mode.x, variances
            return -value, -slope @ root

        options = {
            "gtol": 0.02,
            "ftol": 0,
            "maxfun": 20 + 5 * origin.size,
            "maxls": 6,
            "maxcor": 30,
        }
        minimize(loss, 0 * origin, jac=True, method="L-BFGS-B", options=options)


def sparse_laplace(density: Density, run: Run, *, draws: int) -> Draws:
    """Draws of the hyperparameters and of the latent vector."""
    make: Any = density.tailoring.gaussian
    rng, given = np.random.default_rng(run.seed), Conditional(make(), density.kept)
    hyper: Any = Hyperparameters(given)
    # The matrices are too small to gain from threads of their own, which would change the digits.
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        progress.stage("finding the mode")
        try:
            converged, mode, near = hyper.settle(run.cores)
        except np.linalg.LinAlgError:
            raise DataError(
                "The Laplace approximation breaks down near the priors' centres. Centre them on "
                'plausible values, or use method="nuts".'
            ) from None
        chains = _corrected(hyper, mode, near, rng, run.cores)
        drawn = Draws(Points(np.empty((draws, 0)), np.zeros(draws), {}, {}))
        if hyper.start.size:
            found = learnt(hyper, hyper, draws, rng, run, small=True)
            drawn = resampled(hyper, found, converged, draws, rng, run)
        variables, moves = _completed(hyper, drawn.points.x, chains, rng, run.cores)
    shifts = hyper.covariance @ hyper.tilt / np.sqrt(hyper.covariance.diagonal())
    summary = {"laplace_error": abs(shifts).max(initial=0), "stuck": (moves < MOVES).mean()}
    progress.stage("scoring the draws", 0)
    points = density.at(density.unconstrained(variables), run.cores)
    return replace(drawn, points=points, summary=drawn.summary | summary)


def _corrected(
    hyper: Hyperparameters, mode: Mode, near: list[Mode], rng: np.random.Generator, cores: int
) -> list[tuple[np.ndarray, int, float]]:
    """Set the tilt, and give batches of warm chains with their steps a move and usual `strain`.

    The exact likelihood over Laplace's is the normal mean of exp(`excess`), so its log's slope is
    the exact posterior mean of the slope of `excess`.
    """
    here, *others = hyper.values(np.vstack([hyper.start, hyper.start + _STEP * np.eye(len(near))]))
    rngs = rng.spawn(_BATCHES)

    @np.errstate(all="ignore")
    def batch(k: int) -> tuple[np.ndarray, int, float, np.ndarray]:
        target, seen = Whitened(hyper.given, here, mode, [here] * _CHAINS), []
        state = target.state(np.zeros((mode.x.size, _CHAINS)))
        steps, slopes = warm_up(target, state, rngs[k]), []
        for _ in range(2):
            move(target, state, steps, rngs[k])
            seen.append((state[0].copy(), state[1].copy()))
        for values, own in zip(others, near, strict=True):
            beside = Whitened(hyper.given, values, own, [values] * _CHAINS)
            slopes.append(np.mean([beside.excess(z)[0] - before for z, before in seen]) / _STEP)
        return state[0], steps, np.quantile(strain(state), 0.9), np.array(slopes)

    found = in_threads(batch, _BATCHES, cores)
    hyper.tilt = np.mean([each[3] for each in found], axis=0)
    return [each[:3] for each in found]


def _groups(xs: np.ndarray, rows: np.ndarray, most: int) -> list[np.ndarray]:
    """Rows in groups of up to `most`, each of them close together."""
    if (count := -(-rows.size // most)) <= 1:
        return [rows] * count
    if xs.size:
        rows = rows[xs[rows, xs[rows].std(axis=0).argmax()].argsort(kind="stable")]
    cut = count // 2 * most
    return _groups(xs, rows[:cut], most) + _groups(xs, rows[cut:], most)


def _completed(
    hyper: Hyperparameters, xs: np.ndarray, chains: list, rng: np.random.Generator, cores: int
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The model's free variables at each row, and the moves that its latent vector made.

    A group of rows shares one approximation. Any that it does not suit make smaller groups.
    """
    groups, rngs = _groups(xs, np.arange(len(xs)), _CHAINS), rng.spawn(_BATCHES)
    values, moves, chain = hyper.values(xs), *np.zeros((2, len(xs)), int)
    found: list[Any] = [None] * len(xs)
    progress.stage("drawing the fields", len(xs) + _BATCHES)
    bar = progress.current()

    def complete(k: int, rows: np.ndarray) -> None:
        (z, steps, usual), centre = chains[k], xs[rows].mean(axis=0)
        mode, own = hyper.mode(centre, True), [values[row] for row in rows]
        target = Whitened(hyper.given, hyper.values(centre[None])[0], mode, own)
        state = target.state(z.take(chain[rows], 1))
        suited = (strain(state) < 2 * usual + _STRAIN) | (rows.size == 1)
        if (some := np.flatnonzero(suited)).size:
            target, state, done = target.only(some), [x.take(some, -1) for x in state], rows[some]
            moves[done] = move(target, state, steps, rngs[k])
            z[:, chain[done]] = state[0]
            for row, x in zip(done, target.latent(state[0]).T, strict=True):
                found[row] = hyper.given.latent.variables(values[row], x)
            bar.advance(done.size)
        for each in _groups(xs, rows[~suited], max((~suited).sum() // 4, 1)):
            complete(k, each)

    @np.errstate(all="ignore")
    def batch(k: int) -> None:
        for rows in groups[k::_BATCHES]:
            chain[rows] = np.arange(rows.size)
            complete(k, rows)

    in_threads(batch, _BATCHES, cores)
    return {name: np.array([each[name] for each in found]) for name in found[0]}, moves
