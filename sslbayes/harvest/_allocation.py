"""Sharing a catch limit among the fleets (eq. C.22)."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import xlogy

# The three parameters a fleet are more than a history can settle. These keep the curve tame: it
# cannot fall as the fleet's own fish increase, and among equal fits the plainest is taken.
_MAX_POWER, _PULL = 4.0, 1e-5
_START = np.array([[0.5], [0.5], [1.0]])


def fit_allocation(biomass: np.ndarray, catches: np.ndarray) -> np.ndarray:
    """ξ, ψ and ζ by fleet, from (year, fleet) catches and biomass as a share of the unfished."""
    fleets = catches.shape[1]
    start = np.repeat(_START, fleets, axis=1)
    if fleets == 1 or not catches.any():
        return start

    def misfit(flat: np.ndarray) -> float:
        expected = shares(flat.reshape(3, fleets), biomass)
        straying = ((flat - start.ravel()) ** 2).sum()
        return _PULL * straying - xlogy(catches, expected).sum() / catches.sum()

    bounds = np.repeat([(1e-9, 100), (0, 100), (0, _MAX_POWER)], fleets, axis=0)
    best = minimize(misfit, start.ravel(), method="L-BFGS-B", bounds=bounds, tol=1e-12)
    return best.x.reshape(3, fleets)


def shares(parameters: np.ndarray, biomass: np.ndarray) -> np.ndarray:
    floor, scale, power = parameters
    pull = floor + scale * biomass**power
    return pull / pull.sum(axis=-1, keepdims=True)


def allocate(rng: np.random.Generator, limit: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Each run's limit, dealt to the fleets about a tonne at a time."""
    lots = limit.round().clip(1, 1e15).astype(np.int64)
    return rng.multinomial(lots, expected) * (limit / lots)[:, None]
