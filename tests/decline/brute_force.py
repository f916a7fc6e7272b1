"""The likelihood summed over every state, in logs, with nothing in common with the kernel."""

import numba
import numpy as np
from scipy import stats
from scipy.special import logsumexp


@numba.njit(cache=True)
def _convolve(stay, born):
    """Row by row, the log pmf of the sum of two counts."""
    out = np.full(stay.shape, -np.inf)
    for n in range(len(stay)):
        for m in range(stay.shape[1]):
            terms = stay[n, : min(n, m) + 1] + born[n, m - min(n, m) : m + 1][::-1]
            peak = terms.max()
            if peak > -np.inf:
                out[n, m] = peak + np.log(np.exp(terms - peak).sum())
    return out


def brute_force(
    nonpups, pups, fecundity, recruitment, survival, *, top,
    alpha=6.0, beta=2.0, n_max=None, pup_concentration=None, start="flat",
):  # fmt: skip
    """The log-likelihood, and each year's posterior over 0..top (NaN before the first count)."""
    n = np.arange(top + 1)
    counted = np.flatnonzero(~(np.isnan(nonpups) & np.isnan(pups)))
    posterior = np.full((len(pups), top + 1), np.nan)
    if not len(counted):
        return 0.0, posterior

    def emission(t):
        total = np.zeros(top + 1)
        if not np.isnan(nonpups[t]):
            total += stats.betabinom.logpmf(nonpups[t], n, alpha, beta)
        if np.isnan(pups[t]):
            return total
        if pup_concentration is None or fecundity[t] in (0, 1):
            return total + stats.binom.logpmf(pups[t], n, fecundity[t])
        shapes = pup_concentration * fecundity[t], pup_concentration * (1 - fecundity[t])
        return total + stats.betabinom.logpmf(pups[t], n, *shapes)

    def transition(t):
        stay = stats.binom.logpmf(n, n[:, None], survival[t])
        if np.isnan(pups[t - 1]):
            born = stats.binom.logpmf(n, n[:, None], fecundity[t - 1] * recruitment[t])
        else:
            born = np.tile(stats.binom.logpmf(n, pups[t - 1], recruitment[t]), (top + 1, 1))
        return _convolve(stay, born)

    prior = -np.log(np.maximum(n, 1)) if start == "log" else np.zeros(top + 1)
    if n_max is not None:
        prior = np.where(n <= n_max, prior - (start == "flat") * np.log(n_max + 1), -np.inf)
    first = counted[0]
    forward, moves = {first: prior + emission(first)}, {}
    for t in range(first + 1, len(pups)):
        moves[t] = transition(t)
        forward[t] = logsumexp(forward[t - 1][:, None] + moves[t], axis=0) + emission(t)
    value = logsumexp(forward[counted[-1]])
    backward = np.zeros(top + 1)
    for t in range(len(pups) - 1, first - 1, -1):
        if value > -np.inf:
            posterior[t] = np.exp(forward[t] + backward - value)
        if first < t <= counted[-1]:
            backward = logsumexp(moves[t] + backward + emission(t), axis=1)
    return value, posterior
