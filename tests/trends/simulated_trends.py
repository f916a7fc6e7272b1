"""Simulated counts, and the trends model as one dense Gaussian."""

import numpy as np
import xarray as xr

# Stands in for the flat prior on a level.
WIDE = 1e7


def counts(seed=1, sites=6, years=14, share=0.7, slope=-0.05):
    rng = np.random.default_rng(seed)
    trend = slope + np.cumsum(rng.normal(0, 0.01, years))
    logs = 6 + np.cumsum(trend + rng.normal(0, 0.05, (sites, years)), axis=1)
    made = np.exp(logs + rng.normal(0, 0.15, logs.shape)).round()
    kept = rng.random(made.shape) < share
    kept[0], kept[:, [2, 5, -3]] = True, True
    return xr.Dataset(
        {"pups": (("site", "year"), np.where(kept, made, np.nan))},
        {
            "site": [f"Site {i}" for i in range(sites)],
            "year": 2000 + np.arange(years),
            "region": ("site", ["West" if i < sites / 2 else "East" for i in range(sites)]),
            "latitude": ("site", np.linspace(52, 54, sites)),
            "longitude": ("site", (np.linspace(178, 186, sites) + 180) % 360 - 180),
        },
    )


def covariances(noise, drift, change, start, layout, years, wide=WIDE):
    """Of levels with levels, of trends with levels and of counts with counts, by (site, year)."""
    own, t = layout[0].astype(int), np.arange(years)
    before = (t[None] < t[:, None]).astype(float)
    trend = np.kron(start[np.ix_(own, own)], np.ones((years, years)))
    trend += np.kron(change[np.ix_(own, own)], np.minimum.outer(t, t))
    summed = np.kron(np.eye(len(own)), before)
    level = summed @ (trend + np.kron(np.diag(drift), np.eye(years))) @ summed.T
    level += wide * np.kron(np.eye(len(own)), np.ones((years, years)))
    return level, trend @ summed.T, level + np.kron(np.diag(noise), np.eye(years))


def variance_given(model, counted, weights):
    """The mean over draws of the posterior variance of a weighted sum of levels."""
    level, _, whole = covariances(*model, counted.shape[1])
    seen = counted.ravel()
    left = level - level[:, seen] @ np.linalg.solve(whole[np.ix_(seen, seen)], level[seen])
    flat = weights.reshape(len(weights), -1)
    return ((flat @ left) * flat).sum(axis=1).mean()
