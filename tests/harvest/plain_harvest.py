"""The harvest kernels in plain NumPy and SciPy, a run at a time: their oracles and baselines."""

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import expit, xlogy


def year(life, numbers, size, wanted, luck):
    """Eqs C.1-C.5 and C.10-C.16. Gives the next numbers, and the catches taken."""
    exposed = (life.catch_weight * numbers[life.region]).sum((1, 2)) * np.exp(-life.mortality / 2)
    where = life.region == np.arange(len(numbers))[:, None]
    taken, strain = wanted, (where @ (wanted / exposed))[life.region] / life.max_exploitation
    if strain.max() > 1:
        most = wanted / strain.clip(1e-300)
        taken = most
        if most.sum() > wanted.sum():
            more = brentq(lambda k: np.minimum(k * wanted, most).sum() - wanted.sum(), 1, 1e9)
            taken = np.minimum(more * wanted, most)
    fished = np.einsum("rf,fsa->rsa", where * taken / exposed, life.selectivity)
    left = numbers * np.exp(-life.mortality) * (1 - fished)
    flow = life.movement - np.diag(life.movement.sum(axis=1))
    left = left + np.einsum("qr,qsa->rsa", flow, left * life.mobility)
    older = np.zeros_like(left)
    older[..., 1:] = left[..., :-1]
    older[..., -1] += left[..., -1]
    spawners, h = older[:, 0] @ life.fecundity, life.steepness
    total, unfished = spawners.sum(), size * life.unfished_spawners
    recruits = 4 * h * size * total / (unfished * (1 - h) + total * (5 * h - 1))
    older[..., 0] = (0.5 * luck * recruits * spawners / total)[:, None]
    return older, taken


def depletion(life, catches, luck, size):
    numbers = size * life.unfished
    for wanted, each in zip(catches, luck, strict=True):
        numbers, taken = year(life, numbers, size, wanted, each)
        if taken.sum() < wanted.sum() * (1 - 1e-9):
            return -1.0
    return (numbers[:, 0] @ life.fecundity).sum() / (size * life.unfished_spawners)


def tune(life, catches, luck, target, low, high):
    def miss(log_size):
        return depletion(life, catches, luck, np.exp(log_size)) - target

    return np.exp(brentq(miss, np.log(low), np.log(high), xtol=1e-9))


def alive(f, mortality, selectivity):
    """Numbers at age of one sex, for one recruit of both."""
    survival = np.exp(-mortality) * (1 + np.expm1(-f) * selectivity)
    numbers = 0.5 * survival.cumprod(axis=-1) / survival
    numbers[..., -1] /= 1 - survival[..., -1]
    return numbers


def yield_per_recruit(f, mortality, selectivity, weight):
    return (
        -np.expm1(-f) * np.exp(-mortality / 2) * (alive(f, mortality, selectivity) * weight).sum()
    )


def f_at(level, h, mortality, selectivity, fecundity):
    unfished = alive(0.0, mortality, selectivity[0]) @ fecundity

    def miss(f):
        share = alive(f, mortality, selectivity[0]) @ fecundity / unfished
        return (4 * h * share - 1 + h) / (5 * h - 1) - level

    return brentq(miss, 0, 10)


def shares(f, half, log_width, mortality, ages):
    """Eqs 5.3 and 5.5, ending in a plus group."""
    selected = expit(np.log(19) * (np.arange(101) - half) / np.exp(log_width))
    z = mortality + f * selected
    numbers = np.exp(z - z.cumsum())
    numbers[-1] /= 1 - np.exp(-z[-1])
    caught = numbers * selected / z * (1 - np.exp(-z))
    return np.append(caught[: ages - 1], caught[ages - 1 :].sum()) / caught.sum()


def myef(counts, mortality):
    """F and the log-likelihood, by the best of three climbs like the kernel's."""

    def misfit(at):
        return -xlogy(counts, shares(*at, mortality, len(counts)).clip(1e-300)).sum()

    running = counts.cumsum() / counts.sum()
    bounds = [(0, 5), (-5, np.flatnonzero(counts)[-1]), (np.log(0.1), np.log(50))]
    starts = [(0.1, running.searchsorted(q), w) for q, w in ((0.02, 0), (0.1, 0.7), (0.5, 2))]
    climbs = [minimize(misfit, each, method="L-BFGS-B", bounds=bounds) for each in starts]
    best = min(climbs, key=lambda each: each.fun)
    return best.x[0], -best.fun
