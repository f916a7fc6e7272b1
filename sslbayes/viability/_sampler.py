"""Running the model's own sampler, `_kernel.chain`, and naming its draws."""

import itertools
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

from sslbayes._core import progress
from sslbayes._core.errors import DataError
from sslbayes.inference import Prior, nearly_mixed
from sslbayes.viability._design import Design
from sslbayes.viability._kernel.chain import Chain, advance
from sslbayes.viability._kernel.layout import ADULT, FIRST_RATE
from sslbayes.viability._kernel.target import LOWER, PRIOR_WIDTH, UPPER, Problem
from sslbayes.viability._priors import BY_SITE, MIN_RATE, log_density_rows, rates_of

# Each with its value in a model that lacks it, which no chain starts far from.
_SHARED = {"log_nonpup_error": -0.7, "log_pup_error": -0.7, "density_shape": 2.0, "error_df": 0.0}
_ARCHIVE, _MAX_TURNS, _MAX_ROUNDS = 512, 12, 3
# Each replica's power of the likelihood, and its updates in a turn.
_POWERS, _UPDATES = (1.0, 0.5, 0.18), (8, 5, 3)
# The sites' own values, and the shared ones.
_Draws = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Sampler:
    """Draws from the posterior of `design` under `priors`. `regions` numbers them if pooled."""

    design: Design
    priors: Mapping[str, Prior]
    regions: np.ndarray | None

    def __call__(
        self,
        kept: np.ndarray,
        *,
        draws: int,
        tune: int,
        chains: int,
        seed: int,
        cores: int,
        tick: Callable[[], Any],
    ) -> dict[str, np.ndarray]:
        """The free variables' draws, with the chains end to end.

        Chains that just fail their checks run on, and are thinned to the same number of draws.
        """
        stop = threading.Event()

        def proceed() -> bool:
            tick()
            return not stop.is_set()

        runs = [
            _run(
                self.problem(kept), self._sweeps, np.random.default_rng(each), draws, tune, proceed
            )
            for each in np.random.SeedSequence(seed).spawn(chains)
        ]
        rounds: list[list[_Draws]] = []
        with ThreadPoolExecutor(min(cores, chains)) as pool:
            try:
                while True:
                    progress.expect(chains * draws)
                    rounds.append(list(pool.map(next, runs)))
                    values = self.named(_thinned(rounds, 0), _thinned(rounds, 1))
                    columns = np.dstack([x.reshape(chains, draws, -1) for x in values.values()])
                    if len(rounds) == _MAX_ROUNDS or not nearly_mixed(columns):
                        return values
            finally:
                stop.set()

    @property
    def _sweeps(self) -> int:
        """Between draws. More phases bring more modes, and z moves only as fast as the sites."""
        return 12 * (max(len(self.design.windows) - 1, 1) + self.design.regulated)

    def _rows(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        rows: Any = log_density_rows(self.priors[name])
        return np.broadcast_to(rows, (*shape, PRIOR_WIDTH))

    def problem(self, kept: np.ndarray) -> Problem:
        """The posterior given the counts that `kept` marks, in their flattened order."""
        design, counted = self.design, np.isfinite(self.design.counts)
        counted[counted.copy()] = kept > 0
        sites, _, span = counted.shape
        ends = counted.sum(axis=2).cumsum(axis=1)
        logs, years = np.zeros((sites, 2 * span)), np.zeros((sites, 2 * span), np.uint64)
        for site, end in enumerate(ends[:, 1]):
            logs[site, :end] = np.log(design.counts[site][counted[site]])
            years[site, :end] = np.nonzero(counted[site])[1]
        life, stable, _ = design.constants
        work = np.zeros((5, 2 * span + len(stable)))
        return Problem(logs, years, ends, life, stable, *self._priors(), work, span)

    def _priors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        design, sites, phases = self.design, len(self.design.counts), len(self.design.windows)
        own = np.zeros((sites, FIRST_RATE + 4 * phases, PRIOR_WIDTH))
        pools = np.zeros((*own.shape[:2], 2), np.int64)
        for j, name in enumerate(BY_SITE):
            own[:, j] = self._rows(name, (sites,))
        own[:, -phases:, :2] = np.array(design.windows) - design.years[0]
        own[:, -phases - 3 + ADULT, :2] = design.life.adult_survival
        shared = [
            self._rows(name, ()) if name in self.priors else [value, value, 0, 0, 0, 0, 0, 0]
            for name, value in _SHARED.items()
        ]
        for rate in rates_of(design):
            columns = FIRST_RATE + rate.slot + 3 * np.arange(rate.phases)
            if self.regions is None:
                own[:, columns] = self._rows(rate.name, (sites, rate.phases))
                continue
            own[:, columns, :2] = MIN_RATE, rate.upper
            means = self._rows(f"{rate.name}_mean", (self.regions.max() + 1, rate.phases))
            places = rate.phases * self.regions[:, None] + np.arange(rate.phases)
            pools[:, columns, 0] = len(shared) + places
            shared += list(means.reshape(-1, PRIOR_WIDTH))
            pools[:, columns, 1] = len(shared) + np.arange(rate.phases)
            shared += list(self._rows(f"{rate.name}_spread", (rate.phases,)))
        return own, np.array(shared, float), pools

    def named(self, own: np.ndarray, shared: np.ndarray) -> dict[str, np.ndarray]:
        """The free variables, from rows of sites with their capacities and of shared values."""
        values = {name: own[..., j] for j, name in enumerate(BY_SITE)}
        values |= {name: shared[:, k] for k, name in enumerate(_SHARED)}
        first = len(_SHARED)
        for rate in rates_of(self.design):
            values[rate.name] = own[..., FIRST_RATE + rate.slot + 3 * np.arange(rate.phases)]
            if self.regions is not None:
                last = first + (self.regions.max() + 2) * rate.phases
                block, first = shared[:, first:last].reshape(len(own), -1, rate.phases), last
                mean, spread = block[:, :-1], block[:, -1:]
                score = logit((values[rate.name] - MIN_RATE) / (rate.upper - MIN_RATE))
                values[f"{rate.name}_offset"] = (score - mean[:, self.regions]) / spread
                values[f"{rate.name}_mean"], values[f"{rate.name}_spread"] = mean, spread[:, 0]
        return values


def _within(rows: np.ndarray, share: np.ndarray, guess: Any) -> np.ndarray:
    """Points that far between the priors' bounds, or near `guess` where a bound is missing."""
    lower, upper = rows[..., LOWER], rows[..., UPPER]
    low = np.where(np.isfinite(lower), lower, np.minimum(guess, upper - 0.5) - 0.5)
    high = np.where(np.isfinite(upper), upper, np.maximum(guess, low + 0.5) + 0.5)
    return low + (high - low) * share


def _start(problem: Problem, rng: np.random.Generator) -> Chain:
    """Each replica starts from a point of its own, drawn widely, so that chains can disagree."""
    (sites, size, _), rungs = problem.priors.shape, len(_POWERS)
    phases = (size - FIRST_RATE) // 4
    share = expit(rng.normal(1, 1.5, (sites, rungs, _ARCHIVE, size)))
    archive = _within(problem.priors[:, None, None], share, 0.5)
    first, last = (problem.priors[0, -phases:, end].astype(int) for end in (LOWER, UPPER))
    archive[..., -phases:] = rng.integers(first, last + 1, (*archive.shape[:3], phases))
    level = problem.logs.sum(axis=1) / np.maximum(problem.ends[:, 1], 1)
    archive[..., 0] = level[:, None, None] + rng.normal(0, 0.5, archive.shape[:3])
    fixed = problem.priors[:, 0, LOWER] == problem.priors[:, 0, UPPER]
    archive[fixed, ..., 0] = 0
    count = len(problem.shared_priors)
    guess = np.array([*_SHARED.values(), *np.zeros(count - len(_SHARED))])
    shared = _within(problem.shared_priors, rng.uniform(0.7, 0.95, count), guess)
    chain = Chain(
        archive[:, :, 0].copy(),
        np.zeros((sites, rungs, 3)),
        np.stack([shared, shared]),
        np.full((2, count), 0.3),
        archive,
        np.zeros((sites, rungs, problem.span, size)),
        np.array(_POWERS),
        np.array(_UPDATES, np.int64),
        np.ones(sites, np.int64),
        np.zeros((sites, size)),
        np.zeros((sites, 3)),
        rng.integers(0, 2**64, 1, dtype=np.uint64),
    )
    for entry in range(1, _ARCHIVE):
        advance(problem, chain, 0, 0, False, np.zeros(sites))
        impossible = ~np.isfinite(chain.scores[..., 0])
        if not impossible.any():
            return chain
        # Most often the capacity is above its bound, so later tries have lower levels.
        chain.states[impossible] = archive[:, :, entry][impossible]
        chain.states[impossible & ~fixed[:, None], 0] += rng.normal(0, entry / 50)
    raise DataError("No starting point suits both the counts and the priors. Widen the priors.")


def _recentre(chain: Chain, problem: Problem) -> None:
    """Tabulate the archive's mean state for each start year, which jumps between years use."""
    phases = (chain.states.shape[2] - FIRST_RATE) // 4
    mean = chain.archive.mean(axis=2, keepdims=True)
    years = np.arange(problem.span)[:, None]
    member = sum(chain.archive[:, :, None, :, -1 - k] == years for k in range(phases)) * 1.0
    # The extra member pulls a year that is seldom visited towards no shift at all.
    chain.centres[:] = member @ (chain.archive - mean) / (np.sum(member, axis=3)[..., None] + 0.5)
    # Rounding must not nudge a fixed coordinate off its value.
    chain.centres[:] *= (problem.priors[..., LOWER] < problem.priors[..., UPPER])[:, None, None]


def _turns(states: np.ndarray) -> np.ndarray:
    """Turns for each site, in proportion to its slowest coordinate's autocorrelation time."""
    centred = states - states.mean(axis=0)
    variance = (centred**2).mean(axis=0) + 1e-20
    lags = sum((centred[lag:] * centred[:-lag]).mean(axis=0) for lag in range(1, 9)) / variance
    times = np.maximum(1 + 2 * lags.max(axis=1), 1)
    return np.clip(np.round(times / 1.6), 1, _MAX_TURNS)


def _run(
    problem: Problem,
    sweeps: int,
    rng: np.random.Generator,
    draws: int,
    tune: int,
    proceed: Callable[[], bool],
) -> Iterator[_Draws]:
    """Warm a chain up, and then give `draws` draws at a time."""
    chain = _start(problem, rng)
    capacity, warm = np.zeros(len(chain.trial)), []
    for step in range(tune):
        advance(problem, chain, sweeps, step * sweeps, True, capacity)
        _heat(chain, problem, max(0.05, 1 / (step + 1)))
        if (step - tune) % 25 == 24:
            _recentre(chain, problem)
        warm.append(chain.states[:, 0].copy())
        if not proceed():
            return
    if tune >= 100:
        chain.turns[:] = _turns(np.array(warm[tune // 3 :]))
    for first in itertools.count(tune, draws):
        own, shared = np.zeros((draws, *chain.trial.shape)), np.zeros((draws, len(chain.shared[0])))
        for step in range(draws):
            advance(problem, chain, sweeps, (first + step) * sweeps, False, capacity)
            own[step], shared[step] = chain.states[:, 0], chain.shared[0]
            own[step, :, 0] = capacity
            if not proceed():
                return
        yield own, shared


def _thinned(rounds: list[list[_Draws]], part: int) -> np.ndarray:
    """As many draws as one round has, evenly from all of them, with the chains end to end."""
    chains = (np.concatenate([x[part] for x in each]) for each in zip(*rounds, strict=True))
    return np.concatenate([each[:: len(rounds)] for each in chains])


def _heat(chain: Chain, problem: Problem, pace: float) -> None:
    """Move the hotter replicas' shared values towards the running mean of the first's."""
    before = chain.shared[1].copy()
    chain.shared[1] += pace * (chain.shared[0] - before)
    advance(problem, chain, 0, 0, False, np.zeros(len(chain.trial)))
    # A new density shape can push a replica's capacity past its bound.
    if not np.isfinite(chain.scores[..., 0]).all():
        chain.shared[1] = before
