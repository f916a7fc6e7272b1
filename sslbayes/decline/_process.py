"""The population and its surveys, run forwards at random."""

import numpy as np

from sslbayes.decline._kernel.site import MAX_ABUNDANCE


def run_forward(
    rng: np.random.Generator,
    known: np.ndarray,
    rates: np.ndarray,
    concentration: np.ndarray | float,
    counted: np.ndarray | bool = True,
    known_pups: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Female non-pups and pups, (..., site, year), filling what follows the `known` abundances.

    `rates` is (..., site, 3, year). Births are overdispersed where `counted`, as in the
    likelihood. Years before a site's first known abundance stay NaN.
    """
    females = known.astype(float)
    pups = np.full(known.shape, np.nan) if known_pups is None else known_pups.astype(float)
    varied = np.broadcast_to(counted & np.isfinite(concentration), known.shape)
    size = np.broadcast_to(np.where(np.isfinite(concentration), concentration, 1.0), known.shape)
    for t in range(known.shape[-1]):
        fecundity, recruitment, survival = np.moveaxis(rates[..., t], -1, 0)
        if t > 0:
            later = _binomial(rng, females[..., t - 1], survival)
            later += _binomial(rng, pups[..., t - 1], recruitment)
            females[..., t] = np.where(np.isnan(females[..., t]), later, females[..., t])
        shapes = (np.maximum(size[..., t] * p, 1e-300) for p in (fecundity, 1 - fecundity))
        chance = np.where(varied[..., t], rng.beta(*shapes), fecundity)
        born = _binomial(rng, females[..., t], chance)
        pups[..., t] = np.where(np.isnan(pups[..., t]), born, pups[..., t])
    return females, pups


def survey(
    rng: np.random.Generator, females: np.ndarray, alpha: object, beta: object
) -> np.ndarray:
    """The non-pups that a survey sees (eq. 2)."""
    return _binomial(rng, females, rng.beta(np.asarray(alpha), np.asarray(beta), females.shape))


def draw_counts(
    rng: np.random.Generator,
    design: np.ndarray,
    rates: np.ndarray,
    shapes: np.ndarray,
    options: np.ndarray,
) -> np.ndarray:
    """Counts where `design` has them. Each site's first count is kept, and sets its scale.

    The weight on first abundance is not a distribution, so nothing can be drawn without that.
    """
    alpha, beta, concentration = shapes.ravel()
    surveyed = ~np.isnan(design)
    known, first = np.full(design[:, 0].shape, np.nan), np.full(design.shape, np.nan)
    for site in np.flatnonzero(surveyed.any(axis=(1, 2))):
        year = np.argmax(surveyed[site].any(axis=0))
        stage = np.argmax(surveyed[site, :, year])
        count = first[site, stage, year] = design[site, stage, year]
        size, mean = min(concentration, 1e12), rates[site, 0, year]
        a, b = (size * mean, size * (1 - mean)) if stage else (alpha, beta)
        known[site, year] = _behind(rng, count, a, b, flat=not options.ravel()[1])
    females, pups = run_forward(rng, known, rates, concentration, surveyed[:, 1], first[:, 1])
    seen = np.where(np.isnan(first[:, 0]), survey(rng, females, alpha, beta), first[:, 0])
    return np.where(surveyed, np.stack([seen, pups], axis=1), np.nan)


def _behind(rng: np.random.Generator, count: float, a: float, b: float, flat: bool) -> float:
    """The abundance behind one beta-binomial count: the count, plus a negative binomial."""
    if not flat and count == 0:
        # Weights 1, 1, 1/2, 1/3, ... times the chance of seeing none, which has no tidy form.
        n = np.arange(10_000)
        unseen = np.cumprod(np.concatenate([[1.0], (b + n[:-1]) / (a + b + n[:-1])]))
        weights = unseen / np.maximum(n, 1)
        return float(rng.choice(n, p=weights / weights.sum()))
    share = rng.beta(max(a - flat, 1e-3), max(b, 1e-300))
    return count + rng.negative_binomial(count + flat, max(share, (count + 1) / MAX_ABUNDANCE))


def _binomial(rng: np.random.Generator, trials: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """NaN trials give NaN."""
    whole = np.minimum(np.nan_to_num(trials), 1e15).astype(np.int64)
    return np.where(np.isnan(trials), np.nan, rng.binomial(whole, chance))
