"""The likelihood under a varying environment: exact given the shocks, and with them summed out."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import logsumexp, softmax

from sslbayes._core.errors import DataError
from sslbayes.decline import _shocks
from sslbayes.decline._environment import Environment, both
from sslbayes.decline._kernel import evaluate
from sslbayes.decline._likelihood import path_likelihood
from sslbayes.decline._nested.counts import Counts, as_gaussian
from sslbayes.decline._nested.dynamics import Centre, Dynamics, first_centre
from sslbayes.decline._nested.gaussian import Drawn, Loadings, Noise, Posterior, Slopes
from sslbayes.decline._process import draw_counts
from sslbayes.decline._shocks import FECUNDITY, GROWTH, varied
from sslbayes.inference import Latent, in_threads

# The hypotheses' (site, 3, year) rates; α, β and the pup concentration; the parts' variances.
Inputs = Sequence[np.ndarray]

# Draws that measure the shocks' posterior SD, and that compare the working model with the exact.
_SPREAD_DRAWS, _ROUGH_DRAWS, _EXACT_DRAWS = 16, 24, 192
# The share of its step that a refinement takes, and the most by which it moves a logarithm.
_DAMPING, _STEP = 0.8, 1.0
# The relative step of a finite difference.
_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class VariedCounts(Latent):
    """The distribution of the counts, given the inputs and the environment's innovations."""

    environment: Environment
    options: np.ndarray
    sites: np.ndarray
    # A steady change in the logit of survival, that rate's background, and the counts' growth.
    steady: tuple[str, float, float] | None = None

    @property
    def intercept(self) -> str | None:
        return self.steady[0] if self.steady else None

    def balance(self, inputs: Sequence[Any]) -> Any:
        assert self.steady
        (_, background, growth), rates = self.steady, inputs[0]
        recruits = (rates[:, 0, :-1] * rates[:, 1, 1:]).mean()
        needed = pt.maximum(growth - recruits, 0.01) * background / rates[:, 2, 1:].mean()
        needed = 0.99 * needed * (1 + needed**60) ** (-1 / 60)
        return pt.log(needed / (1 - needed)) - np.log(background / (1 - background))

    def __call__(self, counts: Any, rates: Any, shapes: Any, variances: Any, shocks: Any) -> Any:
        rates = self._rates(pt, rates, variances[0], shocks[0])
        return path_likelihood(counts, rates, shapes[0], self.options)

    def draw(self, rng: np.random.Generator, design: np.ndarray, *inputs: Any) -> np.ndarray:
        rates, shapes, variances, innovations = inputs
        rates = self._rates(np, rates, variances.ravel(), innovations.ravel())
        return draw_counts(rng, design, rates, shapes, self.options)

    def approximate(self, observed: np.ndarray, inputs: Inputs) -> "WorkingModel":
        counts, (rates, (alpha, beta, _), _) = Counts(observed), _plain(inputs)
        cavity = np.array([np.log(counts.values), np.ones(counts.size)])
        centre = first_centre(counts, rates, alpha / (alpha + beta))
        return WorkingModel(self, counts, centre, cavity, rates).refined(inputs).refined(inputs)

    def _rates(self, xp: Any, rates: Any, variances: Any, innovations: Any) -> Any:
        return varied(xp, rates, self.environment.shocks(xp, variances, innovations))


@dataclass(frozen=True)
class _Correction:
    """The exact marginal log-likelihood less the working model's, to first order in the inputs.

    It levels off far from where it was measured, where a straight line could make a false peak.
    """

    by_site: np.ndarray
    origin: Inputs
    slopes: Inputs

    def at(self, inputs: Inputs) -> tuple[float, list[np.ndarray]]:
        """What it adds to `by_site`, and the gradient of that."""
        total, gradients = (self.slopes[0] * (inputs[0] - self.origin[0])).sum(), [self.slopes[0]]
        for now, then, slope in zip(inputs[1:], self.origin[1:], self.slopes[1:], strict=True):
            free = np.isfinite(then) & (then > 0)
            now, then = np.where(free, now, 1.0), np.where(free, then, 1.0)
            total += slope @ (2 * then * (now - then) / (now + then))
            gradients.append(free * slope * (2 * then / (now + then)) ** 2)
        return total, gradients


class WorkingModel:
    """The `Approximation` that nested methods ask for."""

    def __init__(
        self,
        exact: VariedCounts,
        counts: Counts,
        centre: Centre,
        cavity: np.ndarray,
        rates: np.ndarray,
    ) -> None:
        self._exact, self._environment, self._counts = exact, exact.environment, counts
        self._dynamics = Dynamics(counts, centre, rates, flat=not exact.options[1])
        self._loadings, self._cavity = Loadings(exact.environment, self._dynamics), cavity
        self._correction: _Correction | None = None
        self._coarse = False
        self.noise_size = exact.environment.size + counts.size + counts.first.size

    def refined(self, inputs: Inputs) -> "WorkingModel":
        inputs, old = _plain(inputs), self._dynamics.centre
        posterior = self._posterior(inputs, np.ones(len(self._counts.grid)))[0]
        mean = posterior.draw(self._split(np.zeros(self.noise_size)))
        shocks = np.zeros_like(old.shocks)
        shocks[: self._environment.processes] = self._environment.spread(np, mean.weights)
        path = self._dynamics.path(inputs[0], shocks, self._loadings.unload_chance(mean.solved))
        rng = np.random.default_rng(0)
        draws = [posterior.draw(self._noise(rng)) for _ in range(_SPREAD_DRAWS)]
        away = self._environment.spread(np, np.array([x.weights for x in draws]) - mean.weights)
        centre = Centre(
            np.maximum(_towards(old.log_abundance, path), -2.0),
            _towards(old.shocks, shocks, _STEP / 3),
            np.sqrt(np.mean(away[:, GROWTH] ** 2, axis=0)),
            self._through_births(away, np.array([x.signal for x in draws]) - mean.signal),
        )
        shift, variance = posterior.cavity()
        cavity = self._observations(inputs[1])[3] + shift, np.minimum(variance, 1.0)
        moved = _towards(self._cavity[0], cavity[0]), cavity[1]
        return WorkingModel(self._exact, self._counts, centre, np.array(moved), inputs[0])

    def corrected(
        self, inputs: Inputs, kept: np.ndarray, cores: int, rough: bool
    ) -> "WorkingModel":
        """Each site's shocks are reweighted to its exact likelihood by importance sampling.

        Weights over all sites at once would be far too uneven.
        """
        inputs, rng = _plain(inputs), np.random.default_rng(1)
        posterior, lacks = self._posterior(inputs, np.ones(len(self._counts.grid)))
        noises = [self._noise(rng) for _ in range((_ROUGH_DRAWS if rough else _EXACT_DRAWS) // 2)]
        noises += [Noise(*(-each for each in noise)) for noise in noises]
        draws = [posterior.draw(noise) for noise in noises]
        gaps = in_threads(lambda i: self._gap(inputs, posterior, draws[i]), len(draws), cores)
        ratios = np.array([gap[0] for gap in gaps]) - lacks
        if not (possible := np.isfinite(ratios).any(axis=0)).all():
            raise DataError(
                f"The counts at {self._exact.sites[~possible][0]} are all but impossible "
                "for a closed population with these vital rates. Leave the site out."
            )
        shares = softmax(ratios, 0) * kept
        pulled = in_threads(lambda i: gaps[i][1](shares[i])[0], len(gaps), cores, 0)
        slopes = self._by_input(inputs, *(sum(each) for each in zip(*pulled, strict=True)))
        other = copy(self)
        other._correction = _Correction(logsumexp(ratios, 0) - np.log(len(draws)), inputs, slopes)
        return other

    def coarse(self) -> "WorkingModel":
        other = copy(self)
        other._coarse = True
        return other

    def marginal(
        self, inputs: Inputs, kept: np.ndarray, gradient: bool
    ) -> tuple[float, list[np.ndarray]]:
        plain = _plain(inputs)
        posterior, lacks = self._posterior(plain, kept)
        value, slopes = posterior.log_likelihood + lacks @ kept, []
        if gradient:
            slopes = self._by_input(plain, *posterior.gradient(), posterior.used, 0.0, 0.0)
        if self._correction:
            more, further = self._correction.at(plain)
            value += self._correction.by_site @ kept + more
            slopes = [a + b for a, b in zip(slopes, further, strict=False)]
        return value, _shaped(slopes, inputs)

    def exact(
        self, inputs: Inputs, kept: np.ndarray, noise: np.ndarray
    ) -> tuple[float, list[np.ndarray], np.ndarray]:
        plain = _plain(inputs)
        posterior = self._posterior(plain, kept)[0]
        gap, pull_back = self._gap(plain, posterior, posterior.draw(self._split(noise)))
        pulled, by_noise = pull_back(kept)
        own = (*posterior.gradient(), posterior.used, 0.0, 0.0)
        slopes = self._by_input(plain, *(a + b for a, b in zip(own, pulled, strict=True)))
        value = posterior.log_likelihood + gap[kept > 0].sum()
        return value, _shaped(slopes, inputs), np.concatenate([each.ravel() for each in by_noise])

    def complete(
        self, inputs: Inputs, kept: np.ndarray, noise: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        plain = _plain(inputs)
        posterior, constants = self._posterior(plain, kept)
        value = posterior.log_likelihood
        if self._correction:
            constants += self._correction.by_site
            value += self._correction.at(plain)[0]
        standard = posterior.draw(self._split(noise)).standard
        innovations = self._environment.rotate(np, standard, back=True)
        return value + constants @ kept, innovations, posterior.each_given_the_rest() + constants

    def _through_births(self, shocks: np.ndarray, signals: np.ndarray) -> float:
        """The regression of log fecundity on log expected pups, over draws less their mean."""
        if self._environment.processes == 1:
            return 0.0
        counts, pups = self._counts, self._counts.pups
        births = shocks[:, FECUNDITY, counts.site, counts.year]
        slope = (births * signals)[:, pups].sum() / (signals[:, pups] ** 2).sum()
        return float(np.clip(slope, 0, 1))

    def _observations(self, shapes: np.ndarray) -> np.ndarray:
        """(4, count): what `as_gaussian` gives, but with sightability out of its value; and in."""
        counts, dynamics, seen = self._counts, self._dynamics, shapes[0] / (shapes[0] + shapes[1])
        centre = np.array([dynamics.abundance, dynamics.fecundity])
        value, variance, lacks = as_gaussian(
            counts.values, counts.pups, shapes.copy(), centre, dynamics.centre.births, self._cavity
        )
        return np.array([value - ~counts.pups * np.log(seen), variance, lacks, value])

    def _posterior(self, inputs: Inputs, kept: np.ndarray) -> tuple[Posterior, np.ndarray]:
        """And the log of the factor that each site's Gaussian observations lack."""
        rates, shapes, variances = inputs
        value, errors, lacks, _ = self._observations(shapes)
        residuals = value - self._dynamics.mean(rates)
        posterior = Posterior(self._loadings, residuals, errors, variances, kept, self._coarse)
        return posterior, np.bincount(self._counts.site, lacks, len(kept))

    def _gap(self, inputs: Inputs, posterior: Posterior, drawn: Drawn) -> tuple[np.ndarray, Any]:
        """Each site's exact log-likelihood less its Gaussian one, given a draw's shocks.

        With it comes a function from the sites' shares to the derivatives of their sum: the
        arguments of `_by_input`, and those by the noise.
        """
        environment, (base, shapes, _) = self._environment, inputs
        shocks = both(np, environment.spread(np, drawn.weights), environment.processes)
        rates = np.ascontiguousarray(varied(np, base, shocks))
        options = self._exact.options
        value, by_varied, by_shape = evaluate(self._counts.grid, rates, shapes.copy(), options)[:3]
        working, pulls = posterior.given(drawn)
        by_rate, by_shock = _shocks.pull_back(base, shocks, by_varied)

        def pull_back(shares: np.ndarray) -> tuple[tuple[Any, ...], Noise]:
            by_weight = environment.gather(shares[:, None] * by_shock[: environment.processes])
            slopes, by_noise = posterior.pull_back(drawn, by_weight, pulls, shares)
            by_base = shares[:, None, None] * by_rate
            return (*slopes, -shares[self._counts.site], by_base, shares @ by_shape), by_noise

        return value - working, pull_back

    def _by_input(self, inputs: Inputs, *derivatives: Any) -> list[np.ndarray]:
        """From derivatives by `Slopes`, by what the Gaussians lack, and by rates and shapes."""
        (rates, shapes, _), slopes = inputs, Slopes(*derivatives[:3])
        by_lack, direct, by_shape = derivatives[3:]
        by_observation = np.array([slopes.residuals, slopes.errors, by_lack])
        here, through = self._observations(shapes)[:3], np.zeros(3)
        # α and β act on non-pups alone, and the third shape on pups, so it can move with either.
        for i in range(2):
            moved = shapes * np.where([i == 0, i == 1, i == 0], 1 + _NUDGE, 1)
            change = ((self._observations(moved)[:3] - here) * by_observation).sum(axis=0)
            through[[i, 2]] += np.bincount(self._counts.pups, change, 2) / (_NUDGE * shapes[[i, 2]])
        by_base = direct - self._dynamics.pull_back(rates, slopes.residuals)
        return [by_base, by_shape + through, slopes.variances]

    def _split(self, noise: np.ndarray) -> Noise:
        ends = np.cumsum([self._environment.size, self._counts.size])
        weights, errors, chance = np.split(noise, ends)
        return Noise(weights, errors, chance.reshape(self._counts.first.shape))

    def _noise(self, rng: np.random.Generator) -> Noise:
        """Dealt to the sites by their counts, so that their order and names change nothing."""
        environment, grid = self._environment, self._counts.grid
        (sites, _, years), processes = grid.shape, environment.processes
        rank = np.lexsort(np.nan_to_num(grid, nan=-1).reshape(sites, -1).T).argsort()
        by_site = rng.normal(size=(processes, sites, 1 + years))[:, rank]
        innovations = environment.arranged(rng.normal(size=(processes, years)), by_site)
        own = rng.normal(size=(sites, 3, years))[rank]
        errors = own[:, :2][self._counts.counted]
        return Noise(environment.rotate(np, innovations), errors, own[:, 2])


def _towards(old: np.ndarray, new: np.ndarray, most: float = _STEP) -> np.ndarray:
    return old + np.clip(_DAMPING * (new - old), -most, most)


def _plain(inputs: Inputs) -> list[np.ndarray]:
    """Without the leading axis that a parameter has when all the sites share it."""
    return [inputs[0], inputs[1].ravel(), inputs[2].ravel()]


def _shaped(slopes: Inputs, inputs: Inputs) -> list[np.ndarray]:
    return [slope.reshape(given.shape) for slope, given in zip(slopes, inputs, strict=False)]
