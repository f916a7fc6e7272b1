"""The working model's algebra: residuals = loadings · shocks + chance + independent errors."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs, solve_triangular

from sslbayes._core.lapack import factorise, inverse_from_factor, inverse_of_factor
from sslbayes.decline._environment import Environment
from sslbayes.decline._nested.dynamics import Dynamics

_LOG_2PI = np.log(2 * np.pi)
# An error variance that takes a held-out count out of the model.
_UNSEEN = 1e12
# Single precision halves the time. A coarse model takes it from so many counts, unless rounding
# could then move the log-likelihood by this much.
_MANY, _ROUNDING = 150, 0.02


class Noise(NamedTuple):
    """The standard normal numbers behind one draw from the working model."""

    weights: np.ndarray
    errors: np.ndarray  # For each count.
    chance: np.ndarray  # (site, year).


class Slopes(NamedTuple):
    """Derivatives by the arguments of `Posterior`."""

    residuals: np.ndarray
    errors: np.ndarray
    variances: np.ndarray


class Loadings:
    """What does not depend on the parameters."""

    def __init__(self, environment: Environment, dynamics: Dynamics) -> None:
        self.environment, self.counts = environment, dynamics.counts
        self.by_shock = dynamics.by_shock[:, : environment.processes]
        self.by_chance, site = dynamics.by_chance, self.counts.site
        padded = self.counts.by_site(self.by_chance)
        # (site, slot, slot): the covariance that chance gives a site's counts.
        self.chance_blocks = padded @ padded.swapaxes(1, 2)
        # The covariance that each part gives all the counts for a variance of 1, as a triangle.
        self.parts = np.empty((len(environment.names) + 1, len(site) * (len(site) + 1) // 2))
        for row, (process, space, time) in zip(self.parts, environment.covariances(), strict=False):
            loads, centring = self.by_shock[:, process], environment.centring[process]
            covariance = loads @ time @ loads.T
            covariance *= space[site][:, site]
            # Centring takes the mean shock from every count that it would have reached.
            reach, of_mean = loads.sum(axis=1), space.sum() * centring @ time @ centring
            with_mean = space.sum(axis=1)[site] * (loads @ time @ centring) - of_mean * reach / 2
            covariance -= np.column_stack([reach, with_mean]) @ np.array([with_mean, reach])
            row[:] = _packed(covariance.T)
        self.parts[-1] = _packed((self.by_chance @ self.by_chance.T * (site[:, None] == site)).T)
        self.diagonal = np.cumsum([0, *range(len(site), 1, -1)])
        self._largest = self.parts[:, self.diagonal].max(axis=1)

    def covariance(self, variances: np.ndarray, single: bool = False) -> np.ndarray:
        """The lower triangle, without the independent errors."""
        parts = self.single_parts if single else self.parts
        packed = np.append(variances, 1.0).astype(parts.dtype) @ parts
        return get_lapack_funcs("tpttr", [packed])(self.counts.size, packed, uplo="L")[0]

    @cached_property
    def single_parts(self) -> np.ndarray:
        return self.parts.astype(np.float32)

    def suit_single(self, variances: np.ndarray, errors: np.ndarray) -> bool:
        """Each pivot is at least its error's variance, and is rounded as the largest entry is."""
        rounding = np.append(variances, 1.0) @ self._largest * np.finfo(np.float32).epsneg
        return len(errors) >= _MANY and bool(rounding * np.linalg.norm(1 / errors) < _ROUNDING)

    def load(self, weights: np.ndarray) -> np.ndarray:
        """What the environment's weights add to each count."""
        shocks = self.environment.spread(np, weights)
        return np.einsum("jpt,pjt->j", self.by_shock, shocks[:, self.counts.site])

    def unload(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `load`."""
        by_site = self.counts.by_site(self.by_shock * values[:, None, None]).sum(axis=1)
        return self.environment.gather(by_site.swapaxes(0, 1))

    def unload_chance(self, values: np.ndarray) -> np.ndarray:
        return self.counts.by_site(self.by_chance * values[:, None]).sum(axis=1)


@dataclass(frozen=True)
class Drawn:
    """A draw from the posterior, and what its derivatives need."""

    noise: Noise
    standard: np.ndarray  # The weights over their prior SDs.
    weights: np.ndarray
    solved: np.ndarray
    signal: np.ndarray  # The residuals less their independent errors.


class Posterior:
    """The shocks given the counts of the `kept` sites.

    `errors` holds the variances of the independent errors, and `variances` those of the parts.
    If `coarse`, the algebra may be in single precision.
    """

    def __init__(
        self,
        loadings: Loadings,
        residuals: np.ndarray,
        errors: np.ndarray,
        variances: np.ndarray,
        kept: np.ndarray,
        coarse: bool,
    ) -> None:
        self.loadings, self.counts = loadings, loadings.counts
        self.residuals, self.variances, self.kept = residuals, variances, kept > 0
        self.used, self._own_errors = self.kept[self.counts.site], errors
        self.errors = np.where(self.used, errors, _UNSEEN)
        self._single = coarse and loadings.suit_single(variances, self.errors)
        covariance = loadings.covariance(variances, self._single)
        covariance[np.diag_indices(len(errors))] += self.errors
        self._root = factorise(covariance)
        self.solved = self._solve(residuals)

    @property
    def log_likelihood(self) -> float:
        logs = np.log(self._root.diagonal()[self.used], dtype=float)
        return -(self.residuals @ self.solved + _LOG_2PI * len(logs)) / 2 - logs.sum()

    def gradient(self) -> Slopes:
        """Of `log_likelihood`."""
        loadings, diagonal = self.loadings, self._precision.diagonal()
        halved = _packed(self._precision)
        halved[loadings.diagonal] /= 2
        parts = loadings.single_parts if self._single else loadings.parts
        pulls = loadings.environment.spectra @ loadings.unload(self.solved) ** 2
        by_errors = (self.solved**2 - diagonal) / 2 * self.used
        return Slopes(-self.solved, by_errors, pulls / 2 - parts[:-1] @ halved)

    def cavity(self) -> np.ndarray:
        """The mean and variance of each count's signal less its residual, given the others."""
        both = 1 / self._precision.diagonal()
        return np.array([-self.solved * both, np.maximum(both - self.errors, 1e-8)])

    def each_given_the_rest(self) -> np.ndarray:
        """Each site's log density given the other kept sites, with its own shocks summed out."""
        counts = self.counts
        precision, solved = self._precision_blocks(), counts.by_site(self.solved)
        misses = np.linalg.solve(precision, solved[..., None])[..., 0]
        densities = self._log_normal(misses, solved, -np.linalg.slogdet(precision)[1])
        if self.kept.all():
            return densities
        signal = self.loadings.covariance(self.variances)
        signal += np.tril(signal, -1).T
        out, left = np.flatnonzero(~self.used), np.diag(self._own_errors)
        known = solve_triangular(self._root, signal[:, out], lower=True, check_finite=False)
        left[np.ix_(out, out)] += signal[np.ix_(out, out)] - known.T @ known
        covariance = counts.blocks(left)
        misses = counts.by_site(self.residuals - signal @ self.solved)
        solved = np.linalg.solve(covariance, misses[..., None])[..., 0]
        unseen = self._log_normal(misses, solved, np.linalg.slogdet(covariance)[1])
        return np.where(self.kept, densities, unseen)

    def draw(self, noise: Noise) -> Drawn:
        """A draw from the prior, moved by what it would have made of the counts (Matheron's rule).

        It is smooth in the parameters, and zero noise gives the posterior mean.
        """
        loadings, sd = self.loadings, self._deviations
        chance = np.einsum("jt,jt->j", loadings.by_chance, noise.chance[self.counts.site])
        less_errors = self.residuals - np.sqrt(self.errors) * noise.errors
        solved = self._solve(less_errors - loadings.load(sd * noise.weights) - chance)
        standard = noise.weights + sd * loadings.unload(solved)
        return Drawn(noise, standard, sd * standard, solved, less_errors - self.errors * solved)

    def given(self, drawn: Drawn) -> tuple[np.ndarray, np.ndarray]:
        """Each site's log density given a draw's shocks, and its derivative by each mean."""
        precision, log_determinant = self._within_sites
        misses = self.counts.by_site(self.residuals - self.loadings.load(drawn.weights))
        solved = np.einsum("sij,sj->si", precision, misses)
        return self._log_normal(misses, solved, log_determinant), solved[self.counts.filled]

    def pull_back(
        self, drawn: Drawn, by_weight: np.ndarray, pulls: np.ndarray, shares: np.ndarray
    ) -> tuple[Slopes, Noise]:
        """Derivatives, with the noise held, of a function of a draw less `shares` · `given`.

        `by_weight` is the function's gradient, and `pulls` is from `given`.
        """
        loadings, sd, share = self.loadings, self._deviations, shares[self.counts.site]
        own = np.einsum("sii->si", self._within_sites[0])[self.counts.filled]
        by_weight = by_weight - loadings.unload(share * pulls)
        solved = self._solve(loadings.load(sd**2 * by_weight))
        by_prior, error_sd = by_weight - loadings.unload(solved), np.sqrt(self.errors)
        by_errors = share * (own - pulls**2) / 2
        by_errors -= solved * (drawn.solved + drawn.noise.errors / (2 * error_sd))
        by_variance = by_prior * (drawn.noise.weights / (2 * sd) + loadings.unload(drawn.solved))
        by_part = loadings.environment.spectra @ by_variance
        return (
            Slopes(share * pulls + solved, by_errors * self.used, by_part),
            Noise(by_prior * sd, -solved * error_sd, -loadings.unload_chance(solved)),
        )

    def _precision_blocks(self) -> np.ndarray:
        """(site, slot, slot), at half the cost of the whole precision."""
        inverse, filled = inverse_of_factor(self._root), self.counts.filled
        blocks = np.tile(np.eye(filled.shape[1]), (len(filled), 1, 1))
        for block, start, size in zip(blocks, self.counts.slots[:, 0], filled.sum(1), strict=True):
            columns = inverse[start:, start : start + size]
            block[:size, :size] = columns.T @ columns
        return blocks

    @cached_property
    def _deviations(self) -> np.ndarray:
        return self.loadings.environment.deviations(np, self.variances)

    @cached_property
    def _precision(self) -> np.ndarray:
        """Its lower triangle."""
        return inverse_from_factor(self._root)

    @cached_property
    def _within_sites(self) -> tuple[np.ndarray, np.ndarray]:
        errors = self.counts.by_site(self._own_errors) + ~self.counts.filled
        blocks = self.loadings.chance_blocks + errors[..., None] * np.eye(errors.shape[1])
        return np.linalg.inv(blocks), np.linalg.slogdet(blocks)[1]

    def _solve(self, values: np.ndarray) -> np.ndarray:
        solve = get_lapack_funcs("potrs", [self._root])
        return solve(self._root, values, lower=1)[0].astype(float)

    def _log_normal(
        self, misses: np.ndarray, solved: np.ndarray, log_determinant: np.ndarray
    ) -> np.ndarray:
        sizes = self.counts.filled.sum(axis=1)
        return -((misses * solved).sum(axis=1) + log_determinant + _LOG_2PI * sizes) / 2


def _packed(matrix: np.ndarray) -> np.ndarray:
    return get_lapack_funcs("trttp", [matrix])(matrix, uplo="L")[0]
